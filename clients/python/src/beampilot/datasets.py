"""A posterior as an `xarray.Dataset`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import xarray

from .encoding import Array
from .labels import Labels


def dataset(
    quantities: Mapping[str, Array], axes: Mapping[str, Array], labels: Labels, attrs: Mapping[str, Any]
) -> xarray.Dataset:
    def free(name: str) -> str:
        """Our names give way to the user's."""
        return free(f"{name}_") if name in (*labels.inputs, labels.output_axis) else name

    coords: dict[str, Any] = {**labels.fixed, **axes}
    dims = list(axes) or [free("point")]
    if labels.points is not None:
        coords.update({name: (dims, labels.points[:, column]) for column, name in enumerate(labels.inputs)})
    if labels.output_axis is not None:
        coords[labels.output_axis] = labels.outputs
        dims = [*dims, labels.output_axis]

    by_input = ("input", labels.inputs)
    innermost = {"interval": ("bound", ["low", "high"]), "gradient": by_input, "gradient_variance": by_input}
    variables = {}
    for name, values in quantities.items():
        own = {"covariance": [free("row"), free("column")], "samples": [free("sample"), *dims]}.get(name, dims)
        if name in innermost:
            last, names = innermost[name]
            own, coords[free(last)] = [*dims, free(last)], names
        variables[free(name)] = (own, values)
    if "variance" in quantities:
        variables.setdefault(free("std"), (dims, quantities["variance"] ** 0.5))

    found = xarray.Dataset(variables, coords, dict(attrs))
    for name in labels.units.keys() & found.coords.keys():
        found[name].attrs["units"] = labels.units[name]
    return found
