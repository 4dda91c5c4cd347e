"""The variables of a VOCS as the inputs of an experiment, and back."""

from __future__ import annotations

import itertools
import math
from numbers import Real
from typing import Any

import numpy as np
from gest_api import vocs as fields

from ..encoding import Json
from .tables import DUMP_PRECISION

# The server's own limits, the second by default.
MOST_CHOICES = 32
MOST_COMBINATIONS = 1_000_000


def check(name: str, variable: Any) -> None:
    if isinstance(variable.dtype, tuple):
        raise ValueError(f"The variable {name!r} is an array. Make a variable of each entry.")
    values = getattr(variable, "values", ())
    if len(set(map(str, values))) < len(values):
        raise ValueError(f"Two values of the variable {name!r} are written alike. Give each a text of its own.")


def every_combination(vocs: fields.VOCS) -> list[tuple[Any, ...]] | None:
    """None unless all the variables are discrete, and the combinations few enough to list."""
    if not all(isinstance(variable, fields.DiscreteVariable) for variable in vocs.variables.values()):
        return None
    lists = [sorted(own.values) if _is_numeric(own) else _choices(own) for own in vocs.variables.values()]
    return list(itertools.product(*lists)) if math.prod(map(len, lists)) <= MOST_COMBINATIONS else None


def as_input(name: str, variable: Any, has_candidates: bool) -> Json:
    """Values that are not numbers become choices, and so do uneven numbers that no list of candidates holds."""
    if isinstance(variable, fields.ContextualVariable):
        return {"min": variable.domain[0], "max": variable.domain[1], "context": True}
    if isinstance(variable, fields.ContinuousVariable):
        low, high = variable.domain
        if not _is_integer(variable):
            return {"min": low, "max": high}
        if math.ceil(low) > math.floor(high):
            raise ValueError(f"The integer {name!r} has no value in [{low}, {high}]. Widen its domain.")
        return {"min": math.ceil(low), "max": math.floor(high), "step": 1}
    if _is_numeric(variable):
        values = sorted(variable.values)
        steps = np.diff(values)
        if has_candidates or not len(steps):
            return {"min": values[0], "max": values[-1]}
        if np.allclose(steps, steps[0], atol=0):
            return {"min": values[0], "max": values[-1], "step": steps.mean()}
    if len(variable.values) > MOST_CHOICES:
        raise ValueError(f"The variable {name!r} needs evenly spaced numbers, or at most {MOST_CHOICES} values.")
    return {"choices": _choices(variable)}


def as_choice(name: str, variable: Any, given: Any) -> str:
    """The choice for a value of the variable, which a frame may have made a float or a dump may have rounded."""
    given = given.decode() if isinstance(given, bytes) else given
    equal = [value for value in variable.values if str(value) == str(given) or value == given]
    if found := equal or [value for value in variable.values if _is_close(value, given)]:
        return str(found[0])
    raise ValueError(f"A result has {given!r} for {name!r}, which is not among its values {_choices(variable)}.")


def as_declared(variable: Any, coordinate: Any) -> Any:
    """An integer as an `int`, and of discrete values the very one, which min + k * step only nears."""
    if isinstance(coordinate, str):
        return next((value for value in variable.values if str(value) == coordinate), coordinate)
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


def _is_numeric(variable: Any) -> bool:
    return all(isinstance(value, Real) and not isinstance(value, bool) for value in variable.values)


def _choices(variable: Any) -> list[str]:
    return [str(value) for value in sorted(variable.values, key=None if _is_numeric(variable) else str)]


def _is_close(value: Any, given: Any) -> bool:
    are_numbers = isinstance(value, Real) and isinstance(given, Real)
    return are_numbers and math.isclose(value, given, rel_tol=DUMP_PRECISION, abs_tol=DUMP_PRECISION)


def _is_integer(variable: Any) -> bool:
    try:
        return np.dtype(variable.dtype).kind in "iu"
    except TypeError:
        # The field is free text, which NumPy need not know.
        return bool(variable.dtype == "integer")
