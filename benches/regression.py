"""Fitting a model to a table of readings, and scoring what it predicts."""

from pathlib import Path
from typing import Any

import client
import numpy as np
from client import Array, Json


def table(path: Path) -> Array:
    """A CSV file of numbers below one line of names."""
    return np.loadtxt(path, delimiter=",", skiprows=1)


def box(x: Array) -> list[Json]:
    """Inputs x0, x1, … that span these positions."""
    return [{"name": f"x{index}", "min": column.min(), "max": column.max()} for index, column in enumerate(x.T)]


def predict(
    url: str, inputs: list[Json], model: Json, x: Array, y: Array, at: Array, **definition: Any
) -> tuple[Array, Array]:
    """The mean and variance of a new reading at each of `at`, after a fit. NaN in `y` is a gap."""
    with client.experiment(url, inputs=inputs, model=model, **definition) as experiment:
        experiment.tell(x, np.where(np.isnan(y), np.array(None), y))
        experiment.refit()
        answer = experiment.post("posterior", points=at.tolist(), noise=True)
    return np.array(answer["mean"]), np.array(answer["variance"])


def relative_error(estimate: Array, truth: Array) -> float:
    return float(np.sqrt(np.mean((estimate - truth) ** 2) / np.mean(truth.var(axis=0))))


def log_density(y: Array, mean: Array, variance: Array) -> float:
    return float(np.mean(-0.5 * ((y - mean) ** 2 / variance + np.log(2 * np.pi * variance))))
