"""NumPy and Python values as the JSON that the server reads."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from typing import Any, Union

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Json = dict[str, Any]
Choice = Union[str, Mapping[str, Any]]
Time = Union[datetime, str, float]
"""A datetime, RFC 3339 text, or seconds since 1970."""
Table = Union[
    ArrayLike,
    Mapping[str, ArrayLike],
    Sequence[Mapping[str, Any]],
    Sequence[Sequence[Any]],
    Sequence[Union[float, str]],
]
"""One row or several: as an array, as columns by name, or as a list of rows by name."""


def to_json(value: object) -> bytes:
    return json.dumps(_plain(value), allow_nan=False, separators=(",", ":")).encode()


def _plain(value: object) -> object:
    if isinstance(value, float):
        # As text, the server refuses it by name. As null, it would count as left out.
        return value if math.isfinite(value) else str(value)
    if value is None or isinstance(value, (str, int)):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and np.isfinite(value).all():
        return value.astype(np.float64).tolist()
    if isinstance(value, np.floating):
        return _plain(float(value))
    if isinstance(value, (np.ndarray, np.generic)):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple, range)):
        return [_plain(item) for item in value]
    if isinstance(value, datetime):
        return value.astimezone().isoformat()
    raise TypeError(f"A {type(value).__name__} cannot be sent as JSON. Use numbers, text, lists, dicts or arrays.")


def given(**fields: object) -> Json:
    """The fields that are not None."""
    return {name: value for name, value in fields.items() if value is not None}


def floats(values: Any) -> Array:
    """A float array, in which None and masked entries are NaN."""
    if np.iscomplexobj(values):
        raise ValueError("Complex numbers cannot be sent. Use their modulus, or two outputs.")
    if isinstance(values, np.ma.MaskedArray):
        return np.asarray(np.ma.filled(values.astype(np.float64), np.nan))
    return np.asarray(values, dtype=np.float64)


def matrix(table: Any, columns: Sequence[str], what: str, cells: Callable[[Any], Array] = floats) -> Array:
    """A `Table` as an array with a row for each point. What a table by name leaves out is NaN."""
    if hasattr(table, "keys"):
        table = _by_name(table, columns, what, cells)
    elif isinstance(table, Sequence) and table and isinstance(table[0], Mapping):
        table = np.vstack([_by_name(row, columns, what, cells) for row in table])
    values, width = cells(table), len(columns)
    if values.ndim == 2 and values.shape[1] == width:
        return values
    if values.ndim < 2 and (width == 1 or values.size in (0, width)):
        return values.reshape(-1, width)
    raise ValueError(f"`{what}` has the shape {values.shape}; it must be ({width},) for one point or (n, {width}).")


def _by_name(table: Any, columns: Sequence[str], what: str, cells: Callable[[Any], Array]) -> Array:
    named = {name: cells(table[name]) for name in table.keys()}  # noqa: SIM118 (a pandas row iterates over values)
    if unknown := [name for name in named if name not in columns]:
        raise ValueError(f"`{what}` names {unknown[0]!r}, which is not among {list(columns[:12])}.")
    return np.stack(np.broadcast_arrays(*(named.get(name, np.nan) for name in columns)), axis=-1)


def with_gaps(rows: Array) -> list[Any]:
    """Rows of outputs as the server takes them: null for NaN, and a bare number where there is one output."""
    cells = np.where(np.isnan(rows), np.array(None), rows)
    return list((cells[:, 0] if rows.shape[1] == 1 else cells).tolist())
