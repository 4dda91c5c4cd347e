"""Aligns two simulated motors with Bluesky's `optimize` plan, and moves them to the best position.

Needs `pip install bluesky-adaptive ophyd`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from bluesky import RunEngine
from bluesky_adaptive import optimize
from bluesky_adaptive.plan_stubs import navigate_to_best
from bluesky_adaptive.protocols import OptimizationProblem
from ophyd.sim import SynAxis, SynSignal

import beampilot

pitch, roll = SynAxis(name="pitch"), SynAxis(name="roll")
diode = SynSignal(lambda: np.exp(-((pitch.position - 0.4) ** 2) - (roll.position + 0.7) ** 2), name="diode")

engine = RunEngine()
events: list[Mapping[str, Any]] = []
engine.subscribe(lambda _, document: events.append(document["data"]), "event")


def evaluate(uid: str, suggestions: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """One point is measured a step, so it is the last event. A beamline would look `uid` up in Tiled."""
    data = events[-1]
    return [{"_id": suggestions[0]["_id"], "flux": data["diode"], "pitch": data["pitch"], "roll": data["roll"]}]


experiment = beampilot.Client().create(
    "bluesky-alignment",
    {"pitch": (-2, 2), "roll": (-2, 2)},
    outputs="flux",
    steering={"acquisition": "optimum", "stop": {"gain": 0.01, "observations": 35}},
)
optimizer = beampilot.Optimizer(experiment)
problem = OptimizationProblem(optimizer, actuators=[pitch, roll], sensors=[diode], evaluation_function=evaluate)
engine(optimize(problem, iterations=None))
engine(navigate_to_best([pitch, roll], optimizer))

diode.trigger().wait()
print(f"The flux is now {diode.get():.3f}, at pitch {pitch.position:.2f} and roll {roll.position:.2f}")
