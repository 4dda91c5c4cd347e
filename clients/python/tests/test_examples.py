"""Runs examples/ as a user would."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1]
EXAMPLES = PACKAGE.parents[1] / "examples"


@pytest.fixture
def run(make_token, tmp_path_factory):
    # A shell loop rests for a second before each retry.
    brief = tmp_path_factory.mktemp("bin") / "sleep"
    brief.write_text(f"#!/bin/sh\nexec {shutil.which('sleep')} 0.05\n")
    brief.chmod(0o700)

    def run(example, status=0, **settings):
        command = [sys.executable, EXAMPLES / example] if example.endswith(".py") else [EXAMPLES / example]
        additions = {"PYTHONPATH": str(PACKAGE / "src"), "BEAMPILOT_TOKEN": make_token("write"), "no_proxy": "*"}
        additions["PATH"] = f"{brief.parent}{os.pathsep}{os.environ['PATH']}"
        done = subprocess.run(
            command, env=os.environ | additions | settings, capture_output=True, text=True, timeout=300
        )
        assert done.returncode == status, done.stderr
        return done.stderr if status else done.stdout

    return run


def last_numbers(output):
    return [float(text) for text in re.findall(r"-?\d+\.\d+", output.splitlines()[-1])]


@pytest.mark.parametrize(
    ("example", "name", "faults"),
    [("curl-loop.sh", "curl-peak", ["cut answer", "fall silent", "503 after"]), ("spec-loop.sh", "shell-rod", [])],
)
def test_a_shell_loop_keeps_every_count_until_it_is_told_to_stop(run, client, proxy, example, name, faults):
    # The creation, an ask and then a tell, which meets the rest.
    proxy.faults += [None, "lose answer", None, "lose request", *faults]
    output = run(example, BEAMPILOT_URL=proxy.url, BEAMPILOT_TIMEOUT="2")

    counted = [float(line.split()[2]) for line in output.splitlines() if re.fullmatch(r"[-+.e\d ]+", line)]
    experiment = client.experiment(name)
    assert experiment.observations().y.tolist() == counted
    assert len(counted) in (30, 31) and experiment.state()["pending"] == 0
    experiment.purge()


def test_a_shell_loop_that_gives_up_shows_why_and_the_count(run, client, proxy):
    assert "unauthorized" in run("curl-loop.sh", 1, BEAMPILOT_TOKEN="unknown")
    proxy.faults += [None, None, "lose request"]
    assert '"y": ' in run("curl-loop.sh", 1, BEAMPILOT_URL=proxy.url, BEAMPILOT_RETRY_SECONDS="0")
    client.experiment("curl-peak").purge()


@pytest.mark.parametrize(
    ("example", "name", "along"), [("curl-loop.sh", "curl-peak", "x"), ("spec-loop.sh", "shell-rod", "H")]
)
def test_a_shell_loop_refuses_a_line(run, client, proxy, example, name, along):
    inputs = {along: {"min": 0, "max": 1, "step": 0.1}, "other": (0, 1)}
    experiment = client.create(
        name, inputs, steering={"lines": {"along": along, "start_seconds": 1, "point_seconds": 1}}
    )
    # As if lines had been set since the loop made its experiment.
    proxy.faults.append((200, {}))
    assert "suggests lines" in run(example, 1, BEAMPILOT_URL=proxy.url)
    assert [row["status"] for row in experiment.suggestions()] == ["abandoned"]
    experiment.purge()


def with_count(tmp_path, body, move=None):
    """The shell loop with another `count` or `move`, as a user would edit it."""
    text = re.sub(r"(?s)\ncount\(\) \{.*?\n\}", f"\ncount() {{ {body}; }}", (EXAMPLES / "spec-loop.sh").read_text())
    text = re.sub(r"\nmove\(\) .*", f"\nmove() {{ {move}; }}", text) if move else text
    for part in ("request.sh", "waypoint.sh"):
        shutil.copy(EXAMPLES / part, tmp_path)
    (tmp_path / "loop.sh").write_text(text.replace("shell-rod", tmp_path.name).replace(": 30}", ": 3}"))
    (tmp_path / "loop.sh").chmod(0o700)
    return str(tmp_path / "loop.sh")


def test_a_shell_loop_blames_no_position_for_its_detector(run, client, tmp_path):
    assert "Look at the detector" in run(with_count(tmp_path, "false"), 1)
    experiment = client.experiment(tmp_path.name)
    assert experiment.suggestions()[-1]["status"] == "abandoned"
    experiment.purge()


def test_a_shell_loop_tells_a_monitor_of_0_and_goes_on(run, client, tmp_path):
    run(with_count(tmp_path, 'if [ "$step" -le 2 ]; then echo 0 0; else echo 20 1000; fi'))
    experiment = client.experiment(tmp_path.name)
    data = experiment.observations(retracted=True)
    assert data.retracted[0] and data.retracted.tolist() == (data.exposure == 0).tolist()
    assert len(experiment.observations()) >= 3
    experiment.purge()


def test_a_shell_loop_comes_to_each_position_from_below(run, client, tmp_path):
    trace = tmp_path / "trace"
    run(with_count(tmp_path, f"echo count >>{trace}; echo 20 1000", move=f'echo "$2" >>{trace}'))
    experiment = client.experiment(tmp_path.name)
    load, counted_at = 2.0, []
    for word in trace.read_text().split():
        if word == "count":
            counted_at.append(load)
        else:
            load = min(max(load, float(word)), float(word) + 0.015)
    assert counted_at == experiment.observations().x[:, 1].tolist() and len(counted_at) >= 3
    experiment.purge()


@pytest.mark.parametrize(
    ("position", "last", "waypoint"),
    [
        ("5 0.5 Al", "", "4 0.75 Al"),
        ("6 0.5 Cu", "5 0.5 Al", ""),
        ("5.5 0 Al", "5 0.5 Al", "4.5 0.25 Al"),
        ("9 0.5 Al", "2 0.5 Al", "8 0.75 Al"),
        ("0.5 0.9 Al", "5 0.5 Al", "0 1 Al"),
    ],
)
def test_the_shell_finds_a_waypoint(position, last, waypoint, tmp_path):
    turn = '{"backlash":1,"name":"a","unit":"A^{-1}","min":0,"max":10,"periodic":true}'
    others = '{"name":"b","min":-1,"max":1e0,"backlash":-0.25},{"name":"c","choices":["Al","Cu"]}'
    (tmp_path / "state").write_text(f'{{"name":"e","inputs":[{turn},{others}],"metadata":{{"backlash":7}}}}')
    command = ["sh", "-c", '. "$0"; waypoint "$@"', EXAMPLES / "waypoint.sh", tmp_path / "state", position, last]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip() == waypoint


def test_the_python_loop_finds_the_top_of_the_branch(run):
    assert last_numbers(run("python_loop.py"))[-1] == pytest.approx(3, abs=0.4)


def test_the_bluesky_plan_aligns(run):
    assert last_numbers(run("bluesky_plan.py"))[0] > 0.9


def test_the_ported_script_learns_its_map(run):
    assert last_numbers(run("gpcam_port.py"))[0] < 0.08
