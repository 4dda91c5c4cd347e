"""A gest-api generator, for Xopt and libEnsemble. Needs `pip install 'beampilot[gest]'`."""

import itertools
from collections.abc import Mapping
from numbers import Real
from typing import Any

import gest_api
import numpy as np
from gest_api import vocs as fields

from .client import Client, fresh_name
from .encoding import Json
from .errors import Exhausted
from .optimizer import ID, Optimizer


class Generator(gest_api.Generator):
    """Explores the objectives of a VOCS, or optimises its one objective.

    Give a `name` to carry on with an experiment after a restart. `definition` takes the other arguments of
    `Client.create`, such as `model`, `steering` and `seed`.
    """

    returns_id = True

    def __init__(
        self, vocs: fields.VOCS, name: str | None = None, *, client: Client | None = None, **definition: Any
    ) -> None:
        super().__init__(vocs)
        self.vocs = vocs
        definition["steering"] = {"acquisition": _acquisition(vocs), **(definition.get("steering") or {})}
        if _is_list_of_points(vocs):
            values = [sorted(variable.values) for variable in vocs.variables.values()]
            definition.setdefault("candidates", list(itertools.product(*values)))
        inputs = {name: _input(name, variable, "candidates" in definition) for name, variable in vocs.variables.items()}
        self.experiment = (client or Client()).create(
            name or fresh_name("gest"), inputs, outputs=list(vocs.objectives), **definition
        )
        self._optimizer = Optimizer(self.experiment)
        self._open: set[int] = set()

    def _validate_vocs(self, vocs: fields.VOCS) -> None:
        if vocs.constraints:
            raise ValueError("beampilot takes constraints on positions (`steering=`), not on measured values.")
        if not vocs.objectives:
            raise ValueError("The VOCS needs an objective. To map a quantity, make it EXPLORE.")
        explored = all(isinstance(objective, fields.ExploreObjective) for objective in vocs.objectives.values())
        if len(vocs.objectives) > 1 and not explored:
            raise ValueError("beampilot optimises one objective, or explores several. Combine them into one.")
        for name, variable in vocs.variables.items():
            if isinstance(variable, fields.ContextualVariable) or isinstance(variable.dtype, tuple):
                raise ValueError(f"The variable {name!r} must be a single number that beampilot may choose.")
            if not all(isinstance(value, Real) for value in getattr(variable, "values", ())):
                raise ValueError(f"The values of the variable {name!r} must be numbers.")

    def suggest(self, num_points: int | None = None) -> list[Json]:
        try:
            points = self._optimizer.suggest(num_points)
        except Exhausted as error:
            raise ValueError(error.detail) from error
        if len(points) < (num_points or 1):
            for point in points:
                self.experiment.abandon(point[ID])
            raise ValueError(f"{num_points} points were asked for, but only {len(points)} are left.")
        self._open.update(point[ID] for point in points)
        constants = {name: constant.value for name, constant in self.vocs.constants.items()}
        return [{**point, **self._as_declared(point), **constants} for point in points]

    def ingest(self, results: list[Json]) -> None:
        for result in results:
            if not isinstance(result.get(ID, 0), int | np.integer):
                raise ValueError(f"The {ID} {result[ID]!r} is not one of this generator's. Leave it out.")
        self._optimizer.ingest(results)
        self._open -= {result.get(ID) for result in results}

    def finalize(self) -> None:
        """Gives up the suggestions that were never evaluated. Every result is stored already."""
        still_pending = {row["id"] for row in self.experiment.suggestions("pending")}
        for number in self._open & still_pending:
            self.experiment.abandon(number)
        self._open.clear()

    def _as_declared(self, point: Mapping[str, float]) -> Json:
        """Discrete variables with the very values of the VOCS, which min + k * step only nears."""
        discrete = {name: item for name, item in self.vocs.variables.items() if hasattr(item, "values")}
        return {name: _nearest(item.values, point[name]) for name, item in discrete.items()}


def _nearest(values: set[float], target: float) -> float:
    return min(values, key=lambda value: abs(value - target))


def _acquisition(vocs: fields.VOCS) -> str | Json:
    objective = next(iter(vocs.objectives.values()))
    if isinstance(objective, fields.ExploreObjective):
        return "adaptive"
    goal = "minimize" if isinstance(objective, fields.MinimizeObjective) else "maximize"
    return {"expected_improvement": {"goal": goal}}


def _is_list_of_points(vocs: fields.VOCS) -> bool:
    return all(isinstance(variable, fields.DiscreteVariable) for variable in vocs.variables.values())


def _input(name: str, variable: Any, has_candidates: bool) -> Json:
    if isinstance(variable, fields.ContinuousVariable):
        return {"min": variable.domain[0], "max": variable.domain[1]}
    values = sorted(variable.values)
    steps = np.diff(values)
    if not len(steps):
        raise ValueError(f"The variable {name!r} has one value. Make it a constant.")
    if has_candidates:
        return {"min": values[0], "max": values[-1]}
    if not np.allclose(steps, steps[0], atol=0):
        raise ValueError(f"Beside continuous variables, the values of {name!r} must be evenly spaced.")
    return {"min": values[0], "max": values[-1], "step": steps.mean()}
