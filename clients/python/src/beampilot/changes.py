"""The moments at which an experiment's sample or instrument changed."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from .encoding import Array, Json, Time, floats, given
from .transport import Request, Transport

if TYPE_CHECKING:
    from typing_extensions import Self


@dataclass(frozen=True, eq=False)
class Change:
    """A step or a drift. `gain`, `shift` and `size` are None where they have not been measured."""

    id: int
    kind: Literal["step", "drift"]
    observation: int
    """The id of the first reading after it."""
    at: str
    """In RFC 3339."""
    gain: float | None
    shift: Array | None
    """In the order of the inputs, and in their units."""
    size: float | None
    """At the checked spots, over the readings' standard deviation."""
    note: str | None
    declared: bool
    """False if the server found it."""
    checks: list[int]
    """The ids of the readings that showed it."""

    @classmethod
    def read(cls, item: Json) -> Self:
        shift = None if item["shift"] is None else floats(item["shift"])
        return cls(**{**{name: item[name] for name in cls.__dataclass_fields__}, "shift": shift})


class Changing(ABC):
    """The part of `Experiment` that lists, declares and removes changes."""

    _transport: Transport
    _path: str

    @abstractmethod
    def _call(self, method: str, below: str, body: object = None, **query: object) -> Json: ...

    def changes(self) -> list[Change]:
        """Those that were found and those that were declared, oldest first."""
        return [Change.read(item) for item in self._call("GET", "/changes")["items"]]

    def declare_change(
        self, note: str | None = None, *, observation: int | None = None, at: Time | None = None
    ) -> Change:
        """Says that things are different from the next reading on, from the reading `observation`, or since `at`.

        Nothing is retracted: the readings before it go on to serve as an earlier map.
        """
        return Change.read(self._call("POST", "/changes", given(note=note, observation=observation, at=at)))

    def remove_change(self, change: Change | int) -> None:
        """Takes one back, so that the readings on its two sides are of one map again."""
        number = change.id if isinstance(change, Change) else change
        self._transport.send(Request("DELETE", f"{self._path}/changes/{number:d}", repeatable=False))
