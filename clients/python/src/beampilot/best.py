"""Where the server believes the optimum to be."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from .compat import zip_equal
from .encoding import Array, Json, floats
from .positions import Coordinates, received

if TYPE_CHECKING:
    from typing_extensions import Self

Goal = Literal["maximize", "minimize"]


@dataclass(frozen=True, eq=False)
class Estimate:
    """A position, and what is expected there for each unit of exposure. NaN where nothing is known of an output."""

    x: Coordinates
    position: dict[str, Any]
    """`x` by input name."""
    mean: float | Array
    std: float | Array


@dataclass(frozen=True, eq=False)
class Best(Estimate):
    """The position believed best within the constraints. It need not have been measured."""

    settled: bool
    """Whether there is a signal, and little is left to gain on this hill."""
    pareto: list[Estimate] | None
    """With several objectives, the measured positions that no other beats in all of them."""
    revision: int
    fit: int | None
    observations: int

    @classmethod
    def read(cls, answer: Json, inputs: Sequence[str]) -> Self:
        front = answer["pareto"]
        pareto = None if front is None else [Estimate(*_estimate(item, inputs)) for item in front]
        basis = answer["revision"], answer["fit"], answer["observations"]
        return cls(*_estimate(answer, inputs), answer["settled"], pareto, *basis)


def _estimate(item: Json, inputs: Sequence[str]) -> tuple[Coordinates, Json, float | Array, float | Array]:
    position = dict(zip_equal(inputs, item["x"]))
    return received(item["x"]), position, _per_output(item["mean"]), _per_output(item["std"])


def _per_output(value: float | list[float | None] | None) -> float | Array:
    return floats(value) if isinstance(value, list) else math.nan if value is None else value
