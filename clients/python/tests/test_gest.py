import gest_api
import numpy as np
import pytest
from gest_api.vocs import VOCS, ContextualVariable, ContinuousVariable

import beampilot
from beampilot.gest import Generator

MANUAL = {"automatic": False}


def test_it_minimises_and_gives_up_what_was_never_evaluated():
    vocs = VOCS(variables={"u": [-2, 2], "n": {1, 3, 5}}, objectives={"f": "MINIMIZE"}, constants={"mode": "fast"})
    generator = Generator(vocs, refit=MANUAL)
    assert isinstance(generator, gest_api.Generator) and generator.returns_id
    for _ in range(6):
        points = generator.suggest(4)
        assert all(point["mode"] == "fast" and repr(point["n"]) in "135" for point in points)
        generator.ingest([{**point, "f": (point["u"] - 1) ** 2 + abs(point["n"] - 3)} for point in reversed(points)])
        generator.experiment.fit()
    assert len(generator.suggest()) == 1
    generator.finalize()

    assert generator.experiment.observations().y.min() < 0.05
    assert generator.experiment.state()["pending"] == 0
    assert generator.experiment.state()["steering"] == {"acquisition": {"optimum": {"goal": "minimize"}}}
    expected = {"u": pytest.approx(1, abs=0.25), "n": 3, "mode": "fast", "f": pytest.approx(0, abs=0.1)}
    assert generator.best_points() == [expected]


def advance(generator, evaluate, steps, batch=2):
    results = []
    for _ in range(steps):
        results += [{**point, **evaluate(point)} for point in generator.suggest(batch)]
        generator.ingest(results[-batch:])
    return results


@pytest.mark.parametrize(
    ("constraint", "sign"), [(["LESS_THAN", 0.5], 1), (["GREATER_THAN", -0.5], -1), (["BOUNDS", 0.1, 0.5], 1)]
)
def test_the_best_point_keeps_a_constraint(constraint, sign):
    vocs = VOCS(variables={"u": [0, 1]}, objectives={"f": "MINIMIZE"}, constraints={"c": constraint})
    generator = Generator(vocs, steering={"constraints": [{"exclude_box": {"u": [0.9, 1]}}]}, refit=MANUAL)
    assert generator.best_points() == []
    results = advance(generator, lambda point: {"f": (point["u"] - 0.8) ** 2, "c": sign * point["u"]}, 8)
    (best,) = generator.best_points()
    assert 0.45 < best["u"] <= 0.501 and best["c"] == pytest.approx(sign * best["u"], abs=0.02)
    assert max(result["u"] for result in results) <= 0.9


def test_an_objective_may_be_a_constraint_too():
    vocs = VOCS(variables={"u": [0, 1]}, objectives={"f": "MAXIMIZE"}, constraints={"f": ["LESS_THAN", 0.5]})
    generator = Generator(vocs, refit=MANUAL)
    advance(generator, lambda point: {"f": point["u"]}, 8)
    assert 0.45 < generator.best_points()[0]["u"] <= 0.501


def test_a_users_acquisition_steers_by_the_objective_alone():
    vocs = VOCS(variables={"u": [0, 1]}, objectives={"f": "MAXIMIZE"}, constraints={"c": ["LESS_THAN", 1e3]})
    generator = Generator(vocs, steering={"acquisition": "maximum"})
    generator.ingest([{"u": i / 10, "f": -((i / 10 - 0.25) ** 2), "c": 10 * i} for i in range(11)])
    generator.experiment.fit()
    assert generator.suggest()[0]["u"] == pytest.approx(0.25, abs=0.1)
    assert generator.best_points()[0]["u"] == pytest.approx(0.25, abs=0.05)


def test_exploring_keeps_to_a_constraint_and_has_no_best_point():
    generator = Generator(
        VOCS(variables={"u": [0, 1]}, objectives={"f": "EXPLORE"}, constraints={"c": ["LESS_THAN", 0]})
    )
    generator.ingest([{"u": i / 10, "f": i % 3, "c": i - 4.5} for i in range(11)])
    assert max(point["u"] for point in generator.suggest(4)) < 0.5
    with pytest.raises(ValueError, match="no best point"):
        generator.best_points()


def test_several_objectives_give_a_front():
    generator = Generator(VOCS(variables={"u": [-2, 3]}, objectives={"f": "MINIMIZE", "g": "MAXIMIZE"}), refit=MANUAL)
    advance(generator, lambda point: {"f": point["u"] ** 2, "g": -((point["u"] - 1) ** 2)}, 8)
    front = generator.best_points()
    assert len(front) >= 5 and all(-0.2 < point["u"] < 1.2 for point in front)
    assert [point["f"] for point in front] == pytest.approx([point["u"] ** 2 for point in front], abs=0.1)


@pytest.mark.parametrize("beside", [[0, 1], {0.1, 0.2, 0.7}])
@pytest.mark.parametrize("values", [["Cu", "Al", "Fe"], [7, 1, 20], [True, False], [None, "on", 2.5], [4], ["only"]])
def test_discrete_values_come_back_as_they_were_declared(name, values, beside):
    vocs = VOCS(variables={"u": beside, "n": set(values)}, objectives={"f": "EXPLORE"})
    generator = Generator(vocs, name, refit=MANUAL)
    results = advance(generator, lambda _: {"f": 1}, 1, batch=3 * len(values))
    assert {repr(result["n"]) for result in results} == set(map(repr, values))
    assert len(generator.experiment.suggestions("told")) == len(results)
    Generator(vocs, name, refit=MANUAL).add_data(results)
    assert len(generator.experiment.observations()) == len(results)


def test_a_value_is_recognised_as_a_frame_writes_it_and_no_other_is():
    generator = Generator(VOCS(variables={"u": [0, 1], "n": {1 / 3, 2, 7}}, objectives={"f": "MAXIMIZE"}))
    generator.ingest([{"u": 0, "n": 2.0, "f": 5}, {"u": 1, "n": 0.3333333333, "f": 1}])
    with pytest.raises(ValueError, match="3 for 'n'"):
        generator.ingest([{"u": 0, "n": 7, "f": 1}, {"u": 0, "n": 3, "f": 1}])
    assert generator.experiment.observations().x.tolist() == [[0, "2"], [1, str(1 / 3)]]
    assert repr(generator.best_points()[0]["n"]) == "2"


@pytest.mark.parametrize("context", ["CONTEXTUAL", ContextualVariable(domain=[5000, 5040])])
def test_a_contextual_variable_is_reported_and_followed(name, context):
    vocs, clock = VOCS(variables={"u": [0, 1], "t": context}, objectives={"f": "MAXIMIZE"}), iter(range(40))

    def evaluate(point):
        assert "t" not in point
        now = next(clock)
        return {"t": 5000 + now, "f": -((point["u"] - 0.2 - now / 60) ** 2)}

    advance(Generator(vocs, name), evaluate, 7)
    generator = Generator(vocs, name)
    advance(generator, evaluate, 8)
    assert generator.best_points() == [{"u": pytest.approx(0.68, abs=0.1), "f": pytest.approx(0, abs=0.02)}]
    ends = generator.experiment.state()["inputs"][1]
    assert 4950 < ends["min"] <= 5000 and 5029 <= ends["max"] < 5100

    (point,) = generator.suggest()
    as_libensemble_leaves_it = {"_id": np.int64(point["_id"]), "t": np.float64(0)}
    for unreported in ({}, {"t": np.nan}, as_libensemble_leaves_it):
        with pytest.raises(ValueError, match="contextual 't'"):
            generator.ingest([{**point, **unreported, "f": 1}])
    generator.ingest([{**point, "xopt_error": True}])
    assert [row["status"] for row in generator.experiment.suggestions()] == ["told"] * 30 + ["failed"]


def test_a_run_that_the_first_release_began_is_resumed(client, name):
    steering = {"acquisition": {"expected_improvement": {"goal": "minimize"}}}
    client.create(name, {"u": (0.0, 1.0)}, outputs="f", steering=steering).tell([0.5], 1)
    generator = Generator(VOCS(variables={"u": [0, 1]}, objectives={"f": "MINIMIZE"}), name)
    assert len(generator.experiment.observations()) == 1
    with pytest.raises(beampilot.Conflict):
        Generator(VOCS(variables={"u": [0, 1]}, objectives={"f": "MAXIMIZE"}), name)


def test_it_gives_exactly_as_many_points_as_asked_or_none():
    vocs = VOCS(variables={"u": {0.1, 0.2, 0.7}}, objectives={"f": "EXPLORE"})
    generator = Generator(vocs, steering={"repeats": False})
    with pytest.raises(ValueError, match="only 3 are left"):
        generator.suggest(4)
    assert {point["u"] for point in generator.suggest(3)} == {0.1, 0.2, 0.7}
    with pytest.raises(ValueError):
        generator.suggest(1)


@pytest.mark.parametrize("dtype", [int, "int", "int32"])
def test_an_integer_variable_gets_integers(dtype):
    variables = {"n": ContinuousVariable(domain=[0.5, 9.5], dtype=dtype), "u": [0, 1]}
    generator = Generator(VOCS(variables=variables, objectives={"f": "EXPLORE"}))
    points = generator.suggest(12)
    assert all(type(point["n"]) is int and 1 <= point["n"] <= 9 for point in points)
    assert [point["n"] for point in points] == [row["x"][0] for row in generator.experiment.suggestions()]


def test_a_result_that_recurs_after_a_restart_is_a_new_reading(name):
    vocs = VOCS(variables={"u": [0, 1]}, objectives={"f": "EXPLORE"})
    for counts in ([0, 0, 5], [0, 0, 7], [0]):
        generator = Generator(vocs, name)
        generator.ingest([{"u": i / 2, "f": count} for i, count in enumerate(counts)])
    assert len(generator.experiment.observations()) == 7


def test_a_result_far_from_its_suggestion_is_stored_where_it_was_measured():
    generator = Generator(VOCS(variables={"u": [0, 1]}, objectives={"f": "EXPLORE"}))
    (point,) = generator.suggest()
    generator.ingest([{**point, "u": (point["u"] + 0.5) % 1, "f": 1}])
    assert generator.experiment.observations().x.tolist() == [[(point["u"] + 0.5) % 1]]
    assert generator.experiment.state()["pending"] == 0


@pytest.mark.parametrize("unknown", [99, "mine"])
def test_outside_data_are_taken_but_unknown_ids_are_not(unknown):
    generator = Generator(VOCS(variables={"u": [0, 1]}, objectives={"f": "EXPLORE"}))
    generator.ingest([{"u": 0.5, "f": 1}])
    with pytest.raises(ValueError, match=str(unknown)):
        generator.ingest([{"u": 0.5, "f": 1, "_id": unknown}])
    assert len(generator.experiment.observations()) == 1


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"objectives": {"f": "MINIMIZE", "g": "EXPLORE"}}, "all the objectives or none"),
        ({"objectives": dict.fromkeys("fghij", "MINIMIZE")}, "at most 4"),
        ({"variables": {"u": {1, "1"}}}, "written alike"),
        ({"variables": {"u": [0, 1], "n": {k * k for k in range(33)}}}, "evenly spaced"),
        ({"variables": {"n": ContinuousVariable(domain=[0.1, 0.9], dtype=int)}}, "has no value"),
    ],
)
def test_what_it_cannot_do_is_refused(fields, message):
    with pytest.raises(ValueError, match=message):
        Generator(VOCS(**{"variables": {"u": [0, 1]}, "objectives": {"f": "EXPLORE"}, **fields}))
