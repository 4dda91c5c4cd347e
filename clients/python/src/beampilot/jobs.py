"""Fits and comparisons, which run in the background on the server."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from .encoding import Json
from .errors import JobFailed
from .progress import ProgressLine
from .transport import Request, Transport
from .wording import for_python

if TYPE_CHECKING:
    from typing_extensions import Self

# Short enough for the idle timeouts of proxies.
LONGEST_POLL_SECONDS = 20.0
WATCHED_POLL_SECONDS = 1.0


class Job:
    """A fit or a comparison. `record` is the server's description of it when it was last read."""

    def __init__(self, transport: Transport, collection: str, record: Json) -> None:
        self._transport, self._path, self.record = transport, f"{collection}/{record['id']}", record

    def __repr__(self) -> str:
        return f"<Job {self._path}: {self.status}>"

    @property
    def id(self) -> int:
        return int(self.record["id"])

    @property
    def status(self) -> str:
        """`queued`, `running`, `done`, `failed` or `cancelled`."""
        return str(self.record["status"])

    @property
    def ended(self) -> bool:
        return self.status not in ("queued", "running")

    def refresh(self) -> Self:
        self.record = self._transport.call("GET", self._path)
        return self

    def wait(self, timeout: float = math.inf, *, progress: bool | Callable[[Json], object] = True) -> Self:
        """Returns once the result is in use. Raises `JobFailed`, or `TimeoutError` while the job goes on.

        A long wait shows its progress on standard error. `progress` may instead be False, or a function that is given
        the job's record about once a second.
        """
        experiment, collection = self._path.split("/")[-3:-1]
        line = ProgressLine(f"{experiment}, {collection[:-1]} {self.id}")
        try:
            if callable(progress):
                return self._poll(timeout, WATCHED_POLL_SECONDS, lambda record, _: progress(record))
            if progress:
                return self._poll(timeout, WATCHED_POLL_SECONDS, line.show)
            return self._poll(timeout, LONGEST_POLL_SECONDS, lambda *_: None)
        finally:
            line.close()

    def _poll(self, timeout: float, every: float, report: Callable[[Json, float], object]) -> Self:
        start = time.monotonic()
        deadline = start + timeout
        while True:
            # Once a job is done, `wait` is also how long the server may take to put its result to use.
            longest = LONGEST_POLL_SECONDS if (was_done := self.status == "done") else every
            asked = time.monotonic()
            seconds = round(max(0.0, min(deadline - asked, longest)), 3)
            self.record = self._transport.json(Request("GET", self._path, {"wait": seconds}, extra_seconds=seconds))
            if self.status == "done" and not was_done and time.monotonic() - asked >= seconds:
                continue
            report(self.record, time.monotonic() - start)
            if self.status == "done":
                return self
            if self.ended:
                raise JobFailed(
                    for_python(f"{self._path} ended as {self.status}. {self.record['error'] or ''}".strip())
                )
            if time.monotonic() >= deadline:
                raise TimeoutError(f"{self._path} is still {self.status} after {timeout:g} s.")

    def cancel(self) -> Self:
        self.record = self._transport.call("DELETE", self._path)
        return self
