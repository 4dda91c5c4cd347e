"""The objectives and constraints of a VOCS as the outputs and steering of an experiment."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from gest_api import vocs as fields

from ..best import Goal
from ..definition import named_acquisition
from ..encoding import Json


def check(vocs: fields.VOCS) -> None:
    if not vocs.objectives:
        raise ValueError("The VOCS needs an objective. To map a quantity, make it EXPLORE.")
    if 0 < len(goals(vocs)) < len(vocs.objectives):
        raise ValueError("beampilot explores all the objectives or none. Make those with EXPLORE observables.")


def outputs(vocs: fields.VOCS) -> list[str]:
    return list({**vocs.objectives, **vocs.constraints})


def goals(vocs: fields.VOCS) -> dict[str, Goal]:
    """Empty if the objectives are explored."""
    return {
        name: "minimize" if isinstance(objective, fields.MinimizeObjective) else "maximize"
        for name, objective in vocs.objectives.items()
        if not isinstance(objective, fields.ExploreObjective)
    }


def described(vocs: fields.VOCS, own: Mapping[str, Any]) -> Json:
    """The user's `own` steering, with what the VOCS adds to it."""
    steering = {**_aim(vocs, named_acquisition(own)[0]), **own}
    if limits := [{"output": {"name": name, **_ends(name, item)}} for name, item in vocs.constraints.items()]:
        steering["constraints"] = [*limits, *(own.get("constraints") or [])]
    return steering


def as_first_released(vocs: fields.VOCS, own: Mapping[str, Any]) -> Json | None:
    """What 0.1.0 made of the same arguments, if it took them and chose otherwise."""
    directions = list(goals(vocs).values())
    if len(directions) != 1 or vocs.constraints or "acquisition" in own:
        return None
    return {"acquisition": {"expected_improvement": {"goal": directions[0]}}, **own}


def _aim(vocs: fields.VOCS, acquisition: str | None) -> Json:
    directions = goals(vocs)
    if not directions:
        return {"acquisition": "adaptive"}
    if acquisition is None and len(directions) == 1 and not vocs.constraints:
        # Unlike `objectives`, this lets a later patch name another acquisition.
        return {"acquisition": {"optimum": {"goal": next(iter(directions.values()))}}}
    return {"objectives": directions} if acquisition in (None, "optimum") or len(directions) > 1 else {}


def _ends(name: str, constraint: Any) -> Json:
    if isinstance(constraint, fields.LessThanConstraint):
        return {"max": constraint.value}
    if isinstance(constraint, fields.GreaterThanConstraint):
        return {"min": constraint.value}
    if isinstance(constraint, fields.BoundsConstraint):
        return {"min": constraint.range[0], "max": constraint.range[1]}
    raise ValueError(f"The constraint {name!r} must be LESS_THAN, GREATER_THAN or BOUNDS.")
