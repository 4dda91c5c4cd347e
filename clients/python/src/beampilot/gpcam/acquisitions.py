"""gpCAM's acquisition names, and a search for acquisitions that are Python functions."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..encoding import Array, Choice, floats

BOUND_WIDTH = 3
RENAMED: dict[str, Choice] = {
    "ucb": {"ucb": {"width": BOUND_WIDTH}},
    "lcb": {"lcb": {"width": BOUND_WIDTH}},
    "relative information entropy": "information_gain",
    "relative information entropy set": "information_gain",
    "total correlation": "integrated_variance",
}
# With tasks, gpCAM applies these to the tasks' sum. The server would add up each task's own score.
OF_THE_SUM = ("ucb", "lcb", "expected improvement")
FIRST_SAMPLE, LATER_SAMPLE, ROUNDS = 1024, 128, 6


def translate(acquisition: Choice, args: Mapping[str, Any]) -> Choice:
    """The server's form. Its own names and choices pass, and it explains any that it does not know."""
    if not isinstance(acquisition, str):
        return acquisition
    if acquisition == "target probability":
        if not {"a", "b"} <= args.keys():
            raise ValueError("'target probability' needs its interval: args={'a': low, 'b': high}.")
        return {"target_probability": {"min": args["a"], "max": args["b"]}}
    return RENAMED.get(acquisition, acquisition.replace(" ", "_"))


def score_of_sum(acquisition: Choice, mean: Array, variance: Array, readings: Array) -> Array:
    """One of `OF_THE_SUM`. Each array has a column for each task, and gpCAM takes the tasks as independent."""
    total, std = mean.sum(axis=1), np.sqrt(variance.sum(axis=1))
    if acquisition != "expected improvement":
        return floats(BOUND_WIDTH * std + (total if acquisition == "ucb" else -total))
    sums = readings.sum(axis=1)
    if np.isnan(sums).all():
        raise ValueError("'expected improvement' needs a reading of every task in `x_out` at one point. Tell one.")
    gain = total - np.nanmax(sums)
    z = gain / np.maximum(std, 1e-100)
    chance = floats([math.erfc(-value / math.sqrt(2)) / 2 for value in z])
    return floats(np.maximum(gain * chance + std * np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi), 0))


def maximise(score: Callable[[Array], Array], box: Array, n: int) -> Array:
    """`n` high-scoring points of a box (d, 2), by random search that narrows about the best.

    Nothing is known of how a function's score would change with a reading, so the points are merely kept apart.
    """
    # Drawn from the global generator, so that a script's `np.random.seed` makes it repeatable.
    random = np.random.default_rng(np.random.randint(2**31 - 1))
    dimensions, sample = len(box), max(FIRST_SAMPLE, 16 * n)

    def placed(unit: Array) -> Array:
        return np.clip(box[:, 0] + unit * (box[:, 1] - box[:, 0]), box[:, 0], box[:, 1])

    units = random.random((sample, dimensions))
    scores = score(placed(units))
    for round_ in range(ROUNDS):
        spread = sample ** (-1 / dimensions) / 2**round_
        near = np.clip(units[np.nanargmax(scores)] + spread * random.normal(size=(LATER_SAMPLE, dimensions)), 0, 1)
        units, scores = np.vstack([units, near]), np.concatenate([scores, score(placed(near))])
    chosen: list[int] = []
    separation = 0.25 * n ** (-1 / dimensions)
    for index in np.argsort(-scores):
        if (np.linalg.norm(units[chosen] - units[index], axis=1) > separation).all():
            chosen.append(int(index))
        if len(chosen) == n:
            break
    return placed(units[chosen])
