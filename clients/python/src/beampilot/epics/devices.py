"""Motors and a counter, over Channel Access."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING

from caproto import CaprotoError
from caproto.threading.client import Context

from .settings import DetectorSettings, MotorSettings, Settings

if TYPE_CHECKING:
    from typing_extensions import Self

ANSWER_SECONDS = 5.0
POLL_SECONDS = 0.02
# A record that says "done" away from its target for this long has stopped, and is not just slow to start.
START_SECONDS = 2.0
# What a count may take beyond ten times its preset. A gated scaler waits for beam.
COUNT_GRACE_SECONDS = 600.0
# A motor has arrived within this share of its range.
TOLERANCE = 0.002


class Interrupted(Exception):
    """Someone pressed Ctrl-C."""


class Unreachable(Exception):
    """The fault lies with the position, so the scan goes on elsewhere."""


class Variable:
    """A numeric process variable. Every fault is an `OSError` that names it."""

    def __init__(self, context: Context, name: str) -> None:
        self.name = name
        try:
            (self._pv,) = context.get_pvs(name, timeout=ANSWER_SECONDS)
            self._pv.wait_for_connection()
        except CaprotoError as error:
            raise OSError(f"{name} does not answer. Check the name, its IOC, and EPICS_CA_ADDR_LIST.") from error
        self._completed, self._refusal = threading.Event(), ""

    def read(self) -> float:
        try:
            return float(self._pv.read().data[0])
        except (CaprotoError, ValueError, IndexError) as error:
            raise OSError(f"{self.name} gave no number: {error}") from error

    def write(self, value: float) -> None:
        """Returns at once; `is_written` says when the record has finished."""
        self._completed, self._refusal = threading.Event(), ""
        try:
            self._pv.write([value], wait=False, callback=self._complete, timeout=None)
        except CaprotoError as error:
            raise OSError(f"{self.name} cannot be written: {error}") from error

    def is_written(self) -> bool:
        if self._refusal:
            raise OSError(f"{self.name} refused its value: {self._refusal}")
        return self._completed.is_set()

    def _complete(self, response: object) -> None:
        status = getattr(response, "status", None)
        self._refusal = "" if status is None or status.success else str(status.description)
        self._completed.set()


class Motor:
    def __init__(self, context: Context, settings: MotorSettings) -> None:
        self._settings, self._setpoint = settings, Variable(context, settings.pv)
        record = settings.pv.removesuffix(".VAL")
        fields = () if settings.readback else ("DMOV", "STOP", "LLM", "HLM", "LLS", "HLS")
        self._fields = {field: Variable(context, f"{record}.{field}") for field in fields}
        self.readback = Variable(context, settings.readback or f"{record}.RBV")
        self.range = (
            self._soft_limits() if settings.min is None or settings.max is None else (settings.min, settings.max)
        )
        if self.range[0] >= self.range[1]:
            raise ValueError(f"{settings.pv} has no soft limits. Give it a `min` and a `max` in the file.")
        self._tolerance = settings.tolerance or TOLERANCE * (self.range[1] - self.range[0])
        self._target = self._started = self._last_busy = 0.0

    def check(self, target: float) -> None:
        low, high = self._soft_limits() if self._fields else (0.0, 0.0)
        # Equal limits mean none.
        if low < high and not low <= target <= high:
            raise Unreachable(f"{self._settings.pv} has the limits {low:g} and {high:g}")

    def start(self, target: float) -> None:
        self._target = target
        self._started = self._last_busy = time.monotonic()
        self._setpoint.write(target)

    def has_arrived(self) -> bool:
        now, name = time.monotonic(), self._settings.pv
        is_idle = self._setpoint.is_written() and (not self._fields or self._fields["DMOV"].read() == 1)
        position = self.readback.read()
        if is_idle and abs(position - self._target) <= self._tolerance:
            return True
        if now - self._started > self._settings.timeout:
            raise OSError(f"{name} did not arrive in {self._settings.timeout:g} s. Look at it, or raise its `timeout`.")
        if not is_idle or not self._fields:
            self._last_busy = now
        elif now - self._last_busy > START_SECONDS:
            if self._fields["HLS" if self._target > position else "LLS"].read():
                raise Unreachable(f"{name} is on a limit switch at {position:g}")
            raise OSError(
                f"{name} stopped at {position:g}, not {self._target:g}. If that is near enough, raise `tolerance`."
            )
        return False

    def stop(self) -> None:
        if self._fields:
            with suppress(OSError):
                self._fields["STOP"].write(1)
                # An answer shows that the write has arrived, before the connection closes.
                self.readback.read()

    def _soft_limits(self) -> tuple[float, float]:
        return self._fields["LLM"].read(), self._fields["HLM"].read()


class Instrument:
    def __init__(self, settings: Settings, interrupted: threading.Event) -> None:
        self.interrupted, self._context = interrupted, Context()
        self.motors = {name: Motor(self._context, own) for name, own in settings.motors.items()}
        detector: DetectorSettings = settings.detector
        self._counter = Variable(self._context, detector.counter)
        self._monitor, self._preset, self._start = (
            None if name is None else Variable(self._context, name)
            for name in (detector.monitor, detector.preset, detector.start)
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._context.disconnect(wait=False)

    def position(self) -> dict[str, float]:
        return {name: motor.readback.read() for name, motor in self.motors.items()}

    def move(self, targets: Mapping[str, float]) -> None:
        """All at once. Whatever ends the move early stops every motor."""
        for name, motor in self.motors.items():
            motor.check(targets[name])
        try:
            for name, motor in self.motors.items():
                motor.start(targets[name])
            self._wait(lambda: sum(motor.has_arrived() for motor in self.motors.values()) == len(self.motors))
        except BaseException:
            for motor in self.motors.values():
                motor.stop()
            raise

    def count(self, seconds: float) -> tuple[float, float | None]:
        """The counter and the monitor."""
        if self._preset:
            self._preset.write(seconds)
            self._wait(self._preset.is_written, ANSWER_SECONDS, self._preset)
        if start := self._start:
            start.write(1)
            self._wait(lambda: start.is_written() and start.read() == 0, 10 * seconds + COUNT_GRACE_SECONDS, start)
        elif self.interrupted.wait(seconds):
            raise Interrupted
        return self._counter.read(), self._monitor.read() if self._monitor else None

    def _wait(self, is_done: Callable[[], bool], seconds: float = 0.0, variable: Variable | None = None) -> None:
        deadline = time.monotonic() + seconds
        while not is_done():
            if self.interrupted.wait(POLL_SECONDS):
                raise Interrupted
            if variable and time.monotonic() > deadline:
                raise OSError(f"{variable.name} did not finish within {seconds:g} s. Look at the detector.")
