"""The loop: ask, move, count, tell."""

from __future__ import annotations

from contextlib import suppress

from .. import lines
from ..approach import Approach
from ..client import Client
from ..encoding import Json, given
from ..errors import BeampilotError, Exhausted, Invalid, NotFound
from ..experiment import PAUSE_POLL_SECONDS, Experiment
from ..results import Suggestion, Suggestions
from .console import say
from .exposures import Exposures
from .instrument import Instrument, Interrupted
from .motors import Unreachable
from .settings import Settings

MOST_FAILURES_IN_A_ROW = 50
# However short the counts, a night without beam stores no more than a reading in this time.
NO_BEAM_SECONDS = 1.0


class Scan:
    def __init__(self, client: Client, settings: Settings, instrument: Instrument) -> None:
        self._settings, self._instrument = settings, instrument
        self._experiment = self._open(client)
        self._exposures = Exposures(self._experiment, settings.detector)
        self._inputs: list[Json] = []
        self._approach = Approach(lambda: self._inputs)

    def run(self) -> str:
        """Says why it ended."""
        say(f"Watch it at {self._experiment.dashboard_url}")
        told = failures = 0
        try:
            while told != self._settings.points:
                suggestion, rule = self._next()
                if rule:
                    self._experiment.abandon(suggestion)
                    return f"Stopped after {told} readings: the rule `{rule}` is met."
                if (exposure := self._measure(suggestion)) is None:
                    if (failures := failures + 1) == MOST_FAILURES_IN_A_ROW:
                        raise OSError(f"{failures} positions in a row were beyond a limit. Narrow the ranges.")
                elif exposure > 0:
                    told, failures = told + 1, 0
                else:
                    failures = 0
                    self._instrument.interrupted.wait(NO_BEAM_SECONDS)
        except Interrupted:
            return f"Interrupted after {told} readings. The same command goes on from here."
        except Exhausted:
            return f"Stopped after {told} readings: no position is left."
        return f"Took {told} readings."

    def _open(self, client: Client) -> Experiment:
        """One that exists is kept as it is, with whatever was changed on the dashboard."""
        settings = self._settings
        ranges = {
            name: given(min=motor.range[0], max=motor.range[1], backlash=settings.motors[name].backlash or None)
            for name, motor in self._instrument.motors.items()
        }
        try:
            experiment = client.experiment(settings.experiment)
        except NotFound:
            experiment = client.create(settings.experiment, ranges, **settings.definition)
        if set(experiment.inputs) != set(ranges):
            raise ValueError(
                f"{experiment.name} has the inputs {experiment.inputs}, and the file has the motors {list(ranges)}. "
                "Name them alike, or choose a new `experiment`."
            )
        if stated := {name: motor.backlash for name, motor in settings.motors.items() if motor.backlash is not None}:
            for item in experiment.state()["inputs"]:
                if stated.get(item["name"], kept := item.get("backlash") or 0) != kept:
                    say(f"The backlash of {item['name']} stays the experiment's, {kept:g}. Change it on the dashboard.")
        return experiment

    def _next(self) -> tuple[Suggestion, str | None]:
        """With the stop rule that is met, if any. It waits out a pause."""
        interrupted, is_paused = self._instrument.interrupted, False
        while not interrupted.wait(PAUSE_POLL_SECONDS if is_paused else 0):
            if answer := self._ask():
                if lines.among(answer):
                    self._experiment.abandon(answer)
                    raise lines.refusal("beampilot-epics", ", or choose a new `experiment`")
                return answer[0], answer.stop.reason if answer.stop else None
            if not is_paused:
                say("Paused. Waiting until someone resumes it.")
            is_paused = True
        raise Interrupted

    def _ask(self) -> Suggestions:
        """The experiment's ranges may be wider than the file's, and may change at any time."""
        self._inputs, bounds = self._experiment.state()["inputs"], {}
        for item in self._inputs:
            if ends := self._settings.motors[item["name"]].bounds:
                # An ask's bounds hold for the position, and the file's for its waypoint too.
                backlash = item.get("backlash") or 0
                bounds[item["name"]] = ends[0] + max(backlash, 0), ends[1] + min(backlash, 0)
        try:
            return self._experiment.ask(bounds=bounds or None, wait=False)
        except Invalid as error:
            if not (error.pointer or "").startswith("/bounds"):
                raise
            remedy = "Change either, or choose a new `experiment`."
            raise ValueError(f"The file's ranges leave no room in the experiment's. {remedy} {error}") from error

    def _measure(self, suggestion: Suggestion) -> float | None:
        """The exposure that was told, or None if the position could not be reached."""
        try:
            seconds = self._seconds(suggestion)
            position = self._instrument.approach(suggestion.position, self._approach)
            if (count := self._instrument.detector.count(seconds)) is None:
                raise Interrupted
        except Unreachable as fault:
            say(f"{_words(suggestion.position)} failed: {fault}")
            self._experiment.fail(suggestion)
            return None
        except (Interrupted, OSError, ValueError):
            with suppress(BeampilotError):
                self._experiment.abandon(suggestion)
            raise
        exposure, metadata = self._exposures.of(count, is_advised=suggestion.exposure is not None)
        # Printed first, so that the reading is on record even if the server stays away.
        say(f"{_words(position)} counts={count.counts:.15g} exposure={exposure:.15g}")
        x = [position[name] for name in self._experiment.inputs]
        self._experiment.tell([x], count.counts, exposure=exposure, suggestion=suggestion, metadata=metadata)
        return exposure

    def _seconds(self, suggestion: Suggestion) -> float:
        detector = self._settings.detector
        if suggestion.exposure is not None and detector.preset is None:
            raise ValueError("`steering.exposure` advises counting times. Name the `detector.preset` that takes them.")
        if (seconds := suggestion.exposure or detector.seconds) is None:
            raise ValueError("`detector.seconds` is missing. Add it, or have times advised by `steering.exposure`.")
        return seconds


def _words(position: dict[str, float]) -> str:
    return " ".join(f"{name}={value:.8g}" for name, value in position.items())
