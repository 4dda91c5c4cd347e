"""Bluesky's moves, with backlash taken up. It imports Bluesky, so the optimiser loads it only within a plan."""

from __future__ import annotations

import uuid
from collections.abc import Generator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from bluesky import plan_stubs
from bluesky.protocols import Readable, Stoppable
from bluesky.utils import Msg, merge_cycler
from cycler import cycler

from .approach import Approach
from .encoding import Json
from .plans import axes_of

Plan = Generator[Any, Any, Any]
Step = Mapping[Any, Any]
"""By device, its target; for a pseudo-positioner, those of its axes by attribute."""


class OnReplay:
    """Stands for a motor on the way to a waypoint that is not needed, and moves it only when it is set again.

    After a pause the RunEngine repeats its messages since a checkpoint, from wherever the motors are by then.
    """

    parent = None

    def __init__(self, motor: Any) -> None:
        self.name, self._motor, self._is_replay = motor.name, motor, False

    def set(self, target: Any) -> Any:
        is_replay, self._is_replay = self._is_replay, True
        return self._motor.set(target) if is_replay else _Done()

    def stop(self, success: bool = True) -> Any:
        return self._motor.stop(success=success) if isinstance(self._motor, Stoppable) else None


class _Done:
    done = success = True

    def add_callback(self, callback: Any) -> None:
        callback(self)

    def exception(self, timeout: float | None = None) -> None:
        return None


def step_of(targets: Step) -> Step:
    """With the axes of each pseudo-positioner joined into one move."""
    cycles = [cycler(device, [target]) for device, target in targets.items()]
    (step,) = merge_cycler(sum(cycles[1:], cycles[0]))
    return dict(step)


def approach_step(step: Step, approach: Approach, inputs: Sequence[Json]) -> Plan:
    axes, loose = axes_of(step), {item["name"] for item in inputs if item.get("backlash")}
    position = {axis.name: target for axis, target in axes.items()}
    present = {}
    for axis in axes:
        if axis.name in loose and isinstance(axis, Readable):
            # It is raised for a device with several values, none of them marked as its position.
            with suppress(ValueError):
                present[axis.name] = yield from plan_stubs.rd(axis, default_value=None)
    waypoint = next(Approach(lambda: inputs).to(position))
    for number, stop in enumerate(approach.to(position, present)):
        if number == 0 and stop != waypoint:
            yield from _set_all({OnReplay(device): target for device, target in _retargeted(step, waypoint).items()})
        yield from _set_all(_retargeted(step, stop))


def _retargeted(step: Step, position: Mapping[str, Any]) -> Step:
    return {
        device: {key: position[getattr(device, key).name] for key in target}
        if isinstance(target, Mapping)
        else position[device.name]
        for device, target in step.items()
    }


def _set_all(step: Step) -> Plan:
    group = str(uuid.uuid4())
    for device, target in step.items():
        yield Msg("set", device, target, group=group)
    yield Msg("wait", None, group=group)
