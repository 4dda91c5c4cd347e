"""The short forms of a definition's fields, which `create` and `patch` both take."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Union

from .encoding import Json

Extent = Union[Sequence[float], Mapping[str, Any]]
Inputs = Union[Mapping[str, Extent], Sequence[Mapping[str, Any]]]
"""By name, `(min, max)` or a dict with `min`, `max`, `unit`, `step` and so on; or a list of such dicts with `name`."""
Outputs = Union[str, Sequence[str], Mapping[str, Any]]


def listed_inputs(inputs: Inputs) -> list[Mapping[str, Any]]:
    listed = [_input(*pair) for pair in inputs.items()] if isinstance(inputs, Mapping) else list(inputs)
    for item in listed:
        if not isinstance(item, Mapping):
            raise ValueError(f"`inputs` holds {item!r}, but each input needs a name. Write {{name: (min, max)}}.")
    return listed


def merged_inputs(present: Sequence[Json], changes: Inputs) -> list[Json]:
    """The server replaces a list whole, so what the changes do not mention is sent again as it is."""
    merged = {item["name"]: item for item in present}
    for change in listed_inputs(changes):
        if (name := change.get("name")) not in merged:
            raise ValueError(f"`inputs` names {name!r}, which is not among {list(merged)}. Make a new experiment.")
        merged[name] = {**merged[name], **change}
    return list(merged.values())


def described_outputs(outputs: Outputs | None) -> Mapping[str, Any] | None:
    if outputs is None or isinstance(outputs, Mapping):
        return outputs
    return {"tasks": [outputs] if isinstance(outputs, str) else list(outputs)}


def _input(name: str, extent: Extent) -> Mapping[str, Any]:
    if isinstance(extent, Mapping):
        return {"name": name, **extent}
    if not hasattr(extent, "__len__") or len(extent) != 2:
        raise ValueError(f"The input {name!r} is {extent!r}; write (min, max), or a dict with min, max, step and unit.")
    return {"name": name, "min": extent[0], "max": extent[1]}
