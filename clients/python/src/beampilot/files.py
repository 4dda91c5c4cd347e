"""Files that are sent to the server or written from it."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, Union

Source = Union[str, os.PathLike[str], bytes]
"""A path, or the file's contents."""

OCTETS = {"Content-Type": "application/octet-stream"}


def contents(source: Source) -> bytes:
    return source if isinstance(source, bytes) else Path(source).read_bytes()


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole, so that a broken download spoils no earlier one."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}")
    try:
        with partial.open("wb") as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
