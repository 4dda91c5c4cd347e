"""Coming to a position from the side that the inputs' `backlash` asks for."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from .encoding import Json

# A motor that reads further than this share of its backlash from where it was sent has been moved by someone else.
SLIP = 0.1


class Approach:
    """Made by `Experiment.approach`. It remembers its last move, so keep one for as long as you have the motors."""

    def __init__(self, inputs: Callable[[], Sequence[Json]]) -> None:
        self._inputs = inputs
        self._left: dict[str, tuple[float, float]] = {}
        """By input, where the last move ended and the backlash that it took up."""

    def to(self, position: Mapping[str, Any], present: Mapping[str, float] | None = None) -> Iterator[Json]:
        """The positions to move to in turn: a waypoint if one is needed, and then `position`.

        The move counts as made once the loop over them has run to its end. `present` has the motors' read-backs, which
        show whether someone else has moved them since.
        """
        left, self._left = self._left, {}
        loose = {item["name"]: item for item in self._inputs() if item.get("backlash") and item["name"] in position}
        readbacks = present or {}
        if not all(
            _is_direct(item, position[name], left.get(name), readbacks.get(name)) for name, item in loose.items()
        ):
            yield {**position, **{name: _waypoint(item, position[name]) for name, item in loose.items()}}
        yield dict(position)
        self._left = {name: (position[name], item["backlash"]) for name, item in loose.items()}


def _is_direct(item: Json, target: float, left: tuple[float, float] | None, readback: float | None) -> bool:
    backlash = item["backlash"]
    if left is None or left[1] != backlash:
        return False
    if readback is not None and not abs(readback - left[0]) <= SLIP * abs(backlash):
        return False
    travel = target - left[0]
    # A rotation may go the short way round, which is then the wrong one.
    may_turn_back = item.get("periodic") and abs(travel) >= (item["max"] - item["min"]) / 2
    return bool(travel == 0 or (travel / backlash >= 1 and not may_turn_back))


def _waypoint(item: Json, target: float) -> float:
    """Within the range, or no further out than a target that someone chose beyond it."""
    return float(min(max(target - item["backlash"], min(item["min"], target)), max(item["max"], target)))
