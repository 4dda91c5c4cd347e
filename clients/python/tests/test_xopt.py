"""The generator in real Xopt loops. Xopt brings torch, so only scripts/test-xopt runs these."""

import io
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import yaml
from gest_api.vocs import VOCS, ContinuousVariable
from xopt import AsynchronousXopt, Evaluator, Xopt

from beampilot.gest import Generator

PROBLEM = VOCS(
    variables={"u": [-2, 2], "n": ContinuousVariable(domain=[0, 9], dtype=int)},
    objectives={"f": "MINIMIZE"},
    constants={"mode": "fast"},
)


def measure(point):
    return {"f": (point["u"] - 1) ** 2 + point["n"]}


def start(function=measure, name=None, seed=0, **settings):
    return Xopt(generator=Generator(PROBLEM, name, seed=seed), evaluator=Evaluator(function=function), **settings)


def advance(run, steps):
    for _ in range(steps):
        run.step()
    return run


def statuses(run):
    return [row["status"] for row in run.generator.experiment.suggestions()]


def assert_in_step(run):
    """The experiment holds each of the frame's results once."""
    data, frame = run.generator.experiment.observations(), run.data[["u", "n", "f"]].dropna().to_numpy(float)
    np.testing.assert_allclose(sorted(np.column_stack([data.x, data.y]).tolist()), sorted(frame.tolist()), atol=1e-9)


def test_a_run_takes_random_and_repeated_points_and_gives_integers():
    run = start(stopping_condition={"name": "MaxEvaluationsCondition", "max_evaluations": 12})
    run.random_evaluate(3)
    for _ in range(2):
        run.evaluate_data({"u": 0.5, "n": 2})
    run.run()
    assert_in_step(run)
    assert statuses(run) == ["told"] * 7 and (run.data["n"][5:] % 1 == 0).all()


def test_an_evaluator_that_raises_marks_the_spot_and_the_run_goes_on():
    def fragile(point):
        if point["u"] < 0:
            raise RuntimeError("beam lost")
        return measure(point)

    run = advance(start(fragile, strict=False), 8)
    assert statuses(run) == ["failed" if u < 0 else "told" for u in run.data["u"]]
    assert set(statuses(run)) == {"failed", "told"}
    run.evaluate_data({"u": -1.0, "n": 2})
    assert_in_step(run)


def test_an_asynchronous_run():
    with ThreadPoolExecutor(3) as pool:
        evaluator = Evaluator(function=measure, executor=pool, max_workers=3)
        run = advance(AsynchronousXopt(generator=Generator(PROBLEM), evaluator=evaluator), 5)
    run.generator.finalize()
    assert_in_step(run)
    assert statuses(run).count("told") == len(run.data) >= 5 and "pending" not in statuses(run)


@pytest.mark.parametrize("resumed", [False, True])
@pytest.mark.parametrize("how", ["argument", "add_data", "dump"])
def test_an_earlier_runs_frame_is_stored_once(name, how, resumed):
    earlier = start(name=name)
    earlier.random_evaluate(2)
    frame = advance(earlier, 3).data
    if how == "dump":
        frame = pd.read_json(io.StringIO(frame.to_json()))
    run = start(name=name if resumed else None, **({} if how == "add_data" else {"data": frame}))
    if how == "add_data":
        run.add_data(frame)
    assert_in_step(advance(run, 2))
    assert len(run.data) == 7


def test_an_earlier_runs_ids_do_not_close_this_runs_suggestions():
    frame, run = advance(start(seed=1), 3).data, start(seed=2)
    run.generator.suggest(2)
    run.add_data(frame)
    assert_in_step(run)
    assert statuses(run) == ["pending"] * 2


def test_removed_rows_are_retracted_but_other_clients_readings_stay():
    run = advance(start(), 4)
    run.remove_data([0, 2])
    assert_in_step(run)
    assert_in_step(advance(run, 1))
    run.generator.experiment.tell([0, 0], 7)
    run.reset_data()
    assert run.generator.data.to_dict(orient="records") == [{"u": 0, "n": 0, "f": 7}]


def test_a_run_can_be_printed_and_dumped(tmp_path):
    run = advance(start(xopt_dump_file=str(tmp_path / "run.yaml")), 2)
    assert "Generator" in repr(run)
    assert len(yaml.safe_load((tmp_path / "run.yaml").read_text())["data"]["f"]) == 2


def test_a_run_with_two_objectives_a_constraint_uneven_values_and_a_context():
    vocs = VOCS(
        variables={"u": [-2, 2], "n": {1, 2, 7}, "t": "CONTEXTUAL"},
        objectives={"f": "MINIMIZE", "g": "MAXIMIZE"},
        constraints={"c": ["LESS_THAN", 0.5]},
    )
    clock = iter(range(100))

    def evaluate(point):
        u = point["u"]
        return {"f": u**2 + point["n"], "g": -((u - 1) ** 2) - point["n"], "c": u, "t": next(clock)}

    run = Xopt(generator=Generator(vocs), evaluator=Evaluator(function=evaluate))
    run.random_evaluate(3)
    advance(run, 17).remove_data([4])
    columns = ["u", "n", "t", "f", "g", "c"]
    assert list(run.generator.data.dtypes.map(lambda dtype: dtype.kind)) == list("fiffff")
    np.testing.assert_allclose(run.generator.data[columns], run.data[columns].to_numpy(float))
    front = run.generator.best_points()
    assert statuses(run) == ["told"] * 17 and front and all(point["n"] == 1 and point["u"] < 0.51 for point in front)
