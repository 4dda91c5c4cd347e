"""The command line."""

from __future__ import annotations

import argparse
import logging
import signal
import sys
import threading
from pathlib import Path

from ..client import Client
from ..errors import BeampilotError
from ..extras import needing
from ..wording import printable
from .console import say
from .settings import Settings


def main() -> int:
    parser = argparse.ArgumentParser(prog="beampilot-epics", description="Steers EPICS motors and a counter.")
    parser.add_argument("file", type=Path, help="a TOML file that names the experiment and the process variables")
    parser.add_argument("--url", help="the server; by default BEAMPILOT_URL, then http://127.0.0.1:8321")
    arguments = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    try:
        with needing("epics", "beampilot-epics"):
            settings = Settings.read(arguments.file)
            from .instrument import Instrument
            from .scan import Scan
        with Client(arguments.url) as client, Instrument(settings, _on_interrupt()) as instrument:
            say(Scan(client, settings, instrument).run())
    except (BeampilotError, ImportError, OSError, ValueError) as error:
        print(printable(f"error: {error}"), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _on_interrupt() -> threading.Event:
    """The first Ctrl-C only sets the event, so that a finished count is still told. A second ends the program."""
    interrupted = threading.Event()

    def note(*_: object) -> None:
        if interrupted.is_set():
            raise KeyboardInterrupt
        interrupted.set()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, note)
    # A closed terminal would end the program in mid-move, unless it runs under nohup. The shell repeats this signal.
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, lambda *_: interrupted.set())
    return interrupted


if __name__ == "__main__":
    sys.exit(main())
