"""What an experiment's model says at points or on a grid."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Union

import numpy as np
from numpy.typing import NDArray

from . import grids
from .best import Best, Goal
from .encoding import Array, Choice, Json, Table, floats, given, to_json
from .labels import Labels
from .notices import NoticeLog
from .positions import Coordinates, Fixed, received
from .results import Notice, Observations, Posterior

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

Grid = Union[int, Sequence[int]]
Weights = Union[Mapping[str, float], Mapping[float, float]]


class Querying(ABC):
    """The part of `Experiment` that gives its maps and its best position."""

    inputs: list[str]

    @abstractmethod
    def state(self) -> Json: ...

    @abstractmethod
    def observations(self) -> Observations: ...

    @abstractmethod
    def _call(self, method: str, below: str, body: object = None, **query: object) -> Json: ...

    @abstractmethod
    def _download(self, below: str, media_type: str, path: Path, query: Json | None = None) -> None: ...

    @abstractmethod
    def _described(self) -> Json: ...

    @abstractmethod
    def _positions(self, table: Any, what: str) -> Coordinates: ...

    @cached_property
    @abstractmethod
    def _notice_log(self) -> NoticeLog: ...

    def posterior(
        self,
        points: Table | None = None,
        *,
        grid: Grid | None = None,
        fixed: Fixed | None = None,
        include: str | Sequence[str] = ("mean", "variance"),
        outputs: Sequence[str] | Sequence[float] | None = None,
        samples: int | None = None,
        seed: int | None = None,
        noise: bool = False,
        scale: Literal["data", "latent"] = "data",
        level: float | None = None,
    ) -> Posterior:
        """At `points`, or on a `grid` with a count for each input that is not `fixed`."""
        place = self._place(points, grid, fixed)
        options = given(outputs=outputs, samples=samples, seed=seed, noise=noise, scale=scale, level=level)
        names = [include] if isinstance(include, str) else include
        answer = self._call("POST", "/posterior", {**place, **options, "include": names})
        if "doubted" in answer:
            self._notice_log.warn_if_new(Notice("doubted", answer["doubted"]["detail"]))
        axes = {axis["name"]: received(axis["values"]) for axis in answer["grid"]["axes"]} if "grid" in place else {}
        record = self.state() if axes else self._described()
        return Posterior.read(answer, axes, Labels.read(record, fixed, place.get("points"), outputs))

    def to_xarray(self, grid: Grid = 64, **options: Any) -> xarray.Dataset:
        """The map as an `xarray.Dataset`. It takes the options of `posterior`."""
        return self.posterior(grid=grid, **options).to_xarray()

    def plot(
        self,
        quantity: str = "mean",
        *,
        grid: Grid = 101,
        fixed: Fixed | None = None,
        output: str | float | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draws the map with Matplotlib; see `Posterior.plot`. An image of the whole plane marks the readings."""
        outputs: Any = None if output is None else [output]
        posterior = self.posterior(grid=grid, fixed=fixed, include=[quantity, "interval"], outputs=outputs)
        readings = self.observations()
        labels = posterior.labels and replace(posterior.labels, is_rate=bool((readings.exposure != 1).any()))
        ax = replace(posterior, labels=labels).plot(quantity, output=output, ax=ax)
        if len(self.inputs) == len(posterior.axes) == 2:
            color = "black" if quantity == "difference" else "white"
            ax.plot(*readings.x.T, ".", color=color, markersize=2, scalex=False, scaley=False)
        return ax

    def acquisition(
        self,
        points: Table | None = None,
        *,
        grid: Grid | None = None,
        fixed: Fixed | None = None,
        acquisition: Choice | None = None,
        outputs: Weights | None = None,
    ) -> Array:
        """How much each position is worth measuring, shaped like the grid or with one value a point."""
        place = self._place(points, grid, fixed)
        answer = self._call("POST", "/acquisition", {**place, **given(acquisition=acquisition, outputs=outputs)})
        return floats(answer["values"]).reshape(place.get("grid") or -1)

    def feasible(
        self, points: Table | None = None, *, grid: Grid | None = None, fixed: Fixed | None = None
    ) -> NDArray[np.bool_]:
        """Whether the ranges and constraints allow each position, shaped like the grid or with one value a point."""
        place = self._place(points, grid, fixed)
        return np.array(self._call("POST", "/feasibility", place)["feasible"]).reshape(place.get("grid") or -1)

    def band_sum(
        self,
        band: tuple[float, float],
        points: Table | None = None,
        *,
        grid: Grid | None = None,
        fixed: Fixed | None = None,
    ) -> tuple[Array, Array]:
        """A spectrum summed between two values of its axis: the mean, and an upper bound on its standard deviation."""
        place = self._place(points, grid, fixed)
        answer, shape = self._call("POST", "/band", {**place, "min": band[0], "max": band[1]}), place.get("grid") or -1
        return floats(answer["mean"]).reshape(shape), floats(answer["std_bound"]).reshape(shape)

    def feature_map(
        self,
        feature: Json | None = None,
        points: Table | None = None,
        *,
        grid: Grid | None = None,
        fixed: Fixed | None = None,
    ) -> tuple[Array, Array | None]:
        """A spectrum's feature, such as `{"position": [1600, 1700]}` or else the one steered on, and its error bar."""
        place = self._place(points, grid, fixed)
        answer, shape = self._call("POST", "/feature", {**place, **given(feature=feature)}), place.get("grid") or -1
        std = None if answer["std"] is None else floats(answer["std"]).reshape(shape)
        return floats(answer["value"]).reshape(shape), std

    def modes(
        self,
        points: Table | None = None,
        *,
        grid: Grid | None = None,
        fixed: Fixed | None = None,
        count: int | None = None,
        of: Literal["prior", "posterior"] | None = None,
        outputs: Sequence[str] | Sequence[float] | None = None,
        scale: Literal["data", "latent"] | None = None,
    ) -> Json:
        """The leading Karhunen-Loève `modes` and their `eigenvalues`. Each mode is shaped like a mean."""
        place = self._place(points, grid, fixed)
        answer = self._call("POST", "/modes", {**place, **given(count=count, of=of, outputs=outputs, scale=scale)})
        modes = floats(answer["modes"])
        shape = (len(modes), *place.get("grid", modes.shape[1:2]), *modes.shape[2:])
        return {**answer, "modes": modes.reshape(shape), "eigenvalues": floats(answer["eigenvalues"])}

    def best(self, *, goal: Goal | None = None, fixed: Fixed | None = None, outputs: Weights | None = None) -> Best:
        """The position believed best, never a lone spike. Raises `NoData` while no reading keeps the constraints.

        The direction is that of `steering.objectives`, else `goal`, else the acquisition's. `outputs` weights a sum.
        """
        query = {name: to_json(own).decode() for name, own in {"fixed": fixed, "outputs": outputs}.items() if own}
        return Best.read(self._call("GET", "/best", goal=goal, **query), self.inputs)

    def save_map(
        self,
        path: str | os.PathLike[str],
        grid: Grid = 64,
        *,
        fixed: Fixed | None = None,
        include: Sequence[str] | None = None,
        outputs: Sequence[str] | Sequence[float] | None = None,
    ) -> None:
        """Writes the posterior on a grid: as a table if `path` ends in `.csv`, and otherwise as NeXus."""
        query = given(**self._place(None, grid, fixed), include=include, outputs=outputs)
        media_type = "text/csv" if Path(path).suffix.lower() == ".csv" else "application/x-hdf5"
        self._download("/posterior", media_type, Path(path), {key: to_json(query[key]).decode() for key in query})

    def _place(self, points: Table | None, grid: Grid | None, fixed: Fixed | None) -> Json:
        if isinstance(grid, (int, np.integer)):
            grid = grids.counts(self.state()["inputs"], grid, fixed or {})
        rows = None if points is None else self._positions(points, "points")
        return given(points=rows, grid=None if grid is None else list(grid), fixed=fixed)
