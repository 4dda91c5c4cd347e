"""The approach from one side: its rule, and Bluesky's plans on motors that have play."""

import pickle

import numpy as np
import pytest
from bluesky import plan_stubs as stubs
from bluesky.preprocessors import pchain, plan_mutator
from bluesky.utils import RunEngineInterrupted, single_gen
from bluesky_adaptive import optimize
from bluesky_adaptive.plans import optimize_in_run
from ophyd import Component, PseudoPositioner, PseudoSingle, SoftPositioner
from ophyd.sim import SynSignal
from ophyd.utils import LimitError
from test_bluesky import Beamline, flux, statuses

import beampilot

INPUTS = {"x": {"min": -2, "max": 2, "backlash": 0.25}, "z": {"min": -2, "max": 2, "backlash": -0.25}}


class LooseMotor(SoftPositioner):
    """What it drives is at `load`, which is its position only after a push of `play` in that direction."""

    def __init__(self, name, play, limits=(-2, 2)):
        self.play, self.load, self.targets = play, 0.0, []
        super().__init__(name=name, limits=limits, init_pos=0.0)
        self.targets.clear()

    def _setup_move(self, position, status):
        self.load = float(np.clip(self.load, *sorted([position, position + self.play])))
        self.targets.append(position)
        super()._setup_move(position, status)


@pytest.fixture
def experiment(client, name):
    return client.create(name, INPUTS, outputs="flux", steering={"acquisition": "optimum"})


@pytest.fixture
def beamline(experiment):
    beamline = Beamline(experiment)
    beamline.x, beamline.z, beamline.loads = LooseMotor("x", 0.2), LooseMotor("z", -0.2), []

    def count():
        beamline.loads.append([beamline.x.load, beamline.z.load])
        return flux(*beamline.loads[-1])

    beamline.diode = SynSignal(count, name="diode")
    beamline.loads.clear()
    beamline.evaluate = lambda _, points: [{"_id": own["_id"], "flux": flux(own["x"], own["z"])} for own in points]
    return beamline


def route(approach, x, z, /, **present):
    return [(stop["x"], stop["z"]) for stop in approach.to({"x": x, "z": z}, present)]


def test_a_move_is_straight_only_if_every_motor_stays_or_goes_far_enough_the_right_way(experiment):
    approach = experiment.approach()
    assert route(approach, 0, 0) == [(-0.25, 0.25), (0, 0)]
    assert route(approach, 0.25, 0) == [(0.25, 0)]
    assert route(approach, 1, -1) == [(1, -1)]
    assert route(approach, 1.125, -1) == [(0.875, -0.75), (1.125, -1)]
    assert route(approach, 1.5, 0) == [(1.25, 0.25), (1.5, 0)]
    assert route(approach, -1.875, 3) == [(-2, 3), (-1.875, 3)]


def test_an_interrupted_move_a_foreign_one_or_a_patch_calls_for_the_waypoint(experiment):
    approach = experiment.approach()
    route(approach, 0, 0)
    assert len(route(approach, 0, 0, x=0.001)) == 1
    assert len(route(approach, 0, 0, x=0.1)) == 2
    next(approach.to({"x": 1, "z": 0}))
    assert len(route(approach, 1, 0)) == 2
    experiment.patch(inputs={"x": {"backlash": -0.5}, "z": (-3, 3)})
    assert route(approach, 1, 0) == [(1.5, 0.25), (1, 0)]
    experiment.patch(inputs={"x": {"backlash": None}, "z": {"backlash": None}})
    assert route(approach, 0, 1) == [(0, 1)]


def test_other_inputs_keep_their_place_and_half_a_turn_may_go_backwards(client, name):
    inputs = {"phi": {"min": 0, "max": 360, "periodic": True, "backlash": 1}, "foil": ["Al", "Cu"]}
    approach = client.create(name, inputs).approach()
    routes = [list(approach.to({"phi": phi, "foil": "Cu"})) for phi in (10, 100, 350)]
    assert routes[0] == [{"phi": 9, "foil": "Cu"}, {"phi": 10, "foil": "Cu"}]
    assert [len(own) for own in routes] == [2, 1, 2]


@pytest.mark.parametrize("plan", [optimize, optimize_in_run])
def test_a_plan_measures_and_ends_where_it_was_asked_to(beamline, experiment, caplog, plan):
    pilot, problem = beamline.optimizer, beamline.problem()
    beamline.engine(plan(problem, iterations=8, n_points=3, per_step=pilot.per_step))
    assert sorted(beamline.loads) == sorted(row["x"] for row in experiment.suggestions("told"))
    assert 24 == len(beamline.loads) < len(beamline.x.targets) < 48
    beamline.engine(stubs.mv(beamline.x, 2, beamline.z, -2))
    beamline.engine(pilot.navigate_to_best(problem.actuators))
    assert [beamline.x.load, beamline.z.load] == experiment.best().x.tolist()
    assert "backlash" not in caplog.text


def test_a_plan_without_the_step_misses_and_is_warned_once(beamline, experiment, caplog):
    beamline.engine(optimize(beamline.problem(), iterations=8))
    assert beamline.loads != experiment.observations().x.tolist()
    assert caplog.text.count("per_step=optimizer.per_step") == 1


def test_a_motor_that_is_moved_during_a_pause_comes_back_by_the_waypoint(beamline, experiment):
    experiment.measure_here([[0, 0], [1, 0]])

    def pause_before_the_second_count(message):
        is_due = message.command == "trigger" and message.obj is beamline.diode and beamline.x.position == 1
        return (pchain(stubs.pause(), single_gen(message)) if is_due else None), None

    plan = optimize(beamline.problem(), iterations=2, per_step=beamline.optimizer.per_step)
    with pytest.raises(RunEngineInterrupted):
        beamline.engine(plan_mutator(plan, pause_before_the_second_count))
    beamline.x.move(2)
    beamline.engine.resume()
    assert beamline.x.targets == [-0.25, 0, 1, 2, 0.75, 1] and beamline.loads == [[0, 0], [1, 0]]


def test_a_motor_that_is_moved_between_steps_comes_back_by_the_waypoint(beamline, experiment):
    experiment.measure_here([[0, 0], [1, 0]])
    beamline.engine.subscribe(lambda *_: beamline.x.move(2), "stop")
    beamline.engine(optimize(beamline.problem(), iterations=2, per_step=beamline.optimizer.per_step))
    assert beamline.loads == [[0, 0], [1, 0]]


def test_a_waypoint_beyond_a_limit_fails_its_position(beamline, experiment):
    beamline.x = LooseMotor("x", 0.2, limits=(-1, 1))
    experiment.measure_here([-0.9, 0])
    with pytest.raises(LimitError):
        beamline.engine(optimize(beamline.problem(), per_step=beamline.optimizer.per_step))
    assert statuses(experiment) == ["failed"]


def test_the_axes_of_a_pseudo_positioner_go_by_the_waypoint_together(beamline, experiment):
    class Stage(PseudoPositioner):
        u, v = Component(PseudoSingle), Component(PseudoSingle)
        a, b = Component(SoftPositioner, init_pos=0), Component(SoftPositioner, init_pos=0)

        def forward(self, position):
            return self.RealPosition(*position)

        def inverse(self, position):
            return self.PseudoPosition(*position)

    stage, pilot, sets = Stage(name="stage"), beamline.optimizer, []
    stage.u.name, stage.v.name = "x", "z"
    beamline.engine.msg_hook = lambda message: message.command == "set" and sets.append(message.args[0])
    experiment.measure_here([1, 1])
    beamline.engine(optimize(beamline.problem(actuators=[stage.u, stage.v]), per_step=pilot.per_step))
    beamline.engine(pilot.navigate_to_best([stage.u, stage.v], {"x": 0, "z": 0}))
    assert [(own["u"], own["v"]) for own in sets] == [(0.75, 1.25), (1, 1), (-0.25, 0.25), (0, 0)]
    assert isinstance(pickle.loads(pickle.dumps(pilot)), beampilot.Optimizer)


def test_with_no_best_position_the_plan_says_so(beamline):
    with pytest.raises(ValueError, match="0 best points"):
        beamline.engine(beamline.optimizer.navigate_to_best([beamline.x, beamline.z]))
