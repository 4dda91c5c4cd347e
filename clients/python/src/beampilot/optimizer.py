"""An experiment as the optimiser of Bluesky's adaptive plans. Bluesky itself is not imported."""

from __future__ import annotations

import sys
import threading
import uuid
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from .compat import zip_equal
from .encoding import Array, Json
from .errors import BeampilotError, Exhausted
from .experiment import Experiment
from .plans import blames_position, running_plan, unmatched_name
from .recorder import ID, Point, Recorder, server_ids
from .transport import log

Goal = Literal["maximize", "minimize"]

# The RunEngine can start no plan while it waits, so an outage of the server may hold it only this long.
RELEASE_SECONDS = 2.0


class Optimizer:
    """Name the experiment's inputs like the motors, and its outputs like the evaluation function's outcomes.

    An outcome is a number or a tuple of it and its standard error. A spectrum is one outcome, an array, under the
    name `spectrum`. `exposure` names the outcome that holds counting time or monitor counts. `goal` says which
    points are best, and by default follows the experiment's acquisition.
    """

    def __init__(
        self,
        experiment: Experiment,
        *,
        goal: Goal | Mapping[str, Goal] | None = None,
        exposure: str | None = None,
        spectrum: str = "spectrum",
    ) -> None:
        self.experiment = experiment
        self._goal, self._spectrum = goal, spectrum
        self._recorder = Recorder(experiment, exposure, spectrum)
        self._registered: dict[Hashable, Point] = {}
        self._held_by_plan: set[int] = set()

    def __setstate__(self, state: Json) -> None:
        self.__dict__.update(state)
        if "_recorder" not in state:
            # A pickle of 0.1.0.
            self._recorder = Recorder(self.experiment, self.__dict__.pop("_exposure"), self._spectrum)
            self._held_by_plan = set()

    def suggest(self, num_points: int | None = None) -> list[Json]:
        suggestions = self.experiment.ask(1 if num_points is None else num_points)
        points = [{**suggestion.position, ID: suggestion.id} for suggestion in suggestions]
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
        self._recorder.record([{**self._registered.get(point.get(ID), {}), **point} for point in points])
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
            inputs = self.experiment.inputs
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

    def get_best_points(self) -> list[tuple[Any, Json, Json]]:
        """The id, position and outcomes of the best reading; with several outputs, of the Pareto set.

        Outcomes are per unit of exposure. A spectrum counts by its sum. A reading with a gap does not compete.
        """
        data, experiment = self.experiment.observations(), self.experiment
        rates = data.y.reshape(len(data), len(experiment.outputs)) / data.exposure[:, None]
        spectral = experiment.channels is not None
        names = [self._spectrum] if spectral else experiment.outputs
        merits = (rates.sum(axis=1, keepdims=True) if spectral else rates) * self._signs(names)
        best = []
        for index in _pareto_set(merits):
            record = data.records[index]
            label = record["metadata"].get(ID) if isinstance(record["metadata"], dict) else None
            outcomes = dict(zip_equal(names, [rates[index]] if spectral else rates[index].tolist()))
            position = dict(zip_equal(experiment.inputs, record["x"]))
            best.append((label or record["suggestion"] or f"reading-{record['id']}", position, outcomes))
        return best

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

    def _signs(self, names: Sequence[str]) -> Array:
        goal = self._goal or _goal_of((self.experiment.state()["steering"] or {}).get("acquisition"))
        goals = [goal] * len(names) if isinstance(goal, str) else [goal.get(name, "maximize") for name in names]
        if unknown := set(goals) - {"maximize", "minimize"}:
            raise ValueError(f"The goal {unknown.pop()!r} must be 'maximize' or 'minimize'.")
        return np.array([1.0 if own == "maximize" else -1.0 for own in goals])


def _goal_of(acquisition: str | Json | None) -> Goal:
    name, options = next(iter(acquisition.items())) if isinstance(acquisition, dict) else (acquisition, None)
    return "minimize" if name in ("lcb", "minimum") or (options or {}).get("goal") == "minimize" else "maximize"


def _pareto_set(merits: Array) -> list[int]:
    """The rows that no other matches in every column and beats in one; of equal rows, the first."""
    kept: list[int] = []
    # In descending order, a row can be dominated only by an earlier one.
    for index in np.lexsort(-merits.T):
        if not np.isnan(merits[index]).any() and not (merits[kept] >= merits[index]).all(axis=1).any():
            kept.append(int(index))
    return kept
