"""A server, and the experiments on it."""

import os
import ssl
import time
import uuid
from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeAlias
from urllib.parse import quote

from .encoding import Json, Table, given, matrix
from .experiment import Experiment
from .files import OCTETS, Source, contents
from .transport import Request, Transport

Inputs: TypeAlias = Mapping[str, Sequence[float] | Mapping[str, Any]] | Sequence[Mapping[str, Any]]
"""By name, `(min, max)` or a dict with `min`, `max`, `unit`, `step` and so on; or a list of such dicts with `name`."""


class Client:
    """A connection to a server.

    `url` defaults to BEAMPILOT_URL, then to http://127.0.0.1:8321, and `token` to BEAMPILOT_TOKEN.
    `timeout` is how many seconds of silence end a try. A call is tried again for `retry_seconds` while the server
    is down or busy, and then raises `Unavailable`.
    """

    def __init__(
        self,
        url: str | None = None,
        token: str | None = None,
        *,
        timeout: float = 120.0,
        retry_seconds: float = 120.0,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        self._transport = Transport(url, token, timeout, retry_seconds, tls)

    def __repr__(self) -> str:
        return f"<Client {self.url}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Closes idle connections. A later call opens a new one."""
        self._transport.close()

    @property
    def url(self) -> str:
        return self._transport.url

    def create(
        self,
        name: str,
        inputs: Inputs,
        *,
        outputs: str | Sequence[str] | Mapping[str, Any] | None = None,
        candidates: Table | None = None,
        model: Mapping[str, Any] | None = None,
        steering: Mapping[str, Any] | None = None,
        refit: Mapping[str, Any] | None = None,
        seed: int | None = None,
        metadata: object = None,
    ) -> Experiment:
        """A new experiment, or the one that has this name and definition already: a script can be restarted.

        `outputs` is a name, a list of names, or `{"axis": {"name", "unit", "values"}}` for a spectrum.
        """
        listed = [_input(*pair) for pair in inputs.items()] if isinstance(inputs, Mapping) else list(inputs)
        if outputs is not None and not isinstance(outputs, Mapping):
            outputs = {"tasks": [outputs] if isinstance(outputs, str) else list(outputs)}
        if candidates is not None:
            candidates = matrix(candidates, [item.get("name", "") for item in listed], "candidates")
        rest = given(outputs=outputs, candidates=candidates, model=model, steering=steering, refit=refit, seed=seed)
        definition = given(name=name, inputs=listed, **rest, metadata=metadata)
        return Experiment(self._transport, self._transport.call("POST", "/v1/experiments", definition))

    def experiment(self, name: str) -> Experiment:
        """An experiment that exists."""
        record = self._transport.call("GET", f"/v1/experiments/{quote(name, safe='')}", candidates=False)
        return Experiment(self._transport, record)

    def experiments(self, *, archived: bool = False) -> list[Json]:
        """The definition and state of each experiment in use, or of each archived one."""
        return list(self._transport.items("/v1/experiments", archived=archived))

    def import_experiment(self, path: str | os.PathLike[str], name: str | None = None) -> Experiment:
        """Loads a file written by `Experiment.export`, under its own name or another."""
        with open(path, "rb") as file:
            headers = {"Content-Type": "application/x-ndjson"}
            request = Request("POST", "/v1/imports", {"name": name}, file, headers, repeatable=False)
            return Experiment(self._transport, self._transport.json(request))

    def preview_scans(self, file: Source, *, decimal: str | None = None, encoding: str | None = None) -> Json:
        """The format, scans and columns that the server finds in a file. Nothing is stored."""
        query = {"decimal": decimal, "encoding": encoding}
        return dict(self._transport.json(Request("POST", "/v1/scans/preview", query, contents(file), OCTETS)))

    def access(self) -> Json:
        """The `role` of this client, and the `prefix` of the names that it reaches."""
        return dict(self._transport.call("GET", "/v1/access"))

    def wait_until_ready(self) -> None:
        """Returns once the server can serve, or raises `Unavailable`."""
        self._transport.send(Request("GET", "/readyz"))

    def metrics(self) -> str:
        """The server's Prometheus metrics."""
        return self._transport.send(Request("GET", "/metrics", headers={"Accept": "*/*"})).decode()


def fresh_name(prefix: str) -> str:
    """A name that no experiment has, which sorts by time."""
    return f"{prefix}-{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:6]}"


def _input(name: str, extent: Sequence[float] | Mapping[str, Any]) -> Mapping[str, Any]:
    if isinstance(extent, Mapping):
        return {"name": name, **extent}
    if len(extent) != 2:
        raise ValueError(f"The input {name!r} is {extent!r}; write (min, max), or a dict with min, max, step and unit.")
    return {"name": name, "min": extent[0], "max": extent[1]}
