"""String GPs: extrapolation, surfaces, the motorcycle data (--motorcycle, a CSV of times and accelerations), scale."""

import time
from argparse import Namespace
from pathlib import Path

import client
import numpy as np
from client import Array, Json, Server
from regression import log_density, predict, relative_error, table

# The joint, and the amplitude and cycles a unit on each side of it.
WAVES = {
    "the paper's f0": (0.5, (1, 30), (3.75, 8)),
    "the paper's f1": (0.5, (1, 8), (0.5, 16)),
    "24 and 12 cycles": (0.5, (1, 24), (2, 12)),
    "10 and 40 cycles": (0.5, (1, 10), (0.25, 40)),
    "no whole cycles": (0.5, (1, 13.7), (13.7 / 21.3, 21.3)),
    "off the middle": (0.437, (1, 37.1), (37.1 / 9.4, 9.4)),
    "a kink": (0.56, (1, 11), (1, 27)),
}
TELL_ROWS = 50_000


def wave(name: str, t: Array) -> Array:
    joint, *sides = WAVES[name]
    left, right = (height * np.sin(2 * np.pi * cycles * (t - joint)) for height, cycles in sides)
    return np.where(t <= joint, left, right)


def extrapolation(server: Server, options: Namespace) -> None:
    """The mean absolute error outside [0.25, 0.75] of two periodic strings that were told the inside."""
    inside, outside = np.linspace(0.25, 0.75, 151), np.r_[np.arange(250), np.arange(751, 1001)] / 1000
    model = {"kernel": {"string": {"on": ["t"], "strings": 2, "kernel": "periodic"}}}
    for name in WAVES:
        inputs = [{"name": "t", "min": 0, "max": 1}]
        mean, _ = predict(server.url, inputs, model, inside[:, None], wave(name, inside), outside[:, None])
        print(f"  {name:18} {np.abs(mean - wave(name, outside)).mean():.1e}", flush=True)


def surfaces(server: Server, options: Namespace) -> None:
    """The paper's f2 and f3: the error within a cross 0.2 wide, from three scans along each input outside it."""
    rng, inputs = np.random.default_rng(0), [{"name": name, "min": 0, "max": 1} for name in "uv"]
    steps = np.r_[np.linspace(0, 0.4, 60), np.linspace(0.6, 1, 60)]
    across, up = rng.choice(steps, (2, 3), replace=False)
    told = np.unique([[u, v] for u in steps for v in across] + [[u, v] for u in up for v in steps], axis=0)
    points = rng.random((1500, 2))
    at = points[(np.abs(points - 0.5) < 0.1).any(axis=1)]
    kernels: Json = {
        "strings": [{"string": {"on": [name], "strings": 2, "kernel": "periodic"}} for name in "uv"],
        "periodic": [{"periodic": {"on": [name]}} for name in "uv"],
        "Matérn": [{"matern": {"on": [name]}} for name in "uv"],
    }
    for name, join in (("f2", np.multiply), ("f3", np.hypot)):
        y, truth = (join(wave("the paper's f0", x[:, 0]), wave("the paper's f1", x[:, 1])) for x in (told, at))
        for label, factors in kernels.items():
            mean, _ = predict(server.url, inputs, {"kernel": {"product": factors}, "transform": "none"}, told, y, at)
            print(f"  {name} {label:10} {relative_error(mean, truth):.3f}", flush=True)


def motorcycle(server: Server, options: Namespace) -> None:
    """The mean held-out log density in ten folds by row number."""
    if not options.motorcycle:
        print("  skipped: it needs --motorcycle")
        return
    rows, matern = table(options.motorcycle), {"matern": {"nu": 1.5}}
    t, y, inputs = rows[:, :1], rows[:, 1], [{"name": "t", "min": rows[:, 0].min(), "max": rows[:, 0].max()}]
    models: Json = {"stationary": {"kernel": matern}}
    for count in (4, "auto"):
        models[f"{count} strings"] = {"kernel": {"string": {"strings": count, "kernel": matern}}, "noise": "per_string"}
    for name, model in models.items():
        mean, variance = np.zeros((2, len(y)))
        for held in (np.arange(len(y)) % 10 == fold for fold in range(10)):
            mean[held], variance[held] = predict(server.url, inputs, model, t[~held], y[~held], t[held])
        print(f"  {name:18} {log_density(y, mean, variance):.2f}", flush=True)


def membrane(x: Array) -> Array:
    """Each input is calm up to a place of its own, and then oscillates."""
    beyond = np.maximum(x - np.linspace(0.3, 0.7, x.shape[1]), 0)
    return np.asarray((0.5 * x + 0.4 * (1 - np.cos(45 * beyond))).sum(axis=1))


def scale(server: Server, options: Namespace) -> None:
    """A sum of strings on 8 inputs, told and sampled through the API with two chains. The noise is 0.3."""
    inputs = [{"name": f"x{index}", "min": 0, "max": 1} for index in range(8)]
    model = {"kernel": {"sum": [{"string": {"on": [own["name"]]}} for own in inputs]}, "transform": "none"}
    rng = np.random.default_rng(0)
    for count in options.readings:
        server.reset_peak()
        with client.experiment(server.url, inputs=inputs, model=model) as ours:
            started = time.perf_counter()
            for first in range(0, count, TELL_ROWS):
                x = rng.random((min(TELL_ROWS, count - first), 8))
                ours.tell(x, rng.normal(membrane(x), 0.3))
            told = time.perf_counter() - started
            fit = ours.post("fits?wait=3600", method="reversible_jump", starts=2, iterations=options.iterations)
            if fit["status"] != "done":
                raise SystemExit(f"The fit did not finish: {fit}")
            x = rng.random((1000, 8))
            error = np.sqrt(np.mean((ours.post("posterior", points=x.tolist())["mean"] - membrane(x)) ** 2))
            reason = ours.step(membrane)
        each, peak = fit["report"]["reversible_jump"]["seconds_per_iteration"], server.memory("VmHWM") / client.MEGABYTE
        print(
            f"  {count:9} readings: told in {told:.1f} s, fitted in {fit['seconds']:.1f} s, {each * 1e3:.0f} ms an "
            f"iteration, peak {peak:.0f} MB, error {error:.4f}, next ask by {reason}",
            flush=True,
        )


def main() -> None:
    parts = {part.__name__: part for part in (extrapolation, surfaces, motorcycle, scale)}
    parser = client.arguments(__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help="[%(default)s]")
    parser.add_argument("--motorcycle", type=Path)
    parser.add_argument("--readings", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--iterations", type=int, default=300)
    options = parser.parse_intermixed_args()
    with client.server(options) as server:
        for name in options.parts:
            print(f"{name}: {parts[name].__doc__}", flush=True)
            parts[name](server, options)


if __name__ == "__main__":
    main()
