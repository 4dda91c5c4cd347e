"""examples/beampilot.mac against the real server. SPEC is proprietary, so awk stands in for it."""

import os
import re
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from spec_as_awk import DEFINITION, translate, without_comments

MACRO = (Path(__file__).parents[3] / "examples" / "beampilot.mac").read_text()


@pytest.fixture
def experiment(client, name):
    return client.create(name, {"th": (0, 4), "chi": (0, 2)}, steering={"stop": {"observations": 5}})


@pytest.fixture
def scan(experiment, proxy, make_token, tmp_path):
    def scan(points, preset, settings="", token=None):
        setup = f'th = 0; chi = 1; LOW[th] = LOW[chi] = -10; HIGH[th] = HIGH[chi] = 0; SCRATCH = "{tmp_path}/output"'
        setup += f'; CLOCK = {time.time():.3f}; PILOT_URL = "{proxy.url}"; {settings}'
        program = translate(MACRO, setup, f"pilotscan {experiment.name} th chi {points} {preset}")
        environment = os.environ | {"BEAMPILOT_TOKEN": make_token("write") if token is None else token, "no_proxy": "*"}
        done = subprocess.run(["awk", program], env=environment, capture_output=True, text=True, timeout=120)
        assert (done.returncode, done.stderr) == (0, ""), done.stdout
        return done.stdout

    return scan


def test_no_strings_are_concatenated_and_no_quote_ends_a_definition_early():
    assert len(DEFINITION.findall(MACRO)) == MACRO.count("\ndef ")
    code = re.sub(r'"(\\.|[^"\\])*"', "text", without_comments(MACRO))
    code = re.sub(r"\b(def|global|local|return|print|else|count_em)\b|\bif (?=\()", "", code)
    # A closing bracket may end a condition, so only a call or an index counts as an operand there.
    assert not re.findall(r"(?:[\w\]]|\w\([^()]*\)) +[\w$]", code)


@pytest.mark.parametrize("preset", [2, -10_000])
def test_it_counts_to_time_or_to_monitor_and_tells_where_the_motors_went(scan, experiment, preset):
    scan(3, preset, token="")
    data, suggested = experiment.observations(), experiment.suggestions("told")
    assert data.exposure.tolist() == [abs(preset)] * 3
    assert (data.x + 0.001).tolist() == [pytest.approx(row["x"]) for row in suggested]
    assert data.y == pytest.approx(abs(preset) * (5 + data.x.prod(axis=1)), abs=1)


def test_it_goes_on_past_a_soft_limit_until_it_is_advised_to_stop(scan, experiment):
    output = scan(50, 1, "HIGH[th] = -7.5")
    assert output.endswith("advises stopping.\n") and len(experiment.observations()) in (5, 6)
    assert {(row["status"], row["x"][0] > 2.5) for row in experiment.suggestions()} == {
        ("told", False),
        ("failed", True),
    }


def test_no_count_is_lost_or_doubled_when_connections_break(scan, experiment, proxy):
    proxy.faults += [
        "lose answer",
        "busy",
        None,
        "busy",
        None,
        "lose request",
        "cut answer",
        "fall silent",
        "503 after",
    ]
    output = scan(2, 100, "PILOT_TIMEOUT = 2")
    assert experiment.observations().y.tolist() == [float(line.split()[3]) for line in output.splitlines()]
    assert [row["status"] for row in experiment.suggestions()] == ["told"] * 2


def test_a_refusal_or_a_long_outage_ends_the_scan_and_shows_what_was_not_sent(scan, experiment, proxy):
    assert "Usage" in scan(5, "") and not proxy.seen
    assert "unauthorized" in scan(5, 1, token="unknown") and len(proxy.seen) == 1
    proxy.faults += [None, None] + ["lose request"] * 9
    assert '"y": ' in scan(5, 1, "PILOT_RETRY_SECONDS = 2")
    assert len(experiment.suggestions()) == 1


def test_it_waits_out_a_pause(scan, experiment, proxy):
    experiment.pause()
    with ThreadPoolExecutor() as pool:
        scanning = pool.submit(scan, 2, 1, token="")
        while len(proxy.seen) < 3 and not scanning.done():
            time.sleep(0.02)
        suggested = experiment.suggestions()
        experiment.resume()
    assert (suggested, len(scanning.result().splitlines()), len(experiment.observations())) == ([], 2, 2)


def test_the_preset_0_counts_for_the_advised_time(scan, experiment):
    assert "set steering.exposure" in scan(2, 0, token="") and not len(experiment.observations())
    experiment.patch(
        model={"noise": "poisson"}, steering={"exposure": {"min": 0.5, "max": 20}, "cost": {"measure_seconds": 4}}
    )
    scan(3, 0, token="")
    advised = [row["exposure"] for row in experiment.suggestions("told")]
    assert experiment.observations().exposure.tolist() == advised and len(advised) == 3


def test_it_moves_nothing_for_a_line(scan, experiment, tmp_path):
    lines = {"along": "th", "start_seconds": 1, "point_seconds": 0.1}
    experiment.patch(inputs={"th": {"step": 0.5}}, steering={"lines": lines})
    assert "no steering.lines" in scan(2, 1, f'TRACE = "{tmp_path}/trace"', token="")
    assert [row["status"] for row in experiment.suggestions()] == ["abandoned"] and not (tmp_path / "trace").exists()


def test_an_experiment_keeps_its_kind_of_preset(scan, experiment):
    earlier = f'PILOT_UNIT["{experiment.name}"] = "seconds"'
    assert "are in seconds" in scan(2, -10_000, earlier, token="") and not len(experiment.observations())
    scan(2, 5, earlier, token="")
    assert len(experiment.observations()) == 2


def test_it_takes_up_backlash_and_goes_by_a_waypoint_only_where_it_must(scan, experiment, tmp_path):
    experiment.patch(inputs={"th": {"backlash": 0.25, "unit": "A^{-1}"}, "chi": {"backlash": -0.125}})
    route = [[2, 1], [3, 1], [1, 0.5], [1.125, 0.5]]
    experiment.measure_here(route)
    scan(4, 1, f'PLAY = 0.1; LOAD[th] = 4; TRACE = "{tmp_path}/trace"', token="")
    rows = [line.split() for line in (tmp_path / "trace").read_text().splitlines()]
    moves, counts = ([[float(a), float(b)] for own, a, b in rows if own == kind] for kind in ("move", "count"))
    assert moves == [[1.75, 1.125], *route[:2], [0.75, 0.625], route[2], [0.875, 0.625], route[3]]
    assert counts == pytest.approx(np.add(route, [0, 0.1]))
