"""Shows how far a job has come, while someone waits for it."""

from __future__ import annotations

import sys
from contextlib import suppress

from .encoding import Json

# A wait shorter than this shows nothing.
QUIET_SECONDS = 2.0
# Where a line cannot be rewritten, as in a log file, a new one is added no more often than this.
LOG_EVERY_SECONDS = 15.0


class ProgressLine:
    """Writes to standard error: one line that is rewritten in a terminal or a notebook, else a line now and then."""

    def __init__(self, title: str) -> None:
        self._title, self._width, self._next = title, 0, QUIET_SECONDS
        self._rewrites = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()

    def show(self, record: Json, seconds: float) -> None:
        going_on = record["status"] in ("queued", "running")
        if not (seconds >= self._next if going_on else self._width):
            return
        state = f"{record['progress']:.0%}" if record["status"] == "running" else record["status"]
        line = f"{self._title}: {state} after {seconds:.0f} s"
        self._write(f"\r{line:{self._width}}" if self._rewrites else f"{line}\n")
        self._width, self._next = len(line), seconds + (0 if self._rewrites else LOG_EVERY_SECONDS)

    def close(self) -> None:
        if self._rewrites and self._width:
            self._write("\n")

    @staticmethod
    def _write(text: str) -> None:
        # A closed or missing stream must not end the wait.
        with suppress(OSError, ValueError, AttributeError):
            sys.stderr.write(text)
            sys.stderr.flush()
