"""The server's answers, as arrays.

What is given for each output has no axis for them if the experiment has one, and a last one if it has several.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .compat import zip_equal
from .encoding import Array, Json, floats
from .extras import needing
from .labels import Labels
from .positions import Coordinates, received
from .wording import for_python

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes
    from typing_extensions import Self


@dataclass(frozen=True)
class Notice:
    """Something that was accepted but deserves a look."""

    code: str
    detail: str
    pointer: str | None = None

    @classmethod
    def all_in(cls, answer: Json) -> list[Self]:
        return [
            cls(item["code"], for_python(item["detail"]), item.get("pointer")) for item in answer.get("notices", [])
        ]


@dataclass(frozen=True)
class Stop:
    """Advice only: asking still works. True when stopping is advised."""

    advised: bool
    reason: str | None

    def __bool__(self) -> bool:
        return self.advised

    @classmethod
    def read(cls, answer: Json) -> Self:
        return cls(answer["stop"]["advised"], answer["stop"]["reason"])


@dataclass(frozen=True)
class Receipt:
    """The readings are committed. `stored` counts those that were new."""

    ids: list[int]
    stored: int
    revision: int
    notices: list[Notice]


@dataclass(frozen=True, eq=False)
class Suggestion:
    """Where to measure: a point, or a line that starts there. `score`, `mean` and `std` are None without a model."""

    id: int | None
    x: Coordinates
    position: dict[str, Any]
    """`x` by input name."""
    reason: str
    score: float | None
    mean: float | Array | None
    std: float | Array | None
    exposure: float | None = None
    """With `steering.exposure`, the seconds to count."""
    end: Coordinates | None = None
    """With `steering.lines`, where the line from `x` ends. It may lie below `x`."""
    points: int | None = None
    """With `steering.lines`, how many readings the line has, one step apart and with both its ends."""

    @classmethod
    def read(cls, item: Json, inputs: Sequence[str]) -> Self:
        mean, std = (floats(value) if isinstance(value, list) else value for value in (item["mean"], item["std"]))
        position = dict(zip_equal(inputs, item["x"]))
        x, exposure = received(item["x"]), item.get("exposure")
        end, points = received(item["end"]) if item.get("end") else None, item.get("points")
        return cls(item["id"], x, position, item["reason"], item["score"], mean, std, exposure, end, points)

    @property
    def end_position(self) -> dict[str, Any]:
        """`end` by input name. A single point ends where it starts."""
        return dict(zip_equal(self.position, (self.x if self.end is None else self.end).tolist()))

    @property
    def along(self) -> str | None:
        """The input that moves along the line. None for a single point."""
        return next((name for name, end in self.end_position.items() if end != self.position[name]), None)

    @property
    def xs(self) -> Coordinates:
        """A row for each position from `x` to `end`."""
        rows = np.tile(self.x, (self.points or 1, 1))
        if (name := self.along) is not None:
            column = list(self.position).index(name)
            rows[:, column] = np.linspace(self.position[name], self.end_position[name], len(rows))
        return rows

    @property
    def positions(self) -> dict[str, Coordinates]:
        """The columns of `xs` by input name."""
        return {name: received(column.tolist()) for name, column in zip_equal(self.position, self.xs.T)}


@dataclass(frozen=True, eq=False)
class Suggestions:
    """The answer to an ask. Index it or loop over it for each `Suggestion`."""

    items: list[Suggestion]
    stop: Stop
    revision: int
    fit: int | None
    notices: list[Notice]

    @property
    def x(self) -> Coordinates:
        """A row for each suggestion."""
        return np.array([suggestion.x for suggestion in self.items])

    def __len__(self) -> int:
        return len(self.items)

    def __iter__(self) -> Iterator[Suggestion]:
        return iter(self.items)

    def __getitem__(self, index: int) -> Suggestion:
        return self.items[index]


@dataclass(frozen=True, eq=False)
class Observations:
    """Readings as they were told, a row for each. Gaps, and variances that were not told, are NaN."""

    ids: NDArray[np.int64]
    x: Coordinates
    y: Array
    variance: Array
    exposure: Array
    retracted: NDArray[np.bool_]
    records: list[Json] = field(repr=False)
    """The server's rows, with keys, times and metadata."""

    def __len__(self) -> int:
        return len(self.records)

    @classmethod
    def read(cls, rows: list[Json], inputs: int, outputs: int) -> Self:
        shape = (len(rows),) if outputs == 1 else (len(rows), outputs)
        untold = None if outputs == 1 else [None] * outputs
        return cls(
            ids=np.array([row["id"] for row in rows], dtype=np.int64),
            x=received([row["x"] for row in rows]).reshape(-1, inputs),
            y=floats([row["y"] for row in rows]).reshape(shape),
            variance=floats([untold if row["variance"] is None else row["variance"] for row in rows]).reshape(shape),
            exposure=floats([row["exposure"] for row in rows]),
            retracted=np.array([row["retracted"] for row in rows], dtype=np.bool_),
            records=rows,
        )


@dataclass(frozen=True, eq=False)
class Posterior:
    """The quantities that were asked for. The leading axes are the grid's, or one for the points."""

    revision: int
    fit: int | None
    axes: dict[str, Array] = field(repr=False)
    """For a grid, the coordinates along each free input."""
    quantities: dict[str, Array] = field(repr=False)
    labels: Labels | None = field(default=None, repr=False)
    doubted: tuple[int, ...] = ()
    """The ids of readings that the map passes by as spikes, though no second reading has refuted them."""

    @classmethod
    def read(cls, answer: Json, axes: dict[str, Array], labels: Labels | None = None) -> Self:
        grid = tuple(len(axis) for axis in axes.values())
        quantities = {name: floats(value) for name, value in answer.items() if isinstance(value, list)}
        for name, values in quantities.items():
            if grid and name != "covariance":
                at = 1 if name == "samples" else 0
                quantities[name] = values.reshape(values.shape[:at] + grid + values.shape[at + 1 :])
        doubted = tuple(answer.get("doubted", {}).get("observations", ()))
        return cls(answer["revision"], answer["fit"], axes, quantities, labels, doubted)

    def to_xarray(self) -> xarray.Dataset:
        """Each quantity as a variable, over coordinates with the inputs' names and units."""
        with needing("xarray", "to_xarray"):
            from .datasets import dataset
        attrs = {"revision": self.revision} | ({} if self.fit is None else {"fit": self.fit})
        doubted = {"doubted_observations": list(self.doubted)} if self.doubted else {}
        return dataset(self.quantities, self.axes, self._labels(), {**attrs, **doubted})

    def plot(self, quantity: str = "mean", *, output: str | float | None = None, ax: Axes | None = None) -> Axes:
        """A curve with its band for a grid over one input, or an image for two. `output` picks one of several."""
        with needing("plot", "plot"):
            from .plots import draw
        if quantity not in ("mean", "median", "std", "variance", "difference"):
            raise ValueError(
                f"`quantity` is {quantity!r}; it must be 'mean', 'median', 'std', 'variance' or 'difference'."
            )
        std = {"std": self.std} if self.quantities.keys() & {"std", "variance"} else {}
        quantities = {**self.quantities, **std, quantity: getattr(self, quantity)}
        return draw(quantity, quantities, self.axes, self._labels(), output, ax)

    def _labels(self) -> Labels:
        if self.labels is None:
            raise ValueError("This posterior does not know its inputs' names. Ask `Experiment.posterior` for it again.")
        return self.labels

    def _get(self, name: str) -> Array:
        if name not in self.quantities:
            remedy = "pass `samples=`" if name == "samples" else f"add {name!r} to `include`"
            raise AttributeError(f"This posterior has no {name}: {remedy}.")
        return self.quantities[name]

    @property
    def mean(self) -> Array:
        return self._get("mean")

    @property
    def variance(self) -> Array:
        return self._get("variance")

    @property
    def std(self) -> Array:
        return self.quantities["std"] if "std" in self.quantities else np.sqrt(self.variance)

    @property
    def median(self) -> Array:
        return self._get("median")

    @property
    def difference(self) -> Array:
        """The mean less the last earlier map: that of `like`, or the one before the latest change."""
        return self._get("difference")

    @property
    def interval(self) -> Array:
        """Low and high, along a last axis."""
        return self._get("interval")

    @property
    def covariance(self) -> Array:
        """Square over (point, output) pairs, point-major."""
        return self._get("covariance")

    @property
    def gradient(self) -> Array:
        """Of the mean, with a last axis for the inputs."""
        return self._get("gradient")

    @property
    def gradient_variance(self) -> Array:
        return self._get("gradient_variance")

    @property
    def samples(self) -> Array:
        """Draws along a first axis, each shaped like `mean`."""
        return self._get("samples")
