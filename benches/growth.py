"""How a step's time and the server's memory grow with the readings, on default settings.

Each count gets a new server, which is told the readings, refits, and takes some steps. The peak covers all of that.
"""

from argparse import Namespace

import client
import numpy as np
from client import MEGABYTE, Array, Sample


def readings(path: str | None, count: int) -> tuple[Array, Array]:
    """Simulated ones, or a seeded choice of a CSV file's rows: two positions and a value, under a header."""
    if path is None:
        return Sample().scatter(count)
    rows = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1, 2))
    if len(rows) < count:
        raise SystemExit(f"{path} has only {len(rows)} rows.")
    rows = np.random.default_rng(0).permutation(rows)[:count]
    return rows[:, :2], rows[:, 2]


def measure(options: Namespace, count: int) -> tuple[float, float]:
    """A step's seconds, and the bytes by which the server grew."""
    x, y = readings(options.map, count)
    inputs = [{"name": name, "min": column.min(), "max": column.max()} for name, column in zip("uv", x.T, strict=True)]
    reasons = []

    def nearest_reading(position: Array) -> Array:
        return y[[np.argmin((((x - position) / np.ptp(x, axis=0)) ** 2).sum(axis=1))]]

    with client.server(options) as server, client.experiment(server.url, inputs=inputs) as ours:
        empty = server.reset_peak()
        ours.tell(x, y)
        refit = client.seconds(ours.refit)
        first = client.seconds(lambda: ours.post("ask", reserve=False, deadline_seconds=600))
        step = client.median_seconds(lambda: reasons.append(ours.step(nearest_reading)), options.steps)
        peak = server.memory("VmHWM")
    print(
        f"{count:8}{refit:9.1f} s{first:10.2f} s{step * 1e3:9.1f} ms{reasons.count('fallback'):11}"
        f"{peak / MEGABYTE:9.0f} MB{3 * 8 * count**2 / MEGABYTE + 300:14.0f} MB",
        flush=True,
    )
    return step, peak - empty


def main() -> None:
    parser = client.arguments(__doc__)
    parser.add_argument("counts", nargs="*", type=int, default=[1000, 2000, 5000, 10000])
    parser.add_argument("--map", help="a CSV file whose first three columns are two positions and a value")
    parser.add_argument("--steps", type=int, default=21)
    options = parser.parse_args()

    print(
        f"{'readings':>8}{'refit':>11}{'first ask':>12}{'step':>12}{'fallbacks':>11}{'peak':>12}{'24n² + 300 MB':>17}"
    )
    figures = np.array([measure(options, count) for count in options.counts])
    if len(options.counts) > 1:
        ratios = figures[-1] / np.maximum(figures[0], 1e-9)
        step, memory = np.log(ratios) / np.log(options.counts[-1] / options.counts[0])
        print(f"From the first count to the last, a step grows as n^{step:.2f} and memory as n^{memory:.2f}.")


if __name__ == "__main__":
    main()
