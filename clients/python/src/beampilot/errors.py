"""What can go wrong, with the server's own explanation."""

from __future__ import annotations

import json

from .wording import for_python, printable


class BeampilotError(Exception):
    """The base of every error of this package."""


class Refused(BeampilotError):
    """The server answered no. Sending the same again would not help."""

    def __init__(self, status: int, code: str, detail: str, pointer: str | None = None) -> None:
        super().__init__(status, code, detail, pointer)
        self.status = status
        self.code = code
        self.detail = detail
        self.pointer = pointer

    def __str__(self) -> str:
        place = f" at {self.pointer}" if self.pointer else ""
        return printable(f"{self.detail} [{self.status} {self.code}{place}]")


class Invalid(Refused, ValueError):
    """Bad input; `pointer` names the field."""


class TooLarge(Invalid):
    """Past one of the server's limits."""


class Denied(Refused):
    """The token is missing, unknown or too weak."""


class NotFound(Refused, LookupError):
    """No such experiment, reading, suggestion or job."""


class Conflict(Refused):
    """At odds with the state of the experiment."""


class NoData(Conflict):
    """The readings so far do not determine the answer."""


class Exhausted(Conflict):
    """No position is left to suggest."""


class Unavailable(BeampilotError, ConnectionError):
    """No usable answer came in time, so the request may or may not have been carried out.

    After a tell or an ask, `key` is the one that it was sent with: call again with `key=error.key`,
    and it takes effect once.
    """

    key: str | None = None


class JobFailed(BeampilotError):
    """A fit or a comparison failed or was cancelled. The model in use is unchanged."""


_BY_CODE: dict[str, type[Refused]] = {"no_data": NoData, "exhausted": Exhausted}
_BY_STATUS: dict[int, type[Refused]] = {
    400: Invalid,
    401: Denied,
    403: Denied,
    404: NotFound,
    409: Conflict,
    412: Conflict,
    413: TooLarge,
    422: Invalid,
}


def refusal(status: int, body: bytes) -> Refused:
    """The error that an answer stands for. A proxy's page is not a problem document, and is quoted instead."""
    try:
        problem = json.loads(body)
        code, detail, pointer = str(problem["code"]), for_python(str(problem["detail"])), problem.get("pointer")
    except (ValueError, LookupError, TypeError):
        excerpt = " ".join(body[:300].decode(errors="replace").split())
        code, detail, pointer = "foreign", f"This answer is not beampilot's, so check the URL: {excerpt!r}", None
    return _BY_CODE.get(code, _BY_STATUS.get(status, Refused))(status, code, detail, pointer)
