"""Plans that meet a pause, a server that is away, or a device that fails in mid-batch."""

import asyncio
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from bluesky import plan_stubs as stubs
from bluesky.preprocessors import finalize_wrapper
from bluesky.utils import FailedStatus, RunEngineInterrupted
from bluesky_adaptive import optimize
from bluesky_adaptive.plans import optimize_in_run
from ophyd import Component, PseudoPositioner, PseudoSingle, Signal, SoftPositioner
from ophyd.status import DeviceStatus
from ophyd.utils import LimitError
from test_bluesky import Beamline, flux, statuses
from test_operating import eventually

import beampilot
from beampilot import optimizer

# Long enough for any machine. A RunEngine that is locked out stays so for good, or for the client's 600 s.
FOREVER = 60


@pytest.fixture
def experiment(client, name):
    return client.create(name, {"x": (-2, 2), "z": (-2, 2)}, outputs="flux", refit={"automatic": False})


@pytest.fixture
def beamline(experiment, proxy, monkeypatch):
    """Its evaluation function pairs the points that it is given with the latest events, in the order of the scan."""
    monkeypatch.setattr(optimizer, "ASK_PATIENCE_SECONDS", 0.1)
    beamline = Beamline(beampilot.Client(proxy.url, retry_seconds=600).experiment(experiment.name))

    def evaluate(uid, points):
        starts = {document["uid"]: document for kind, document in beamline.documents if kind == "start"}
        order = starts[uid]["blop_acquisition_order"][: len(points)] if uid in starts else uid
        data = [document["data"] for kind, document in beamline.documents if kind == "event"]
        values = [row["diode"] for row in data if "diode" in row][::-1][: len(order)][::-1]
        return [{"_id": number, "flux": value} for number, value in zip(order, values, strict=True)]

    beamline.evaluate = evaluate
    return beamline


def interrupted(beamline, plan, when, request):
    """Runs the plan in this thread, as at a prompt, and makes the request from another."""

    def interrupt():
        eventually(when)
        request()

    with ThreadPoolExecutor() as pool:
        requesting = pool.submit(interrupt)
        rescue = threading.Timer(FOREVER, beamline.optimizer.experiment.resume)
        rescue.start()
        with pytest.raises(RunEngineInterrupted):
            beamline.engine(plan)
        assert rescue.is_alive()
        rescue.cancel()
        requesting.result()


@pytest.mark.parametrize("plan", [optimize, optimize_in_run])
@pytest.mark.parametrize("ending", ["abort", "stop", "halt"])
@pytest.mark.parametrize("steps", [0, 1])
def test_a_plan_can_be_ended_while_the_experiment_is_paused(beamline, experiment, caplog, plan, ending, steps):
    shutter = Signal(name="shutter", value="open")

    def close_shutter():
        yield from stubs.sleep(0.01)
        yield from stubs.mv(shutter, "closed")

    def pause(*_):
        if len(experiment.suggestions()) == steps:
            experiment.pause()

    beamline.engine.subscribe(pause)
    whole = finalize_wrapper(plan(beamline.problem(), iterations=3), close_shutter)
    interrupted(beamline, whole, lambda: "is paused" in caplog.text, getattr(beamline.engine, ending))
    assert (beamline.engine.state, experiment.state()["paused"], statuses(experiment)) == (
        "idle",
        True,
        ["told"] * steps,
    )
    assert shutter.get() == ("open" if ending == "halt" else "closed")
    assert beamline.documents[-1][1]["exit_status"] == ("success" if ending == "stop" else "abort")


@pytest.mark.parametrize("how", ["Ctrl-C", "at once", "queueserver"])
def test_the_run_engine_can_be_paused_and_resumed_while_the_experiment_is_paused(beamline, experiment, caplog, how):
    engine = beamline.engine
    requests = {
        "Ctrl-C": lambda: os.kill(os.getpid(), signal.SIGINT),
        "at once": engine.request_pause,
        "queueserver": lambda: asyncio.run_coroutine_threadsafe(engine._request_pause_coro(False), engine.loop),
    }
    engine.subscribe(lambda *_: experiment.pause() if len(experiment.suggestions()) == 1 else None, "stop")
    interrupted(beamline, optimize(beamline.problem(), iterations=3), lambda: "is paused" in caplog.text, requests[how])
    assert engine.state == "paused"
    experiment.resume()
    engine.resume()
    data = experiment.observations()
    assert statuses(experiment) == ["told"] * 3 and data.y == pytest.approx([flux(*x) for x in data.x])


def test_a_plan_that_still_awaits_its_first_point_can_be_paused_and_then_aborted(beamline, experiment, caplog):
    experiment.pause()
    plan = optimize(beamline.problem())
    interrupted(beamline, plan, lambda: "is paused" in caplog.text, beamline.engine.request_pause)
    assert beamline.engine.state == "paused"
    beamline.engine.abort()
    assert (beamline.engine.state, statuses(experiment)) == ("idle", [])


@pytest.mark.parametrize(("answered", "status"), [(0, "abandoned"), (1, "told"), (2, "told")])
def test_a_plan_can_be_aborted_while_the_server_is_away(beamline, experiment, proxy, answered, status):
    """It is away for the ask, the tell or the check for a stop rule. A reading still arrives once it is back."""
    proxy.faults += [None] * answered + ["lose request"] * 1000
    plan = optimize(beamline.problem(), iterations=None)
    interrupted(beamline, plan, lambda: len(proxy.faults) < 999, beamline.engine.abort)
    assert beamline.engine.state == "idle"
    proxy.faults.clear()
    eventually(lambda: [row["status"] for row in experiment.suggestions()] == [status])


def failing_at(device, method, call, error):
    """Makes that call of the method give a status that has failed."""
    usual, calls = getattr(device, method), iter(range(1, 100))

    def act(*arguments, **options):
        if next(calls) != call:
            return usual(*arguments, **options)
        status = DeviceStatus(device)
        status.set_exception(error)
        return status

    setattr(device, method, act)


@pytest.mark.parametrize("plan", [optimize, optimize_in_run])
def test_a_detectors_timeout_fails_no_position_and_loses_no_reading(beamline, experiment, plan):
    failing_at(beamline.diode, "trigger", 16, TimeoutError())
    with pytest.raises(FailedStatus):
        beamline.engine(plan(beamline.problem(), iterations=2, n_points=8))
    assert sorted(statuses(experiment)) == ["abandoned"] + ["told"] * 15
    data = experiment.observations()
    assert data.y == pytest.approx([flux(*x) for x in data.x])


@pytest.mark.parametrize("plan", [optimize, optimize_in_run])
def test_a_motors_error_fails_its_own_position_alone(beamline, experiment, plan):
    failing_at(beamline.z, "set", 3, RuntimeError("limit switch"))
    with pytest.raises(FailedStatus):
        beamline.engine(plan(beamline.problem(), n_points=5))
    assert sorted(statuses(experiment)) == ["abandoned", "abandoned", "failed", "told", "told"]
    assert experiment.suggestions("failed")[0]["x"][0] == beamline.x.position
    data = experiment.observations()
    assert data.y == pytest.approx([flux(*x) for x in data.x])


def test_in_a_plan_of_ones_own_a_motors_error_fails_a_position_and_a_shutters_does_not(beamline, experiment):
    shutter, limited = SoftPositioner(name="shutter", limits=(0, 1)), SoftPositioner(name="z", limits=(-2, 1))
    experiment.measure_here([[0, 0], [1, 1.5]] * 2)

    def acquire(opening):
        def plan(points, *_):
            for point in points:
                yield from stubs.mv(beamline.x, point["x"], limited, point["z"], shutter, opening)

        return plan

    for opening in (2, 1):
        with pytest.raises(LimitError):
            beamline.engine(optimize(beamline.problem(acquisition_plan=acquire(opening)), n_points=2))
    assert statuses(experiment) == ["abandoned", "abandoned", "abandoned", "failed"]


def test_a_position_that_a_pseudo_positioner_cannot_reach_is_failed(beamline, experiment):
    class Stage(PseudoPositioner):
        u, v = Component(PseudoSingle), Component(PseudoSingle)
        real = Component(SoftPositioner, limits=(-1, 1), init_pos=0)

        def forward(self, position):
            return self.RealPosition(sum(self.PseudoPosition(*position)))

        def inverse(self, position):
            return self.PseudoPosition(position[0], 0)

    stage = Stage(name="stage")
    stage.u.name, stage.v.name = "x", "z"
    experiment.measure_here([1.5, 1.5])
    with pytest.raises(LimitError):
        beamline.engine(optimize(beamline.problem(actuators=[stage.u, stage.v])))
    assert statuses(experiment) == ["failed"]


def test_results_that_may_belong_to_other_points_are_not_told(experiment, caplog):
    """This evaluation function answers for the whole batch, though a point was never measured."""
    beamline = Beamline(experiment)
    failing_at(beamline.diode, "trigger", 6, TimeoutError())

    def evaluate(uid, _points):
        order = next(document for _, document in beamline.documents if document["uid"] == uid)["blop_acquisition_order"]
        return [{"_id": number, "flux": 1.0} for number in order]

    with pytest.raises(FailedStatus):
        beamline.engine(optimize(beamline.problem(evaluation_function=evaluate), iterations=2, n_points=3))
    assert statuses(experiment) == ["told"] * 3 + ["abandoned"] * 3
    assert "pass their results to `ingest`" in caplog.text


def test_a_monitor_that_gave_no_number_costs_no_other_result_and_fails_no_position(experiment):
    pilot = beampilot.Optimizer(experiment, exposure="monitor")
    outcomes = [(5, 10), (5, np.nan), (np.nan, 0), (6, 10)]
    pilot.ingest([{**point, "flux": y, "monitor": m} for point, (y, m) in zip(pilot.suggest(4), outcomes, strict=True)])
    assert statuses(experiment) == ["told", "abandoned", "abandoned", "told"]


def test_a_monitor_of_0_is_told_and_the_plan_goes_on(beamline, experiment):
    monitors = iter([10, 0, 10])
    beamline.optimizer = beampilot.Optimizer(experiment, exposure="monitor")

    def evaluate(_, points):
        return [{**point, "flux": (monitor := next(monitors)), "monitor": monitor} for point in points]

    beamline.engine(optimize(beamline.problem(evaluation_function=evaluate), iterations=3))
    data = experiment.observations(retracted=True)
    assert (data.exposure.tolist(), data.retracted.tolist()) == ([10, 0, 10], [False, True, False])
