"""How a step's time and the server's memory grow with the readings, on default settings.

Each count gets a new server, which is told the readings, refits, takes some steps and is asked for a batch of 1,000.
Then a reading is retracted, so that the model is read and built again as after a restart, and the next ask is timed.
The peak covers all of that.
"""

from argparse import Namespace

import client
import numpy as np
from client import MEGABYTE, Array, Sample

BULK = 100_000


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
    reasons, sample = [], Sample(1)

    def nearest_reading(position: Array) -> Array:
        if options.map is None:
            return sample.measure(position)
        return y[[np.argmin((((x - position) / np.ptp(x, axis=0)) ** 2).sum(axis=1))]]

    with client.server(options) as server, client.experiment(server.url, inputs=inputs) as ours:
        empty = server.reset_peak()
        for first_row in range(0, count, BULK):
            ours.tell(x[first_row : first_row + BULK], y[first_row : first_row + BULK])
        refit = client.seconds(ours.refit)
        first = client.seconds(lambda: ours.post("ask", reserve=False, deadline_seconds=600))
        step = client.median_seconds(lambda: reasons.append(ours.step(nearest_reading)), options.steps)
        batch = client.seconds(lambda: ours.post("ask", n=1000, reserve=False, deadline_seconds=600))
        ours.connection.call("DELETE", f"{ours.path}/observations/1")
        again = client.seconds(lambda: ours.post("ask", reserve=False, deadline_seconds=600))
        peak = server.memory("VmHWM")
    print(
        f"{count:8}{refit:10.1f} s{first:10.2f} s{step * 1e3:9.1f} ms{reasons.count('fallback'):12}"
        f"{batch:10.2f} s{again:10.2f} s{peak / MEGABYTE:9.0f} MB",
        flush=True,
    )
    return step, peak - empty


def main() -> None:
    parser = client.arguments(__doc__)
    parser.add_argument("counts", nargs="*", type=int, default=[1000, 10_000, 100_000, 1_000_000])
    parser.add_argument("--map", help="a CSV file whose first three columns are two positions and a value")
    parser.add_argument("--steps", type=int, default=21)
    options = parser.parse_args()

    columns = "".join(f"{name:>12}" for name in ["refit", "first ask", "step", "fallbacks", "batch", "rebuild", "peak"])
    print(f"readings{columns}")
    figures = np.array([measure(options, count) for count in options.counts])
    if len(options.counts) > 1:
        ratios = figures[-1] / np.maximum(figures[0], 1e-9)
        step, memory = np.log(ratios) / np.log(options.counts[-1] / options.counts[0])
        print(f"From the first count to the last, a step grows as n^{step:.2f} and memory as n^{memory:.2f}.")


if __name__ == "__main__":
    main()
