"""What the axes of a posterior stand for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .encoding import Json
from .positions import Coordinates


@dataclass(frozen=True, eq=False)
class Labels:
    inputs: list[str]
    units: dict[str, str]
    """Of the inputs and of a spectrum's axis, where they have one."""
    fixed: dict[str, Any]
    points: Coordinates | None
    """A row for each, unless they are a grid."""
    output_axis: str | None
    """The name of a spectrum's axis, or `task`. None if the experiment has one output."""
    outputs: NDArray[Any]
    """The tasks' names or the channels' values, of those that were asked for."""
    is_rate: bool = False
    """Whether readings are known to have been divided by exposures other than 1."""

    @classmethod
    def read(
        cls, record: Json, fixed: Mapping[str, Any] | None, points: Coordinates | None, chosen: Sequence[Any] | None
    ) -> Labels:
        """`record` is the experiment's, with its `inputs` and `outputs`."""
        outputs = record["outputs"] or {}
        axis = outputs.get("axis")
        every = axis["values"] if axis else outputs.get("tasks") or ["y"]
        named = [*record["inputs"], *([axis] if axis else [])]
        return cls(
            inputs=[item["name"] for item in record["inputs"]],
            units={item["name"]: item["unit"] for item in named if item.get("unit")},
            fixed=dict(fixed or {}),
            points=points,
            output_axis=None if len(every) == 1 else axis["name"] if axis else "task",
            outputs=np.array(every if chosen is None else chosen, dtype=float if axis else str),
        )

    def with_unit(self, name: str) -> str:
        return f"{name} ({self.units[name]})" if name in self.units else name
