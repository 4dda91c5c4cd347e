"""The best points of an experiment as Bluesky writes them: an id, a position and the outcomes of each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Union

import numpy as np

from .best import Best, Estimate, Goal
from .compat import zip_equal
from .definition import is_parked, named_acquisition
from .encoding import Array, Json, floats
from .errors import NoData
from .experiment import Experiment
from .positions import Fixed
from .recorder import ID

Goals = Union[Goal, Mapping[str, Goal], None]
BestPoint = tuple[Any, Json, Json]

PREDICTED = "predicted"
"""The id of a position that was never measured."""
# A reading that tops the believed optimum by more than this share of its height is a spike, or luck.
LARGEST_LEAD = 0.1
# Among fewer readings, the one on the peak stands out just as a spike does.
FEWEST_TO_DOUBT = 20


class BestPoints:
    """Of the experiment as it is now. `spectrum` is the name of a spectrum's one outcome."""

    def __init__(self, experiment: Experiment, goal: Goals, spectrum: str) -> None:
        self._experiment, self._state, self._data = experiment, experiment.state(), experiment.observations()
        self._steering = self._state["steering"] or {}
        self._limited = {item["output"]["name"] for item in self._steering.get("constraints") or [] if "output" in item}
        self._is_spectral = experiment.channels is not None
        self._names = [spectrum] if self._is_spectral else experiment.outputs
        self._goals = _goals(goal, self._names, self._steering)

    def find(self, context: Fixed) -> list[BestPoint]:
        if not self._only_the_server_can_judge():
            return self._among_readings()
        try:
            best = self._believed(context)
        except NoData:
            return []
        return [self._estimated(estimate) for estimate in best.pareto or [best]]

    def _only_the_server_can_judge(self) -> bool:
        """The highest reading may break a limit, or lie at a context or a setting that cannot be had again."""
        is_held = any(item.get("context") or is_parked(item) for item in self._state["inputs"])
        optimizes = self._steering.get("objectives") or named_acquisition(self._steering)[0] == "optimum"
        return bool(optimizes or self._limited or is_held)

    def _believed(self, context: Fixed) -> Best:
        if self._steering.get("objectives"):
            return self._experiment.best(fixed=context)
        goals = {name: goal for name, goal in self._goals.items() if name not in self._limited} or self._goals
        if len(set(goals.values())) == 1:
            return self._experiment.best(goal=next(iter(goals.values())), fixed=context)
        weights = {name: _sign(goal) for name, goal in goals.items()}
        return self._experiment.best(goal="maximize", fixed=context, outputs=weights)

    def _among_readings(self) -> list[BestPoint]:
        rates = self._data.y.reshape(len(self._data), len(self._experiment.outputs)) / self._data.exposure[:, None]
        merits = self._merits(rates)
        front = _pareto_set(merits)
        may_doubt = len(self._names) == 1 and np.isfinite(merits).sum() >= FEWEST_TO_DOUBT
        if may_doubt and (belief := self._belief_against(merits[:, 0])):
            return [self._estimated(belief)]
        records = [self._data.records[index] for index in front]
        return [
            (_label(record), dict(zip_equal(self._experiment.inputs, record["x"])), self._outcomes(rates[index]))
            for index, record in zip_equal(front, records)
        ]

    def _belief_against(self, merits: Array) -> Best | None:
        """The server's best, if it does not bear out the highest reading."""
        try:
            best = self._believed({})
        except NoData:
            # All the readings break a constraint.
            return None
        believed = self._merits(np.atleast_2d(best.mean))[0, 0]
        height = max(believed - np.nanmedian(merits), 0.0)
        is_elsewhere = best.x.tolist() != self._data.records[int(np.nanargmax(merits))]["x"]
        return best if is_elsewhere and np.nanmax(merits) - believed > LARGEST_LEAD * height else None

    def _merits(self, rates: Array) -> Array:
        signs = floats([_sign(goal) for goal in self._goals.values()])
        return floats(rates.sum(axis=1, keepdims=True) if self._is_spectral else rates) * signs

    def _estimated(self, estimate: Estimate) -> BestPoint:
        inputs = self._experiment.inputs
        is_set = np.array([not item.get("context") for item in self._state["inputs"]])
        same = np.flatnonzero((self._data.x == estimate.x)[:, is_set].all(axis=1))
        label = _label(self._data.records[same[-1]]) if len(same) else PREDICTED
        position = {name: estimate.position[name] for name, own in zip_equal(inputs, is_set) if own}
        return label, position, self._outcomes(np.atleast_1d(estimate.mean))

    def _outcomes(self, rates: Array) -> Json:
        return dict(zip_equal(self._names, [rates] if self._is_spectral else rates.tolist()))


def _goals(given: Goals, names: Sequence[str], steering: Json) -> dict[str, Goal]:
    acquisition, options = named_acquisition(steering)
    usual: Goal = "minimize" if acquisition in ("lcb", "minimum") or options.get("goal") == "minimize" else "maximize"
    stated = dict.fromkeys(names, given) if isinstance(given, str) else dict(given or {})
    if unknown := set(stated.values()) - {"maximize", "minimize"}:
        raise ValueError(f"The goal {unknown.pop()!r} must be 'maximize' or 'minimize'.")
    for name, goal in (steering.get("objectives") or {}).items():
        if stated.get(name, goal) != goal:
            raise ValueError(
                f"`goal` contradicts `steering.objectives`, which say to {goal} {name!r}. Leave `goal` out."
            )
    return {name: stated.get(name, "maximize" if stated else usual) for name in names}


def _sign(goal: Goal) -> float:
    return 1.0 if goal == "maximize" else -1.0


def _label(record: Json) -> Any:
    own = record["metadata"].get(ID) if isinstance(record["metadata"], dict) else None
    return own or record["suggestion"] or f"reading-{record['id']}"


def _pareto_set(merits: Array) -> list[int]:
    """The rows that no other matches in every column and beats in one; of equal rows, the first."""
    kept: list[int] = []
    # In descending order, a row can be dominated only by an earlier one.
    for index in np.lexsort(-merits.T):
        if not np.isnan(merits[index]).any() and not (merits[kept] >= merits[index]).all(axis=1).any():
            kept.append(int(index))
    return kept
