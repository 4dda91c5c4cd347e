"""The published claims for physics-aware and improper kernels, tried on this implementation.

Each model is fitted with its defaults. An error is the root mean square over the truth's standard deviation, and a
density is the mean log density of held-out readings. Claims on public data need --data, a folder with
uci_autompg.csv, uci_yacht.csv (columns x1…, y, test_fold) and co2_mauna_loa_monthly.csv (decimal_year, co2_ppm).
"""

import statistics
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

import client
import numpy as np
from client import Array, Json
from regression import box, log_density, predict, relative_error, table

WALKS = ("brownian_walk", "smooth_walk", "matern_walk", "gaussian_walk")
PROPER: Json = {
    "squared_exponential": {"squared_exponential": {}},
    "matern 1/2": {"matern": {"nu": 0.5}},
    "matern 3/2": {"matern": {"nu": 1.5}},
}
KERNELS: Json = PROPER | {walk: {walk: {}} for walk in WALKS}


def plain(kernel: Json | str, **others: str) -> Json:
    return {"kernel": kernel, "transform": "none", **others}


def additive(url: str, options: Namespace) -> None:
    """Readings along two edges only, of a sum of one function of each input."""

    def truth(x: Array) -> Array:
        return np.asarray(np.sin(9 * x[:, 0]) + np.cos(7 * x[:, 1]) + x[:, 1])

    line, inside = np.linspace(0, 1, 25), np.random.default_rng(0).uniform(0.2, 1, (1000, 2))
    edges = np.vstack([np.c_[line, 0 * line], np.c_[0 * line, line]])
    for kernel in ("matern", "additive"):
        mean, _ = predict(url, box(edges), plain(kernel), edges, truth(edges), inside)
        print(f"  {kernel:22} error in the interior {relative_error(mean, truth(inside)):.3f}")


def ackley(x: Array) -> Array:
    funnel = 20 * np.exp(-0.6 * np.sqrt((x**2).mean(1)))
    return np.asarray(-funnel - np.exp(np.cos(6 * np.pi * x).mean(1)))


def six_fold(x: Array) -> Array:
    radius, angle = np.hypot(*x.T), np.arctan2(x[:, 1], x[:, 0])
    return np.asarray(np.exp(-(((radius - 0.55) / 0.15) ** 2)) * (1 + np.cos(6 * angle + 1)) ** 2)


def symmetry(url: str, options: Namespace) -> None:
    """The share of 600 random readings with which the symmetric kernel has the plain one's error."""
    cases: list[tuple[str, Callable[[Array], Array], list[Json]]] = [
        ("Ackley, two mirrors", ackley, [{"mirror": {"x0": 0}}, {"mirror": {"x1": 0}}]),
        ("six-fold", six_fold, [{"rotation": {"on": ["x0", "x1"], "order": 6}}]),
    ]
    inputs, test = box(np.array([[-1.0, -1.0], [1.0, 1.0]])), np.random.default_rng(99).uniform(-1, 1, (2000, 2))

    def error(truth: Callable[[Array], Array], kernel: Json | str, count: int) -> float:
        samples = (np.random.default_rng(seed).uniform(-1, 1, (count, 2)) for seed in range(options.seeds))
        means = (predict(url, inputs, plain(kernel), x, truth(x), test)[0] for x in samples)
        return statistics.median(relative_error(mean, truth(test)) for mean in means)

    for name, truth, under in cases:
        goal, counts = error(truth, "matern", 600), [300, 200, 150, 120, 100, 75, 50]
        errors = [error(truth, {"symmetric": {"under": under, "kernel": "matern"}}, count) for count in counts]
        needed = np.interp(goal, np.maximum.accumulate(errors), counts)
        print(f"  {name:22} error {goal:.3f} from {needed:.0f} readings, 1/{600 / needed:.1f} of the plain kernel's")


def chirp(url: str, options: Namespace) -> None:
    """80 readings of sin(40 t³) with noise of 0.05."""
    for kernel in ("matern", "varying"):
        densities = []
        for rng in map(np.random.default_rng, range(options.seeds)):
            t = rng.random((580, 1))
            y = np.sin(40 * t[:, 0] ** 3) + rng.normal(0, 0.05, len(t))
            densities.append(log_density(y[80:], *predict(url, box(t), plain(kernel), t[:80], y[:80], t[80:])))
        print(f"  {kernel:22} density {statistics.median(densities):.2f}")


def far_away(url: str, options: Namespace) -> None:
    """A wavy rise from 0 to 5 on [0, 1], whose readings average 2.5, predicted at t = 20."""
    t = np.linspace(0, 1, 60)[:, None]
    y = 5 * t[:, 0] + np.sin(8 * np.pi * t[:, 0]) + np.random.default_rng(0).normal(0, 0.05, len(t))
    for name in ("squared_exponential", *WALKS):
        mean, variance = predict(url, box(t), plain(name), t, y, np.array([[20.0]]))
        print(f"  {name:22} {mean[0]:5.1f} ± {variance[0] ** 0.5:.1f}")


def random_walks(url: str, options: Namespace) -> None:
    """Smoothed random walks: 100 steps are told and the next 1,000 forecast. Over 8 walks for each seed."""
    t = np.arange(1100.0)[:, None]
    steps = np.random.default_rng(0).normal(0, 0.02, (8 * options.seeds, 1134))
    walks = [np.convolve(np.cumsum(own), np.ones(35) / 35, "valid") for own in steps]
    for name, kernel in KERNELS.items():
        found = [log_density(y[100:], *predict(url, box(t), plain(kernel), t[:100], y[:100], t[100:])) for y in walks]
        print(f"  {name:22} density: median {statistics.median(found):8.2f}, mean {statistics.fmean(found):8.2f}")


def uci(url: str, options: Namespace) -> None:
    """The published ten folds, with 100 training readings, six standardised features and one lengthscale."""
    for source in ("uci_autompg.csv", "uci_yacht.csv"):
        rows = table(options.data / source)
        x, y, folds = rows[:, :6] / rows[:, :6].std(0), rows[:, -2], rows[:, -1]
        for name, kernel in KERNELS.items():
            model = plain({kind: own | {"lengthscale": {"start": 2}} for kind, own in kernel.items()})
            found = []
            for fold in range(10):
                told, held = (
                    np.random.default_rng(fold).choice(np.flatnonzero(folds != fold), 100, False),
                    folds == fold,
                )
                found.append(log_density(y[held], *predict(url, box(x), model, x[told], y[told], x[held])))
            print(f"  {source:16} {name:22} density, median of folds {statistics.median(found):6.2f}")


def carbon_dioxide(url: str, options: Namespace) -> None:
    """The last ten years of the Mauna Loa series, forecast from all before."""
    rows = np.loadtxt(options.data / "co2_mauna_loa_monthly.csv", delimiter=",", skiprows=1, usecols=(1, 2))
    t, y = rows[:-120, :1], rows[:-120, 1]
    trend = {"squared_exponential": {"lengthscale": {"start": 60}}}
    seasons = {"product": [{"periodic": {"period": {"start": 1}}}, trend]}
    weather = {"rational_quadratic": {"lengthscale": {"start": 1}}}
    composed = plain({"sum": [trend, seasons, weather]})
    models = {"matern": plain("matern"), "composed": composed, "composed, linear mean": composed | {"mean": "linear"}}
    for name, model in models.items():
        mean, variance = predict(url, box(rows[:, :1]), model, t, y, rows[-120:, :1])
        off = rows[-120:, 1] - mean
        inside = np.mean(np.abs(off) < 1.96 * np.sqrt(variance))
        print(f"  {name:22} off by {np.sqrt(np.mean(off**2)):.1f} ppm, {inside:.0%} inside the 95% interval")


def main() -> None:
    simulated = [additive, symmetry, chirp, far_away, random_walks]
    claims = {claim.__name__: claim for claim in [*simulated, uci, carbon_dioxide]}
    parser = client.arguments(__doc__)
    parser.add_argument("claims", nargs="*", default=list(claims), help="[%(default)s]")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_intermixed_args()
    with client.server(options) as server:
        for name in options.claims:
            print(f"{name}: {claims[name].__doc__}", flush=True)
            if options.data or claims[name] in simulated:
                claims[name](server.url, options)
            else:
                print("  skipped: it needs --data")


if __name__ == "__main__":
    main()
