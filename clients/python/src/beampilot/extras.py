"""Packages that only some methods need."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def needing(extra: str, method: str) -> Iterator[None]:
    """Wraps an import, so that its failure says what to install."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise ImportError(f"`{method}` needs {error.name}. Install it: pip install 'beampilot[{extra}]'") from error
