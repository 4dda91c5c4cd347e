"""Suggestions that are lines: telling their readings, and refusing them in a loop that stops at each point."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .compat import zip_equal
from .encoding import Table, matrix
from .notices import NoticeLog
from .positions import Coordinates
from .readings import Details, Where
from .results import Notice, Suggestion, Suggestions

ONLY_THE_START = Notice(
    "line_start",
    "A line was told with one reading, at its start. Measure all of `suggestion.xs`, or remove `steering.lines`.",
)


def unrolled(
    x: Where, y: Table, details: Details, outputs: Sequence[str], notices: NoticeLog
) -> tuple[Where, Table, Details]:
    """The arguments of a tell, with a position and a suggestion for each reading of a line. Others pass unchanged."""
    named = details.get("suggestion")
    if isinstance(x, Mapping) and isinstance(named, Suggestion) and named.points:
        return _completed(x, named, len(matrix(y, outputs, "y"))), y, details
    items = list(x) if isinstance(x, (Sequence, Suggestions)) else [x]
    lines = [item for item in items if isinstance(item, Suggestion)]
    if not among(lines) or len(lines) != len(items):
        return x, y, details
    values = [matrix(own, outputs, "y") for own in ([y] if isinstance(x, Suggestion) else _by_line(y, len(lines)))]
    rows = np.concatenate([_first(line, len(own)) for line, own in zip_equal(lines, values)])
    if not len(rows):
        raise ValueError("`y` has no readings. Give back a line that was not measured with `abandon`.")
    if any(len(own) == 1 < (line.points or 1) for line, own in zip_equal(lines, values)):
        notices.warn_if_new(ONLY_THE_START)
    ids = [line.id for line, own in zip_equal(lines, values) for _ in own]
    return rows, np.concatenate(values), {**details, "suggestion": ids}


def among(suggestions: Iterable[Suggestion]) -> bool:
    return any(suggestion.points for suggestion in suggestions)


def refusal(loop: str, remedy: str = "") -> ValueError:
    return ValueError(
        f"The experiment suggests lines, and {loop} measures only single points. Remove `steering.lines`{remedy}."
    )


def _by_line(y: Any, count: int) -> list[Any]:
    is_list = np.iterable(y) and not hasattr(y, "keys")
    if is_list and len(y) == count:
        return list(y)
    if count > 1:
        raise ValueError(f"`x` has {count} lines, so `y` must be a list of {count}, with the readings of each line.")
    return [y]


def _first(line: Suggestion, count: int) -> Coordinates:
    rows = line.xs
    if count > len(rows):
        raise ValueError(
            f"`y` has {count} readings for a line of {len(rows)} points. "
            "Pass their positions as `x`, and the line as `suggestion=`."
        )
    return rows[:count]


def _completed(read_back: Mapping[str, Any], line: Suggestion, count: int) -> dict[str, Any]:
    """An input that was not read back is where the line has it."""
    position = {**line.position, **read_back}
    if line.along in read_back:
        return position
    return {**dict(zip_equal(line.position, _first(line, count).T)), **read_back}
