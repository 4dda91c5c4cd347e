"""What a person on shift does to a running experiment."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from .approach import Approach
from .encoding import Json, Table, floats, given, to_json
from .positions import Coordinates
from .transport import Request, Transport

Box = Mapping[str, Sequence[float]]
"""`(min, max)` by input."""


class Operating(ABC):
    """The part of `Experiment` that pauses it, queues positions, marks regions and takes up backlash."""

    _transport: Transport
    _path: str
    inputs: list[str]

    @abstractmethod
    def state(self) -> Json: ...

    @abstractmethod
    def _call(self, method: str, below: str, body: object = None, **query: object) -> Json: ...

    @abstractmethod
    def _positions(self, table: Any, what: str) -> Coordinates: ...

    def pause(self) -> None:
        """Makes `ask` wait, in every program that uses this package, until `resume`. Readings are still stored."""
        self._call("POST", "/pause")

    def resume(self) -> None:
        self._call("POST", "/resume")

    def measure_here(self, x: Table) -> list[Json]:
        """Has the next asks hand out one position or many first. Each entry has an `id`, and `x` on the steps."""
        body = to_json({"positions": self._positions(x, "x")})
        return list(self._transport.json(Request("POST", f"{self._path}/queue", body=body, repeatable=False))["items"])

    def queue(self) -> list[Json]:
        """The entries of `measure_here` that no ask has handed out yet."""
        return list(self._call("GET", "/queue")["items"])

    def dequeue(self, entry: int) -> None:
        self._transport.send(Request("DELETE", f"{self._path}/queue/{entry:d}", repeatable=False))

    def clear_queue(self) -> None:
        self._transport.call("DELETE", f"{self._path}/queue")

    def avoid(self, region: Box | Table, *, on: Sequence[str] | None = None) -> None:
        """Adds a constraint: nothing is suggested in a box, or in a polygon with these corners `on` two inputs."""
        is_box = isinstance(region, Mapping)
        self._constrain([{"exclude_box": region} if is_box else {"exclude_polygon": _polygon(region, on)}])

    def keep_to(self, region: Box | Table, *, on: Sequence[str] | None = None) -> None:
        """The same, for a region that every suggestion must lie in. Earlier constraints still hold."""
        if not isinstance(region, Mapping):
            return self._constrain([{"inside_polygon": _polygon(region, on)}])
        ends = {name: floats(pair).tolist() for name, pair in region.items()}
        sides = [side for name, (low, high) in ends.items() for side in ((name, -1, -low), (name, 1, high))]
        return self._constrain([{"linear": {"coefficients": {name: sign}, "max": end}} for name, sign, end in sides])

    def approach(self) -> Approach:
        """For a loop that moves motors with `backlash`: `for stop in approach.to(suggestion.position): move(stop)`.

        Each move reads the inputs from the server, so it follows a patch.
        """
        return Approach(lambda: self.state()["inputs"])

    def _constrain(self, more: list[Json]) -> None:
        present = (self.state()["steering"] or {}).get("constraints") or []
        self._call("PATCH", "", {"steering": {"constraints": [*present, *more]}})


def _polygon(vertices: Any, on: Sequence[str] | None) -> Json:
    return given(on=on, vertices=floats(vertices))
