"""Waits for the server without locking out whoever wants to pause or end a Bluesky plan.

A plan calls its optimiser as a plain function on the RunEngine's event loop, and `RE.abort()`, `RE.request_pause()` and
Ctrl-C all queue on that loop until the function returns. So a call runs in a thread, and its caller watches the queue.
"""

from __future__ import annotations

import asyncio
import inspect
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from types import FrameType
from typing import Any, TypeVar

from .errors import BeampilotError

T = TypeVar("T")

# The RunEngine's coroutines that pause or end a plan, and the exception with which a plan ends in that way.
REQUESTS = {
    "_request_pause_coro": None,
    "_abort_coro": "RequestAbort",
    "_stop_coro": "RequestStop",
    "_halt_coro": "RequestAbort",
}
WATCH_SECONDS = 0.05


class EngineWanted(Exception):
    """The wait was given up, since someone has asked the RunEngine to pause or to end its plan."""

    def __init__(self, request: str, handle: asyncio.Handle | None) -> None:
        super().__init__(request)
        self._request, self._handle = request, handle

    def ending(self) -> Exception:
        """What ends the plan from a call that cannot return without its answer.

        The request is made a task at once. It then arrives as the run closes, and not in the plan's own cleanup.
        """
        if self._handle:
            self._handle._run()
            self._handle.cancel()
        if name := REQUESTS[self._request]:
            ending: Exception = getattr(sys.modules["bluesky.utils"], name)()
            return ending
        return BeampilotError("The plan cannot pause while it awaits an answer. Run it again: every reading is kept.")


def running_plan() -> asyncio.Task[object] | None:
    """The task in which a RunEngine is running the caller. It lasts through pauses, and ends however the plan does."""
    try:
        task = asyncio.current_task()
    except RuntimeError:
        return None
    return task if task and package_of(getattr(task.get_coro(), "cr_frame", None)) == "bluesky" else None


def package_of(frame: FrameType | None) -> str:
    return str(frame.f_globals.get("__name__", "")).partition(".")[0] if frame else ""


def in_thread(call: Callable[[], T], *, after: Future[Any] | None, holds_exit: bool = False) -> Future[T]:
    future: Future[T] = Future()

    def work() -> None:
        wait([after] if after else [])
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=not holds_exit).start()
    return future


def result_of(future: Future[T], patience: float) -> T:
    """Raises `EngineWanted` only after `patience` seconds, so that a call which is going well is seen through."""
    wait([future], patience)
    while not future.done():
        _yield_to_requests()
        wait([future], WATCH_SECONDS)
    return future.result()


def sleep(seconds: float) -> None:
    """Or raises `EngineWanted`."""
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        _yield_to_requests()
        time.sleep(WATCH_SECONDS)


def _yield_to_requests() -> None:
    if not (plan := running_plan()):
        return
    # A request is a coroutine: a task's by now, or still in the closure of the callback that will make it one.
    waiting: list[tuple[object, asyncio.Handle | None]] = [(task.get_coro(), None) for task in asyncio.all_tasks()]
    # asyncio has no public view of its waiting callbacks.
    for handle in getattr(plan.get_loop(), "_ready", []).copy():
        if inspect.isfunction(handle._callback):
            waiting.append((inspect.getclosurevars(handle._callback).nonlocals.get("coro"), handle))
    for coroutine, handle in waiting:
        if (request := getattr(coroutine, "__name__", "")) in REQUESTS:
            raise EngineWanted(request, handle)
