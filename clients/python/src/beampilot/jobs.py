"""Fits and comparisons, which run in the background on the server."""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING

from .encoding import Json
from .errors import JobFailed
from .transport import Request, Transport

if TYPE_CHECKING:
    from typing_extensions import Self

# Short enough for the idle timeouts of proxies.
LONGEST_POLL_SECONDS = 20.0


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

    def wait(self, timeout: float = math.inf) -> Self:
        """Returns once the result is in use. Raises `JobFailed`, or `TimeoutError` while the job goes on."""
        deadline = time.monotonic() + timeout
        while True:
            seconds = round(max(0.0, min(deadline - time.monotonic(), LONGEST_POLL_SECONDS)), 3)
            self.record = self._transport.json(Request("GET", self._path, {"wait": seconds}, extra_seconds=seconds))
            if self.status == "done":
                return self
            if self.ended:
                raise JobFailed(f"{self._path} ended as {self.status}. {self.record['error'] or ''}".strip())
            if time.monotonic() >= deadline:
                raise TimeoutError(f"{self._path} is still {self.status} after {timeout:g} s.")

    def cancel(self) -> Self:
        self.record = self._transport.call("DELETE", self._path)
        return self
