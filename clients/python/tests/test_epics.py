"""The beampilot-epics command against simulated IOCs, with every address on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from caproto.sync import client as channel_access
from simulated_ioc import MONITOR_RATE, rate

from beampilot.epics.settings import Settings

HERE = Path(__file__).parent
EXAMPLE = (HERE.parents[2] / "examples" / "epics.toml").read_text()
PLANE = {"x": (-1, 1), "y": (-1, 1)}
CORNER = {"x": (0.5, 1), "y": (0.5, 1)}
ADVISED = {"exposure": {"min": 0.01, "max": 0.1}, "cost": {"measure_seconds": 0.05}}
NO_MONITOR = {'monitor = "sim:scaler.S3"\n': ""}
# The command, for a test that waits until a variable counts as silent.
IMPATIENT = """
import runpy, beampilot.epics.variables as variables
variables.ANSWER_SECONDS = 2.0
runpy.run_module("beampilot.epics", run_name="__main__")
"""


def read(name):
    return channel_access.read(name, timeout=30, repeater=False, force_int_enums=True).data[0]


def write(name, value, notify=True):
    channel_access.write(name, value, notify=notify, timeout=30, repeater=False)


def free_port():
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        return free.getsockname()[1]


@pytest.fixture(scope="module")
def ports():
    """By the prefix of an IOC. Beacons and the repeater's port go to a socket of the test's own."""
    with socket.socket(type=socket.SOCK_DGRAM) as sink, pytest.MonkeyPatch.context() as patch:
        sink.bind(("127.0.0.1", 0))
        ports = {"sim:": free_port(), "other:": free_port()}
        pinned = {
            "CA_ADDR_LIST": " ".join(f"127.0.0.1:{port}" for port in ports.values()),
            **dict.fromkeys(["CAS_INTF_ADDR_LIST", "CAS_BEACON_ADDR_LIST"], "127.0.0.1"),
            **dict.fromkeys(["CA_AUTO_ADDR_LIST", "CAS_AUTO_BEACON_ADDR_LIST"], "NO"),
            **dict.fromkeys(["CA_REPEATER_PORT", "CAS_BEACON_PORT"], sink.getsockname()[1]),
        }
        for key, value in pinned.items():
            patch.setenv(f"EPICS_{key}", str(value))
        yield ports


@contextmanager
def running_ioc(ports, prefix):
    environment = os.environ | dict.fromkeys(["EPICS_CA_SERVER_PORT", "EPICS_CAS_SERVER_PORT"], str(ports[prefix]))
    command = [sys.executable, HERE / "simulated_ioc.py", prefix]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline() == b"ready\n"
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def ioc(ports):
    with running_ioc(ports, "sim:"):
        yield


@pytest.fixture
def start(ioc, name, tmp_path):
    write("sim:reset", 1)
    started = []

    def start(changes=(), points=None, impatient=False):
        text = (f"points = {points}\n" if points else "") + EXAMPLE.replace("epics-map", name)
        for old, new in dict(changes).items():
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "scan.toml").write_text(text)
        command = [
            sys.executable,
            *(["-c", IMPATIENT] if impatient else ["-m", "beampilot.epics"]),
            tmp_path / "scan.toml",
        ]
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


def wait_until(process, condition):
    while not condition():
        assert process.poll() is None, process.stdout.read()
        time.sleep(0.02)


def statuses(experiment):
    return [row["status"] for row in experiment.suggestions()]


def true_rates(data):
    return np.array([rate(*x) for x in data.x])


def test_it_steers_100_readings_and_ends_on_advice(start, client, name):
    assert "the rule `observations` is met" in finish(start())
    experiment = client.experiment(name)
    data = experiment.observations()
    assert (len(data), experiment.state()["pending"], set(data.exposure)) == (100, 0, {1000})
    assert data.y == pytest.approx([0.01 * rate(*x) for x in data.x], abs=0.51)
    # That disc has 20 % of the area.
    assert np.mean(np.hypot(data.x[:, 0] - 0.3, data.x[:, 1] + 0.2) < 0.5) > 0.25


def test_limits_are_failures_and_read_back_positions_are_told(start, client, name):
    heater = '[motors.t]\npv = "sim:heater"\nreadback = "sim:heater.RBV"\nmin = 0\nmax = 5\n[detector]'
    finish(start({"max = 1": "max = 4", "[detector]": heater, "observations = 100": "observations = 8"}))
    experiment = client.experiment(name)
    rows = experiment.suggestions()
    assert {(row["status"], row["x"][1] > 2) for row in rows[:-1]} == {("told", False), ("failed", True)}
    told = [row["x"][2] - 0.001 for row in experiment.suggestions("told")]
    assert experiment.observations().x[:, 2].tolist() == pytest.approx(told)


def test_a_file_that_was_narrowed_holds_against_the_experiment_and_its_queue(start, client, name):
    experiment = client.create(name, {"x": (-1, 1), "y": (-2, 2)})
    experiment.measure_here([0, 1.5])
    finish(start({"min = -1": "min = -0.25", "max = 1": "max = 0.5"}, points=12))
    assert statuses(experiment) == ["told"] * 12
    assert -0.25 <= read("sim:m2.lowest") < read("sim:m2.highest") <= 0.5

    assert "leave no room" in finish(start({"min = -1": "min = 3", "max = 1": "max = 4"}), code=1)


def test_the_file_holds_even_against_a_server_that_ignores_its_ranges(start, client, name, proxy, monkeypatch):
    experiment = client.create(name, {"x": (-1, 1), "y": (-2, 2)})
    experiment.measure_here([0, 1.5])
    proxy.faults += ["drop bounds"] * 100
    monkeypatch.setenv("BEAMPILOT_URL", proxy.url)
    assert "would go to 1.5, and the file allows -1 to 1" in finish(start(points=3))
    assert statuses(experiment)[0] == "failed"
    assert -1 <= read("sim:m2.lowest") <= read("sim:m2.highest") <= 1


def test_backlash_past_a_soft_limit_or_the_file_fails_the_position_as_a_switch_does(start, client, name):
    for field, value in {"m1.BDST": 0.2, "m1.switch": 0.8, "m2.BDST": 0.2, "m2.DIR": 1}.items():
        write(f"sim:{field}", value)
    experiment = client.create(name, PLANE)
    experiment.measure_here([[-0.9, 0], [0, 0.9], [0.9, 0], [-0.7, 0.7]])
    output = finish(start(points=1))
    assert statuses(experiment) == ["failed", "failed", "failed", "told"]
    assert all(cause in output for cause in ("pass a soft limit", "take it to 1.1", "limit switch at 0.8"))
    assert (read("sim:m1.lowest"), read("sim:m2.highest")) == pytest.approx((-0.9, 0.9))


@pytest.mark.parametrize("backlash", [0, 0.1])
def test_motors_with_play_are_where_they_were_asked_only_given_a_backlash(start, client, name, backlash):
    write("sim:m1.play", 0.08)
    write("sim:m2.play", 0.08)
    finish(start({'m1"': f'm1"\nbacklash = {backlash}', 'm2"': f'm2"\nbacklash = {backlash}'}, points=12))
    experiment = client.experiment(name)
    expected = [0.01 * rate(*row["x"]) for row in experiment.suggestions("told")]
    assert (experiment.observations().y == pytest.approx(expected, abs=0.51)) == bool(backlash)
    assert statuses(experiment) == ["told"] * 12 and read("sim:m2.lowest") >= -1


def test_no_waypoint_leaves_a_file_that_is_narrower_than_the_experiment(start, client, name):
    experiment = client.create(name, {"x": (-1, 1), "y": {"min": -2, "max": 2, "backlash": -0.5}})
    assert "stays the experiment's, -0.5" in finish(start({'m2"': 'm2"\nbacklash = -0.1'}, points=12))
    assert statuses(experiment) == ["told"] * 12 and 0.5 < read("sim:m2.highest") <= 1


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP])
def test_ctrl_c_or_a_closed_terminal_stops_the_motors_and_leaves_nothing_pending(start, client, name, number):
    write("sim:m1.VELO", 0.001)
    write("sim:m2.VELO", 0.001)
    experiment = client.create(name, CORNER)
    # The command would inherit an ignored SIGHUP from tests that run under nohup.
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    process = start()
    signal.signal(signal.SIGHUP, before)
    wait_until(process, lambda: read("sim:m2.DMOV") == 0)
    process.send_signal(number)
    assert "Interrupted after 0 readings" in finish(process)
    assert (statuses(experiment), read("sim:m1.DMOV"), read("sim:m2.DMOV")) == (["abandoned"], 1, 1)


@pytest.mark.parametrize("death", [signal.SIGKILL, signal.SIGSTOP])
def test_when_an_ioc_dies_or_freezes_in_mid_move_the_other_motor_is_stopped(start, client, name, ports, death):
    experiment = client.create(name, CORNER)
    with running_ioc(ports, "other:") as other:
        write("other:m1.VELO", 0.001)
        write("sim:m2.VELO", 0.001)
        process = start({"sim:m1": "other:m1"}, impatient=True)
        wait_until(process, lambda: read("sim:m2.DMOV") == 0)
        other.send_signal(death)
        output = finish(process, code=1)
        assert "does not answer" in output and "other:m1 has not confirmed its stop" in output
        assert (statuses(experiment), read("sim:m2.DMOV")) == (["abandoned"], 1)
        if death == signal.SIGSTOP:
            other.send_signal(signal.SIGCONT)
            while read("other:m1.DMOV") == 0:
                assert read("other:m1.RBV") < 0.1


@pytest.mark.parametrize(("fault", "named"), [("scaler.fault", "scaler.T"), ("m2.severity", "m2.RBV")])
def test_an_invalid_value_is_no_reading(start, client, name, fault, named):
    write(f"sim:{fault}", 3)
    assert f"sim:{named} does not answer: its severity is INVALID" in finish(start(), code=1)
    assert statuses(client.experiment(name)) == ["abandoned"]


@pytest.mark.parametrize(("field", "value", "words"), [("SET", 1, "SET is Set"), ("SPMG", 1, "SPMG is Pause")])
def test_a_motor_that_is_put_to_set_or_pause_is_not_written_to(start, client, name, field, value, words):
    experiment = client.create(name, CORNER)
    experiment.pause()
    process = start()
    wait_for(process, "Paused")
    write(f"sim:m2.{field}", value)
    experiment.resume()
    assert words in finish(process, code=1)
    assert statuses(experiment) == ["abandoned"]
    assert [read(f"sim:{name}") for name in ("m1.VAL", "m2.VAL", "m2.OFF")] == [0, 0, 0]


def test_the_monitor_of_the_example_follows_the_beam_and_the_clock_is_pointed_out(start, client, name):
    write("sim:scaler.beam", 0.5)
    assert "clock" not in finish(start(points=2))
    assert client.experiment(name).observations().exposure.tolist() == [500, 500]
    assert "is the scaler's clock" in finish(start({name: f"{name}-2", '.S3"': '.S1"'}, points=1))


def test_a_count_that_ends_early_is_told_with_its_elapsed_time(start, client, name):
    write("sim:scaler.ends_at", 0.03)
    finish(start({**NO_MONITOR, "seconds = 0.01": "seconds = 100"}, points=2))
    data = client.experiment(name).observations()
    assert data.exposure.tolist() == [0.03, 0.03]
    assert data.y == pytest.approx(0.03 * true_rates(data), abs=0.51)


def test_ctrl_c_stops_a_count_and_tells_what_it_had(start, client, name):
    process = start({**NO_MONITOR, "seconds = 0.01": "seconds = 1000"})
    wait_until(process, lambda: read("sim:scaler.T") > 0)
    process.send_signal(signal.SIGINT)
    assert "Interrupted after 1 readings" in finish(process)
    data = client.experiment(name).observations()
    assert (read("sim:scaler.CNT"), data.exposure.tolist()) == (0, [read("sim:scaler.T")])
    assert data.y == pytest.approx(data.exposure * true_rates(data), abs=0.51)


def test_another_detector_is_timed_by_the_clock_and_its_interrupted_count_is_dropped(start, client, name):
    write("sim:scaler.ends_at", 0.05)
    process = start({**NO_MONITOR, "sim:scaler.CNT": "sim:acquire", "seconds = 0.01": "seconds = 1000"})
    wait_for(process, "counts=")
    write("sim:scaler.ends_at", 1000)
    wait_until(process, lambda: read("sim:scaler.T") > 0.05)
    process.send_signal(signal.SIGINT)
    finish(process)
    experiment = client.experiment(name)
    assert (read("sim:scaler.CNT"), statuses(experiment)[-1]) == (0, "abandoned")
    assert 0.04 < experiment.observations().exposure[0] < 300


def test_a_value_that_is_simply_read_has_the_exposure_1(start, client, name):
    write("sim:heater", 7.001)
    plain = {'preset = "sim:scaler.TP"\nstart = "sim:scaler.CNT"\n': "", "sim:scaler.S2": "sim:heater.RBV"}
    finish(start({**NO_MONITOR, **plain}, points=1))
    data = client.experiment(name).observations()
    assert (data.y[0], data.exposure[0]) == pytest.approx((7, 1))


def test_a_count_that_was_left_running_is_not_taken_for_the_first(start, client, name):
    write("sim:scaler.TP", 1000)
    write("sim:scaler.CNT", 1, notify=False)
    finish(start(points=1))
    data = client.experiment(name).observations()
    assert data.y == pytest.approx(0.01 * true_rates(data), abs=0.51)


def test_advised_times_are_counted_and_told_in_seconds_even_once_the_advice_ends(start, client, name):
    experiment = client.create(name, PLANE, model={"noise": "poisson"}, steering=ADVISED)
    finish(start({"seconds = 0.01\n": ""}, points=3))
    advised = [row["exposure"] for row in experiment.suggestions("told")]
    experiment.patch(steering={"exposure": None})
    finish(start(points=1))
    data = experiment.observations()
    assert data.exposure.tolist() == [*advised, 0.01]
    assert data.y == pytest.approx(data.exposure * true_rates(data), abs=0.51)


def test_exposures_stay_monitor_counts_when_advice_begins_in_mid_run(start, client, name):
    process = start()
    wait_for(process, "counts=")
    experiment = client.experiment(name)
    experiment.patch(steering=ADVISED)
    wait_for(process, "Exposures stay in sim:scaler.S3")
    process.send_signal(signal.SIGINT)
    finish(process)
    finish(start(points=2))
    data = experiment.observations()
    is_whole = data.exposure >= 1000
    assert (data.y / data.exposure * MONITOR_RATE / true_rates(data))[is_whole] == pytest.approx(1, rel=0.03)
    assert is_whole.sum() >= max(4, len(data) - 1)


def test_a_run_whose_readings_name_no_unit_keeps_its_monitor_and_needs_it(start, client, name):
    experiment = client.create(name, PLANE, model={"noise": "poisson"}, steering=ADVISED)
    experiment.tell([0.9, 0.9], 20, exposure=1000, metadata={"seconds": 0.01})
    assert "are in a monitor, which the file" in finish(start(NO_MONITOR), code=1)
    finish(start(points=1))
    assert experiment.observations().exposure.min() >= 1000


def test_a_monitor_of_0_is_told_and_the_scan_goes_on(start, client, name):
    write("sim:scaler.beam", 0)
    process = start(points=2)
    wait_for(process, "counts=0 exposure=0")
    write("sim:scaler.beam", 1)
    finish(process)
    data = client.experiment(name).observations(retracted=True)
    assert data.retracted[0] and data.exposure[0] == 0
    assert data.exposure[~data.retracted].tolist() == [1000, 1000]


def test_no_motor_moves_for_a_line(start, client, name):
    lines = {"along": "x", "start_seconds": 1, "point_seconds": 0.1}
    experiment = client.create(name, {**CORNER, "x": {"min": 0.5, "max": 1, "step": 0.1}}, steering={"lines": lines})
    assert "suggests lines" in finish(start(), code=1)
    assert (statuses(experiment), read("sim:m1.VAL"), read("sim:m2.VAL")) == (["abandoned"], 0, 0)


def test_a_variable_that_does_not_answer_is_named(start):
    assert "sim:sclaer.S2 does not answer" in finish(start({"sim:scaler.S2": "sim:sclaer.S2"}, impatient=True), code=1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("counter =", "countre =", "no setting 'detector.countre'. Use counter,"),
        ("max = 1", "max = -1", "`motors.y.min` is -1; it must be below"),
        ("max = 1", "", "`motors.y.max` is missing"),
        ("max = 1", "max = nan", "must be a finite number"),
        ("seconds = 0.01", "seconds = 0", "must be above 0"),
        ("[model]", "[model", "line 21"),
    ],
)
def test_a_fault_in_the_file_is_named(tmp_path, old, new, message):
    (tmp_path / "scan.toml").write_text(EXAMPLE.replace(old, new))
    with pytest.raises(ValueError, match=message):
        Settings.read(tmp_path / "scan.toml")
