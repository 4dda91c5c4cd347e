"""Fly scans: the time that evenly skipped rows need for the steered map's error, over the time of the steered lines.

A map is replayed as pixels, with no added noise; of a spectrum, its mean. A line takes --start seconds, and --point
more for each pixel. Lines are steered until --share of a full raster's time is spent. The rival flies whole rows at
even distances and interpolates between them, and each number of rows is credited with the least error of any no
larger. The error is the demo's. `waiting` is the real time of asks and tells, over the simulated time of the lines. A
fit that is due is waited for, off the clock, as the lines of a real instrument would outlast it.
"""

import shlex
import statistics
import time
from argparse import Namespace
from dataclasses import dataclass

import client
import demo
import numpy as np
from client import Array, Json


class Pixels:
    """A demo's map with the input `along` as its columns. A pixel that it lacks is its neighbour, and not scored."""

    def __init__(self, report: Json, along: int) -> None:
        if len(report["inputs"]) != 2:
            raise SystemExit(f"{report['instrument']} is no map over two inputs.")
        self.name, self._is_log = report["instrument"], report["logarithmic"]
        positions, values = np.array(report["positions"]), np.array(report["true_map"])
        row, column = (_pixel_numbers(positions[:, i], report["inputs"][i].get("step")) for i in (1 - along, along))
        sums, counts = np.zeros((2, row.max() + 1, column.max() + 1))
        np.add.at(sums, (row, column), values)
        np.add.at(counts, (row, column), 1)
        self._is_known = counts > 0
        self.values = sums / np.maximum(counts, 1)
        for gap in np.argwhere(~self._is_known):
            self.values[tuple(gap)] = values[np.argmin((row - gap[0]) ** 2 + (column - gap[1]) ** 2)]
        low, high, top = np.quantile(values[values > 0] if self._is_log else values, [0.005, 0.99, 1])
        self._limits = low, top if self._is_log or high == low else high

    def error(self, estimate: Array) -> float:
        shown = np.clip([estimate[self._is_known], self.values[self._is_known]], *self._limits)
        ours, truth = np.log(shown) if self._is_log else shown
        return float(np.sqrt(np.mean((ours - truth) ** 2)) / truth.std())

    def rows_for(self, error: float) -> float:
        """An error above that of two rows counts as one row."""
        counts = range(2, len(self.values) + 1)
        least = np.minimum.accumulate([self.error(self._from_rows(count)) for count in counts])
        return float(np.interp(error, least[::-1], counts[::-1], right=1))

    def _from_rows(self, count: int) -> Array:
        every = np.arange(len(self.values))
        flown = np.rint(np.linspace(0, every[-1], count)).astype(int)
        return np.column_stack([np.interp(every, flown, column) for column in self.values[flown].T])


def _pixel_numbers(coordinates: Array, step: float | None) -> np.typing.NDArray[np.int64]:
    """Positions that are on no raster are binned to about one a pixel."""
    sides = min(len(np.unique(coordinates)), round(len(coordinates) ** 0.5))
    width = step or np.ptp(coordinates) / (sides - 1)
    return np.asarray(np.rint((coordinates - coordinates.min()) / width), dtype=np.int64)


@dataclass
class Outcome:
    error: float
    saving: float
    waiting: float
    lines: int


def steer(options: Namespace, url: str, pixels: Pixels, seed: int) -> Outcome:
    rows, columns = pixels.values.shape
    row_seconds = options.start + options.point * columns
    inputs = [
        {"name": name, "min": 0, "max": size - 1, "step": 1} for name, size in (("row", rows), ("column", columns))
    ]
    steering = {"lines": {"along": "column", "start_seconds": options.start, "point_seconds": options.point}}
    flying, waiting, count = 0.0, 0.0, 0
    with client.experiment(url, inputs=inputs, steering=steering, refit={"automatic": True}, seed=seed) as ours:
        while flying < options.share * rows * row_seconds:
            asked = time.perf_counter()
            lines = ours.post("ask", n=options.batch)["suggestions"]
            ours.post("observations", observations=[reading for line in lines for reading in fly(pixels, line)])
            waiting += time.perf_counter() - asked
            flying += sum(options.start + options.point * line["points"] for line in lines)
            count += len(lines)
            while ours.connection.call("GET", ours.path)["fitting"]:
                time.sleep(0.05)
        ours.refit()
        estimate = np.reshape(ours.post("posterior", grid=[rows, columns], include=["median"])["median"], (rows, -1))
    error = pixels.error(estimate)
    return Outcome(error, pixels.rows_for(error) * row_seconds / flying, waiting / flying, count)


def fly(pixels: Pixels, line: Json) -> list[Json]:
    course = np.rint(np.linspace(line["x"], line["end"], line["points"])).astype(int).tolist()
    return [{"x": [row, column], "y": pixels.values[row, column], "suggestion": line["id"]} for row, column in course]


def main() -> None:
    parser = client.arguments(__doc__)
    parser.add_argument("instruments", nargs="*", default=demo.MAPS, help=demo.INSTRUMENT_HELP)
    parser.add_argument("--along", type=int, choices=(1, 2), default=2, help="the input that flies [%(default)s]")
    parser.add_argument("--start", type=float, default=0.15, help="seconds to start a line [%(default)s]")
    parser.add_argument("--point", type=float, default=0.005, help="seconds for a pixel [%(default)s]")
    parser.add_argument("--share", type=float, default=0.2, help="of a full raster's time [%(default)s]")
    parser.add_argument("--batch", type=int, default=4, help="lines in an ask [%(default)s]")
    parser.add_argument("--seeds", type=int, default=3, help="the run with the median saving counts [%(default)s]")
    options = parser.parse_intermixed_args()

    savings = []
    print(f"{'instrument':24}{'lines':>6}{'error':>8}{'saving':>8}{'waiting':>9}")
    with client.server(options) as server:
        for instrument in map(shlex.split, options.instruments):
            # The shortest of demos, for the map in its report.
            pixels = Pixels(demo.run(options.binary, server.url, instrument, "--steps", 4), options.along - 1)
            runs = [steer(options, server.url, pixels, seed) for seed in range(options.seeds)]
            run = sorted(runs, key=lambda run: run.saving)[len(runs) // 2]
            savings.append(run.saving)
            print(f"{pixels.name:24}{run.lines:6}{run.error:8.1%}{run.saving:7.2f}x{run.waiting:9.1%}", flush=True)
    print(f"saving: geometric mean {statistics.geometric_mean(savings):.2f}x, least {min(savings):.2f}x")


if __name__ == "__main__":
    main()
