"""HTTP: kept-alive connections, the token, and retries."""

from __future__ import annotations

import json
import logging
import os
import random
import selectors
import socket
import ssl
import time
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from shutil import copyfileobj
from typing import Any, BinaryIO
from urllib.parse import SplitResult, urlencode, urlsplit

from .encoding import Json, to_json
from .errors import Conflict, Unavailable, refusal
from .tls import Tls, TlsChoice
from .tokens import handle_of, token_for
from .wording import printable

DEFAULT_URL = "http://127.0.0.1:8321"
RETRYABLE_STATUSES = frozenset({408, 429, 502, 503, 504})
# A server that has never answered is more likely a wrong URL than an outage.
FIRST_CONTACT_SECONDS = 5.0
CONNECT_SECONDS = 10.0
# A 503 too: the server may lose its database between a commit and the answer.
MAYBE_DONE_STATUSES = frozenset({502, 503, 504})
# Before Python 3.10, a socket's timeout is no TimeoutError.
BROKEN_EXCHANGE = (ConnectionError, TimeoutError, socket.timeout, ssl.SSLError, HTTPException)
LONGEST_PAUSE_SECONDS = 2.0

log = logging.getLogger("beampilot")


@dataclass
class Request:
    method: str
    path: str
    query: Mapping[str, object] = field(default_factory=dict)
    body: bytes | BinaryIO | None = None
    headers: Mapping[str, str] = field(default_factory=dict)
    sink: BinaryIO | None = None
    """A file that takes the answer as it arrives."""
    repeatable: bool = True
    """Whether it may be sent again when it might already have been carried out."""
    conflicts_with_itself: bool = False
    """Whether the server refuses it once it has been carried out, so that a repeat's conflict proves nothing."""
    extra_seconds: float = 0.0
    """How long the server was told that it may take."""


@dataclass
class _Setback(Exception):
    """An attempt that failed in a way that may pass."""

    cause: str
    maybe_done: bool
    retry_after: float = 0.0


class Transport:
    """Safe to share between threads, and to carry into another process."""

    def __init__(
        self, url: str | None, token: str | None, timeout: float, retry_seconds: float, tls: TlsChoice | None
    ) -> None:
        self._address = _address(url or os.environ.get("BEAMPILOT_URL") or DEFAULT_URL)
        self.url = self._address.geturl()
        self._token_handle, self._timeout, self._retry_seconds = handle_of(token), timeout, retry_seconds
        self._tls = None if tls is None else Tls(tls)
        self._idle: deque[HTTPConnection] = deque()
        self._process = os.getpid()
        self._reached = False

    def __getstate__(self) -> Json:
        return {**self.__dict__, "_idle": deque()}

    def __setstate__(self, state: Json) -> None:
        self.__dict__.update(state)
        if "_token" in state:
            # A pickle of 0.2.0 or earlier has the token itself, and the URL as it was typed.
            self._token_handle, self._address = handle_of(self.__dict__.pop("_token")), _address(self.url)
            self.url = self._address.geturl()

    def __deepcopy__(self, memo: object) -> Transport:
        """A copy would behave the same, but for what of a TLS context cannot be copied."""
        return self

    def close(self) -> None:
        with suppress(IndexError):
            while True:
                self._idle.pop().close()

    def call(self, method: str, path: str, body: object = None, /, **query: object) -> Any:
        return self.json(Request(method, path, query, None if body is None else to_json(body)))

    def json(self, request: Request) -> Any:
        text = self.send(request)
        try:
            return json.loads(text) if text else None
        except ValueError:
            raise refusal(200, text) from None

    def items(self, path: str, **query: object) -> Iterator[Json]:
        """Every item of a paged list."""
        after = None
        while True:
            page = self.call("GET", path, **query, after=after)
            yield from page["items"]
            if (after := page["next"]) is None:
                return

    def send(self, request: Request) -> bytes:
        """The body of the answer, after as many tries as it takes and `retry_seconds` allows."""
        failing_since, backoff, warned, maybe_done = None, 0.05, False, False
        while True:
            try:
                return self._attempt(request)
            except Conflict as conflict:
                if not (maybe_done and request.conflicts_with_itself):
                    raise
                raise Unavailable(
                    f"{request.method} {self.url}{request.path} got no clear answer, and its repeat was refused, so "
                    f"the first try may have been carried out. Read the experiment to see. The refusal: {conflict}"
                ) from conflict
            except _Setback as setback:
                maybe_done |= setback.maybe_done
                failing_since = failing_since or time.monotonic()
                waited = time.monotonic() - failing_since
                pause = max(setback.retry_after, backoff) * random.SystemRandom().uniform(1, 1.25)
                patience = self._retry_seconds if self._reached else min(self._retry_seconds, FIRST_CONTACT_SECONDS)
                if waited + pause > patience or (maybe_done and not request.repeatable):
                    raise Unavailable(self._explain(request, setback, waited)) from setback.__cause__
                if waited + pause > 1 and not warned:
                    log.warning("%s: %s. Trying again for up to %g s.", self.url, setback.cause, patience)
                    warned = True
            time.sleep(pause)
            backoff = min(2 * backoff, LONGEST_PAUSE_SECONDS)

    def _explain(self, request: Request, setback: _Setback, waited: float) -> str:
        remedy = "" if self._reached else " Is `beampilot serve` running, and is this its URL (BEAMPILOT_URL)?"
        return f"Gave up on {request.method} {self.url}{request.path} after {waited:.0f} s: {setback.cause}.{remedy}"

    def _attempt(self, request: Request) -> bytes:
        headers, connection = self._headers(request), self._connection()
        try:
            response, body = self._exchange(connection, request, headers)
        except BaseException as error:
            connection.close()
            if isinstance(error, BROKEN_EXCHANGE):
                raise _Setback(printable(str(error)) or type(error).__name__, maybe_done=True) from error
            raise
        self._idle.append(connection)
        self._reached = True
        if response.status in RETRYABLE_STATUSES:
            error_told = refusal(response.status, body)
            cause = f"HTTP {response.status}" if error_told.code == "foreign" else error_told.detail.rstrip(".")
            raise _Setback(cause, response.status in MAYBE_DONE_STATUSES, _retry_after(response))
        if response.status >= 300:
            raise refusal(response.status, body)
        return body

    def _exchange(
        self, connection: HTTPConnection, request: Request, headers: Mapping[str, str]
    ) -> tuple[HTTPResponse, bytes]:
        query = urlencode({name: _parameter(value) for name, value in request.query.items() if value is not None})
        target = self._address.path + request.path + (f"?{query}" if query else "")
        if request.body is not None and not isinstance(request.body, bytes):
            request.body.seek(0)
        connection.sock.settimeout(self._timeout + request.extra_seconds)
        # The server may refuse a large body and hang up before all is sent. Its explanation is still there to read.
        with suppress(BrokenPipeError, ConnectionResetError):
            connection.request(request.method, target, request.body, dict(headers))
        response = connection.getresponse()
        if request.sink is None or response.status != 200:
            return response, response.read()
        request.sink.seek(0)
        request.sink.truncate()
        copyfileobj(response, request.sink)
        if response.length:
            raise ConnectionError("the answer was cut short")
        return response, b""

    def _headers(self, request: Request) -> dict[str, str]:
        headers = {"User-Agent": "beampilot-python", "Accept": "application/json"}
        if request.body is not None:
            headers["Content-Type"] = "application/json"
        if token := token_for(self._token_handle):
            headers["Authorization"] = f"Bearer {token}"
        return {**headers, **request.headers}

    def _connection(self) -> HTTPConnection:
        if self._process != os.getpid():
            self._process, self._idle = os.getpid(), deque()
        with suppress(IndexError):
            while not _is_open(connection := self._idle.pop()):
                connection.close()
            return connection
        return self._connect()

    def _connect(self) -> HTTPConnection:
        host, timeout = self._address.netloc, min(self._timeout, CONNECT_SECONDS)
        if self._address.scheme == "https":
            context = self._tls.context if self._tls else None
            connection: HTTPConnection = HTTPSConnection(host, timeout=timeout, context=context)
        else:
            connection = HTTPConnection(host, timeout=timeout)
        try:
            connection.connect()
        except ssl.SSLCertVerificationError as error:
            raise Unavailable(
                f"{self.url}: {printable(str(error))}. Pass `tls=`, or set SSL_CERT_FILE, to trust its issuer."
            ) from error
        except OSError as error:
            raise _Setback(str(error), maybe_done=False) from error
        return connection


def _address(url: str) -> SplitResult:
    """Without a query or a fragment, which are never sent. No error quotes the URL, in case it holds a password."""
    try:
        address = urlsplit(url.strip() if "://" in url else f"http://{url.strip()}")
        # Reading the port checks it. With a slash in a password, the password's start stands there.
        host, _port = address.hostname, address.port
        is_usable = address.scheme in ("http", "https") and bool(host)
    except ValueError:
        is_usable = False
    if not is_usable:
        raise ValueError(f"`url`, or BEAMPILOT_URL, is not the URL of a server, such as {DEFAULT_URL}.")
    if address.username is not None:
        raise ValueError("The URL must not hold credentials. Pass `token=`, or set BEAMPILOT_TOKEN.")
    return address._replace(path=address.path.rstrip("/"), query="", fragment="")


def _is_open(connection: HTTPConnection) -> bool:
    """An idle connection has something to read only if the server has closed it."""
    if connection.sock is None:
        return False
    with selectors.DefaultSelector() as selector:
        selector.register(connection.sock, selectors.EVENT_READ)
        return not selector.select(0)


def _retry_after(response: HTTPResponse) -> float:
    seconds = response.headers.get("Retry-After", "").strip()
    return float(seconds) if seconds.isdecimal() else 0.0


def _parameter(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return ",".join(map(str, value)) if isinstance(value, (list, tuple)) else str(value)
