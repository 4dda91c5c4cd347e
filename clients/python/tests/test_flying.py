"""The plan `fly_lines` in a real RunEngine, with a simulated flyer."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from bluesky import RunEngine
from bluesky import plan_stubs as stubs
from bluesky.utils import FailedStatus, RunEngineInterrupted
from ophyd.status import Status
from test_lines import create, statuses
from test_operating import eventually

import beampilot
from beampilot import flying
from beampilot.flying import fly_lines

LAG = 0.004


def finished(error=None):
    status = Status()
    status.set_exception(error) if error else status.set_finished()
    return status


class Flyer:
    """It reads back a little off its steps. `mishaps` has, by the number of a flight, what happens after 3 points."""

    name, parent = "flyer", None

    def __init__(self, **mishaps):
        self.mishaps, self.flights, self.stops, self.rows, self.given = mishaps, 0, 0, [], []

    def prepare(self, line):
        self.line = line
        return finished()

    def kickoff(self):
        self.flights += 1
        self.mishap = self.mishaps.get(f"flight_{self.flights}")
        if self.mishap == "no start":
            return finished(TimeoutError())
        self.rows = [{"x": x + LAG * (1 - x), "y": 5 + x * z} for x, z in self.line.xs[: 3 if self.mishap else None]]
        return finished()

    def complete(self):
        if callable(self.mishap):
            threading.Thread(target=self.mishap).start()
            return Status()
        return finished(self.mishap)

    def stop(self, success=True):
        self.stops += 1

    def describe_collect(self):
        return {"primary": {key: {"source": "simulated", "dtype": "number", "shape": []} for key in "xy"}}

    def collect(self):
        """Like many, it gives the same again until the next kickoff."""
        self.given += [[row["x"], self.line.position["z"], row["y"]] for row in self.rows]
        for row in self.rows:
            yield {"time": 0.0, "data": row, "timestamps": dict.fromkeys(row, 0.0)}


@pytest.fixture
def experiment(client, name):
    return create(client, name)


@pytest.fixture
def engine(monkeypatch):
    monkeypatch.setattr(flying, "PAUSE_POLL_SECONDS", 0.02)
    return RunEngine()


def stored(experiment):
    data = experiment.observations()
    return np.column_stack([data.x, data.y]).tolist()


def test_it_tells_read_backs_once_through_broken_connections_until_stopping_is_advised(engine, experiment, proxy):
    experiment.patch(steering={"stop": {"observations": 50}})
    flyer, relayed = Flyer(), beampilot.Client(proxy.url).experiment(experiment.name)
    proxy.faults += ["lose answer", None, "lose answer", "lose request", "503 after"]
    assert len(engine(fly_lines(relayed, flyer, batch=2))) == 1
    assert stored(experiment) == flyer.given and len(flyer.given) >= 50
    eventually(lambda: statuses(experiment) == ["told"] * flyer.flights + ["abandoned"] * 2)


def test_a_plan_may_set_the_flyer_up_and_a_function_may_name_its_data(engine, experiment):
    flyer = Flyer()

    def prepare(line):
        yield from stubs.prepare(flyer, line, wait=True)

    def evaluate(line, data):
        return {"x": data["x"], "y": [np.nan, *data["y"][1:]], "monitor": [7] * line.points}

    engine(fly_lines(experiment, flyer, batch=2, lines=3, prepare=prepare, evaluate=evaluate, exposure="monitor"))
    data = experiment.observations()
    assert statuses(experiment) == ["told"] * 3
    assert (len(data), set(data.exposure)) == (len(flyer.given) - 3, {7})


@pytest.mark.parametrize("ending", ["abort", "stop"])
def test_a_plan_that_is_ended_in_mid_line_tells_what_was_collected(engine, experiment, ending):
    flyer = Flyer(flight_2=getattr(engine, ending))
    with pytest.raises(RunEngineInterrupted):
        engine(fly_lines(experiment, flyer))
    eventually(lambda: statuses(experiment) == ["told"] * 2 + ["abandoned"] * 2)
    assert stored(experiment) == flyer.given and flyer.stops == 1


@pytest.mark.parametrize(("mishap", "status"), [(TimeoutError(), "told"), ("no start", "abandoned")])
def test_a_flyer_that_fails_loses_no_reading_and_doubles_none(engine, experiment, mishap, status):
    with pytest.raises(FailedStatus):
        engine(fly_lines(experiment, Flyer(flight_2=mishap), batch=3))
    eventually(lambda: statuses(experiment) == ["told", status, "abandoned"])
    assert len(experiment.observations()) == experiment.suggestions()[0]["points"] + 3 * (status == "told")


def test_a_line_is_flown_again_after_a_pause_of_the_run_engine(engine, experiment):
    flyer = Flyer(flight_2=engine.request_pause)
    with pytest.raises(RunEngineInterrupted):
        engine(fly_lines(experiment, flyer, lines=3))
    engine.resume()
    assert (flyer.flights, statuses(experiment), stored(experiment)) == (4, ["told"] * 3, flyer.given)


@pytest.mark.parametrize("is_resumed", [True, False])
def test_it_waits_while_the_experiment_is_paused_and_can_be_aborted_then(engine, experiment, caplog, is_resumed):
    flyer = Flyer()
    experiment.pause()

    def act():
        eventually(lambda: "is paused" in caplog.text)
        flights = flyer.flights
        experiment.resume() if is_resumed else engine.abort()
        return flights

    with ThreadPoolExecutor() as pool:
        acting = pool.submit(act)
        try:
            engine(fly_lines(experiment, flyer, lines=1))
        except RunEngineInterrupted:
            assert not is_resumed
    assert (acting.result(), statuses(experiment)) == (0, ["told"] * is_resumed)


def test_what_cannot_be_flown_or_placed_is_refused_and_nothing_stays_pending(engine, experiment):
    with pytest.raises(ValueError, match="no read-back of 'x'"):
        engine(fly_lines(experiment, Flyer(), evaluate=lambda _, data: {"y": data["y"]}))
    experiment.patch(steering={"lines": None})
    with pytest.raises(ValueError, match="suggests single points"):
        engine(fly_lines(experiment, Flyer()))
    eventually(lambda: statuses(experiment) == ["abandoned"] * 8)
