"""The shape of a grid."""

from __future__ import annotations

from collections.abc import Sequence

from .definition import is_parked
from .encoding import Json
from .positions import Fixed


def counts(inputs: Sequence[Json], count: int, fixed: Fixed) -> list[int]:
    """That many along each range, every choice once, and no axis for a parked input."""
    free = [item for item in inputs if item["name"] not in fixed and not is_parked(item)]
    return [len(item["choices"]) if item.get("choices") else count for item in free]
