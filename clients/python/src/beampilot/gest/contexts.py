"""Contextual variables. An input needs a range, so for one without a domain it follows the readings, as in Xopt."""

from __future__ import annotations

import math

import numpy as np
from gest_api import vocs as fields

from ..client import Client
from ..encoding import Json, floats
from ..errors import NotFound
from ..experiment import Experiment
from ..recorder import ID, Point
from ..signals import is_usable

# Each change of a range rebuilds the model. So it is made twice as wide as the readings, and kept until they leave it
# or fill less than this share of it.
LEAST_FILL = 0.25


def names(vocs: fields.VOCS) -> list[str]:
    return [name for name, variable in vocs.variables.items() if isinstance(variable, fields.ContextualVariable)]


def check_reported(vocs: fields.VOCS, result: Point) -> None:
    # Of what a simulator returns, libEnsemble keeps only the outputs of the VOCS. It leaves 0 in other fields.
    is_from_libensemble = isinstance(result.get(ID), np.generic)
    for name in names(vocs):
        if not is_usable(result.get(name)):
            raise ValueError(f"A result has no value for the contextual {name!r}. Have the evaluator return it.")
        if is_from_libensemble and result[name] == 0:
            raise ValueError(
                f"libEnsemble gave 0 for the contextual {name!r}, as it does for any that a `simulator` returns. "
                "Make it an observable instead."
            )


def starting_ranges(vocs: fields.VOCS, client: Client, experiment: str) -> dict[str, Json]:
    """Those that the experiment has reached, if it exists, so that its definition is recognised."""
    if not (unbounded := _unbounded(vocs)):
        return {}
    try:
        present = _ranges(client.experiment(experiment))
    except NotFound:
        present = {}
    return {name: present.get(name, {"min": 0.0, "max": 1.0}) for name in unbounded}


def follow_readings(vocs: fields.VOCS, experiment: Experiment) -> None:
    if not (unbounded := _unbounded(vocs)) or not len(x := experiment.observations().x):
        return
    present, changes = _ranges(experiment), {}
    for name in unbounded:
        values, ends = floats(x[:, experiment.inputs.index(name)]), present[name]
        low, high = values.min(), values.max()
        width = high - low or max(abs(low), 1.0)
        if low < ends["min"] or high > ends["max"] or width < LEAST_FILL * (ends["max"] - ends["min"]):
            changes[name] = (low - width / 2, high + width / 2)
    if changes:
        experiment.patch(inputs=changes)


def _unbounded(vocs: fields.VOCS) -> list[str]:
    return [name for name in names(vocs) if not all(map(math.isfinite, vocs.variables[name].domain))]


def _ranges(experiment: Experiment) -> dict[str, Json]:
    inputs = experiment.state()["inputs"]
    return {item["name"]: {"min": item["min"], "max": item["max"]} for item in inputs if not item.get("choices")}
