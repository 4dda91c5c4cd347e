"""Xopt's frames and libEnsemble's histories, and how their rows are recognised among the readings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..compat import zip_equal
from ..encoding import Array, Json, floats
from ..recorder import ID, Point

# Xopt's dumps keep ten decimals.
DUMP_PRECISION = 1e-10


def rows_of(table: Any) -> list[Json]:
    """Of a frame, a history or a list of dicts. A history's unevaluated rows hold zeros, and are left out."""
    if table is None:
        return []
    if hasattr(table, "to_dict"):
        return list(table.to_dict(orient="records"))
    if isinstance(table, np.ndarray) and table.dtype.names:
        table = [dict(zip_equal(table.dtype.names, row)) for row in table]
    rows = list(table)
    if not all(isinstance(row, Mapping) for row in rows):
        raise ValueError("The data must be a pandas frame, a libEnsemble history or a list with a dict for each row.")
    return [dict(row) for row in rows if row.get("sim_ended", True)]


def is_from_table(row: Point) -> bool:
    """Whether Xopt or libEnsemble wrote it. Both hand back earlier runs' rows, ids and all, as if they were new."""
    return "xopt_error" in row or isinstance(row.get(ID), np.generic)


def has_crashed(row: Point) -> bool:
    """Xopt's mark for an evaluator that raised. Where a frame was joined with other data, it is NaN."""
    return row.get("xopt_error") in (True, 1)


def pair_off(rows: Sequence[Array], readings: Mapping[int, Array]) -> list[int | None]:
    """For each row of coordinates and values, the reading that equals it. No reading is used twice."""
    ids, known = list(readings), floats(list(readings.values()))
    free = np.ones(len(ids), dtype=bool)
    paired: list[int | None] = []
    for row in rows:
        same = np.isclose(known.reshape(-1, len(row)), row, rtol=DUMP_PRECISION, atol=DUMP_PRECISION, equal_nan=True)
        found = np.flatnonzero(free & same.all(axis=1))
        if len(found):
            nearest = found[np.nansum(np.abs(known[found] - row), axis=1).argmin()]
            free[nearest] = False
        paired.append(ids[nearest] if len(found) else None)
    return paired
