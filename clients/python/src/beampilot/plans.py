"""What Bluesky's plans do not tell an optimiser about a step that failed, read from the error's traceback.

What cannot be read there is taken as the harmless case: no position is blamed, and nothing counts as measured.
"""

from __future__ import annotations

import traceback
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from .encoding import Json
from .recorder import ID, Point
from .run_engine import package_of

# What the RunEngine throws into a plan that someone ends.
INTERRUPTIONS = frozenset({"RequestAbort", "RequestStop", "PlanHalt", "FailedPause", "RunEngineInterrupted"})
# A device that is offline is so at every position. By name, since ophyd is not imported.
OUTAGES = frozenset({"ConnectionError", "ConnectionTimeoutError", "DisconnectedError", "NotConnectedError"})
BUGS = (ArithmeticError, AssertionError, AttributeError, ImportError, LookupError, NameError, TypeError)
PACKAGES = ("beampilot", "bluesky", "bluesky_adaptive")


def axes_of(move: Mapping[Any, Any]) -> dict[Any, Any]:
    """Bluesky joins the axes of a pseudo-positioner into one move, with their targets by attribute."""
    targets = {}
    for device, target in move.items():
        axes = {getattr(device, key, None): x for key, x in target.items()} if isinstance(target, Mapping) else {}
        targets.update(axes or {device: target})
    return targets


class FailedStep:
    """`error` is the one that is being handled, if any, and `inputs` are the names of the motors."""

    def __init__(self, error: BaseException | None, suggestions: Sequence[Point], inputs: Collection[str]) -> None:
        self._error, self._inputs = error, inputs
        self._frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)] if error else []
        self._is_a_plans = bool(self._frames) and package_of(self._frames[0]) == "bluesky_adaptive"
        routed = self._locals("default_acquire", "list_scan_in_run").get("suggestions")
        self._route: Sequence[Point] = routed or suggestions

    def unreachable(self) -> list[Point]:
        """The position at which a motor failed. Code other than a plan knows its own reasons, and means them all."""
        errors = [error for error in (self._error, self._error and self._error.__cause__) if error]
        kinds = {kind.__name__ for error in errors for kind in type(error).__mro__}
        if kinds & INTERRUPTIONS:
            return []
        if not self._is_a_plans:
            return list(self._route)
        if kinds & OUTAGES or any(isinstance(error, BUGS) for error in errors):
            return []
        index = self._place_of(self._failed_move())
        return [] if index is None else [self._route[index]]

    def measured(self) -> list[Point]:
        """Those that the list scan had finished, in its order."""
        is_routed = self._is_a_plans and self._locals("default_acquire", "list_scan_in_run")
        index = self._place_of(self._locals("inner_scan_nd").get("step", {})) if is_routed else None
        return list(self._route[: index or 0])

    def evaluate(self, measured: Sequence[Point]) -> Sequence[Point]:
        """What the problem's evaluation function makes of them. Raises whatever it does."""
        ids = tuple(point[ID] for point in measured)
        uid = self._locals("run_wrapper")["rs_uid"] if self._locals("default_acquire") else ids
        results = list(self._frames[0].f_locals["optimization_problem"].evaluation_function(uid, measured))
        # One that finds results for the whole batch has paired the points with other data.
        if len(results) != len(ids) or {result.get(ID) for result in results} != set(ids):
            raise ValueError(f"it gave results for {[result.get(ID) for result in results]}")
        return results

    def unmatched_name(self) -> str | None:
        """The name that the plan looked for in vain as it paired motors with coordinates."""
        is_pairing = self._is_a_plans and len(self._frames) > 1 and package_of(self._frames[-1]) == "bluesky_adaptive"
        return str(self._error.args[0]) if is_pairing and isinstance(self._error, KeyError) else None

    def _failed_move(self) -> Mapping[Any, Any]:
        """By device, the targets of the move that raised. Empty if it was no move, or the fault was no motor's."""
        # A fault on the way to a waypoint is that of the position beyond it.
        movers = ("approach_step",) if self._locals("_set_all") else ("move_per_step", "mv")
        move: Mapping[Any, Any] = self._locals(*movers).get("step", {})
        status = next(iter(getattr(self._error, "args", ())), None)
        if message := self._locals("_set").get("msg"):
            device, target = message.obj, next(iter(message.args), None)
        elif (device := getattr(status, "device", None)) is not None:
            target = move.get(device, getattr(status, "target", None))
        else:
            return move
        return (move or {device: target}) if target is not None and self._coordinates({device: target}) else {}

    def _place_of(self, move: Mapping[Any, Any]) -> int | None:
        coordinates = self._coordinates(move).items()
        places = (i for i, point in enumerate(self._route) if all(point.get(name) == x for name, x in coordinates))
        return next(places, None) if coordinates else None

    def _coordinates(self, move: Mapping[Any, Any]) -> Json:
        targets = {getattr(axis, "name", ""): x for axis, x in axes_of(move).items()}
        return {name: x for name, x in targets.items() if name in self._inputs}

    def _locals(self, *functions: str) -> Mapping[str, Any]:
        """Of the outermost of these functions, ours or Bluesky's, that the error passed through."""
        frames = (frame for frame in self._frames if package_of(frame) in PACKAGES)
        return next((frame.f_locals for frame in frames if frame.f_code.co_name in functions), {})
