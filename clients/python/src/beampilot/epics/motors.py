"""What moves: a motor record, or any setpoint with a readback."""

from __future__ import annotations

import time
from collections.abc import Callable

from caproto.threading.client import Context

from .settings import MotorSettings
from .variables import Variable

# A record that says "done" away from its target for this long has stopped, and is not just slow to start.
START_SECONDS = 2.0
# A motor has arrived within this share of its range.
TOLERANCE = 0.002
# A position on a step, min + k * step, may pass the end of its range by this share of it.
ROUNDING = 1e-9
SPMG = ("Stop", "Pause", "Move", "Go")


class Unreachable(Exception):
    """The fault lies with the position, so the scan goes on elsewhere."""


class Setpoint:
    """It has no way to be stopped, and goes on to its target."""

    def __init__(self, context: Context, settings: MotorSettings, readback: str, span: tuple[float, float]) -> None:
        self.name, self.range, self._timeout = settings.pv, span, settings.timeout
        self._bounds = settings.bounds
        self._setpoint, self.readback = Variable(context, settings.pv), Variable(context, readback)
        self._tolerance = settings.tolerance or TOLERANCE * (span[1] - span[0])
        self._target = self._started = 0.0
        self._is_written: Callable[[], bool] = lambda: True

    def checked(self, target: float) -> float:
        """The value to write, if the move may be made."""
        if self._bounds is None:
            return target
        low, high = self._bounds
        inside = min(max(target, low), high)
        if not abs(inside - target) <= ROUNDING * (high - low):
            raise Unreachable(f"{self.name} would go to {target:g}, and the file allows {low:g} to {high:g}")
        return inside

    def start(self, target: float) -> None:
        self._target, self._started = target, time.monotonic()
        if self._is_written():
            self._is_written = self._setpoint.write(target)
        else:
            # It is still on its way to a position that another motor could not reach.
            self._setpoint.send(target)

    def has_arrived(self) -> bool:
        is_idle = self._is_written() and self.is_at_rest()
        position = self.readback.measure()
        if is_idle and abs(position - self._target) <= self._tolerance:
            return True
        if time.monotonic() - self._started > self._timeout:
            raise OSError(f"{self.name} did not arrive in {self._timeout:g} s. Look at it, or raise its `timeout`.")
        self._watch(position, is_idle)
        return False

    def stop(self) -> None:
        """Returns at once."""

    def is_at_rest(self) -> bool:
        return True

    def _watch(self, position: float, is_idle: bool) -> None:
        """Raises if it will not arrive."""


class MotorRecord(Setpoint):
    def __init__(self, context: Context, settings: MotorSettings) -> None:
        record = settings.pv.removesuffix(".VAL")
        fields = ("DMOV", "STOP", "LLM", "HLM", "LLS", "HLS", "LVIO", "SET", "SPMG", "BDST", "DIR")
        self._fields = {field: Variable(context, f"{record}.{field}") for field in fields}
        span = settings.bounds or self._soft_limits()
        if span is None:
            raise ValueError(f"{settings.pv} has no soft limits. Give it a `min` and a `max` in the file.")
        super().__init__(context, settings, f"{record}.RBV", span)
        self._last_busy = 0.0
        self._require_use()

    def checked(self, target: float) -> float:
        self._require_use()
        target = super().checked(target)
        low, high = self._soft_limits() or self.range
        if not low <= target <= high:
            raise Unreachable(f"{self.name} has the limits {low:g} and {high:g}")
        # BDST is in dial units. A move against its sign overshoots by as much, and comes back.
        backlash = self._fields["BDST"].read() * (-1 if self._fields["DIR"].read() else 1)
        overshoots = (target - self.readback.measure()) * backlash < 0
        if overshoots and self._bounds and not self._bounds[0] <= target - backlash <= self._bounds[1]:
            raise Unreachable(f"the backlash of {self.name} would take it to {target - backlash:g}, out of its range")
        return target

    def start(self, target: float) -> None:
        self._last_busy = time.monotonic()
        super().start(target)

    def stop(self) -> None:
        self._fields["STOP"].send(1)

    def is_at_rest(self) -> bool:
        return self._fields["DMOV"].read() == 1

    def _watch(self, position: float, is_idle: bool) -> None:
        self._require_use()
        if not is_idle:
            self._last_busy = time.monotonic()
        elif self._fields["LVIO"].read():
            raise Unreachable(f"{self.name} would pass a soft limit, its backlash included")
        elif time.monotonic() - self._last_busy > START_SECONDS:
            if self._fields["HLS" if self._target > position else "LLS"].read():
                raise Unreachable(f"{self.name} is on a limit switch at {position:g}")
            raise OSError(
                f"{self.name} stopped at {position:g}, not {self._target:g}. If that is near enough, raise `tolerance`."
            )

    def _require_use(self) -> None:
        """Under SET a write redefines the position. Under Stop or Pause it is kept, and carried out at the next Go."""
        if self._fields["SET"].read():
            raise OSError(f"{self._fields['SET'].name} is Set, so a move would overwrite the offset. Put it to Use.")
        if (mode := SPMG[int(self._fields["SPMG"].read())]) != "Go":
            raise OSError(f"{self._fields['SPMG'].name} is {mode}. Put it to Go when the motor may move.")

    def _soft_limits(self) -> tuple[float, float] | None:
        low, high = self._fields["LLM"].read(), self._fields["HLM"].read()
        return (low, high) if low < high else None


def connect(context: Context, settings: MotorSettings) -> Setpoint:
    if settings.readback and settings.bounds:
        return Setpoint(context, settings, settings.readback, settings.bounds)
    return MotorRecord(context, settings)
