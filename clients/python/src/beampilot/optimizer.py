"""An experiment as the optimiser of Bluesky's adaptive plans. Bluesky itself is not imported."""

from __future__ import annotations

import sys
import threading
import uuid
from collections.abc import Hashable, Mapping, Sequence

from . import signals
from .best import Goal
from .best_points import BestPoint, BestPoints
from .encoding import Json
from .errors import BeampilotError, Exhausted
from .experiment import Experiment
from .plans import blames_position, running_plan, unmatched_name
from .recorder import ID, Point, Recorder, server_ids
from .transport import log

# The RunEngine can start no plan while it waits, so an outage of the server may hold it only this long.
RELEASE_SECONDS = 2.0


class Optimizer:
    """Name the experiment's inputs like the motors, and its outputs like the evaluation function's outcomes.

    An outcome is a number or a tuple of it and its standard error. A spectrum is one outcome, an array, under the
    name `spectrum`. `exposure` names the outcome that holds counting time or monitor counts. `goal` says which
    points are best, and by default follows the experiment's steering. `context` has the signals, or by name the
    functions, that give the present values of the context inputs. With `steering.exposure`, `preset` names the
    actuator that sets the counting time, which is then told as the exposure.
    """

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
        self._contexts: list[str] = [item["name"] for item in experiment.state()["inputs"] if item.get("context")]
        self._signals = signals.by_input(context, self._contexts)

    def __setstate__(self, state: Json) -> None:
        self.__dict__.update({"_contexts": [], "_signals": {}, "_preset": None, **state})
        if "_recorder" not in state:
            # A pickle of 0.1.0.
            self._recorder = Recorder(self.experiment, self.__dict__.pop("_exposure"), self._spectrum)
            self._held_by_plan = set()

    def suggest(self, num_points: int | None = None) -> list[Json]:
        count = 1 if num_points is None else num_points
        suggestions = self.experiment.ask(count, fixed=signals.read(self._signals) or None)
        # A plan takes every entry for a motor's, so the contexts are left out.
        moved = [name for name in self.experiment.inputs if name not in self._contexts]
        points = [{**{name: own.position[name] for name in moved}, ID: own.id} for own in suggestions]
        if self._preset is not None:
            if any(own.exposure is None for own in suggestions):
                self.experiment.abandon(suggestions)
                raise ValueError("`preset` needs advised counting times. Set the experiment's `steering.exposure`.")
            for point, own in zip(points, suggestions):
                point[self._preset] = own.exposure
                self._registered[own.id] = {self._preset: own.exposure}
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
        whole = [{**self._registered.get(point.get(ID), {}), **point} for point in points]
        self._recorder.record([self._in_context(point) for point in whole])
        self._held_by_plan.difference_update(server_ids(points))

    def register_failures(self, suggestions: Sequence[Point]) -> None:
        """Keeps later suggestions away from these, unless the plan was ended or the fault lies elsewhere."""
        error, ids = sys.exc_info()[1], server_ids(suggestions)
        if blames_position(error):
            self.experiment.fail(ids)
        else:
            self.experiment.abandon(ids)
        self._held_by_plan.difference_update(ids)
        if (name := unmatched_name(error)) is not None:
            inputs = [own for own in self.experiment.inputs if own not in self._contexts]
            fault = f"No motor is called {name!r}" if name in inputs else f"No input is called {name!r}"
            raise ValueError(f"{fault}. Name the motors like the experiment's inputs, {inputs}.") from error

    def should_stop(self) -> tuple[bool, str | None]:
        state = self.experiment.state()
        if state["stop"]["advised"]:
            return True, f"the stop rule `{state['stop']['reason']}` is met"
        # Only these bar positions. Without them, the cost of a trial ask is spared.
        once_only = (state["steering"] or {}).get("repeats") is False
        if once_only or state["pending"] or self.experiment.suggestions("failed"):
            try:
                self.experiment.ask(reserve=False)
            except Exhausted:
                return True, "every position has been measured, is pending or has failed"
        return False, None

    def checkpoint(self) -> None:
        """Lets a plan take `checkpoint_interval`. Nothing is left to save: `ingest` returns after the commit."""

    def get_best_points(self) -> list[BestPoint]:
        """The id, position and outcomes of the best point, or of the Pareto set. Outcomes are per unit of exposure.

        Under `optimum`, and with limits on outputs, contexts or parked inputs, they are the server's belief. Otherwise
        they are those of the best reading, unless the server does not bear it out. A spectrum counts by its sum.
        """
        return BestPoints(self.experiment, self._goal, self._spectrum).find(signals.read(self._signals))

    def _in_context(self, point: Point) -> Json:
        """A context that a result lacks is as it was at the ask; for a point that was chosen by hand, as it is now."""
        lacking = [name for name in self._contexts if not signals.is_usable(point.get(name))]
        known = {name: value for name, value in point.items() if name not in lacking}
        if not server_ids([point]):
            # Without an id it is outside data, of another time.
            present = {name: own for name, own in self._signals.items() if name in lacking and ID in point}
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
            worker = threading.Thread(target=self._abandon_if_pending, args=(held,), daemon=True)
            worker.start()
            worker.join(RELEASE_SECONDS)

    def _abandon_if_pending(self, held: set[int]) -> None:
        try:
            self.experiment.abandon(held & {row["id"] for row in self.experiment.suggestions("pending")})
        except BeampilotError as error:
            log.warning("%s: suggestions %s stay pending until their lease ends: %s", self.experiment.name, held, error)
