"""The file that names the process variables, read and checked before anything moves."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..encoding import Json

LARGEST_FILE = 1 << 20
RULES = {str: "text that is not empty", int: "a whole number", float: "a finite number", dict: "a table"}


@dataclass(frozen=True)
class MotorSettings:
    """`pv` is a motor record, or with a `readback` any setpoint. A record's range is its soft limits by default."""

    pv: str
    readback: str | None = None
    min: float | None = None
    max: float | None = None
    tolerance: float | None = None
    timeout: float = 600.0
    backlash: float | None = None
    """That of a new experiment's input."""

    @property
    def bounds(self) -> tuple[float, float] | None:
        return None if self.min is None or self.max is None else (self.min, self.max)


@dataclass(frozen=True)
class DetectorSettings:
    """The seconds are written to `preset`, and 1 to `start`, which is 0 again when the count is done."""

    counter: str
    monitor: str | None = None
    preset: str | None = None
    start: str | None = None
    seconds: float | None = None

    @property
    def scaler(self) -> str | None:
        """The name of the scaler record, if `start` is one's."""
        return self.start.removesuffix(".CNT") if self.start and self.start.endswith(".CNT") else None


@dataclass(frozen=True)
class Settings:
    experiment: str
    motors: dict[str, MotorSettings]
    detector: DetectorSettings
    points: int | None
    definition: Json
    """The `model` and `steering` of a new experiment."""

    @classmethod
    def read(cls, path: Path) -> Settings:
        if sys.version_info >= (3, 11):
            import tomllib
        else:
            import tomli as tomllib
        with path.open("rb") as file:
            text = file.read(LARGEST_FILE + 1)
        try:
            if len(text) > LARGEST_FILE:
                raise ValueError("it is over 1 MiB. Name the TOML file that lists the process variables.")
            return cls._of(tomllib.loads(text.decode("utf-8-sig")))
        except UnicodeDecodeError as error:
            raise ValueError(f"{path}: it is not UTF-8 text. Save it in that encoding.") from error
        except (ValueError, RecursionError) as error:
            raise ValueError(f"{path}: {error}") from error

    @classmethod
    def _of(cls, table: Json) -> Settings:
        kinds = {"experiment": str, "motors": dict, "detector": dict, "points": int, "model": dict, "steering": dict}
        _check(table, "", kinds, ["experiment", "motors", "detector"])
        if not table["motors"]:
            raise ValueError('`motors` is empty. Add a table such as [motors.x] with pv = "beamline:m1".')
        _check(table["motors"], "motors.", dict.fromkeys(table["motors"], dict), [])
        motors = {name: _motor(motor, f"motors.{name}.") for name, motor in table["motors"].items()}
        kinds = {"counter": str, "monitor": str, "preset": str, "start": str, "seconds": float}
        _check(table["detector"], "detector.", kinds, ["counter"])
        definition: Json = {key: table[key] for key in ("model", "steering") if key in table}
        return cls(table["experiment"], motors, DetectorSettings(**table["detector"]), table.get("points"), definition)


def _motor(table: Json, place: str) -> MotorSettings:
    kinds = {"pv": str, "readback": str, "min": float, "max": float, "tolerance": float, "timeout": float}
    kinds["backlash"] = float
    has_range = not table.keys().isdisjoint({"readback", "min", "max"})
    _check(table, place, kinds, ["pv", "min", "max"] if has_range else ["pv"])
    if has_range and table["min"] >= table["max"]:
        raise ValueError(f"`{place}min` is {table['min']}; it must be below `max`, {table['max']}.")
    return MotorSettings(**table)


def _check(table: Json, place: str, kinds: Mapping[str, type], required: list[str]) -> None:
    for key, value in table.items():
        if key not in kinds:
            raise ValueError(f"there is no setting {place + key!r}. Use {', '.join(kinds)}.")
        if not _is_of(kinds[key], value):
            raise ValueError(f"`{place}{key}` is {value!r}; it must be {RULES[kinds[key]]}.")
        if kinds[key] in (int, float) and key not in ("min", "max", "backlash") and value <= 0:
            raise ValueError(f"`{place}{key}` is {value!r}; it must be above 0.")
    if missing := [key for key in required if key not in table]:
        raise ValueError(f"`{place}{missing[0]}` is missing. Add it, as {RULES[kinds[missing[0]]]}.")


def _is_of(kind: type, value: Any) -> bool:
    if kind is float:
        return (type(value) is int and abs(value) < 2**63) or (type(value) is float and math.isfinite(value))
    return type(value) is kind and value != ""
