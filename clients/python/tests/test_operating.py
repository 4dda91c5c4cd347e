"""Pausing, queueing, regions, and what else a person on shift does."""

import os
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timezone
from pathlib import Path

import numpy as np
import pytest

import beampilot


def eventually(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_an_ask_stores_its_readings_and_waits_out_a_pause(plane, caplog):
    plane.pause()
    assert len(plane.ask(wait=False)) == 0
    with ThreadPoolExecutor() as pool:
        asking = pool.submit(plane.ask, observations=plane.readings([0.5, 9], 1))
        try:
            eventually(lambda: "is paused" in caplog.text)
            assert (len(plane.observations()), plane.state()["pending"], asking.done()) == (1, 0, False)
            plane.measure_here({"a": 0.25, "b": 1})
        finally:
            plane.resume()
    assert asking.result().x.tolist() == [[0.25, 1]]
    assert [notice.code for notice in asking.result().notices] == ["outside_bounds"]
    assert len(plane.observations()) == 1


@pytest.mark.parametrize("accept", ["application/json", "text/plain"])
def test_the_shell_waits_out_a_pause(plane, accept, tmp_path):
    helpers, slept = Path(__file__).parents[3] / "examples/request.sh", tmp_path / "slept"
    script = f"""
        . '{helpers}'
        sleep() {{ touch '{slept}'; command sleep 0.1; }}
        ask /v1/experiments/{plane.name} first --header 'Accept: {accept}'
        cat "$answer"
    """
    plane.pause()
    plane.measure_here([0.125, 1.5])
    with subprocess.Popen(["sh", "-ec", script], env=os.environ | {"no_proxy": "*"}, stdout=subprocess.PIPE) as shell:
        try:
            eventually(slept.exists)
            assert plane.state()["pending"] == 0
        finally:
            plane.resume()
        assert b"0.125" in shell.stdout.read()


def test_the_queue_can_be_read_and_edited(plane):
    first, *_ = plane.measure_here([[0.1, 0], [0.2, 0], [0.3, 0]])
    plane.dequeue(first["id"])
    assert [entry["x"] for entry in plane.queue()] == [[0.2, 0], [0.3, 0]]
    assert plane.ask()[0].reason == "requested"
    plane.clear_queue()
    assert plane.queue() == []
    with pytest.raises(beampilot.Invalid, match="outside its range"):
        plane.measure_here([2, 0])


def test_regions_add_up(plane):
    plane.keep_to({"a": (0.2, 0.8)})
    plane.avoid({"b": np.array([1, 2])})
    plane.avoid([[-2, 0], [-2, 1], [-1, 0.5]], on=["b", "a"])
    plane.keep_to([[0, -2], [0.7, -2], [0.7, 2], [0, 2]])
    points = [[0.5, 0], [0.1, 0], [0.5, 1], [0.5, -1.5], [0.75, 0]]
    assert plane.feasible(points).tolist() == [True, False, False, False, False]
    assert plane.feasible(plane.ask(5).x).all() and plane.feasible(grid=(3, 4)).shape == (3, 4)


def test_readings_are_retracted_by_time(plane):
    plane.tell([[0.1, 0], [0.2, 0], [0.3, 0]], [1, 2, 3], measured_at=[100, 200, 300])
    assert plane.retract(since=datetime.fromtimestamp(150, timezone.utc)) == [2, 3]
    assert plane.restore_reading([1, 2, 3], until=250) == [2]
    assert plane.retract([]) == []
    assert plane.observations().y.tolist() == [1, 2]


def test_an_experiment_is_made_from_a_file_and_summed_over_a_band(client, name, tmp_path):
    table = b"x (mm),10,20,30\n0,1,2,3\n1,2,4,6\n2,3,6,9\n"
    experiment = client.create_from_scan(name, table)
    assert experiment.state()["inputs"] == [{"name": "x", "min": 0, "max": 2, "unit": "mm"}]
    assert experiment.observations().y.shape == (3, 3)
    experiment.fit()
    mean, _ = experiment.band_sum((15, 30), grid=4)
    assert mean == pytest.approx(experiment.posterior(grid=4).mean[:, 1:].sum(axis=1))

    area, _ = experiment.feature_map({"area": [15, 30]}, grid=4)
    assert area == pytest.approx(10 * mean, rel=0.05)

    experiment.save_map(tmp_path / "map.nxs", grid=5)
    copy = client.create_from_scan(f"{name}-copy", tmp_path / "map.nxs", scan="entry/map")
    assert (copy.inputs, copy.channels.tolist()) == (["x"], [10, 20, 30])
    assert copy.observations().y == pytest.approx(experiment.posterior(grid=5).mean)
