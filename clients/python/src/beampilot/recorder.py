"""Results as Bluesky and gest-api write them, a dict for each, turned into readings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from .compat import zip_equal
from .encoding import Array, floats
from .errors import BeampilotError
from .experiment import Experiment
from .transport import log

Point = Mapping[str, Any]

ID = "_id"


class Recorder:
    """`exposure` and `spectrum` name the entries of a result that hold those."""

    def __init__(self, experiment: Experiment, exposure: str | None = None, spectrum: str = "spectrum") -> None:
        self._experiment, self._exposure, self._spectrum = experiment, exposure, spectrum

    def record(self, points: Sequence[Point]) -> list[int | None]:
        """The id of each result's reading, or None for one that gives none. That does not hold up the others.

        With no finite outcome, its suggestion has failed. If the fault may be the beam's or the monitor's, it is
        abandoned instead.
        """
        outcomes = [self.outcomes(point) for point in points]
        exposures = floats([self._exposure_of(point) for point in points])
        has_value = np.array([not np.isnan(values).all() for values, _ in outcomes], dtype=bool)
        is_reading = has_value & np.isfinite(exposures)
        measured = np.flatnonzero(is_reading).tolist()
        told = self._tell([points[i] for i in measured], np.array([outcomes[i] for i in measured])) if measured else []
        for index in np.flatnonzero(~is_reading).tolist():
            point, name = points[index], self._experiment.name
            if exposures[index] != 0 and not has_value[index]:
                log.warning("%s: %r has no finite outcome, so it counts as failed.", name, point)
                self._experiment.fail(server_ids([point]))
            else:
                log.warning("%s: %r has no usable exposure, so it is left out.", name, point)
                self._experiment.abandon(server_ids([point]))
        ids = dict(zip_equal(measured, told))
        return [ids.get(index) for index in range(len(points))]

    def is_reading(self, point: Point) -> bool:
        return not np.isnan(self.outcomes(point)[0]).all() and bool(np.isfinite(self._exposure_of(point)))

    def release(self, held: set[int]) -> None:
        """Abandons those of the suggestions that are still pending."""
        experiment = self._experiment
        try:
            experiment.abandon(held & {row["id"] for row in experiment.suggestions("pending")})
        except BeampilotError as error:
            log.warning("%s: suggestions %s stay pending until their lease ends: %s", experiment.name, held, error)

    def outcomes(self, point: Point) -> Array:
        """A row of values, with NaN for those that are not finite, and a row of standard errors."""
        names = self._experiment.outputs
        if self._experiment.channels is not None:
            rows = np.array(np.broadcast_arrays(*map(floats, _with_error(required(point, self._spectrum)))))
        elif point.keys().isdisjoint(names):
            raise ValueError(f"A result has {list(point)}, but none of the experiment's outputs {names}.")
        else:
            rows = floats([_with_error(point.get(name)) for name in names]).T
        return np.array([np.where(np.isfinite(rows[0]), rows[0], np.nan), rows[1]])

    def _exposure_of(self, point: Point) -> float:
        """0 is no beam. With its dark current taken off, a monitor may read a little below that."""
        if self._exposure is None or (self._exposure not in point and np.isnan(self.outcomes(point)[0]).all()):
            return 1.0
        return float(np.maximum(floats(required(point, self._exposure)), 0.0).item())

    def _tell(self, points: Sequence[Point], outcomes: Array) -> list[int]:
        ids = [_server_id(point) for point in points]
        labels = [point.get(ID) if number is None else None for point, number in zip_equal(points, ids)]
        return self._experiment.tell(
            self._positions(points),
            outcomes[:, 0],
            variance=outcomes[:, 1] ** 2,
            exposure=None if self._exposure is None else [self._exposure_of(point) for point in points],
            suggestion=ids,
            metadata=[None if label is None else {ID: str(label)} for label in labels],
        ).ids

    def _positions(self, points: Sequence[Point]) -> list[list[Any]] | None:
        """None when the server knows them all. A result may give some coordinates and leave the rest as suggested."""
        inputs = self._experiment.inputs
        if all(_server_id(point) is not None and point.keys().isdisjoint(inputs) for point in points):
            return None
        suggested: dict[int | None, Point] = {}
        if not all(point.keys() >= set(inputs) for point in points):
            suggested = {row["id"]: dict(zip_equal(inputs, row["x"])) for row in self._experiment.suggestions()}
        whole = [{**suggested.get(_server_id(point), {}), **point} for point in points]
        return [[required(point, name) for name in inputs] for point in whole]


def server_ids(points: Sequence[Point]) -> list[int]:
    """Of those points that the server suggested."""
    return [number for number in map(_server_id, points) if number is not None]


def required(point: Point, name: str) -> Any:
    if name not in point:
        raise ValueError(f"The result with {ID} {point.get(ID)!r} lacks {name!r}; it has {list(point)}.")
    return point[name]


def _server_id(point: Point) -> int | None:
    return int(point[ID]) if isinstance(point.get(ID), Integral) else None


def _with_error(outcome: Any) -> tuple[Any, Any]:
    return outcome if isinstance(outcome, tuple) and len(outcome) == 2 else (outcome, None)
