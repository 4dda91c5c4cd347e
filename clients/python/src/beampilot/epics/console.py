"""What the command prints."""

from contextlib import suppress

from ..wording import printable


def say(line: str) -> None:
    # A terminal that has gone must not cost a reading, or keep a motor from being stopped.
    with suppress(OSError):
        print(printable(line), flush=True)
