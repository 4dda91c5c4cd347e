"""The beampilot-epics command against caproto's simulated instrument, with every address on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from caproto.sync import client as channel_access
from simulated_ioc import rate

from beampilot.epics.settings import Settings

HERE = Path(__file__).parent
EXAMPLE = (HERE.parents[2] / "examples" / "epics.toml").read_text()


def read(name):
    return channel_access.read(name, timeout=30, repeater=False).data[0]


def write(name, value):
    channel_access.write(name, value, notify=True, timeout=30, repeater=False)


@pytest.fixture
def ioc(monkeypatch):
    """Beacons and the repeater's port go to a socket of the test's own."""
    with socket.socket(type=socket.SOCK_DGRAM) as sink, socket.socket() as free:
        sink.bind(("127.0.0.1", 0))
        free.bind(("127.0.0.1", 0))
        port, beacons = free.getsockname()[1], sink.getsockname()[1]
        free.close()
        pinned = {
            **dict.fromkeys(["CA_ADDR_LIST", "CAS_INTF_ADDR_LIST", "CAS_BEACON_ADDR_LIST"], "127.0.0.1"),
            **dict.fromkeys(["CA_AUTO_ADDR_LIST", "CAS_AUTO_BEACON_ADDR_LIST"], "NO"),
            **dict.fromkeys(["CA_SERVER_PORT", "CAS_SERVER_PORT"], port),
            **dict.fromkeys(["CA_REPEATER_PORT", "CAS_BEACON_PORT"], beacons),
        }
        for key, value in pinned.items():
            monkeypatch.setenv(f"EPICS_{key}", str(value))
        with subprocess.Popen([sys.executable, HERE / "simulated_ioc.py"]) as process:
            try:
                while read("sim:m2.HLM") != 2:
                    time.sleep(0.05)
                yield
            finally:
                process.kill()


@pytest.fixture
def start(ioc, name, tmp_path):
    started = []

    def start(changes=()):
        text = EXAMPLE.replace("epics-map", name)
        for old, new in dict(changes).items():
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "scan.toml").write_text(text)
        command = [sys.executable, "-m", "beampilot.epics", tmp_path / "scan.toml"]
        environment = os.environ | {"PYTHONPATH": str(HERE.parent / "src")}
        started.append(
            subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        )
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def finish(process, code=0):
    output = process.communicate(timeout=300)[0]
    assert process.returncode == code and "Traceback" not in output, output
    return output


def wait_for(process, words):
    assert any(words in line for line in process.stdout)


def test_it_steers_100_readings_and_ends_on_advice(start, client, name):
    assert "the rule `observations` is met" in finish(start())
    experiment = client.experiment(name)
    data = experiment.observations()
    assert (len(data), experiment.state()["pending"], set(data.exposure)) == (100, 0, {1000})
    assert data.y.tolist() == [round(0.01 * rate(*x)) for x in data.x]
    # That disc has 20 % of the area.
    assert np.mean(np.hypot(data.x[:, 0] - 0.3, data.x[:, 1] + 0.2) < 0.5) > 0.25


def test_limits_are_failures_and_read_back_positions_are_told(start, client, name):
    heater = '[motors.t]\npv = "sim:heater"\nreadback = "sim:temperature"\nmin = 0\nmax = 5\n[detector]'
    finish(start({"max = 1": "max = 4", "[detector]": heater, "observations = 100": "observations = 8"}))
    experiment = client.experiment(name)
    rows = experiment.suggestions()
    assert {(row["status"], row["x"][1] > 2) for row in rows[:-1]} == {("told", False), ("failed", True)}
    told = [row["x"][2] - 0.001 for row in experiment.suggestions("told")]
    assert experiment.observations().x[:, 2].tolist() == pytest.approx(told)


def test_ctrl_c_stops_the_motors_and_leaves_nothing_pending(start, client, name):
    write("sim:m1.VELO", 0.001)
    write("sim:m2.VELO", 0.001)
    client.create(name, {"x": (0.5, 1), "y": (0.5, 1)})
    process = start()
    while read("sim:m2.DMOV") == 1:
        assert process.poll() is None
    process.send_signal(signal.SIGINT)
    assert "Interrupted after 0 readings" in finish(process)
    assert [row["status"] for row in client.experiment(name).suggestions()] == ["abandoned"]
    assert any(read("sim:m2.DMOV") == 1 or time.sleep(0.05) for _ in range(200))


def test_it_waits_for_beam_and_counts_for_the_advised_time(start, client, name):
    write("sim:beam", 0.0)
    advised = "[steering]\nexposure = {min = 0.01, max = 1}\ncost = {measure_seconds = 0.2}\n[steering.stop]"
    process = start({"[steering.stop]": advised, "seconds = 0.01\n": "", "observations = 100": "observations = 3"})
    wait_for(process, "no beam")
    write("sim:beam", 1.0)
    finish(process)
    experiment = client.experiment(name)
    data = experiment.observations()
    assert data.exposure.tolist() == [row["exposure"] for row in experiment.suggestions("told")]
    assert data.y.tolist() == [round(seconds * rate(*x)) for seconds, x in zip(data.exposure, data.x)]


def test_a_variable_that_does_not_answer_is_named(start):
    assert "sim:cuonts does not answer" in finish(start({"sim:counts": "sim:cuonts"}), code=1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("counter =", "countre =", "no setting 'detector.countre'. Use counter,"),
        ("max = 1", "max = -1", "`motors.y.min` is -1; it must be below"),
        ("max = 1", "", "`motors.y.max` is missing"),
        ("max = 1", "max = nan", "must be a finite number"),
        ("seconds = 0.01", "seconds = 0", "must be above 0"),
        ("[model]", "[model", "line 20"),
    ],
)
def test_a_fault_in_the_file_is_named(tmp_path, old, new, message):
    (tmp_path / "scan.toml").write_text(EXAMPLE.replace(old, new))
    with pytest.raises(ValueError, match=message):
        Settings.read(tmp_path / "scan.toml")
