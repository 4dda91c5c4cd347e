"""The generator: gest-api's calls, and those that Xopt expects beside them."""

from __future__ import annotations

import importlib
import math
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from functools import partial
from numbers import Real
from typing import Any

import gest_api
import numpy as np
from gest_api import vocs as fields

from .. import lines
from ..client import Client, fresh_name
from ..compat import zip_equal
from ..encoding import Array, Json, floats
from ..errors import Conflict, Exhausted, NoData
from ..experiment import Experiment
from ..positions import choices_of
from ..recorder import ID, Point, Recorder, required, server_ids
from ..transport import log
from . import contexts, steering, variables
from .tables import has_crashed, is_from_table, pair_off, rows_of

# Ids start at 1 in every run. A result further than this share of a range from its id's suggestion is another run's.
LARGEST_MISS = 0.02


class Generator(gest_api.Generator):
    """Explores the objectives of a VOCS, or optimises up to four, within its constraints.

    Give a `name` to carry on with an experiment after a restart. `definition` takes the other arguments of
    `Client.create`, such as `model`, `steering` and `seed`. A copy, such as Xopt makes, steers the same experiment.
    """

    returns_id = True

    def __init__(
        self, vocs: fields.VOCS, name: str | None = None, *, client: Client | None = None, **definition: Any
    ) -> None:
        super().__init__(vocs)
        self.vocs = vocs
        self.experiment = _create(client or Client(), name or fresh_name("gest"), vocs, definition)
        state = self.experiment.state()
        self._choices = choices_of(state["inputs"])
        # Any acquisition but `optimum` would count a constraint's output as something to explore or to optimise.
        is_mixed = len(self.experiment.outputs) > len(vocs.objectives) and not state["steering"].get("objectives")
        self._weights = dict.fromkeys(vocs.objectives, 1.0) if is_mixed else None
        self._recorder = Recorder(self.experiment)
        self._open: dict[int, Point] = {}
        """The positions of this object's suggestions that have no result yet; empty where only the server knows."""
        self._given: dict[int, Array] = {}
        """The coordinates and values of the readings that this object was given. It retracts no others."""
        self._knows_its_past = True

    def __setstate__(self, state: Json) -> None:
        self.__dict__.update({"_choices": {}, "_weights": None, **state})
        if "_recorder" not in state:
            # A pickle of 0.1.0 has only the ids of its open suggestions, and no note of what it was given.
            del self.__dict__["_optimizer"]
            self._recorder = Recorder(self.experiment)
            self._open = {number: {} for number in state["_open"]}
            self._given, self._knows_its_past = {}, False

    def _validate_vocs(self, vocs: fields.VOCS) -> None:
        steering.check(vocs)
        for name, variable in vocs.variables.items():
            variables.check(name, variable)

    def suggest(self, num_points: int | None = None) -> list[Json]:
        count = 1 if num_points is None else num_points
        try:
            suggestions = self.experiment.ask(count, outputs=self._weights).items if count else []
        except Exhausted as error:
            raise ValueError(error.detail) from error
        if lines.among(suggestions):
            self.experiment.abandon(suggestions)
            raise lines.refusal("a generator")
        if len(suggestions) < count:
            self.experiment.abandon(suggestions)
            raise ValueError(f"{count} points were asked for, but only {len(suggestions)} are left.")
        points = []
        for suggestion in suggestions:
            position = self._declared(suggestion.position)
            points.append({**position, ID: suggestion.id, **self._constants()})
            self._open.update(dict.fromkeys(server_ids(points[-1:]), self._with_choices(position)))
        return points

    def generate(self, n_candidates: int) -> list[Json]:
        """Xopt's name for `suggest`."""
        return self.suggest(n_candidates)

    def ingest(self, results: list[Json]) -> None:
        """Tells results. One with no finite outcome, or whose evaluator raised, marks its suggestion as failed."""
        points = self._resolved(results, tabular=False)
        # An id that closes no suggestion comes from an earlier run, whose readings a resumed experiment has already.
        has_old_id = any(_label(row) is not None and ID not in point for row, point in zip_equal(results, points))
        if has_old_id or self._is_history(points):
            answers, others = [point for point in points if ID in point], [point for point in points if ID not in point]
            points = answers + self._not_stored(others, apart_from=self._given)
        self._record(points)

    def add_data(self, new_data: Any) -> None:
        """Tells those rows of a frame, a libEnsemble history or a list of dicts that the experiment lacks."""
        self._record(self._not_stored(self._resolved(rows_of(new_data), tabular=True), apart_from=()))

    def best_points(self) -> list[Json]:
        """The point that is believed best within the constraints, or the Pareto set of several objectives.

        Each has the variables to set, the constants, and the values expected of the objectives and constraints.
        There is none while no result keeps the constraints.
        """
        if not (goals := steering.goals(self.vocs)):
            raise ValueError("A VOCS that explores has no best point. Use `experiment.best(goal=...)` for an extreme.")
        try:
            best = self.experiment.best(goal=next(iter(goals.values())) if len(goals) == 1 else None)
        except NoData:
            return []
        points = []
        for estimate in best.pareto or [best]:
            expected = dict(zip_equal(self.experiment.outputs, np.atleast_1d(estimate.mean).tolist()))
            points.append({**self._declared(estimate.position), **self._constants(), **expected})
        return points

    @property
    def data(self) -> Any:
        """The readings in the model, as a pandas frame.

        Setting it, as Xopt's `remove_data` and `reset_data` do, retracts the readings that this generator was given
        and the frame lacks, and tells the frame's new rows.
        """
        columns = self.experiment.inputs + self.experiment.outputs
        found = self.experiment.observations()
        frame = importlib.import_module("pandas").DataFrame(np.column_stack([found.x, found.y]), columns=columns)
        for name in self._choices:
            frame[name] = [variables.as_declared(self.vocs.variables[name], choice) for choice in frame[name]]
        return frame.infer_objects()

    @data.setter
    def data(self, table: Any) -> None:
        points = self._measured(self._resolved(rows_of(table), tabular=True))
        kept = pair_off([self._numbers(point) for point in points], self._given)
        removed = self._given.keys() - set(kept)
        new = [point for point, reading in zip_equal(points, kept) if reading is None]
        self._record(self._not_stored(new, apart_from=self._given))
        for reading in sorted(removed):
            self.experiment.retract(reading)
            del self._given[reading]

    def finalize(self) -> None:
        """Gives up the suggestions that have no result. Every result that arrived is stored already."""
        unanswered = self._open.keys() & {row["id"] for row in self.experiment.suggestions("pending")}
        if self._open:
            log.warning(
                "%s: %d suggestions got no result. libEnsemble sends its last results only with "
                "`final_gen_send=True`; to store them now, call the generator's `add_data(ensemble.H)`.",
                self.experiment.name,
                len(self._open),
            )
        self.experiment.abandon(sorted(unanswered))
        self._open.clear()

    def _declared(self, position: Point) -> Json:
        """The variables that are set, as the VOCS declares them. An evaluator reports the contextual ones."""
        observed = contexts.names(self.vocs)
        settable = {name: variable for name, variable in self.vocs.variables.items() if name not in observed}
        return {name: variables.as_declared(variable, position[name]) for name, variable in settable.items()}

    def _constants(self) -> Json:
        return {name: constant.value for name, constant in self.vocs.constants.items()}

    def _with_choices(self, point: Point) -> Json:
        present = [name for name in self._choices if name in point]
        return {
            **point,
            **{name: variables.as_choice(name, self.vocs.variables[name], point[name]) for name in present},
        }

    def _resolved(self, rows: Sequence[Point], tabular: bool) -> list[Json]:
        """Each row with all its coordinates, and with an id only if it answers a suggestion that has no reading."""
        positions, told = {number: position for number, position in self._open.items() if position}, set()
        if any(_label(row) not in (None, *positions) for row in rows):
            for item in self.experiment.suggestions():
                positions[item["id"]] = dict(zip_equal(self.experiment.inputs, item["x"]))
                told.update([item["id"]] if item["status"] == "told" else [])
        points, observed = [], contexts.names(self.vocs)
        for row in rows:
            label, may_be_old = _label(row), tabular or is_from_table(row)
            if label is not None and label not in positions and not may_be_old:
                raise ValueError(f"The {ID} {label!r} is not one of this generator's. Leave it out, or use `add_data`.")
            point = {**positions.get(label, {}), **dict.fromkeys(observed, math.nan), **self._with_choices(row)}
            point.pop(ID, None)
            if has_crashed(row):
                point.update(dict.fromkeys(self.experiment.outputs, math.nan))
            if observed and self._measured([point]):
                contexts.check_reported(self.vocs, row)
            if label in positions and label not in told and (not may_be_old or self._is_near(point, positions[label])):
                point[ID] = label
                told.add(label)
            points.append(point)
        return points

    def _is_history(self, points: Sequence[Json]) -> bool:
        """Whether the first results hold all the readings, or lie among them. libEnsemble strips a history of ids.

        Equal results alone are no sign, since a count can recur.
        """
        if self._open or self._given or not self._knows_its_past:
            return False
        measured, readings = self._measured(points), self._readings()
        paired = pair_off([self._numbers(point) for point in measured], readings)
        return 1 < len(paired) - paired.count(None) == min(len(measured), len(readings))

    def _is_near(self, point: Point, suggested: Point) -> bool:
        apart = {*self._choices, *contexts.names(self.vocs)}
        widths = {name: variables.width(own) for name, own in self.vocs.variables.items() if name not in apart}
        is_near = all(abs(point[name] - suggested[name]) <= LARGEST_MISS * width for name, width in widths.items())
        return is_near and all(point[name] == suggested[name] for name in self._choices)

    def _not_stored(self, points: Sequence[Json], apart_from: Collection[int]) -> list[Json]:
        """Those that equal no reading. The readings that do equal one count as given from now on."""
        if not points:
            return []
        readings = {number: row for number, row in self._readings().items() if number not in apart_from}
        paired = pair_off([self._numbers(point) for point in points], readings)
        self._given.update({number: readings[number] for number in paired if number is not None})
        return [point for point, number in zip_equal(points, paired) if number is None]

    def _record(self, points: Sequence[Json]) -> None:
        for point, reading in zip_equal(points, self._recorder.record(points)):
            self._open.pop(point.get(ID, 0), None)
            if reading is not None:
                self._given[reading] = self._numbers(point)
        contexts.follow_readings(self.vocs, self.experiment)

    def _measured(self, points: Sequence[Json]) -> list[Json]:
        return [point for point in points if not np.isnan(self._recorder.outcomes(point)[0]).all()]

    def _readings(self) -> dict[int, Array]:
        found = self.experiment.observations()
        x = floats([self._coordinates(row) for row in found.x]).reshape(found.x.shape) if self._choices else found.x
        return dict(zip_equal(found.ids.tolist(), np.column_stack([x, found.y])))

    def _numbers(self, point: Point) -> Array:
        coordinates = self._coordinates([required(point, name) for name in self.experiment.inputs])
        return np.concatenate([coordinates, self._recorder.outcomes(point)[0]])

    def _coordinates(self, x: Iterable[Any]) -> Array:
        """A choice counts as its place in the list. One that has been added since equals none of those."""
        places = {name: {choice: place for place, choice in enumerate(own)} for name, own in self._choices.items()}
        cells = zip_equal(self.experiment.inputs, x)
        return floats([places[name].get(cell, -1) if name in places else cell for name, cell in cells])


def _label(row: Point) -> Any:
    """A row's id, if any. A frame fills gaps with NaN, which makes its other ids floats; libEnsemble writes -1."""
    label = row.get(ID)
    if not isinstance(label, Real):
        return label
    number = float(label)
    return None if math.isnan(number) or number == -1 else int(number) if number.is_integer() else label


def _create(client: Client, name: str, vocs: fields.VOCS, definition: Json) -> Experiment:
    own = definition.pop("steering", None) or {}
    if combinations := variables.every_combination(vocs):
        definition.setdefault("candidates", combinations)
    inputs = {key: variables.as_input(key, item, "candidates" in definition) for key, item in vocs.variables.items()}
    for key, ends in contexts.starting_ranges(vocs, client, name).items():
        inputs[key].update(ends)
    create = partial(client.create, name, inputs, outputs=steering.outputs(vocs), **definition)
    try:
        return create(steering=steering.described(vocs, own))
    except Conflict:
        # A run that 0.1.0 began is resumed as it was defined.
        if (earlier := steering.as_first_released(vocs, own)) is None:
            raise
        with suppress(Conflict):
            return create(steering=earlier)
        raise
