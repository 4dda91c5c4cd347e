"""The present values of an experiment's context inputs, from Bluesky's signals or from functions."""

from __future__ import annotations

import inspect
import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, Union

from .encoding import Json

Signals = Union[Mapping[str, Any], Iterable[Any]]
"""By input, a signal or a function of no arguments; or signals that are named like the inputs."""


def by_input(signals: Signals, contexts: Sequence[str]) -> Json:
    pairs = signals.items() if isinstance(signals, Mapping) else [(getattr(own, "name", None), own) for own in signals]
    named = {}
    for name, signal in pairs:
        if name is None or name not in contexts:
            raise ValueError(
                f"`context` holds {name or signal!r}, but the inputs with `context` are {list(contexts)}. "
                "Write {input: signal}."
            )
        if not (hasattr(signal, "read") or callable(signal)):
            raise ValueError(f"`context` has {signal!r} for {name!r}; it must be a signal or a function.")
        named[name] = signal
    return named


def read(signals: Mapping[str, Any]) -> Json:
    return {name: _value(name, signal) for name, signal in signals.items()}


def is_usable(value: object) -> bool:
    """Whether it is a finite number, or text, which may be a choice."""
    return isinstance(value, str) or (isinstance(value, Real) and math.isfinite(value))


def _value(name: str, signal: Any) -> Any:
    value = signal.read() if hasattr(signal, "read") else signal()
    if inspect.isawaitable(value):
        # A plan calls its optimiser on the RunEngine's event loop, which would have to run for this to finish.
        getattr(value, "close", lambda: None)()
        raise ValueError(
            f"The context {name!r} is asynchronous. Subscribe to it, and pass a function for its last value."
        )
    if isinstance(value, Mapping):
        own = [field for field in (getattr(signal, "name", name), name) if field in value]
        if not own and len(value) != 1:
            raise ValueError(f"The context {name!r} has the fields {list(value)}. Pass the one signal that holds it.")
        value = value[next(iter(own or value))]["value"]
    if not is_usable(value):
        raise ValueError(
            f"The context {name!r} reads {value!r}; it must be a finite number or a choice. Check its signal."
        )
    return value
