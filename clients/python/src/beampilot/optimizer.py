"""An experiment as the optimiser of Bluesky's adaptive plans. Bluesky itself is not imported."""

import sys
import uuid
from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral
from typing import Any, Literal, TypeAlias

import numpy as np

from .encoding import Array, Json, floats
from .errors import Exhausted
from .experiment import Experiment
from .transport import log

Point: TypeAlias = Mapping[str, Any]
Goal: TypeAlias = Literal["maximize", "minimize"]

ID = "_id"
# What the RunEngine throws into a plan that someone ends. The position is not to blame.
INTERRUPTIONS = frozenset({"RequestAbort", "RequestStop", "PlanHalt", "FailedPause", "RunEngineInterrupted"})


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
        self._goal, self._exposure, self._spectrum = goal, exposure, spectrum
        self._registered: dict[Hashable, Point] = {}

    def suggest(self, num_points: int | None = None) -> list[Json]:
        suggestions = self.experiment.ask(1 if num_points is None else num_points)
        return [{**suggestion.position, ID: suggestion.id} for suggestion in suggestions]

    def register_suggestions(self, suggestions: Sequence[Point]) -> list[Json]:
        """Gives an id to positions that someone else chose."""
        registered = [{**point, ID: f"manual-{uuid.uuid4().hex[:12]}"} for point in suggestions]
        self._registered.update({point[ID]: point for point in registered})
        return registered

    def ingest(self, points: Sequence[Point]) -> None:
        """Tells results, in any order. Coordinates in a result are where the motors really went.

        A result whose outcomes are all NaN is reported as failed, and does not hold up the others.
        """
        results = [({**self._registered.get(point.get(ID), {}), **point}, self._outcomes(point)) for point in points]
        measured = [(point, outcomes) for point, outcomes in results if np.isfinite(outcomes[0]).any()]
        empty = [point for point, outcomes in results if not np.isfinite(outcomes[0]).any()]
        if measured:
            self._tell([point for point, _ in measured], np.array([outcomes for _, outcomes in measured]))
        for point in empty:
            log.warning("%s: %r has no finite outcome, so it counts as failed.", self.experiment.name, point)
        self.register_failures(empty)

    def register_failures(self, suggestions: Sequence[Point]) -> None:
        """Keeps later suggestions away from these, unless the plan was merely aborted or stopped."""
        interrupted = type(sys.exception()).__name__ in INTERRUPTIONS
        close = self.experiment.abandon if interrupted else self.experiment.fail
        for point in suggestions:
            if (number := _server_id(point)) is not None:
                close(number)

    def should_stop(self) -> tuple[bool, str | None]:
        state = self.experiment.state()
        if state["stop"]["advised"]:
            return True, f"the stop rule `{state['stop']['reason']}` is met"
        if (state["steering"] or {}).get("repeats") is False:
            try:
                self.experiment.ask(reserve=False)
            except Exhausted:
                return True, "every position has been measured"
        return False, None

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
            outcomes = dict(zip(names, [rates[index]] if spectral else rates[index].tolist(), strict=True))
            position = dict(zip(experiment.inputs, record["x"], strict=True))
            best.append((label or record["suggestion"] or f"reading-{record['id']}", position, outcomes))
        return best

    def _tell(self, points: Sequence[Point], outcomes: Array) -> None:
        ids = [_server_id(point) for point in points]
        labels = [point.get(ID) if number is None else None for point, number in zip(points, ids, strict=True)]
        values = np.where(np.isfinite(outcomes[:, 0]), outcomes[:, 0], np.nan)
        self.experiment.tell(
            self._positions(points),
            values,
            variance=outcomes[:, 1] ** 2,
            exposure=None if self._exposure is None else [_required(point, self._exposure) for point in points],
            suggestion=ids,
            metadata=[None if label is None else {ID: str(label)} for label in labels],
        )

    def _positions(self, points: Sequence[Point]) -> list[list[float]] | None:
        """None when the server knows them all. A result may give some coordinates and leave the rest as suggested."""
        inputs = self.experiment.inputs
        if all(_server_id(point) is not None and point.keys().isdisjoint(inputs) for point in points):
            return None
        suggested: dict[int | None, Point] = {}
        if not all(point.keys() >= set(inputs) for point in points):
            suggested = {row["id"]: dict(zip(inputs, row["x"], strict=True)) for row in self.experiment.suggestions()}
        whole = [{**suggested.get(_server_id(point), {}), **point} for point in points]
        return [[_required(point, name) for name in inputs] for point in whole]

    def _outcomes(self, point: Point) -> Array:
        """A row of values and a row of standard errors."""
        if self.experiment.channels is not None:
            pair = _with_error(_required(point, self._spectrum))
            return np.array(np.broadcast_arrays(*map(floats, pair)))
        names = self.experiment.outputs
        if point.keys().isdisjoint(names):
            raise ValueError(f"A result has {list(point)}, but none of the experiment's outputs {names}.")
        return floats([_with_error(point.get(name)) for name in names]).T

    def _signs(self, names: Sequence[str]) -> Array:
        goal = self._goal or _goal_of((self.experiment.state()["steering"] or {}).get("acquisition"))
        goals = [goal] * len(names) if isinstance(goal, str) else [goal.get(name, "maximize") for name in names]
        if unknown := set(goals) - {"maximize", "minimize"}:
            raise ValueError(f"The goal {unknown.pop()!r} must be 'maximize' or 'minimize'.")
        return np.array([1.0 if own == "maximize" else -1.0 for own in goals])


def _server_id(point: Point) -> int | None:
    return int(point[ID]) if isinstance(point.get(ID), Integral) else None


def _with_error(outcome: Any) -> tuple[Any, Any]:
    return outcome if isinstance(outcome, tuple) and len(outcome) == 2 else (outcome, None)


def _required(point: Point, name: str) -> Any:
    if name not in point:
        raise ValueError(f"The result with {ID} {point.get(ID)!r} lacks {name!r}; it has {list(point)}.")
    return point[name]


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
