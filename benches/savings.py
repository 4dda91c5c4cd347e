"""The saving: the points that a raster needs for the steered map's error, over the steered measurements.

Each instrument is steered on default settings, and again with its symmetry declared where it has one. Of several
seeds, the run with the median error counts. `>` marks a map that is better than the finest raster's.
"""

import json
import shlex
import statistics
from argparse import Namespace

import client
import demo
from client import Json


def median_run(options: Namespace, url: str, instrument: list[str], *flags: str) -> Json:
    def run(seed: int) -> Json:
        return demo.run(options.binary, url, instrument, "--steps", options.steps, "--seed", seed, *flags)

    reports: list[Json] = sorted(map(run, range(options.seeds)), key=lambda report: report["error"])
    return reports[len(reports) // 2]


def figures(report: Json) -> str:
    saving = f"{'>' if report['beyond_finest_raster'] else ''}{report['saving']:.1f}x"
    return f"{report['error']:9.1%}{saving:>8}"


def main() -> None:
    parser = client.arguments(__doc__)
    parser.add_argument("instruments", nargs="*", default=demo.MAPS, help=demo.INSTRUMENT_HELP)
    parser.add_argument("--steps", type=int, default=500)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--symmetry", nargs=2, action="append", default=[], metavar=("FILE", "OPERATIONS"))
    parser.add_argument("--no-symmetry", action="store_true", help="skip the runs with symmetry")
    options = parser.parse_intermixed_args()
    declared = {path: json.dumps({"symmetry": json.loads(operations)}) for path, operations in options.symmetry}

    savings: dict[str, list[float]] = {"on default settings": [], "with symmetry": []}
    print(f"{'instrument':24}{'raster':>9}{'steered':>9}{'saving':>8}{'symmetry':>9}{'saving':>8}")
    with client.server(options) as server:
        for instrument in map(shlex.split, options.instruments):
            plain = median_run(options, server.url, instrument)
            savings["on default settings"].append(plain["saving"])
            line = f"{plain['instrument']:24}{plain['raster_error']:9.1%}{figures(plain)}"
            model = declared.get(instrument[0])
            if (model or plain["has_symmetry"]) and not options.no_symmetry:
                symmetric = median_run(
                    options, server.url, instrument, *(["--model", model] if model else ["--symmetry"])
                )
                savings["with symmetry"].append(symmetric["saving"])
                line += figures(symmetric)
            print(line, flush=True)
    for setting, values in savings.items():
        if values:
            print(f"{setting}: geometric mean {statistics.geometric_mean(values):.1f}x, least {min(values):.1f}x")


if __name__ == "__main__":
    main()
