"""An experiment as the optimiser of Bluesky's adaptive plans. Bluesky itself is imported only by a move."""

from __future__ import annotations

import sys
import uuid
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from . import lines, run_engine, signals
from .approach import Approach
from .best import Goal
from .best_points import BestPoint, BestPoints
from .encoding import Json
from .errors import BeampilotError, Exhausted
from .experiment import PAUSE_POLL_SECONDS, Experiment
from .plans import FailedStep
from .recorder import ID, Point, Recorder, server_ids
from .results import Suggestion, Suggestions
from .run_engine import EngineWanted, in_thread, result_of, running_plan
from .transport import log

if TYPE_CHECKING:
    from .moves import Plan, Step

T = TypeVar("T")

# How long a server that is away may hold up a RunEngine that someone wants. An ask has 4 s even when all is well.
PATIENCE_SECONDS = 1.0
ASK_PATIENCE_SECONDS = 5.0


class Optimizer:
    """Name the experiment's inputs like the motors, and its outputs like the evaluation function's outcomes.

    An outcome is a number or a tuple of it and its standard error. A spectrum is one outcome, an array, under the
    name `spectrum`. `exposure` names the outcome that holds counting time or monitor counts. `goal` says which
    points are best, and by default follows the experiment's steering. `context` has the signals, or by name the
    functions, that give the present values of the context inputs. With `steering.exposure`, `preset` names the
    actuator that sets the counting time, which is then told as the exposure.
    """

    _last_change: Future[Any] | None = None
    """The latest change, which a plan may not have waited for. Later calls come after it."""
    _approach: tuple[object, Approach] | None = None
    """With the plan whose moves it remembers. Between plans, anyone may have had the motors."""
    _needs_backlash_warning = True

    def __init__(
        self,
        experiment: Experiment,
        *,
        goal: Goal | Mapping[str, Goal] | None = None,
        exposure: str | None = None,
        spectrum: str = "spectrum",
        context: signals.Signals = (),
        preset: str | None = None,
    ) -> None:
        self.experiment = experiment
        self._goal, self._spectrum = goal, spectrum
        self._recorder = Recorder(experiment, exposure or preset, spectrum)
        self._preset = preset
        self._registered: dict[Hashable, Point] = {}
        self._held_by_plan: set[int] = set()
        self._inputs: list[Json] = experiment.state()["inputs"]
        self._contexts: list[str] = [item["name"] for item in self._inputs if item.get("context")]
        self._signals = signals.by_input(context, self._contexts)

    def __getstate__(self) -> Json:
        return {**self.__dict__, "_last_change": None, "_approach": None}

    def __setstate__(self, state: Json) -> None:
        self.__dict__.update({"_inputs": [], "_contexts": [], "_signals": {}, "_preset": None, **state})
        if "_recorder" not in state:
            # A pickle of 0.1.0.
            self._recorder = Recorder(self.experiment, self.__dict__.pop("_exposure"), self._spectrum)
            self._held_by_plan = set()

    def suggest(self, num_points: int | None = None) -> list[Json]:
        """Waits out a pause or an outage. If the RunEngine is wanted meanwhile, that ends the plan."""
        try:
            suggestions = self._ask(1 if num_points is None else num_points)
        except EngineWanted as wanted:
            raise wanted.ending() from None
        if lines.among(suggestions):
            self._change(partial(self.experiment.abandon, suggestions), "suggestions stay pending")
            raise lines.refusal("this plan", ", or run `beampilot.flying.fly_lines`")
        # A plan takes every entry for a motor's, so the contexts are left out.
        moved = [name for name in self.experiment.inputs if name not in self._contexts]
        points = [{**{name: item.position[name] for name in moved}, ID: item.id} for item in suggestions]
        if self._preset is not None:
            if any(suggestion.exposure is None for suggestion in suggestions):
                self._change(partial(self.experiment.abandon, suggestions), "suggestions stay pending")
                raise ValueError("`preset` needs advised counting times. Set the experiment's `steering.exposure`.")
            for point, suggestion in zip(points, suggestions):
                point[self._preset] = suggestion.exposure
                self._registered[suggestion.id] = {self._preset: suggestion.exposure}
        if plan := running_plan():
            # A halt, or a result that is refused, ends the plan without a call to `register_failures`.
            plan.remove_done_callback(self._release)
            plan.add_done_callback(self._release)
            self._held_by_plan.update(server_ids(points))
        return points

    def register_suggestions(self, suggestions: Sequence[Point]) -> list[Json]:
        """Gives an id to positions that someone else chose."""
        registered = [{**point, ID: f"manual-{uuid.uuid4().hex[:12]}"} for point in suggestions]
        self._registered.update({point[ID]: point for point in registered})
        return registered

    def ingest(self, points: Sequence[Point]) -> None:
        """Tells results, in any order. Coordinates in a result are where the motors really went.

        A result whose outcomes are all NaN is reported as failed, and does not hold up the others.
        """
        self._warn_of_backlash()
        whole = [{**self._registered.get(point.get(ID), {}), **point} for point in points]
        results = [self._in_context(point) for point in whole]

        def record() -> None:
            self._recorder.record(results)
            self._held_by_plan.difference_update(server_ids(points))

        self._change(record, f"the results {results} may not be stored")

    def register_failures(self, suggestions: Sequence[Point]) -> None:
        """Keeps later suggestions away from a position at which a motor failed, and tells what was measured before.

        The others are abandoned. Called by other code than a plan, it fails them all.
        """
        error, inputs = sys.exc_info()[1], [name for name in self.experiment.inputs if name not in self._contexts]
        step = FailedStep(error, suggestions, inputs)
        told, failed = server_ids(self._salvage(step)), server_ids(step.unreachable())
        rest = [number for number in server_ids(suggestions) if number not in told + failed]

        def close() -> None:
            self.experiment.fail(failed)
            self.experiment.abandon(rest)
            self._held_by_plan.difference_update(failed + rest)

        self._change(close, "suggestions stay pending")
        if (name := step.unmatched_name()) is not None:
            fault = f"No motor is called {name!r}" if name in inputs else f"No input is called {name!r}"
            raise ValueError(f"{fault}. Name the motors like the experiment's inputs, {inputs}.") from error

    def should_stop(self) -> tuple[bool, str | None]:
        """In a plan it waits out a pause, since from here the RunEngine can pause and resume, unlike from `suggest`."""
        with suppress(EngineWanted):
            for _ in self._polls():
                state = self._query(self.experiment.state)
                self._inputs = state["inputs"]
                if reason := self._query(partial(self._reason_to_stop, state)):
                    return True, reason
                if not (state["paused"] and running_plan()):
                    break
        return False, None

    def checkpoint(self) -> None:
        """Lets a plan take `checkpoint_interval`. Nothing is left to save: `ingest` returns after the commit."""

    def get_best_points(self) -> list[BestPoint]:
        """The id, position and outcomes of the best point, or of the Pareto set. Outcomes are per unit of exposure.

        Under `optimum`, and with limits on outputs, contexts or parked inputs, they are the server's belief. Otherwise
        they are those of the best reading, unless the server does not bear it out. A spectrum counts by its sum.
        """
        context = signals.read(self._signals)
        try:
            return self._query(
                lambda: BestPoints(self.experiment, self._goal, self._spectrum).find(context), ASK_PATIENCE_SECONDS
            )
        except EngineWanted as wanted:
            raise wanted.ending() from None

    def per_step(self, detectors: Sequence[Any], step: Step, pos_cache: dict[Any, Any]) -> Plan:
        """A scan's step that takes up the inputs' backlash: `optimize(problem, per_step=optimizer.per_step)`."""
        from bluesky import plan_stubs

        yield from plan_stubs.checkpoint()
        yield from self._move(step)
        pos_cache.update(step)
        yield from plan_stubs.trigger_and_read([*detectors, *step])

    def navigate_to_best(self, actuators: Sequence[Any], position: Point | None = None) -> Plan:
        """A plan that moves to the best position, or to the one given, and takes up the inputs' backlash."""
        from .moves import step_of

        if position is None:
            if len(best := self.get_best_points()) != 1:
                raise ValueError(f"There are {len(best)} best points. Pass the `position` to move to.")
            position = best[0][1]
        if targets := {device: position[device.name] for device in actuators if device.name in position}:
            yield from self._move(step_of(targets))

    def _move(self, step: Step) -> Plan:
        from .moves import approach_step

        # The inputs may have been patched. If the RunEngine is wanted meanwhile, those last seen will do.
        with suppress(EngineWanted):
            self._inputs = self._query(self.experiment.state)["inputs"]
        if self._approach is None or self._approach[0] is not running_plan():
            self._approach = running_plan(), Approach(lambda: self._inputs)
        yield from approach_step(step, self._approach[1], self._inputs)

    def _warn_of_backlash(self) -> None:
        plan, loose = running_plan(), [item["name"] for item in self._inputs if item.get("backlash")]
        if plan and loose and self._needs_backlash_warning and not (self._approach and self._approach[0] is plan):
            self._needs_backlash_warning = False
            log.warning(
                "%s: %s have a backlash, which Bluesky's own moves do not take up. "
                "Pass `per_step=optimizer.per_step` to the plan, and end with `optimizer.navigate_to_best`.",
                self.experiment.name,
                loose,
            )

    def _ask(self, count: int) -> list[Suggestion]:
        for _ in self._polls():
            ask = partial(self.experiment.ask, count, fixed=signals.read(self._signals) or None, wait=False)
            asking = in_thread(ask, after=self._last_change)
            try:
                if answer := result_of(asking, ASK_PATIENCE_SECONDS):
                    break
            except (EngineWanted, KeyboardInterrupt):
                asking.add_done_callback(self._abandon_late_answer)
                raise
        return answer.items

    def _polls(self) -> Iterator[None]:
        """One turn at once, and then more for as long as the caller finds the experiment paused."""
        yield
        log.warning("%s is paused. Waiting until someone resumes it.", self.experiment.name)
        while True:
            run_engine.sleep(PAUSE_POLL_SECONDS)
            yield

    def _abandon_late_answer(self, asking: Future[Suggestions]) -> None:
        with suppress(BeampilotError):
            self.experiment.abandon(asking.result())

    def _reason_to_stop(self, state: Json) -> str | None:
        if state["stop"]["advised"]:
            return f"the stop rule `{state['stop']['reason']}` is met"
        # Only these bar positions. Without them, the cost of a trial ask is spared.
        once_only = (state["steering"] or {}).get("repeats") is False
        if once_only or state["pending"] or self.experiment.suggestions("failed"):
            try:
                self.experiment.ask(reserve=False, wait=False)
            except Exhausted:
                return "every position has been measured, is pending or has failed"
        return None

    def _salvage(self, step: FailedStep) -> list[Point]:
        """Tells the points that were measured before the step failed, which the plan would drop."""
        if not (measured := step.measured()):
            return []
        try:
            self.ingest(step.evaluate(measured))
        except Exception as error:
            log.warning(
                "%s: the step failed after measuring %s, and their evaluation raised %r. "
                "Their data are in the run: pass their results to `ingest`.",
                self.experiment.name,
                measured,
                error,
            )
            return []
        return measured

    def _query(self, call: Callable[[], T], patience: float = PATIENCE_SECONDS) -> T:
        return result_of(in_thread(call, after=self._last_change), patience)

    def _change(self, call: Callable[[], None], consequence: str) -> None:
        """If the RunEngine is wanted, the change goes on behind it, and the program does not exit before it is over."""

        def change() -> None:
            try:
                call()
            except BeampilotError as error:
                log.warning("%s: %s: %s", self.experiment.name, consequence, error)
                raise

        self._last_change = in_thread(change, after=self._last_change, holds_exit=True)
        with suppress(EngineWanted):
            result_of(self._last_change, PATIENCE_SECONDS)

    def _in_context(self, point: Point) -> Json:
        """A context that a result lacks is as it was at the ask; for a point that was chosen by hand, as it is now."""
        lacking = [name for name in self._contexts if not signals.is_usable(point.get(name))]
        known = {name: value for name, value in point.items() if name not in lacking}
        if not server_ids([point]):
            # Without an id it is outside data, of another time.
            present = {name: signal for name, signal in self._signals.items() if name in lacking and ID in point}
            return {**known, **signals.read(present)}
        if unread := [name for name in lacking if name not in self._signals]:
            log.warning(
                "%s: a result lacks the context %s, so it is stored with the last known value. "
                "Put it in each result, or pass its signal as `context=`.",
                self.experiment.name,
                unread,
            )
        return known

    def _release(self, _plan: object) -> None:
        held, self._held_by_plan = self._held_by_plan, set()
        if held:
            # The RunEngine can start no plan while this waits.
            wait([in_thread(partial(self._recorder.release, held), after=self._last_change)], PATIENCE_SECONDS)
