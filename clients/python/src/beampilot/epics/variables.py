"""Process variables over Channel Access."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from caproto import AccessRights, AlarmSeverity, CaprotoError
from caproto.threading.client import Batch, Context

ANSWER_SECONDS = 5.0
POLL_SECONDS = 0.02


def wait_until(is_done: Callable[[], bool], seconds: float) -> bool:
    """Whether it came true in time."""
    deadline = time.monotonic() + seconds
    while not is_done():
        if time.monotonic() > deadline:
            return False
        time.sleep(POLL_SECONDS)
    return True


class Variable:
    """A numeric process variable. Every fault, and a silence of `ANSWER_SECONDS`, is an `OSError` that names it."""

    def __init__(self, context: Context, name: str) -> None:
        self.name = name
        try:
            (self._pv,) = context.get_pvs(name, timeout=ANSWER_SECONDS)
            self._pv.wait_for_connection()
        except CaprotoError as error:
            raise OSError(f"{name} does not answer. Check the name, its IOC, and EPICS_CA_ADDR_LIST.") from error

    def read(self) -> float:
        """A setting or a flag. It holds whatever the severity, which is INVALID in a record that has yet to run."""
        return self._read()[0]

    def measure(self) -> float:
        """A value that comes from the hardware. A record that has lost its hardware keeps the last one, as INVALID."""
        value, severity = self._read()
        if severity == AlarmSeverity.INVALID_ALARM:
            raise OSError(f"{self.name} does not answer: its severity is INVALID. Look at the device.")
        if not math.isfinite(value):
            raise OSError(f"{self.name} reads {value}. Look at the device.")
        return value

    def send(self, value: float) -> None:
        """Asks for no report. A second request for one would hold up the whole connection until the first is met."""
        self._put(value, None)

    def write(self, value: float) -> Callable[[], bool]:
        """Returns at once, with a function that says whether the record has finished with the value."""
        circuit = self._pv.circuit_manager
        report: Future[Any] = Future()
        self._put(value, report.set_result)

        def is_finished() -> bool:
            if not report.done():
                if circuit.dead.is_set():
                    raise self._silence()
                return False
            if not (status := report.result().status).success:
                raise OSError(f"{self.name} refused its value: {status.description}")
            return True

        return is_finished

    def _put(self, value: float, on_finish: Callable[[Any], None] | None) -> None:
        """Now or never."""
        if not self._pv.connected:
            raise self._silence()
        if AccessRights.WRITE not in self._pv.access_rights:
            raise OSError(f"{self.name} may not be written from here. Check its IOC's access security.")
        try:
            # `PV.write` has one timeout, both for a move to end and for an IOC to come back and get the value late.
            with Batch(timeout=None) as batch:
                batch.write(self._pv, [value], callback=on_finish)
        except (CaprotoError, OSError) as error:
            raise self._silence() from error

    def _read(self) -> tuple[float, int]:
        try:
            response = self._pv.read(data_type="time")
        except (CaprotoError, OSError) as error:
            raise self._silence() from error
        try:
            return float(response.data[0]), response.metadata.severity
        except (AttributeError, ValueError, IndexError) as error:
            raise OSError(f"{self.name} gave no number: {error}") from error

    def _silence(self) -> OSError:
        return OSError(f"{self.name} does not answer. Look at its IOC.")
