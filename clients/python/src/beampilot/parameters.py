"""What the readings say of a formula's parameters."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .encoding import Array, Json, floats
from .results import Notice
from .wording import printable

if TYPE_CHECKING:
    from typing_extensions import Self


@dataclass(frozen=True)
class Parameter:
    """One parameter's posterior, with the others integrated out."""

    mean: float
    std: float
    interval: tuple[float, float]
    """It holds 95 %. Where the posterior is skewed or has rival solutions, this says more than `std`."""
    unit: str | None

    @classmethod
    def read(cls, item: Json) -> Self:
        mean, std, low, high = floats([item["mean"], item["std"], *item["interval"]]).tolist()
        return cls(mean, std, (low, high), item["unit"])

    def __repr__(self) -> str:
        mean, std, low, high = (_rounded(value, self.std) for value in (self.mean, self.std, *self.interval))
        unit = f" {printable(self.unit)}" if self.unit else ""
        return f"{mean} ± {std}{unit} (95 %: {low} to {high})"


@dataclass(frozen=True, eq=False)
class Parameters(Mapping[str, Parameter]):
    """The free parameters by name, in the definition's order."""

    _by_name: dict[str, Parameter]
    correlation: Array
    """With a row and a column for each, in the same order."""
    misfit: bool
    """Whether the readings contradict the formula."""
    notices: list[Notice]
    """Each is a `misfit`, `at_bound`, `undetermined`, `correlated` or `rival_solutions`."""
    revision: int
    fit: int | None
    observations: int

    def __getitem__(self, name: str) -> Parameter:
        return self._by_name[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_name)

    def __len__(self) -> int:
        return len(self._by_name)

    def __repr__(self) -> str:
        width = max(map(len, self), default=0)
        lines = [f"{printable(name):{width}} = {value}" for name, value in self.items()]
        lines += [f"{notice.code}: {notice.detail}" for notice in self.notices]
        title = f"Parameters from {self.observations} reading{'' if self.observations == 1 else 's'}:"
        return "\n  ".join([title, *lines])


class Estimating(ABC):
    """The part of `Experiment` that reads its formula's parameters."""

    @abstractmethod
    def _call(self, method: str, below: str, body: object = None, **query: object) -> Json: ...

    @abstractmethod
    def _notices(self, answer: Json, *, recurring: bool = False) -> list[Notice]: ...

    def parameters(self) -> Parameters:
        """The posterior of the parameters of `model.formula`, or with no readings their prior.

        Raises `Conflict` if the experiment has no formula.
        """
        answer = self._call("GET", "/parameters")
        by_name = {name: Parameter.read(item) for name, item in answer["parameters"].items()}
        correlation = floats(answer["correlation"]).reshape(len(by_name), len(by_name))
        basis = answer["revision"], answer["fit"], answer["observations"]
        return Parameters(by_name, correlation, answer["misfit"], self._notices(answer, recurring=True), *basis)


def _rounded(value: float, std: float) -> str:
    """To the place of the second digit of `std`."""
    if not (math.isfinite(value) and 0 < std < math.inf):
        return f"{value:.15g}"
    place = _exponent(float(f"{std:.1e}")) - 1
    value = round(value, -place) or 0.0  # Never "-0".
    if place >= -8 and abs(value) < 1e9:
        return f"{value:.{max(0, -place)}f}"
    return f"{value:.{min(16, _exponent(value) - place)}e}" if value else "0"


def _exponent(value: float) -> int:
    return math.floor(math.log10(abs(value)))
