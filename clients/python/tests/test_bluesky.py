"""The real RunEngine and plans, with simulated ophyd devices."""

import time

import numpy as np
import pytest
from bluesky import RunEngine
from bluesky import plan_stubs as stubs
from bluesky.utils import RequestAbort, RunEngineInterrupted
from bluesky_adaptive import acquire_baseline, optimize, protocols, sample_suggestions
from bluesky_adaptive.plan_stubs import navigate_to_best
from bluesky_adaptive.plans import default_acquire, optimize_in_run
from ophyd import Signal, SoftPositioner
from ophyd.sim import SynAxis, SynSignal
from ophyd.utils import DisconnectedError, LimitError

import beampilot


def flux(x, z):
    return float(np.exp(-((x - 0.4) ** 2) - (z + 0.7) ** 2))


class Beamline:
    """Its results hold only ids and outcomes, in the order in which the plan chose to visit the points."""

    def __init__(self, experiment):
        self.x, self.z = SynAxis(name="x"), SynAxis(name="z")
        self.diode = SynSignal(lambda: flux(self.x.position, self.z.position), name="diode")
        self.engine, self.documents = RunEngine(), []
        self.engine.subscribe(lambda kind, document: self.documents.append((kind, document)))
        self.optimizer = beampilot.Optimizer(experiment)

    def problem(self, **overrides):
        parts = {"actuators": [self.x, self.z], "sensors": [self.diode], "evaluation_function": self.evaluate}
        return protocols.OptimizationProblem(optimizer=self.optimizer, **{**parts, **overrides})

    def evaluate(self, uid, suggestions):
        order = next(document for _, document in self.documents if document["uid"] == uid)["blop_acquisition_order"]
        events = [document for kind, document in self.documents if kind == "event"][-len(order) :]
        return [{"_id": id_, "flux": event["data"]["diode"]} for id_, event in zip(order, events, strict=True)]


@pytest.fixture
def make(client, name):
    def make(outputs="flux", **definition):
        return client.create(name, {"x": (-2, 2), "z": (-2, 2)}, outputs=outputs, **definition)

    return make


def test_it_keeps_the_protocols(plane):
    for protocol in (
        "Optimizer",
        "CanRegisterSuggestions",
        "TrialFaultAware",
        "SupportsStoppingCriteria",
        "Checkpointable",
    ):
        assert isinstance(beampilot.Optimizer(plane), getattr(protocols, protocol))


def test_the_optimize_plan_finds_the_peak_and_stops_when_advised(make):
    steering = {"acquisition": "expected_improvement", "stop": {"observations": 36}}
    experiment = make(steering=steering, refit={"automatic": False})
    beamline = Beamline(experiment)
    beamline.engine(optimize(beamline.problem(), iterations=4, n_points=4))
    experiment.fit()
    beamline.engine(optimize(beamline.problem(), iterations=None, n_points=2))

    data = experiment.observations()
    assert (len(data), experiment.state()["pending"]) == (36, 0)
    assert data.y.tolist() == pytest.approx([flux(*x) for x in data.x])
    ((best_id, position, outcomes),) = beamline.optimizer.get_best_points()
    assert outcomes == {"flux": data.y.max()} == pytest.approx({"flux": flux(**position)})
    assert best_id == data.records[data.y.argmax()]["suggestion"]
    assert outcomes["flux"] > 0.9


def test_a_plan_sets_choices_reads_a_context_and_leaves_a_parked_motor(client, name):
    inputs = {"x": (-2, 2), "z": (-0.7, -0.7), "foil": ["Al", "Cu"], "ring": {"min": 0, "max": 300, "context": True}}
    experiment = client.create(name, inputs, outputs="flux", steering={"acquisition": "optimum"})
    beamline, foil, ring = Beamline(experiment), Signal(name="foil", value="Al"), Signal(name="ring", value=250.0)
    beamline.optimizer = beampilot.Optimizer(experiment, context=[ring])

    def evaluate(_, points):
        ring.put(ring.get() - 1)
        return [{"_id": own["_id"], "flux": flux(own["x"], own["z"]) * (1 + (own["foil"] == "Cu"))} for own in points]

    problem = beamline.problem(actuators=[beamline.x, beamline.z, foil], evaluation_function=evaluate)
    beamline.engine(optimize(problem, iterations=10, n_points=2))
    beamline.engine(acquire_baseline(problem, {"x": 0, "z": -0.7, "foil": "Al"}))
    beamline.engine(navigate_to_best(problem.actuators, beamline.optimizer))

    x = experiment.observations().x
    assert x[:, 3].tolist() == [250 - step // 2 for step in range(20)] + [239]
    assert set(x[:, 1]) == {-0.7} and set(x[:, 2]) == {"Al", "Cu"}
    assert (beamline.x.position, foil.get()) == (pytest.approx(0.4, abs=0.3), "Cu")


def test_the_plan_ends_when_the_candidates_do(make):
    experiment = make(candidates=[[0, 0], [1, 1], [-1, 1]], steering={"repeats": False})
    beamline = Beamline(experiment)
    beamline.engine(optimize(beamline.problem(), iterations=None))
    assert len(experiment.observations()) == 3


def test_baselines_and_points_chosen_by_hand_are_told(make):
    experiment = make()
    beamline = Beamline(experiment)
    beamline.engine(acquire_baseline(beamline.problem(), {"x": 0.4, "z": -0.7}))
    beamline.engine(sample_suggestions(beamline.problem(), [{"x": 1.0, "z": 1.0}, {"x": -1.0, "z": 0.5}]))

    data = experiment.observations()
    assert sorted(data.x.tolist()) == [[-1, 0.5], [0.4, -0.7], [1, 1]]
    assert data.y.tolist() == pytest.approx([flux(*x) for x in data.x])
    assert beamline.optimizer.get_best_points()[0][0] == "baseline"


def test_an_error_that_is_no_motors_bars_nothing_and_nor_does_an_abort(make):
    experiment = make()
    beamline = Beamline(experiment)

    def ending_with(error):
        def plan(*_):
            raise error
            yield

        return optimize(beamline.problem(acquisition_plan=plan))

    with pytest.raises(OSError, match="disk is full"):
        beamline.engine(ending_with(OSError("The disk is full")))
    beamline.engine(ending_with(RequestAbort()))
    assert [row["status"] for row in experiment.suggestions()] == ["abandoned", "abandoned"]


def statuses(experiment):
    """Suggestions are given up just after the RunEngine returns."""
    deadline = time.monotonic() + 30
    while experiment.state()["pending"] and time.monotonic() < deadline:
        time.sleep(0.02)
    return [row["status"] for row in experiment.suggestions()]


def test_the_plan_ends_when_failures_use_up_the_candidates(make):
    experiment = make(candidates=[[0, 0], [1, 1], [-1, 1]])
    beamline = Beamline(experiment)
    problem = beamline.problem(evaluation_function=lambda _, points: [{**point, "flux": np.nan} for point in points])
    beamline.engine(optimize(problem, iterations=None))
    assert statuses(experiment) == ["failed"] * 3


def test_a_plan_may_ask_for_checkpoints(make):
    experiment = make()
    beamline = Beamline(experiment)
    beamline.engine(optimize(beamline.problem(), iterations=2, checkpoint_interval=1))
    assert statuses(experiment) == ["told"] * 2


@pytest.mark.parametrize(
    ("ending", "status"), [("halt", "abandoned"), ("abort", "abandoned"), ("stop", "abandoned"), ("resume", "told")]
)
def test_however_a_paused_plan_ends_nothing_stays_pending(make, ending, status):
    experiment = make()
    beamline = Beamline(experiment)

    def pausing(*arguments):
        yield from stubs.checkpoint()
        yield from stubs.pause()
        return (yield from default_acquire(*arguments))

    with pytest.raises(RunEngineInterrupted):
        beamline.engine(optimize(beamline.problem(acquisition_plan=pausing), n_points=2))
    assert experiment.state()["pending"] == 2
    getattr(beamline.engine, ending)()
    assert statuses(experiment) == [status] * 2


@pytest.mark.parametrize("plan", [optimize, optimize_in_run])
@pytest.mark.parametrize("count", [1, 2])
def test_a_mistyped_motor_is_explained_and_bars_nothing(make, plan, count):
    experiment = make()
    beamline = Beamline(experiment)
    with pytest.raises(ValueError, match=r"called 'zz?'.*inputs, \['x', 'z'\]"):
        beamline.engine(plan(beamline.problem(actuators=[beamline.x, SynAxis(name="zz")]), n_points=count))
    assert statuses(experiment) == ["abandoned"] * count


@pytest.mark.parametrize("plan", [optimize, optimize_in_run])
@pytest.mark.parametrize(
    ("evaluate", "error"),
    [
        (lambda _, points: points[0]["typo"], KeyError),
        (lambda *_: float("text"), ValueError),
        (lambda *_: [{"flux": 1}], ValueError),
        (lambda _, points: [{**points[0], "fluxx": 1}], ValueError),
    ],
)
def test_a_bug_in_the_evaluation_function_bars_nothing(make, plan, evaluate, error):
    experiment = make()
    beamline = Beamline(experiment)
    with pytest.raises(error):
        beamline.engine(plan(beamline.problem(evaluation_function=evaluate)))
    assert statuses(experiment) == ["abandoned"]


@pytest.mark.parametrize("plan", [optimize, optimize_in_run])
def test_a_motors_limit_marks_the_spot_but_a_detector_that_is_offline_does_not(make, plan):
    experiment = make(candidates=[[1, 1], [-1, 1]])
    beamline = Beamline(experiment)

    def offline():
        raise DisconnectedError

    beamline.diode.trigger = offline
    with pytest.raises(DisconnectedError):
        beamline.engine(plan(beamline.problem()))
    limited = SoftPositioner(name="z", limits=(-0.5, 0.5), init_pos=0)
    with pytest.raises(LimitError):
        beamline.engine(plan(beamline.problem(actuators=[beamline.x, limited])))
    assert statuses(experiment) == ["abandoned", "failed"]


def test_results_may_hold_errors_exposures_readbacks_and_nan(make):
    experiment = make()
    optimizer = beampilot.Optimizer(experiment, exposure="monitor")
    first, second, third = optimizer.suggest(3)
    optimizer.ingest(
        [
            {"_id": third["_id"], "flux": np.nan, "monitor": 2},
            {"_id": second["_id"], "flux": (8.0, 3.0), "monitor": 2, "x": 0.125},
            {"_id": first["_id"], "flux": 5.0, "monitor": 1, "temperature": 300},
        ]
    )

    data = experiment.observations()
    assert data.x.tolist() == [[0.125, second["z"]], [first["x"], first["z"]]]
    np.testing.assert_array_equal(data.variance, [9, np.nan])
    assert [row["status"] for row in experiment.suggestions()] == ["told", "told", "failed"]
    assert optimizer.get_best_points()[0][2] == {"flux": 5.0}
    with pytest.raises(ValueError, match="none of the experiment's outputs"):
        optimizer.ingest([{"x": 0, "z": 0, "fluxx": 1}])


def test_the_best_of_several_outputs_are_the_pareto_set(make):
    optimizer = beampilot.Optimizer(make(outputs=["flux", "size"]), goal={"size": "minimize"})
    assert optimizer.get_best_points() == []
    pairs = [(1, 1), (3, 3), (2, 4), (3, 5), (9, None), (2, 2)]
    optimizer.ingest([{"x": i / 9, "z": 0, "flux": flux, "size": size} for i, (flux, size) in enumerate(pairs)])

    best = sorted(tuple(outcomes.values()) for _, _, outcomes in optimizer.get_best_points())
    assert best == [(1, 1), (2, 2), (3, 3)]


def test_a_spectrum_is_one_outcome(make):
    experiment = make(outputs={"axis": {"name": "k", "values": [1, 2, 3]}})
    optimizer = beampilot.Optimizer(experiment)
    optimizer.ingest([{**optimizer.suggest()[0], "spectrum": np.array([4, np.nan, 6])}])
    np.testing.assert_array_equal(experiment.observations().y, [[4, np.nan, 6]])


def test_advised_counting_times_are_set_and_told(make):
    experiment = make(model={"noise": "poisson"})
    beamline, seconds, presets = Beamline(experiment), SynAxis(name="seconds"), []
    beamline.optimizer = beampilot.Optimizer(experiment, preset="seconds")
    beamline.diode = SynSignal(lambda: presets.append(seconds.position) or round(50 * seconds.position), name="diode")
    problem = beamline.problem(actuators=[beamline.x, beamline.z, seconds])
    with pytest.raises(ValueError, match=r"steering\.exposure"):
        beamline.engine(optimize(problem))
    experiment.patch(steering={"exposure": {"min": 0.5, "max": 20}, "cost": {"measure_seconds": 4}})
    beamline.engine(optimize(problem, iterations=3))
    advised = [row["exposure"] for row in experiment.suggestions("told")]
    assert experiment.observations().exposure.tolist() == advised == presets[-3:]
    assert experiment.state()["pending"] == 0
