"""Runs examples/ as a user would."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1]
EXAMPLES = PACKAGE.parents[1] / "examples"


@pytest.fixture
def run(make_token):
    def run(example):
        command = [sys.executable, EXAMPLES / example] if example.endswith(".py") else [EXAMPLES / example]
        additions = {"PYTHONPATH": str(PACKAGE / "src"), "BEAMPILOT_TOKEN": make_token("write"), "no_proxy": "*"}
        done = subprocess.run(command, env=os.environ | additions, stdout=subprocess.PIPE, text=True, timeout=300)
        assert done.returncode == 0
        return done.stdout

    return run


def last_numbers(output):
    return [float(text) for text in re.findall(r"-?\d+\.\d+", output.splitlines()[-1])]


@pytest.mark.parametrize(("example", "name"), [("curl-loop.sh", "curl-peak"), ("spec-loop.sh", "shell-rod")])
def test_a_shell_loop_runs_until_it_is_told_to_stop(run, client, example, name):
    run(example)
    state = client.experiment(name).state()
    assert state["observations"] in (30, 31) and state["pending"] == 0


def test_the_python_loop_finds_the_top_of_the_branch(run):
    assert last_numbers(run("python_loop.py"))[-1] == pytest.approx(3, abs=0.4)


def test_the_bluesky_plan_aligns(run):
    assert last_numbers(run("bluesky_plan.py"))[0] > 0.7


def test_the_ported_script_learns_its_map(run):
    assert last_numbers(run("gpcam_port.py"))[0] < 0.08
