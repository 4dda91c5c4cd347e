"""One experiment on the server."""

from __future__ import annotations

import os
import time
import uuid
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Union

import numpy as np
from numpy.typing import ArrayLike

from . import lines, readings
from .changes import Changing
from .compat import zip_equal
from .definition import FREEZING_SECONDS, described_model, described_outputs, freezing_seconds, merged_inputs
from .encoding import Array, Choice, Json, Table, Time, floats, given, to_json
from .errors import Unavailable
from .files import OCTETS, Source, contents, replacing
from .jobs import Job
from .notices import NoticeLog
from .operating import Operating
from .parameters import Estimating
from .positions import Coordinates, Fixed, choices_of, to_send
from .querying import Querying, Weights
from .readings import Details, Where
from .results import Notice, Observations, Receipt, Stop, Suggestion, Suggestions
from .transport import Request, Transport, log

if TYPE_CHECKING:
    from typing_extensions import Unpack

ReadingIds = Union[int, Iterable[int]]
Reserved = Union[Suggestion, int, Iterable[Union[Suggestion, int]]]

PAUSE_POLL_SECONDS = 1.0


class AskOptions(TypedDict, total=False):
    """They hold for one ask only."""

    acquisition: Choice | None
    position: Table | None
    travel: tuple[Table, ArrayLike] | None
    """Positions, and the seconds from here to each; infinity or NaN where it cannot be reached."""
    bounds: Mapping[str, Sequence[float]] | None
    fixed: Fixed | None
    candidates: Table | None
    outputs: Weights | None
    reserve: bool
    deadline_seconds: float
    observations: Sequence[Mapping[str, Any]]
    """Told first, in the same round trip; see `Experiment.readings`."""


class Experiment(Querying, Operating, Changing, Estimating):
    """Made by `Client.create`, `Client.experiment` or `next`. All its state is on the server."""

    _with_choices: frozenset[str] = frozenset()  # For a pickle of 0.1.0.

    def __init__(self, transport: Transport, record: Json) -> None:
        self._transport = transport
        self.name: str = record["name"]
        self._path = f"/v1/experiments/{self.name}"
        self.inputs: list[str] = [item["name"] for item in record["inputs"]]
        self._with_choices = frozenset(choices_of(record["inputs"]))
        outputs = record["outputs"] or {}
        self.channels: Array | None = floats(outputs["axis"]["values"]) if outputs.get("axis") else None
        """The values of a spectrum's axis."""
        names = outputs.get("tasks") or ["y"] if self.channels is None else self.channels.tolist()
        self.outputs: list[str] = [str(name) for name in names]
        self._space: Json | None = {key: record[key] for key in ("inputs", "outputs")}
        self._notices(record)

    def __repr__(self) -> str:
        return f"<Experiment {self.dashboard_url}>"

    @property
    def dashboard_url(self) -> str:
        return f"{self._transport.url}/#/{self.name}"

    def state(self, *, candidates: bool = False) -> Json:
        """The definition, `observations`, `pending`, `revision`, `fit`, `stop`, `beam`, `changes` and `progress`."""
        return self._call("GET", "", candidates=candidates)

    def stop_advice(self) -> Stop:
        return Stop.read(self.state())

    def patch(self, *, if_revision: int | None = None, **changes: Any) -> Json:
        """Merges fields, written as for `create`, into the definition; None puts one back to its default.

        Inputs are merged by name: `inputs={"x": (0, 10)}` keeps the unit and step of `x`, and the other inputs.
        The data stay.
        """
        headers = {} if if_revision is None else {"If-Match": str(if_revision)}
        body, seconds = to_json(self._as_patch(changes)), freezing_seconds(changes.get("model"))
        request = Request(
            "PATCH", self._path, {}, body, headers, conflicts_with_itself=bool(headers), extra_seconds=seconds
        )
        answer, self._space = dict(self._transport.json(request)), None
        self._notices(answer)
        return answer

    def next(self, name: str, **changes: Any) -> Experiment:
        """The next of a series: this definition with no readings, which starts from this map and the series' first.

        `changes` are those of `patch`, such as `metadata={"kelvin": 20}`. Called again, it gives the same experiment.
        """
        body = to_json({**self._as_patch(changes), "name": name})
        request = Request("POST", f"{self._path}/next", body=body, extra_seconds=FREEZING_SECONDS)
        return Experiment(self._transport, self._transport.json(request))

    def _as_patch(self, fields: Json) -> Json:
        changes = dict(fields)
        if changes.get("inputs") is not None:
            changes["inputs"] = merged_inputs(self.state()["inputs"], changes["inputs"])
        if "outputs" in changes:
            changes["outputs"] = described_outputs(changes["outputs"])
        if "model" in changes:
            changes["model"] = described_model(changes["model"])
        if changes.get("candidates") is not None:
            changes["candidates"] = self._positions(changes["candidates"], "candidates")
        return changes

    def archive(self) -> None:
        """Hides the experiment and makes it read-only. Nothing is destroyed."""
        self._transport.call("DELETE", self._path)

    def restore(self) -> None:
        self._call("POST", "/restore")

    def purge(self) -> None:
        """Erases the experiment for good."""
        self._transport.send(Request("DELETE", self._path, {"purge": True}, repeatable=False))

    def ask(
        self, n: int = 1, *, key: str | None = None, wait: bool = True, **options: Unpack[AskOptions]
    ) -> Suggestions:
        """Where to measure next. Fewer than `n` come back when few are left, and with none it raises `Exhausted`.

        While the experiment is paused this waits; with `wait=False` it gives no suggestions instead.
        """
        body = given(n=n, key=key or uuid.uuid4().hex, pausable=True, **options)
        if "candidates" in body:
            body["candidates"] = self._positions(body["candidates"], "candidates")
        if "position" in body:
            body["position"] = self._positions(body["position"], "position").ravel()
        if "travel" in body:
            nodes, seconds = body["travel"]
            reachable = [float(own) if np.isfinite(own) else None for own in floats(seconds).ravel()]
            body["travel"] = {"positions": self._positions(nodes, "travel"), "seconds": reachable}
        answer = self._keyed("/ask", body, body["key"], options.get("deadline_seconds") or 0.0)
        if wait and answer.get("paused"):
            answer = self._ask_when_resumed(body, answer)
        items = [Suggestion.read(item, self.inputs) for item in answer["suggestions"]]
        notices = self._notices(answer, recurring=True)
        return Suggestions(items, Stop.read(answer), answer["revision"], answer["fit"], notices)

    def _ask_when_resumed(self, body: Json, answer: Json) -> Json:
        """The readings in `body` are stored by now, and their notices are in `answer`."""
        log.warning("%s is paused. Waiting until someone resumes it: %s", self.name, self.dashboard_url)
        notices, body = answer.get("notices", []), {**body, "observations": None}
        while answer.get("paused"):
            time.sleep(PAUSE_POLL_SECONDS)
            answer = self._keyed("/ask", body, body["key"], body.get("deadline_seconds", 0.0))
        return {**answer, "notices": notices + answer.get("notices", [])}

    def readings(self, x: Where, y: Table, **details: Unpack[Details]) -> list[Json]:
        """The rows that `tell` would send, for `ask(observations=...)`."""
        x, y, details = lines.unrolled(x, y, details, self.outputs, self._notice_log)
        return readings.rows(x, y, details, self._positions, self.outputs)

    def tell(
        self,
        x: Where,
        y: Table,
        *,
        key: str | Sequence[str] | None = None,
        replace: bool = False,
        **details: Unpack[Details],
    ) -> Receipt:
        """Stores one reading or many, all or none, and returns once they are committed.

        `x` is positions, or the suggestions that were measured. NaN in `y` is an output that was not measured.
        A line takes a value for each point from its start on, and fewer if it was cut short; several take a list each.
        A text `key` stands for the whole call: it is the first reading's, and the others get `key:1`, `key:2`, ...
        """
        rows, key = self.readings(x, y, **details), uuid.uuid4().hex if key is None else key
        keys = [f"{key}:{i}" if i else key for i in range(len(rows))] if isinstance(key, str) else key
        for row, own in zip_equal(rows, readings.spread(keys, len(rows), "key")):
            row["key"] = own
        answer = self._keyed("/observations", {"observations": rows, "replace": replace}, key)
        return Receipt(answer["ids"], answer["stored"], answer["revision"], self._notices(answer, recurring=True))

    def tell_scan(self, file: Source, **columns: str | int | Sequence[str]) -> Json:
        """Tells the rows of a scan file or table. Rows already told are skipped, so a growing file can be resent.

        The keywords are the upload's parameters: `scan`, `x`, `y`, `exposure` and so on. A refusal with the code
        "ambiguous" names the one that settles it, such as `overlap="new_pass"`, `overlap="replace"`, `run="second"`,
        `units="convert"`, `decimal="comma"`, or `exposure=""` for none.
        """
        answer = dict(self._transport.json(Request("POST", f"{self._path}/scans", columns, contents(file), OCTETS)))
        self._notices(answer)
        return answer

    def observations(self, *, retracted: bool = False) -> Observations:
        """The readings in the model, and with `retracted` the others too."""
        rows = list(self._transport.items(f"{self._path}/observations", retracted=retracted, limit=10_000))
        return Observations.read(rows, len(self.inputs), len(self.outputs))

    def retract(
        self, reading: ReadingIds | None = None, *, since: Time | None = None, until: Time | None = None
    ) -> list[int]:
        """Takes readings out of the model by id, by time or both, all or none. Gives the ids that changed.

        A time is a datetime, RFC 3339 text or seconds since 1970, and both ends are included. The rows are kept.
        """
        return list(self._call("POST", "/observations/retract", _selection(reading, since, until))["ids"])

    def restore_reading(
        self, reading: ReadingIds | None = None, *, since: Time | None = None, until: Time | None = None
    ) -> list[int]:
        return list(self._call("POST", "/observations/restore", _selection(reading, since, until))["ids"])

    def suggestions(self, status: str | None = None) -> list[Json]:
        """All, or those that are `pending`, `expired`, `told`, `abandoned` or `failed`."""
        return list(self._transport.items(f"{self._path}/suggestions", status=status))

    def abandon(self, suggestion: Reserved) -> None:
        """One or many will not be measured, and their area is open again, even after `fail`."""
        for number in _ids(suggestion, "suggestion"):
            self._call("DELETE", f"/suggestions/{number}")

    def fail(self, suggestion: Reserved) -> None:
        """One or many could not be measured, and later suggestions keep away from them."""
        for number in _ids(suggestion, "suggestion"):
            self._call("POST", f"/suggestions/{number}/fail")

    def model(self) -> Json:
        """The model in use with every number filled in, its `log_likelihood`, `engine` and `jitter`."""
        return self._call("GET", "/model")

    def diagnostics(self) -> Json:
        """Leave-one-out error, interval coverage, suspect readings and the relevance of each input."""
        return self._call("GET", "/diagnostics")

    def fit(
        self, *, method: str | None = None, starts: int | None = None, iterations: int | None = None, wait: bool = True
    ) -> Job:
        """Refits the hyperparameters to every reading told so far."""
        return self._start("/fits", given(method=method, starts=starts, iterations=iterations), wait)

    def fits(self) -> list[Job]:
        path = f"{self._path}/fits"
        return [Job(self._transport, path, record) for record in self._transport.items(path)]

    def compare(
        self,
        models: Sequence[Mapping[str, Any]] | None = None,
        *,
        search: Literal["symmetry", "kernel"] | None = None,
        adopt: bool = False,
        wait: bool = True,
    ) -> Job:
        """Ranks `models`, or those of a `search`, by evidence. The job's `record["ranking"]` has the best first."""
        described = None if models is None else [described_model(model) for model in models]
        return self._start("/comparisons", given(models=described, search=search, adopt=adopt), wait)

    def comparison(self, number: int) -> Job:
        return Job(self._transport, f"{self._path}/comparisons", self._call("GET", f"/comparisons/{number:d}"))

    def save_csv(self, path: str | os.PathLike[str]) -> None:
        """Writes the readings as a table."""
        self._download("/observations", "text/csv", Path(path))

    def export(self, path: str | os.PathLike[str]) -> None:
        """Writes the whole experiment, for `Client.import_experiment`."""
        self._download("/export", "application/x-ndjson", Path(path))

    def _call(self, method: str, below: str, body: object = None, **query: object) -> Json:
        return dict(self._transport.call(method, self._path + below, body, **query))

    def _keyed(self, below: str, body: Json, key: object, seconds: float = 0.0) -> Json:
        request = Request("POST", self._path + below, body=to_json(body), extra_seconds=max(0.0, seconds))
        try:
            return dict(self._transport.json(request))
        except Unavailable as error:
            if isinstance(key, str):
                error.key = key
                error.args = (f"{error} Calling again with key={key!r} is safe, whether or not this arrived.",)
            raise

    def _notices(self, answer: Json, *, recurring: bool = False) -> list[Notice]:
        notices = Notice.all_in(answer)
        for notice in notices:
            (self._notice_log.warn_if_new if recurring else self._notice_log.warn)(notice)
        return notices

    @cached_property
    def _notice_log(self) -> NoticeLog:
        return NoticeLog(self.name)

    def _described(self) -> Json:
        """The `inputs` and `outputs` as last seen, which spares a request. What 0.1.0 pickled has not kept them."""
        self._space = getattr(self, "_space", None) or self.state()
        return self._space

    def _positions(self, table: Any, what: str) -> Coordinates:
        return to_send(table, self.inputs, self._with_choices, what)

    def _start(self, below: str, body: Json, wait: bool) -> Job:
        job = Job(self._transport, self._path + below, self._call("POST", below, body))
        return job.wait() if wait else job

    def _download(self, below: str, media_type: str, path: Path, query: Json | None = None) -> None:
        with replacing(path) as sink:
            self._transport.send(
                Request("GET", self._path + below, query or {}, headers={"Accept": media_type}, sink=sink)
            )


def _selection(reading: ReadingIds | None, since: Time | None, until: Time | None) -> Json:
    times = given(since=since, until=until)
    return times if times and reading is None else {"ids": _ids(reading, "reading"), **times}


def _ids(value: Any, what: str) -> list[int]:
    """All are checked before any is used. A mask's True must not pass for the id 1."""
    ids = []
    for item in value if np.iterable(value) and not isinstance(value, (str, bytes)) else [value]:
        number = item.id if isinstance(item, Suggestion) and what == "suggestion" else item
        if number is None and item is not None:
            raise ValueError("This suggestion came from an ask with `reserve=False`, so the server has not kept it.")
        if isinstance(number, bool) or not isinstance(number, (int, np.integer)):
            remedy = "`observations().ids[mask]`" if what == "reading" else "what `ask` returned"
            raise ValueError(f"`{what}` holds {item!r}; it must be one id or many, whole numbers. Pass {remedy}.")
        ids.append(int(number))
    return ids
