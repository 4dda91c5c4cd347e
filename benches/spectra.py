"""Several outputs: the speed of spectra, what a correlated task adds, and what following moving peaks adds.

--image names a measured spectral image as CSV: two positions, then a column for each wavenumber.
"""

import warnings
from argparse import Namespace
from pathlib import Path

import client
import numpy as np
from client import UNIT_SQUARE, Array, Json, Sample, Server, median_seconds, seconds
from regression import box, predict, relative_error, table


def axis(values: Array) -> Json:
    return {"axis": {"name": "w", "values": values.tolist()}}


def moving_peaks(x: Array, channels: int) -> Array:
    """Two peaks that drift over the sample and change in height, on a sloping background."""
    w, u, v = np.linspace(0, 1, channels), x[:, :1], x[:, 1:]
    first = (1 + 0.5 * np.sin(5 * v)) * np.exp(-0.5 * ((w - 0.15 - 0.25 * u) / 0.025) ** 2)
    second = (0.8 + 0.4 * np.cos(4 * u)) * np.exp(-0.5 * ((w - 0.85 + 0.2 * v) / 0.03) ** 2)
    return np.asarray(first + second + 0.2 * w * u)


def speed(server: Server, options: Namespace) -> None:
    """The default model at 500 positions, beside gpCAM on 500 scalar readings."""
    from gpcam import GPOptimizer

    warnings.filterwarnings("ignore")
    sample, rng = Sample(), np.random.default_rng(0)
    x, y = sample.scatter(500)
    for channels in options.channels:

        def measure(at: Array, channels: int = channels) -> Array:
            return np.asarray(rng.normal(moving_peaks(at, channels), 0.02))

        server.reset_peak()
        with client.experiment(server.url, outputs=axis(np.linspace(0, 1, channels))) as ours:
            ours.tell(x, measure(x))
            fit, step = seconds(ours.refit), median_seconds(lambda: ours.step(measure), 21)
        peak = server.memory("VmHWM") / client.MEGABYTE
        print(f"  {channels:5} channels: step {step * 1e3:6.1f} ms, fit {fit:6.2f} s, peak {peak:.0f} MB", flush=True)
    peer = GPOptimizer(x, y, noise_variances=np.full(len(y), client.NOISE_VARIANCE))

    def peer_step() -> None:
        at = peer.ask(np.array([[0.0, 1.0], [0.0, 1.0]]))["x"]
        peer.tell(at, sample.measure(at), noise_variances=np.array([client.NOISE_VARIANCE]))

    fit = seconds(peer.train)
    print(f"  gpCAM, scalar:  step {median_seconds(peer_step, 5) * 1e3:6.1f} ms, fit {fit:6.2f} s")


def sparse_task(url: str, name: str, x: Array, y: Array) -> None:
    """The first column of `y` is told at 300 positions and the second at 25; the rest are held out."""
    told = y[:300].copy()
    told[25:, 1] = np.nan
    alone, _ = predict(url, box(x), {}, x[:25], y[:25, 1], x[300:])
    helped, _ = predict(url, box(x), {}, x[:300], told, x[300:], outputs={"tasks": ["dense", "sparse"]})
    errors = [relative_error(mean, y[300:, 1]) for mean in (alone, helped[:, 1])]
    print(f"  {name:10} error alone {errors[0]:.3f}, with the other task {errors[1]:.3f}", flush=True)


def tasks(server: Server, options: Namespace) -> None:
    """A task told at 25 positions, alone and beside a correlated one told at 300."""
    x, dense = Sample().scatter(1300)
    sparse = 1000 * (0.3 * x[:, 0] - Sample(1).measure(x))
    sparse_task(server.url, "simulated", x, np.c_[dense, sparse])
    if options.image:
        rows = np.random.default_rng(0).permutation(table(options.image))[:1300]
        strongest = int(rows[:, 2:].var(axis=0).argmax())
        other = (strongest + 10) % (rows.shape[1] - 2)
        sparse_task(server.url, "measured", rows[:, :2], rows[:, [2 + strongest, 2 + other]])


def compare_peaks(url: str, name: str, inputs: list[Json], x: Array, y: Array, w: Array, count: int) -> None:
    over_sample = {"matern": {"on": [own["name"] for own in inputs], "nu": 1.5}}
    stationary = {"product": [over_sample, {"matern": {"on": ["w"], "nu": 1.5}}]}
    peaks = {"scaled": {"by": {"ridges": {"across": "w", "ridges": 2}}, "kernel": "constant"}}
    for label, kernel in (
        ("stationary", stationary),
        ("moving peaks", {"sum": [stationary, peaks]}),
        ("default", None),
    ):
        mean, _ = predict(url, inputs, {"kernel": kernel}, x[:count], y[:count], x[count:], outputs=axis(w))
        print(f"  {name:10} {count:4} positions, {label:13} error {relative_error(mean, y[count:]):.3f}", flush=True)


def peaks(server: Server, options: Namespace) -> None:
    """Held-out spectra, predicted with a stationary kernel and with a term for two moving peaks added."""
    rng = np.random.default_rng(0)
    x = rng.random((500, 2))
    y = rng.normal(moving_peaks(x, 87), 0.02)
    for count in (15, 60):
        compare_peaks(server.url, "simulated", UNIT_SQUARE, x, y, np.linspace(0, 1, 87), count)
    if options.image:
        rows = rng.permutation(table(options.image))[:700]
        w = np.array(options.image.read_text().split("\n", 1)[0].split(",")[2:], dtype=float)
        compare_peaks(server.url, "measured", box(rows[:, :2]), rows[:, :2], rows[:, 2:], w, 200)


def main() -> None:
    parts = {part.__name__: part for part in (speed, tasks, peaks)}
    parser = client.arguments(__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help="[%(default)s]")
    parser.add_argument("--image", type=Path)
    parser.add_argument("--channels", type=int, nargs="+", default=[87, 870, 4096])
    options = parser.parse_intermixed_args()
    with client.server(options) as server:
        for name in options.parts:
            print(f"{name}: {parts[name].__doc__}", flush=True)
            parts[name](server, options)


if __name__ == "__main__":
    main()
