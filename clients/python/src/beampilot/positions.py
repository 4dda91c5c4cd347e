"""Positions as arrays: of floats, or of objects where an input has choices, which are text."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .compat import zip_equal
from .encoding import floats, matrix

Coordinates = NDArray[Any]
Fixed = Mapping[str, Any]
"""By input, a number or one of its choices."""


def choices_of(inputs: Iterable[Mapping[str, Any]]) -> dict[str, list[str]]:
    return {item.get("name", ""): item["choices"] for item in inputs if item.get("choices") is not None}


def to_send(table: Any, inputs: Sequence[str], choices: Collection[str], what: str) -> Coordinates:
    """A `Table` with a row for each position. The server judges what stands for a choice."""
    if not choices:
        return matrix(table, inputs, what)
    rows = matrix(table, inputs, what, _objects).copy()
    for name, column in zip_equal(inputs, rows.T):
        if name in choices:
            column[:] = [None if isinstance(cell, float) and math.isnan(cell) else cell for cell in column]
            continue
        try:
            # NumPy makes text of the numbers in `np.array([0.5, "Al"])`.
            column[:] = floats(column)
        except (TypeError, ValueError) as error:
            raise ValueError(f"`{what}` needs a number for {name!r}; the order is {list(inputs)}: {error}.") from error
    return rows


def received(x: Sequence[Any]) -> Coordinates:
    """One position of an answer, or a list of them."""
    first = x[0] if x and isinstance(x[0], list) else x
    return _objects(x) if any(isinstance(cell, str) for cell in first) else floats(x)


def _objects(values: Any) -> Coordinates:
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, values.data.astype(object))
    return np.asarray(values, dtype=object)
