"""The variables of a VOCS as the inputs of an experiment, and back."""

from __future__ import annotations

import itertools
import math
from numbers import Real
from typing import Any

import numpy as np
from gest_api import vocs as fields

from ..encoding import Json


def check(name: str, variable: Any) -> None:
    if isinstance(variable, fields.ContextualVariable) or isinstance(variable.dtype, tuple):
        raise ValueError(f"The variable {name!r} must be a single number that beampilot may choose.")
    if not all(isinstance(value, Real) for value in getattr(variable, "values", ())):
        raise ValueError(f"The values of the variable {name!r} must be numbers.")


def every_combination(vocs: fields.VOCS) -> list[tuple[float, ...]] | None:
    """None unless all the variables are discrete."""
    if not all(isinstance(variable, fields.DiscreteVariable) for variable in vocs.variables.values()):
        return None
    return list(itertools.product(*(sorted(variable.values) for variable in vocs.variables.values())))


def as_input(name: str, variable: Any, has_candidates: bool) -> Json:
    if isinstance(variable, fields.ContinuousVariable):
        low, high = variable.domain
        if not _is_integer(variable):
            return {"min": low, "max": high}
        if math.ceil(low) >= math.floor(high):
            raise ValueError(
                f"The integer {name!r} needs two values in [{low}, {high}]. Widen it or make it a constant."
            )
        return {"min": math.ceil(low), "max": math.floor(high), "step": 1}
    values = sorted(variable.values)
    steps = np.diff(values)
    if not len(steps):
        raise ValueError(f"The variable {name!r} has one value. Make it a constant.")
    if has_candidates:
        return {"min": values[0], "max": values[-1]}
    if not np.allclose(steps, steps[0], atol=0):
        raise ValueError(f"Beside continuous variables, the values of {name!r} must be evenly spaced.")
    return {"min": values[0], "max": values[-1], "step": steps.mean()}


def as_declared(variable: Any, coordinate: float) -> Any:
    """An integer as an `int`, and of discrete values the very one, which min + k * step only nears."""
    if isinstance(variable, fields.DiscreteVariable):
        return min(variable.values, key=lambda value: abs(value - coordinate))
    if not _is_integer(variable):
        return coordinate
    # An experiment made by 0.1.0 spans the whole domain, whose ends may round to integers outside it.
    low, high = variable.domain
    return min(max(round(coordinate), math.ceil(low)), math.floor(high))


def width(variable: Any) -> float:
    values = variable.values if isinstance(variable, fields.DiscreteVariable) else variable.domain
    return float(max(values) - min(values))


def _is_integer(variable: Any) -> bool:
    try:
        return np.dtype(variable.dtype).kind in "iu"
    except TypeError:
        # The field is free text, which NumPy need not know.
        return bool(variable.dtype == "integer")
