"""Slow motors: the simulated time that steering needs when told the `cost`, beside steering that ignores travel.

The run that ignores travel takes --steps measurements. The cost-aware run may take up to --reach times as many, and
its time is read off where its error falls to the same value for good. A measurement takes --measure seconds plus the
slowest motor's travel.
"""

import json
import shlex
import statistics
from argparse import Namespace

import client
import demo
import numpy as np
from client import Array, Json


def elapsed(report: Json, cost: Json) -> Array:
    """The simulated seconds after each measurement."""
    speeds = np.array([cost["speeds"][motor["name"]] for motor in report["inputs"]])
    positions = np.array(report["steered_positions"])
    travel = (np.abs(np.diff(positions, axis=0, prepend=positions[:1])) / speeds).max(axis=1)
    return np.cumsum(travel + cost["measure_seconds"], dtype=np.float64)


def seconds_to_reach(report: Json, cost: Json, error: float) -> float:
    """Infinite if the run ends above that error. The last crossing counts, so a lucky dip does not."""
    times = elapsed(report, cost)[[point["measurements"] - 1 for point in report["checkpoints"]]]
    errors = np.array([point["error"] for point in report["checkpoints"]])
    if errors[-1] > error:
        return float("inf")
    worst_from_here_on = np.maximum.accumulate(errors[::-1])[::-1]
    first = int(np.argmax(worst_from_here_on <= error))
    around = [first, max(first - 1, 0)]
    return float(np.interp(error, errors[around], times[around]))


def compare(options: Namespace, url: str, instrument: list[str], seed: int) -> float:
    blind = demo.run(options.binary, url, instrument, "--steps", options.steps, "--seed", seed)
    speeds = {motor["name"]: (motor["max"] - motor["min"]) / options.crossing for motor in blind["inputs"]}
    cost = {"speeds": speeds, "measure_seconds": options.measure}
    flags = ["--steps", round(options.reach * options.steps), "--seed", seed, "--score-every", options.steps // 10]
    aware = demo.run(options.binary, url, instrument, *flags, "--steering", json.dumps({"cost": cost}))

    blind_seconds, aware_seconds = float(elapsed(blind, cost)[-1]), seconds_to_reach(aware, cost, blind["error"])
    print(
        f"{blind['instrument']:24}{seed:5}{blind['error']:8.1%}{blind_seconds / 60:13.0f} min"
        f"{aware_seconds / 60:9.0f} min{aware_seconds / blind_seconds:8.0%}",
        flush=True,
    )
    return aware_seconds / blind_seconds


def main() -> None:
    parser = client.arguments(__doc__)
    default = ("dispersion", "six-fold", "phase-boundary", "ackley")
    parser.add_argument("instruments", nargs="*", default=default, help=demo.INSTRUMENT_HELP)
    parser.add_argument("--steps", type=int, default=200)
    parser.add_argument("--reach", type=float, default=2.5)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--crossing", type=float, default=120, help="seconds for a motor's whole range [%(default)s]")
    parser.add_argument("--measure", type=float, default=10, help="seconds for a measurement [%(default)s]")
    options = parser.parse_intermixed_args()

    print(f"{'instrument':24}{'seed':>5}{'error':>8}{'ignoring travel':>17}{'cost-aware':>13}{'share':>8}")
    with client.server(options) as server:
        shares = [
            statistics.median(compare(options, server.url, instrument, seed) for seed in range(options.seeds))
            for instrument in map(shlex.split, options.instruments)
        ]
    print(f"share of the time, median of seeds: mean {statistics.fmean(shares):.0%}, greatest {max(shares):.0%}")


if __name__ == "__main__":
    main()
