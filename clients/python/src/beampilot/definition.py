"""The short forms of a definition's fields, which `create`, `patch` and `next` all take."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Set
from typing import Any, Union

import numpy as np

from .encoding import Json, floats

Extent = Union[Sequence[float], Sequence[str], Mapping[str, Any]]
Inputs = Union[Mapping[str, Extent], Sequence[Mapping[str, Any]]]
"""By name, `(min, max)`, a list of choices or a dict of `min`, `max`, `backlash` and so on; or dicts with `name`."""
Outputs = Union[str, Sequence[str], Mapping[str, Any]]

# How long the server may wait for the fit of an earlier experiment, before it freezes that one's map.
FREEZING_SECONDS = 60.0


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


def described_model(model: Mapping[str, Any] | None) -> Mapping[str, Any] | None:
    """`like` may be one or many, each a name or an `Experiment`, and a formula's parameter may be `(min, max)`."""
    if not isinstance(model, Mapping):
        return model
    described = dict(model)
    if (like := model.get("like")) is not None:
        described["like"] = [getattr(item, "name", item) for item in (like if _is_list(like) else [like])]
    if isinstance(parameters := model.get("parameters"), Mapping):
        described["parameters"] = {name: _parameter(name, extent) for name, extent in parameters.items()}
    return described


def freezing_seconds(model: Mapping[str, Any] | None) -> float:
    """How much longer than usual the answer to a request with this model may take."""
    return FREEZING_SECONDS if isinstance(model, Mapping) and model.get("like") else 0.0


def is_parked(item: Mapping[str, Any]) -> bool:
    return not item.get("choices") and item["min"] == item["max"]


def named_acquisition(steering: Mapping[str, Any]) -> tuple[str | None, Mapping[str, Any]]:
    """Its name, if one is given, and its options."""
    acquisition = steering.get("acquisition")
    if not isinstance(acquisition, Mapping):
        return acquisition, {}
    name = next(iter(acquisition), None)
    return name, acquisition.get(name) or {}


def _input(name: str, extent: Extent) -> Mapping[str, Any]:
    if isinstance(extent, Mapping):
        return {"name": name, **extent}
    if _is_choices(extent):
        # A set's order changes from run to run, and a restarted script must give the same definition.
        return {"name": name, "choices": sorted(extent) if isinstance(extent, Set) else list(extent)}
    if not hasattr(extent, "__len__") or len(extent) != 2:
        raise ValueError(
            f"The input {name!r} is {extent!r}; write (min, max), a list of choices as text, "
            "or a dict with min, max, step, backlash and unit."
        )
    return {"name": name, "min": extent[0], "max": extent[1]}


def _parameter(name: str, extent: Any) -> Any:
    if not _is_list(extent):
        return extent
    if len(extent) != 2:
        raise ValueError(
            f"The parameter {name!r} is {extent!r}; write (min, max), a number, or a dict with min, max and unit."
        )
    return {"min": extent[0], "max": extent[1]}


def _is_list(value: object) -> bool:
    return isinstance(value, (list, tuple)) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _is_choices(extent: Any) -> bool:
    """Two numbers in quotes are not taken for choices: they are more likely a range that was read from a file."""
    if isinstance(extent, str) or not np.iterable(extent) or not all(isinstance(item, str) for item in extent):
        return False
    try:
        return len(floats(list(extent))) not in (0, 2)
    except ValueError:
        return True
