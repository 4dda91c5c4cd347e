"""The axes of a grid, as the server lays them out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .compat import zip_equal
from .definition import is_parked
from .encoding import Json
from .positions import Coordinates, Fixed


def counts(inputs: Sequence[Json], count: int, fixed: Fixed) -> list[int]:
    """That many along each range, every choice once, and no axis for a parked input."""
    free = [item for item in inputs if item["name"] not in fixed and not is_parked(item)]
    return [len(item["choices"]) if item.get("choices") else count for item in free]


def axes(inputs: Sequence[Json], grid: Sequence[int], fixed: Fixed) -> dict[str, Coordinates]:
    free = [item for item in inputs if item["name"] not in fixed]
    if len(grid) < len(free):
        free = [item for item in free if not is_parked(item)]
    return {item["name"]: _axis(item, count) for item, count in zip_equal(free, grid)}


def _axis(item: Json, count: int) -> Coordinates:
    if count == 1:
        return _axis(item, 3)[1:2]
    if choices := item.get("choices"):
        nearest = np.floor(np.arange(count) * (len(choices) - 1) / (count - 1) + 0.5)
        return np.array([choices[int(place)] for place in nearest], dtype=object)
    return (np.geomspace if item.get("scale") == "log" else np.linspace)(item["min"], item["max"], count)
