"""What Bluesky's plans do not tell an optimiser: why a step failed, and that the plan is over."""

from __future__ import annotations

import asyncio
import inspect
import traceback
from types import FrameType

# What the RunEngine throws into a plan that someone ends.
INTERRUPTIONS = frozenset({"RequestAbort", "RequestStop", "PlanHalt", "FailedPause", "RunEngineInterrupted"})
# A device that is offline is so at every position. By name, since ophyd is not imported.
OUTAGES = frozenset({"ConnectionError", "ConnectionTimeoutError", "DisconnectedError", "NotConnectedError"})
BUGS = (ArithmeticError, AssertionError, AttributeError, ImportError, LookupError, NameError, TypeError)


def running_plan() -> asyncio.Task[object] | None:
    """The task in which a RunEngine is running the caller. It lasts through pauses, and ends however the plan does."""
    try:
        task = asyncio.current_task()
    except RuntimeError:
        return None
    return task if task and _package(getattr(task.get_coro(), "cr_frame", None)) == "bluesky" else None


def blames_position(error: BaseException | None) -> bool:
    """Whether the error that is being handled, if any, may mean that the position cannot be measured."""
    if error is None:
        return True
    kinds = {kind.__name__ for kind in type(error).__mro__}
    if kinds & INTERRUPTIONS:
        return False
    frames = _frames_below_step(error)
    if frames is None:
        return True
    # A step calls a plan, which is a generator, to move and count. Whatever else it calls works on the data.
    acquiring = bool(frames) and bool(frames[0].f_code.co_flags & inspect.CO_GENERATOR)
    return acquiring and not isinstance(error, BUGS) and not kinds & OUTAGES


def unmatched_name(error: BaseException | None) -> str | None:
    """The name that the plan looked for in vain as it paired motors with coordinates."""
    if not isinstance(error, KeyError) or not (frames := _frames_below_step(error)):
        return None
    return str(error.args[0]) if _package(frames[-1]) == "bluesky_adaptive" else None


def _frames_below_step(error: BaseException) -> list[FrameType] | None:
    """From what the step called down to what raised. None if other code caught it, which knows its own reasons."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    return frames[1:] if frames and _package(frames[0]) == "bluesky_adaptive" else None


def _package(frame: FrameType | None) -> str:
    return str(frame.f_globals.get("__name__", "")).partition(".")[0] if frame else ""
