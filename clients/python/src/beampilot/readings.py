"""Turns the arguments of a tell into the rows of its request."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from typing import Any, TypedDict, Union

import numpy as np
from numpy.typing import ArrayLike

from .compat import zip_equal
from .encoding import Array, Json, Table, floats, given, matrix, with_gaps
from .positions import Coordinates
from .results import Suggestion, Suggestions

Where = Union[Table, Suggestion, Suggestions, Sequence[Suggestion], None]


class Details(TypedDict, total=False):
    """What may be told beside `x` and `y`: each one value for all the readings, or one for each."""

    variance: Table | None
    exposure: ArrayLike | None
    suggestion: int | Suggestion | Sequence[int | Suggestion | None] | Suggestions | None
    measured_at: datetime | str | float | Sequence[datetime | str | float] | None
    metadata: Mapping[str, Any] | Sequence[Mapping[str, Any] | None] | None


def rows(
    x: Where, y: Table, details: Details, positions: Callable[[Any, str], Coordinates], outputs: Sequence[str]
) -> list[Json]:
    if unknown := details.keys() - Details.__annotations__.keys():
        raise TypeError(f"A reading has no {min(unknown)!r}. It takes {', '.join(Details.__annotations__)}.")
    values = matrix(y, outputs, "y")
    count, closed = len(values), details.get("suggestion")
    first = x[0] if isinstance(x, (Sequence, Suggestions)) and len(x) else x
    if isinstance(first, Suggestion):
        suggested = [x] if isinstance(x, Suggestion) else spread(x, count, "x")
        closed, x = suggested, [suggestion.x for suggestion in suggested]
    columns = {
        "x": [None] * count if x is None else spread(positions(x, "x").tolist(), count, "x"),
        "y": with_gaps(values),
        "variance": _variances(details.get("variance"), values, outputs),
        "suggestion": [getattr(item, "id", item) for item in spread(closed, count, "suggestion")],
        "exposure": spread(details.get("exposure"), count, "exposure"),
        "measured_at": spread(details.get("measured_at"), count, "measured_at"),
        "metadata": spread(details.get("metadata"), count, "metadata"),
    }
    return [given(**dict(zip_equal(columns, cells))) for cells in zip_equal(*columns.values())]


def spread(value: Any, count: int, what: str) -> list[Any]:
    """A value for each reading."""
    if isinstance(value, (str, Mapping)) or not np.iterable(value):
        return [value] * count
    if len(values := list(value)) != count:
        raise ValueError(f"`y` has {count} readings but `{what}` has {len(values)}. Give one for each.")
    return values


def _variances(variance: Table | None, values: Array, outputs: Sequence[str]) -> list[Any]:
    if variance is None:
        return [None] * len(values)
    shared = np.isscalar(variance) or getattr(variance, "ndim", None) == 0
    table = floats(variance) if shared else matrix(variance, outputs, "variance")
    if not shared and len(table) not in (1, len(values)):
        raise ValueError(f"`y` has {len(values)} readings but `variance` has {len(table)}. Give one for each.")
    return with_gaps(np.where(np.isnan(values), np.nan, table))
