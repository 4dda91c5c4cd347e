"""beampilot as a contender of alignment.py."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import client
import numpy as np
from alignment_contender import Contender
from alignment_problems import Problem, Reading
from client import Array, Json


class Service(Contender):
    def __init__(self, experiment: client.Experiment, problem: Problem) -> None:
        self._experiment, self._problem = experiment, problem
        self._suggestion: int | None = None

    def ask(self) -> Array | None:
        answer = self._experiment.post("ask", deadline_seconds=60)
        if answer["stop"]["advised"]:
            return None
        self._suggestion = answer["suggestions"][0]["id"]
        return _numbers(answer["suggestions"][0]["x"])

    def tell(self, reading: Reading) -> None:
        x = reading.x.tolist()
        if self._problem.choices:
            x[-1] = str(round(x[-1]))
        row = {"x": x, "y": (reading.y * (reading.exposure or 1)).tolist(), "suggestion": self._suggestion}
        self._experiment.post("observations", observations=[row | {"exposure": reading.exposure or 1}])
        self._suggestion = None

    def recommend(self) -> Array:
        try:
            best = self._experiment.get("best")
        except client.RefusedError as refusal:
            if refusal.status != 409:
                raise
            return np.empty((0, self._problem.inputs))
        return np.array([_numbers(point["x"]) for point in best["pareto"] or [best]])


@contextmanager
def contender(url: str, problem: Problem, seed: int) -> Iterator[Service]:
    definition = {"inputs": _inputs(problem), "outputs": {"tasks": problem.output_names}, "seed": seed}
    definition |= {"model": {"noise": "poisson"}} if problem.exposures else {}
    with client.experiment(url, steering=_steering(problem), **definition) as experiment:
        yield Service(experiment, problem)


def _numbers(x: list[Any]) -> Array:
    return np.array([float(coordinate) for coordinate in x])


def _inputs(problem: Problem) -> list[Json]:
    low, high = problem.log_range or (0, 1)
    extent: Json = {"min": low, "max": high} | ({"scale": "log"} if problem.log_range else {})
    extents = [extent] * problem.inputs
    if problem.choices:
        extents[-1] = {"choices": [str(number) for number in range(problem.choices)]}
    return [{"name": name, **own} for name, own in zip(problem.input_names, extents, strict=True)]


def _steering(problem: Problem) -> Json:
    constraints: list[Json] = []
    if limit := problem.limit:
        constraints.append({"output": {"name": problem.output_names[-1], limit.side: limit.bound, "safe": limit.safe}})
    if problem.max_move:
        constraints.append({"max_move": dict.fromkeys(problem.input_names, problem.max_move)})
    if problem.max_sum:
        constraints.append({"linear": {"coefficients": dict.fromkeys(problem.input_names, 1), "max": problem.max_sum}})
    goals = ["maximize" if sign > 0 else "minimize" for sign in problem.signs]
    steering = {
        "objectives": dict(zip(problem.output_names, goals, strict=False)),
        "constraints": constraints,
        "start": None if problem.start is None else problem.start.tolist(),
        "saturation": problem.saturation,
        "stop": problem.stop,
    }
    return {key: value for key, value in steering.items() if value}
