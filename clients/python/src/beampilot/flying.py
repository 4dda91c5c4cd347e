"""A Bluesky plan that flies the lines of an experiment with `steering.lines`. It imports Bluesky."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from typing import Any

from bluesky import plan_stubs, preprocessors
from bluesky.protocols import Preparable, Stageable, Stoppable

from . import signals
from .encoding import Json
from .errors import BeampilotError, Exhausted
from .experiment import PAUSE_POLL_SECONDS, Experiment
from .moves import Plan
from .optimizer import PATIENCE_SECONDS
from .recorder import ID, Recorder, server_ids
from .results import Suggestion, Suggestions
from .run_engine import in_thread
from .transport import log

Columns = Mapping[str, Any]
"""By name, an entry for each reading of a line."""

# A plan that waits for the server comes to a checkpoint this often.
CHECKPOINT_SECONDS = 0.5


def fly_lines(
    experiment: Experiment,
    flyer: Any,
    *,
    batch: int = 4,
    lines: int | None = None,
    prepare: Callable[[Suggestion], Plan] | None = None,
    evaluate: Callable[[Suggestion, Columns], Columns] | None = None,
    exposure: str | None = None,
    spectrum: str = "spectrum",
    context: signals.Signals = (),
    md: Mapping[str, Any] | None = None,
) -> Plan:
    """Flies lines in one run, asking for `batch` at a time, until stopping is advised or `lines` have been flown.

    Each line is given to `flyer.prepare`, or to the plan `prepare`; then come kickoff, complete and collect. Name the
    collected data like the experiment's inputs and outputs, or have `evaluate` turn them into such columns. The input
    that moves must be among them. `exposure`, `spectrum` and `context` are those of `Optimizer`.
    """
    if prepare is None and not isinstance(flyer, Preparable):
        raise ValueError(f"{flyer.name} has no `prepare` to take a line. Pass `prepare=`, a plan that sets it up.")
    if batch < 1:
        raise ValueError(f"`batch` is {batch}; it must be at least 1.")
    server = _Server(experiment, Recorder(experiment, exposure, spectrum), context)
    flights = _Flights(flyer, server, prepare or partial(plan_stubs.prepare, flyer, wait=True), evaluate)
    about = {"plan_name": "fly_lines", "beampilot_experiment": experiment.name, **(md or {})}
    plan = preprocessors.subs_wrapper(preprocessors.run_wrapper(flights.run(batch, lines), md=about), flights.note)
    return (yield from preprocessors.stage_wrapper(plan, [flyer] if isinstance(flyer, Stageable) else []))


class _Flights:
    """The instrument's side of the plan."""

    def __init__(
        self,
        flyer: Any,
        server: _Server,
        prepare: Callable[[Suggestion], Plan],
        evaluate: Callable[[Suggestion, Columns], Columns] | None,
    ) -> None:
        self._flyer, self._server, self._prepare, self._evaluate = flyer, server, prepare, evaluate
        self._descriptors: set[str] = set()
        self._collected: dict[str, list[Any]] = {}

    def note(self, kind: str, document: Json) -> None:
        """The data are taken from the documents, since an abort would drop the answer to a `collect`."""
        if kind == "descriptor" and self._flyer.name in document["object_keys"]:
            self._descriptors.add(document["uid"])
        elif kind == "event_page" and document["descriptor"] in self._descriptors:
            for key, values in document["data"].items():
                self._collected.setdefault(key, []).extend(values)

    def run(self, batch: int, most: int | None) -> Plan:
        flown = 0
        try:
            while most is None or flown < most:
                if not (lines := (yield from self._server.ask(batch if most is None else min(batch, most - flown)))):
                    break
                for line in lines:
                    self._server.check()
                    yield from self._fly(line)
                flown += len(lines)
            yield from self._server.delivered()
        finally:
            self._server.release()

    def _fly(self, line: Suggestion) -> Plan:
        yield from plan_stubs.checkpoint()
        yield from self._prepare(line)
        self._collected, has_started = {}, False
        try:
            yield from plan_stubs.kickoff(self._flyer, wait=True)
            has_started = True
            yield from plan_stubs.complete(self._flyer, wait=True)
            yield from plan_stubs.collect(self._flyer, return_payload=False)
        except Exception:
            yield from self._salvage(line, has_started)
            raise
        self._server.tell(self._results(line))
        yield from plan_stubs.checkpoint()

    def _salvage(self, line: Suggestion, has_started: bool) -> Plan:
        """No fault in here may hide the one that cut the line short."""
        steps = [plan_stubs.stop(self._flyer)] if isinstance(self._flyer, Stoppable) else []
        # Before its start, a flyer may still hold the line before.
        if has_started and not self._collected:
            steps.append(plan_stubs.collect(self._flyer, return_payload=False))
        for step in steps:
            try:
                yield from step
            except Exception as error:
                log.warning("%s raised %r as its line was cut short.", self._flyer.name, error)
        try:
            if self._collected:
                self._server.tell(self._results(line), is_whole=False)
        except Exception as error:
            log.warning("The line that was cut short is not told: %r. Its data are in the run.", error)

    def _results(self, line: Suggestion) -> list[Json]:
        columns = self._evaluate(line, self._collected) if self._evaluate else self._collected
        lengths = {name: len(column) for name, column in columns.items()}
        if len(set(lengths.values())) != 1 or 0 in lengths.values():
            raise ValueError(f"{self._flyer.name} gave {lengths or 'no data'}; each name needs an entry a reading.")
        if line.along and line.along not in columns:
            raise ValueError(
                f"{self._flyer.name} gave {list(columns)}, and no read-back of {line.along!r}. "
                "Name it like the input, or pass `evaluate=`."
            )
        return [{**line.position, **dict(zip(columns, cells)), ID: line.id} for cells in zip(*columns.values())]


class _Server:
    """Calls run in threads, one after another, so a line is told during the next and the RunEngine stays in charge."""

    def __init__(self, experiment: Experiment, recorder: Recorder, context: signals.Signals) -> None:
        self._experiment, self._recorder = experiment, recorder
        contexts = [item["name"] for item in experiment.state()["inputs"] if item.get("context")] if context else []
        self._signals = signals.by_input(context, contexts)
        self._tells: list[Future[None]] = []
        self._held: set[int] = set()

    def ask(self, count: int) -> Plan:
        """Gives the next lines after any pause, or none when the plan should end."""
        yield from self.delivered()
        try:
            if not (answer := (yield from self._answer(count))):
                log.warning("%s is paused. Waiting until someone resumes it.", self._experiment.name)
            while not answer:
                yield from plan_stubs.sleep(PAUSE_POLL_SECONDS)
                answer = yield from self._answer(count)
        except Exhausted:
            return []
        self._held.update(line.id for line in answer)
        if not all(line.points for line in answer):
            raise ValueError(f"{self._experiment.name} suggests single points. Set its `steering.lines`.")
        return [] if answer.stop else answer.items

    def tell(self, results: list[Json], *, is_whole: bool = True) -> None:
        """Leaves out what is not finite. A whole line with nothing else is judged like a single point."""
        inputs = self._experiment.inputs
        placed = [result for result in results if all(signals.is_usable(result[name]) for name in inputs)]
        if not placed:
            raise ValueError(f"No reading of the line has a finite position. The first is {results[0]}.")
        points = [result for result in placed if self._recorder.is_reading(result)] or placed[: int(is_whole)]

        def record() -> None:
            try:
                self._recorder.record(points)
            except BeampilotError as error:
                log.warning("%s: line %s may not be stored: %s", self._experiment.name, results[0][ID], error)
                raise
            self._held.difference_update(server_ids(points))

        self._tells.append(self._in_turn(record))

    def check(self) -> None:
        """Raises what a tell has met so far."""
        while self._tells and self._tells[0].done():
            self._tells.pop(0).result()

    def delivered(self) -> Plan:
        if self._tells:
            yield from _until_done(self._tells[-1])
        self.check()

    def release(self) -> None:
        """Gives back the lines that were not told. The program does not exit before that and the tells are over."""
        if self._held:
            wait([self._in_turn(partial(self._recorder.release, self._held))], PATIENCE_SECONDS)

    def _answer(self, count: int) -> Plan:
        ask = partial(self._experiment.ask, count, fixed=signals.read(self._signals) or None, wait=False)
        asking = in_thread(ask, after=None)
        try:
            yield from _until_done(asking)
        except BaseException:
            asking.add_done_callback(self._abandon_late_answer)
            raise
        return asking.result()

    def _abandon_late_answer(self, asking: Future[Suggestions]) -> None:
        def abandon() -> None:
            with suppress(BeampilotError):
                self._experiment.abandon(asking.result())

        in_thread(abandon, after=None)

    def _in_turn(self, change: Callable[[], None]) -> Future[None]:
        return in_thread(change, after=self._tells[-1] if self._tells else None, holds_exit=True)


def _until_done(future: Future[Any]) -> Plan:
    while not future.done():
        yield from plan_stubs.checkpoint()
        yield from plan_stubs.wait_for([partial(asyncio.to_thread, wait, [future], CHECKPOINT_SECONDS)])
