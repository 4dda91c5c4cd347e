"""What counts: a scaler record, a detector with a preset and a start, or a value that is simply read."""

from __future__ import annotations

import threading
import time
from dataclasses import dataclass

from caproto.threading.client import Context

from .console import say
from .settings import DetectorSettings
from .variables import ANSWER_SECONDS, Variable, wait_until

# What a count may take beyond ten times its preset. A gated scaler waits for beam.
COUNT_GRACE_SECONDS = 600.0


@dataclass(frozen=True)
class Count:
    counts: float
    monitor: float | None
    seconds: float
    """For how long it really counted."""


class Detector:
    def __init__(self, context: Context, settings: DetectorSettings, interrupted: threading.Event) -> None:
        self._interrupted, self._counter = interrupted, Variable(context, settings.counter)
        self._monitor, self._preset, self._start, self._elapsed = (
            None if name is None else Variable(context, name)
            for name in (settings.monitor, settings.preset, settings.start, settings.scaler and f"{settings.scaler}.T")
        )
        if settings.scaler and settings.monitor == f"{settings.scaler}.S1":
            say(f"{settings.monitor} is the scaler's clock, and does not follow the beam. Name the monitor's channel.")

    def count(self, seconds: float) -> Count | None:
        """None if it was interrupted, and what it had counted by then cannot be known."""
        if self._preset and not wait_until(self._preset.write(seconds), ANSWER_SECONDS):
            raise OSError(f"{self._preset.name} does not answer. Look at the detector.")
        if self._start:
            return self._started_count(self._start, seconds)
        return None if self._interrupted.wait(seconds) else self._read(seconds)

    def _started_count(self, start: Variable, seconds: float) -> Count | None:
        # A count that is under way would ignore the start, and began at another position.
        if start.read():
            _stop(start)
        began, longest, has_ended = time.monotonic(), 10 * seconds + COUNT_GRACE_SECONDS, False
        is_written = start.write(1)

        def is_done() -> bool:
            # `start` is read in any case, which shows an IOC that has fallen silent.
            was_written = is_written()
            return start.read() == 0 and was_written

        try:
            wait_until(lambda: self._interrupted.is_set() or is_done(), longest)
            has_ended = is_done()
        finally:
            if not has_ended:
                _stop(start)
        # The record reports once it has read its channels for the last time.
        if self._elapsed and wait_until(is_written, ANSWER_SECONDS):
            return self._read(self._elapsed.measure())
        if has_ended:
            return self._read(min(seconds, time.monotonic() - began))
        if self._interrupted.is_set():
            return None
        raise OSError(f"{start.name} did not finish within {longest:g} s. Look at the detector.")

    def _read(self, seconds: float) -> Count:
        # With its dark current taken off, a monitor may read a little below 0.
        return Count(self._counter.measure(), max(self._monitor.measure(), 0.0) if self._monitor else None, seconds)


def _stop(start: Variable) -> None:
    start.send(0)
    if not wait_until(lambda: start.read() == 0, ANSWER_SECONDS):
        raise OSError(f"{start.name} does not stop. Look at the detector.")
