"""What the symmetry search finds from random readings of a map, and how long it takes."""

import shlex

import client
import demo
import numpy as np


def main() -> None:
    parser = client.arguments(__doc__)
    parser.add_argument("instruments", nargs="*", default=demo.MAPS, help=demo.INSTRUMENT_HELP)
    parser.add_argument("--readings", type=int, default=300)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--noise", type=float, default=0.02, help="added, over the map's deviation [%(default)s]")
    options = parser.parse_intermixed_args()
    with client.server(options) as server:
        for instrument in map(shlex.split, options.instruments):
            report = demo.run(options.binary, server.url, instrument, "--steps", 10)
            x, y = np.array(report["positions"]), np.array(report["true_map"])
            for rng in map(np.random.default_rng, range(options.seeds)):
                told = rng.choice(len(x), options.readings, replace=False)
                with client.experiment(server.url, inputs=report["inputs"]) as experiment:
                    experiment.tell(x[told], rng.normal(y[told], options.noise * y.std()))
                    found = experiment.post("comparisons?wait=3600", search="symmetry")
                print(
                    f"{report['instrument']:20}{found['seconds']:5.1f} s  {found['error'] or found['summary']}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
