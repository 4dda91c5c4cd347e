"""Many live experiments on one server, each with automatic refits and a dashboard that polls it.

An experiment that reaches --readings is erased and begun again, and their ages are staggered. So the load is steady,
and memory that keeps growing is a leak.
"""

import http.client
import threading
import time
from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import client
import numpy as np
from client import MEGABYTE, Connection, RefusedError, Sample, Server

POLLED = ("", "/posterior?grid=64,64", "/suggestions")


@dataclass
class Window:
    steps: list[float] = field(default_factory=list)
    polls: list[float] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


class Facility:
    def __init__(self, options: Namespace, url: str) -> None:
        self.options, self.url = options, url
        self.window = Window()
        self.done = threading.Event()
        self.paths: dict[int, str] = {}

    def steer(self, beamline: int) -> None:
        sample, options = Sample(beamline), self.options
        head_start = options.readings * beamline // options.experiments
        self.done.wait(options.measure * beamline / options.experiments)
        while not self.done.is_set():
            with client.experiment(self.url, refit={"automatic": True}, seed=beamline) as ours:
                ours.tell(*sample.scatter(head_start + 1))
                self.paths[beamline] = ours.path
                for _ in range(head_start + 1, options.readings):
                    if took := self.attempt(
                        ours.connection, lambda: self.window.reasons.append(ours.step(sample.measure))
                    ):
                        self.window.steps.append(took)
                    if self.done.wait(options.measure):
                        break
                del self.paths[beamline]
            head_start = 0

    def watch(self, beamline: int) -> None:
        connection = Connection(self.url)
        tags: dict[str, str | None] = {}

        def poll() -> None:
            for route in POLLED:
                if path := self.paths.get(beamline):
                    tag = tags.get(route)
                    headers = {"Accept-Encoding": "gzip"} | ({"If-None-Match": tag} if tag else {})
                    try:
                        tags[route] = connection.send("GET", path + route, None, headers)[1]
                    except RefusedError:
                        # An experiment that has just been erased is no failure.
                        if self.paths.get(beamline) == path:
                            raise

        self.done.wait(self.options.poll * beamline / self.options.experiments)
        while not self.done.wait(self.options.poll):
            if took := self.attempt(connection, poll):
                self.window.polls.append(took)

    def attempt(self, connection: Connection, work: Callable[[], None]) -> float | None:
        try:
            return client.seconds(work)
        except (RefusedError, OSError, http.client.HTTPException) as error:
            self.window.failures.append(str(error))
            connection.http.close()
            return None


def show(label: str, window: Window, duration: float, memory: float) -> None:
    median, tail = 1e3 * np.percentile(window.steps or [np.nan], [50, 99])
    print(
        f"{label:>7}{len(window.steps) / duration:9.1f}{median:9.1f} ms{tail:9.1f} ms"
        f"{len(window.polls) / duration:9.1f}{1e3 * np.percentile(window.polls or [np.nan], 99):9.1f} ms"
        f"{window.reasons.count('fallback'):11}{len(window.failures):10}{memory / MEGABYTE:7.0f} MB",
        flush=True,
    )


def observe(facility: Facility, server: Server, options: Namespace) -> None:
    print("   time  steps/s      median        99th  polls/s        99th  fallbacks  failures    memory")
    whole, sizes, length = Window(), [], options.seconds / options.windows
    for index in range(options.windows):
        time.sleep(length)
        window, facility.window = facility.window, Window()
        sizes.append(server.memory())
        show(f"{(index + 1) * length:.0f} s", window, length, sizes[-1])
        for name, values in vars(window).items():
            getattr(whole, name).extend(values)
    show("in all", whole, options.seconds, server.memory("VmHWM"))
    print(f"Memory at the end is {sizes[-1] / sizes[(len(sizes) - 1) // 2]:.2f} times that half way through.")
    if whole.failures:
        print(f"The first failure: {whole.failures[0]}")


def main() -> None:
    parser = client.arguments(__doc__)
    parser.add_argument("--experiments", type=int, default=50)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--windows", type=int, default=10, help="lines of figures [%(default)s]")
    parser.add_argument("--readings", type=int, default=300, help="an experiment's length [%(default)s]")
    parser.add_argument("--measure", type=float, default=1, help="seconds between steps; 0 is flat out [%(default)s]")
    parser.add_argument("--poll", type=float, default=2, help="seconds between a dashboard's polls [%(default)s]")
    options = parser.parse_args()

    with client.server(options) as server, ThreadPoolExecutor(2 * options.experiments) as threads:
        facility = Facility(options, server.url)
        jobs = [threads.submit(job, n) for n in range(options.experiments) for job in (facility.steer, facility.watch)]
        try:
            observe(facility, server, options)
        finally:
            facility.done.set()
        for job in jobs:
            job.result()


if __name__ == "__main__":
    main()
