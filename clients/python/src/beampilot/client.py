"""A server, and the experiments on it."""

from __future__ import annotations

import os
import time
import uuid
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from .definition import Inputs, Outputs, described_model, described_outputs, freezing_seconds, listed_inputs
from .encoding import Json, Table, given, to_json
from .experiment import Experiment
from .files import OCTETS, Source, contents
from .positions import choices_of, to_send
from .tls import TlsChoice
from .transport import Request, Transport

if TYPE_CHECKING:
    from typing_extensions import Self


class Client:
    """A connection to a server.

    `url` defaults to BEAMPILOT_URL, then to http://127.0.0.1:8321, and `token` to BEAMPILOT_TOKEN.
    `timeout` is how many seconds of silence end a try. A call is tried again for `retry_seconds` while the server
    is down or busy, and then raises `Unavailable`. `tls` is an `ssl.SSLContext`, or a function that returns one.
    """

    def __init__(
        self,
        url: str | None = None,
        token: str | None = None,
        *,
        timeout: float = 120.0,
        retry_seconds: float = 120.0,
        tls: TlsChoice | None = None,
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
        outputs: Outputs | None = None,
        candidates: Table | None = None,
        model: Mapping[str, Any] | None = None,
        steering: Mapping[str, Any] | None = None,
        refit: Mapping[str, Any] | None = None,
        seed: int | None = None,
        metadata: object = None,
    ) -> Experiment:
        """A new experiment, or the one that has this name and definition already: a script can be restarted.

        `outputs` is a name, a list of names, or `{"axis": {"name", "unit", "values"}}` for a spectrum.
        `model={"like": [...]}` takes earlier experiments on the same inputs, or their names, the most alike last.
        `model={"formula": ..., "parameters": {...}}` takes `(min, max)`, a number or a dict for each parameter.
        """
        listed, outputs, model = listed_inputs(inputs), described_outputs(outputs), described_model(model)
        if candidates is not None:
            candidates = to_send(
                candidates, [item.get("name", "") for item in listed], choices_of(listed), "candidates"
            )
        rest = given(outputs=outputs, candidates=candidates, model=model, steering=steering, refit=refit, seed=seed)
        definition = given(name=name, inputs=listed, **rest, metadata=metadata)
        request = Request("POST", "/v1/experiments", body=to_json(definition), extra_seconds=freezing_seconds(model))
        return Experiment(self._transport, self._transport.json(request))

    def create_from_scan(self, name: str, file: Source, **columns: str | int | Sequence[str]) -> Experiment:
        """A new experiment with the ranges, units and rows of a scan file. It takes the columns as `tell_scan` does.

        `x` and `y` are guessed where they are left out: check the experiment's `inputs` and `outputs`.
        """
        content = contents(file)
        proposal = self._transport.json(Request("POST", "/v1/scans/proposal", columns, content, OCTETS))
        experiment = self.create(name, proposal["inputs"], outputs=proposal["outputs"])
        experiment.tell_scan(content, **proposal["parameters"])
        return experiment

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
            request = Request("POST", "/v1/imports", {"name": name}, file, headers, conflicts_with_itself=True)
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
