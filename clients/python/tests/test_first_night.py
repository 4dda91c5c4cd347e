"""docs/first-night.md, pasted into a Python prompt."""

import code
import re
from pathlib import Path

import matplotlib
import numpy as np
import pytest

PAGE = (Path(__file__).parents[3] / "docs" / "first-night.md").read_text()


class Prompt(code.InteractiveConsole):
    def showtraceback(self, *_, **__):
        raise

    showsyntaxerror = showtraceback


def test_the_night_runs_as_it_stands(monkeypatch, tmp_path, caplog):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    np.random.seed(0)
    prompt = Prompt()
    for line in "\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)).splitlines():
        prompt.push(line)

    experiment = prompt.locals["experiment"]
    assert all(warning in caplog.text for warning in re.findall(r'warns "(.*)"', PAGE))
    assert len({re.sub(r"\d+", "", message) for message in caplog.messages}) == len(caplog.messages)
    assert all(hasattr(experiment, method) for method in re.findall(r"experiment\.(\w+)", PAGE))
    assert experiment.observations().y.min() > 0
    assert experiment.posterior([[0, 1], [1, 6], [0, 6]]).mean.tolist() == pytest.approx([320, 320, 20], abs=60)
    assert len([file for file in tmp_path.glob("first-night*") if file.stat().st_size > 1000]) == 3
    experiment.purge()


def test_a_quiet_run_has_every_key_that_the_manual_reads(plane):
    state = plane.state()
    assert state["beam"] is None
    assert state.keys() >= set(re.findall(r"`(\w+)`", plane.state.__doc__))
