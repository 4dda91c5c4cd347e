"""The motors and the detector of a file."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TYPE_CHECKING

from caproto.threading.client import Context

from ..approach import Approach
from . import motors
from .console import say
from .detector import Detector
from .settings import Settings
from .variables import POLL_SECONDS, wait_until

if TYPE_CHECKING:
    from typing_extensions import Self

BRAKING_SECONDS = 10.0


class Interrupted(Exception):
    """Someone pressed Ctrl-C."""


class Instrument:
    def __init__(self, settings: Settings, interrupted: threading.Event) -> None:
        self.interrupted, self._context = interrupted, Context()
        self.motors = {name: motors.connect(self._context, motor) for name, motor in settings.motors.items()}
        self.detector = Detector(self._context, settings.detector, interrupted)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        # caproto waits for its search thread in any case, which sleeps for up to 5 s unless it is woken.
        self._context.broadcaster.disconnect(wait=False)
        self._context.broadcaster.search_now()
        self._context.disconnect(wait=False)

    def approach(self, targets: Mapping[str, float], approach: Approach) -> dict[str, float]:
        """Gives where the motors went. None sets out for the waypoint of a position that is beyond a limit."""
        for name, motor in self.motors.items():
            motor.checked(targets[name])
        for stop in approach.to(targets, self._readbacks()):
            self._move(stop)
        return self._readbacks()

    def _move(self, targets: Mapping[str, float]) -> None:
        """All at once, or none. Whatever ends the move early stops every motor."""
        allowed = {name: motor.checked(targets[name]) for name, motor in self.motors.items()}
        if self.interrupted.is_set():
            raise Interrupted
        try:
            for name, motor in self.motors.items():
                motor.start(allowed[name])
            while sum(motor.has_arrived() for motor in self.motors.values()) < len(self.motors):
                if self.interrupted.wait(POLL_SECONDS):
                    raise Interrupted
        except BaseException:
            self._stop()
            raise

    def _readbacks(self) -> dict[str, float]:
        return {name: motor.readback.measure() for name, motor in self.motors.items()}

    def _stop(self) -> None:
        """Every STOP is sent before any answer is awaited, so that a silent IOC holds up no other."""
        for motor in self.motors.values():
            with suppress(OSError):
                motor.stop()
        with ThreadPoolExecutor(len(self.motors)) as pool:
            for motor, has_stopped in zip(self.motors.values(), pool.map(_comes_to_rest, self.motors.values())):
                if not has_stopped:
                    say(f"{motor.name} has not confirmed its stop, and may still be moving.")


def _comes_to_rest(motor: motors.Setpoint) -> bool:
    try:
        return wait_until(motor.is_at_rest, BRAKING_SECONDS)
    except OSError:
        return False
