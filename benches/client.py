"""What the benchmarks share: a scratch server, a keep-alive client, a test signal and a stopwatch."""

import argparse
import http.client
import json
import os
import socket
import statistics
import subprocess
import tempfile
import time
import urllib.parse
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Json = dict[str, Any]

MEGABYTE = 1e6
UNIT_SQUARE = [{"name": name, "min": 0, "max": 1} for name in "uv"]
NOISE_VARIANCE = 0.05**2


class RefusedError(Exception):
    def __init__(self, status: int, text: str) -> None:
        super().__init__(f"HTTP {status}: {text[:500]}")
        self.status = status


class Connection:
    """One kept-alive connection, for one thread."""

    def __init__(self, url: str) -> None:
        self.http = http.client.HTTPConnection(urllib.parse.urlsplit(url).netloc, timeout=3600)

    def send(self, method: str, path: str, body: Json | None, headers: dict[str, str]) -> tuple[bytes, str | None]:
        """The answer's bytes and its ETag."""
        if token := os.environ.get("BEAMPILOT_TOKEN"):
            headers = headers | {"Authorization": f"Bearer {token}"}
        self.http.request(method, path, None if body is None else json.dumps(body).encode(), headers)
        response = self.http.getresponse()
        content = response.read()
        if response.status >= 400:
            raise RefusedError(response.status, content.decode(errors="replace"))
        return content, response.getheader("ETag")

    def call(self, method: str, path: str, body: Json | None = None) -> Json:
        answer: Json = json.loads(self.send(method, path, body, {})[0] or "{}")
        return answer


@dataclass
class Experiment:
    connection: Connection
    path: str

    def get(self, route: str) -> Json:
        return self.connection.call("GET", f"{self.path}/{route}")

    def post(self, route: str, **body: Any) -> Json:
        return self.connection.call("POST", f"{self.path}/{route}", body)

    def tell(self, x: Array, y: Array, **each: Any) -> None:
        rows = [{"x": position, "y": value, **each} for position, value in zip(x.tolist(), y.tolist(), strict=True)]
        self.post("observations", observations=rows)

    def step(self, measure: Callable[[Array], Array], **each: Any) -> str:
        """One ask and one tell, as two requests. Gives the suggestion's reason."""
        suggestion = self.post("ask")["suggestions"][0]
        x = np.array([suggestion["x"]])
        self.tell(x, measure(x), suggestion=suggestion["id"], **each)
        return str(suggestion["reason"])

    def refit(self) -> Json:
        """Queues a refit and waits until it is in use."""
        fit = self.post("fits?wait=60")
        while fit["status"] in ("queued", "running"):
            time.sleep(0.2)
            fit = self.get(f"fits/{fit['id']}")
        if fit["status"] != "done":
            raise RuntimeError(f"the refit did not finish: {fit}")
        return fit


@contextmanager
def experiment(url: str, **definition: Any) -> Iterator[Experiment]:
    """A new experiment, erased afterwards. By default it covers the unit square and refits only on request."""
    name, connection = f"bench-{uuid.uuid4().hex[:12]}", Connection(url)
    defaults = {"name": name, "inputs": UNIT_SQUARE, "refit": {"automatic": False}, "seed": 0}
    connection.call("POST", "/v1/experiments", defaults | definition)
    try:
        yield Experiment(connection, f"/v1/experiments/{name}")
    finally:
        Connection(url).call("DELETE", f"/v1/experiments/{name}?purge=true")


@dataclass
class Server:
    url: str
    pid: int | None

    def memory(self, field: str = "VmRSS") -> float:
        """Resident bytes now, or with VmHWM at their peak. Postgres is not counted. Needs Linux."""
        if self.pid is None:
            raise SystemExit("Measuring memory needs the server's process: give --pid with --url, or neither.")
        status = dict(line.split(":", 1) for line in Path(f"/proc/{self.pid}/status").read_text().splitlines())
        return 1024.0 * int(status[field].split()[0])

    def reset_peak(self) -> float:
        """Starts the peak again from the present size, and gives that."""
        size = self.memory()
        Path(f"/proc/{self.pid}/clear_refs").write_text("5")
        return size


def arguments(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    release = Path(__file__).resolve().parent.parent / "target/release/beampilot"
    parser.add_argument("--binary", default=os.environ.get("BEAMPILOT_BINARY", str(release)), help="[%(default)s]")
    parser.add_argument("--url", help="a running server to use instead of a scratch one")
    parser.add_argument("--pid", type=int, help="that server's process, to measure its memory")
    return parser


@contextmanager
def server(options: argparse.Namespace) -> Iterator[Server]:
    """The server at --url, or else a new one with its own Postgres, erased afterwards."""
    if options.url:
        yield Server(options.url, options.pid)
        return
    if not Path(options.binary).exists():
        raise SystemExit(f"{options.binary} is missing. Run `cargo build --release`, or give --binary.")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    settings = {name: value for name, value in os.environ.items() if not name.endswith("DATABASE_URL")}
    with tempfile.TemporaryDirectory() as folder, open(f"{folder}/log", "w") as log:
        # Under root, Postgres runs as another user, who must be able to pass through.
        os.chmod(folder, 0o755)
        command = [options.binary, "serve", "--listen", address, "--data-dir", f"{folder}/data"]
        with subprocess.Popen(command, env=settings, stdout=log, stderr=log) as process:
            try:
                if not _becomes_ready(f"http://{address}", process):
                    raise SystemExit("The server did not start:\n" + Path(log.name).read_text())
                yield Server(f"http://{address}", process.pid)
            finally:
                process.terminate()


def _becomes_ready(url: str, process: subprocess.Popen[bytes]) -> bool:
    deadline = time.monotonic() + 120
    while process.poll() is None and time.monotonic() < deadline:
        try:
            Connection(url).send("GET", "/readyz", None, {})
            return True
        except (OSError, RefusedError):
            time.sleep(0.1)
    return False


class Sample:
    """Waves and a narrow peak on the unit square, with seeded noise."""

    def __init__(self, seed: int = 0) -> None:
        self.rng = np.random.default_rng(seed)

    def measure(self, x: Array) -> Array:
        u, v = x.T
        signal = np.cos(8 * u + 3 * v) * np.sin(6 * v) + 1.5 * np.exp(-((u - 0.7) ** 2 + (v - 0.35) ** 2) / 0.008)
        return np.asarray(signal + self.rng.normal(0, NOISE_VARIANCE**0.5, len(x)))

    def scatter(self, count: int) -> tuple[Array, Array]:
        x = self.rng.random((count, 2))
        return x, self.measure(x)


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def median_seconds(work: Callable[[], object], repeats: int) -> float:
    return statistics.median(seconds(work) for _ in range(repeats))
