"""Warns of the server's notices, without filling a night's log with one of them."""

from __future__ import annotations

import re
import time

from .results import Notice
from .transport import log
from .wording import printable

# A notice that has stayed away this long is news again.
QUIET_SECONDS = 600.0


class NoticeLog:
    def __init__(self, experiment: str) -> None:
        self._experiment = printable(experiment)
        self._last_seen: dict[tuple[str, str], float] = {}

    def warn(self, notice: Notice) -> None:
        if notice.code != "already_stored":
            log.warning("%s: %s", self._experiment, notice.detail)

    def warn_if_new(self, notice: Notice) -> None:
        """For the answers of a loop, which repeat a notice, with other numbers, for as long as its cause lasts."""
        kind, now = (notice.code, re.sub(r"\d+", "", notice.detail)), time.time()
        recent = {seen: at for seen, at in self._last_seen.items() if now - at < QUIET_SECONDS}
        if kind not in recent:
            self.warn(notice)
        recent[kind] = now
        self._last_seen = {seen: at for seen, at in recent.items() if not _are_opposed(seen[0], notice.code)}


def _are_opposed(first: str, second: str) -> bool:
    """The loss of the beam and its return make each other news, so that the last warning is always true."""
    return "beam" in first and "beam" in second and (first == "beam_back") != (second == "beam_back")
