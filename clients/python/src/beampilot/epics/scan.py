"""The loop: ask, move, count, tell."""

from __future__ import annotations

import math
from contextlib import suppress

from ..client import Client
from ..errors import BeampilotError, Exhausted, NotFound
from ..experiment import PAUSE_POLL_SECONDS, Experiment
from ..results import Suggestion
from .devices import Instrument, Interrupted, Unreachable
from .settings import Settings

MOST_FAILURES_IN_A_ROW = 50


class Scan:
    def __init__(self, client: Client, settings: Settings, instrument: Instrument) -> None:
        self._settings, self._instrument = settings, instrument
        self._experiment = self._open(client)

    def run(self) -> str:
        """Says why it ended."""
        print(f"Watch it at {self._experiment.dashboard_url}", flush=True)
        told = failures = 0
        try:
            while told != self._settings.points:
                suggestion, rule = self._next()
                if rule:
                    self._experiment.abandon(suggestion)
                    return f"Stopped after {told} readings: the rule `{rule}` is met."
                if self._measure(suggestion):
                    told, failures = told + 1, 0
                elif (failures := failures + 1) == MOST_FAILURES_IN_A_ROW:
                    raise OSError(f"{failures} positions in a row were beyond a limit. Narrow the experiment's ranges.")
        except Interrupted:
            return f"Interrupted after {told} readings. The same command goes on from here."
        except Exhausted:
            return f"Stopped after {told} readings: no position is left."
        return f"Took {told} readings."

    def _open(self, client: Client) -> Experiment:
        """One that exists is kept as it is, with whatever was changed on the dashboard."""
        settings, ranges = self._settings, {name: motor.range for name, motor in self._instrument.motors.items()}
        try:
            experiment = client.experiment(settings.experiment)
        except NotFound:
            experiment = client.create(settings.experiment, ranges, **settings.definition)
        if set(experiment.inputs) != set(ranges):
            raise ValueError(
                f"{experiment.name} has the inputs {experiment.inputs}, and the file has the motors {list(ranges)}. "
                "Name them alike, or choose a new `experiment`."
            )
        return experiment

    def _next(self) -> tuple[Suggestion, str | None]:
        """With the stop rule that is met, if any. It waits out a pause."""
        interrupted, is_paused = self._instrument.interrupted, False
        while not interrupted.wait(PAUSE_POLL_SECONDS if is_paused else 0):
            if answer := self._experiment.ask(wait=False):
                return answer[0], answer.stop.reason if answer.stop else None
            if not is_paused:
                print("Paused. Waiting until someone resumes it.", flush=True)
            is_paused = True
        raise Interrupted

    def _measure(self, suggestion: Suggestion) -> bool:
        """Whether the position could be reached."""
        try:
            seconds = self._seconds(suggestion)
            self._instrument.move(suggestion.position)
            counts, exposure = self._count(seconds, is_advised=suggestion.exposure is not None)
            position = self._instrument.position()
        except Unreachable as fault:
            print(f"{_words(suggestion.position)} failed: {fault}", flush=True)
            self._experiment.fail(suggestion)
            return False
        except (Interrupted, OSError, ValueError):
            with suppress(BeampilotError):
                self._experiment.abandon(suggestion)
            raise
        # Printed first, so that the reading is on record even if the server stays away.
        print(f"{_words(position)} counts={counts:.15g} exposure={exposure:.15g}", flush=True)
        x = [position[name] for name in self._experiment.inputs]
        self._experiment.tell([x], counts, exposure=exposure, suggestion=suggestion, metadata={"seconds": seconds})
        return True

    def _seconds(self, suggestion: Suggestion) -> float:
        detector = self._settings.detector
        if suggestion.exposure is not None and detector.preset is None:
            raise ValueError("`steering.exposure` advises counting times. Name the `detector.preset` that takes them.")
        if (seconds := suggestion.exposure or detector.seconds) is None:
            raise ValueError("`detector.seconds` is missing. Add it, or have times advised by `steering.exposure`.")
        return seconds

    def _count(self, seconds: float, *, is_advised: bool) -> tuple[float, float]:
        """The counts and their exposure. While the monitor shows no beam, it counts again."""
        counts, monitor = self._instrument.count(seconds)
        if monitor is not None and not monitor > 0:
            print("The monitor shows no beam. Waiting for it.", flush=True)
        while monitor is not None and not monitor > 0:
            if self._instrument.interrupted.wait(PAUSE_POLL_SECONDS):
                raise Interrupted
            counts, monitor = self._instrument.count(seconds)
        if not math.isfinite(counts):
            raise OSError(f"{self._settings.detector.counter} reads {counts}. Look at the detector.")
        # Advised times are reckoned from exposures in seconds. A reading that no preset scales has no exposure.
        by_time = seconds if self._settings.detector.preset else 1.0
        return counts, by_time if is_advised or monitor is None else monitor


def _words(position: dict[str, float]) -> str:
    return " ".join(f"{name}={value:.8g}" for name, value in position.items())
