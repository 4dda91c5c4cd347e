"""A formula's parameters: the time of a step that steers for one, and their posterior beside emcee's.

speed      The median time of an ask and a tell at --readings steered counts of a peak with six parameters, and of the
           same with no formula. Refits fall between the steps, and are not timed.
posterior  Counts at fixed positions, from a formula with a kink and from one whose fringes have rival solutions. emcee
           samples the Poisson likelihood under uniform priors over the ranges. Its walkers start from weighted draws of
           the prior, and some of its moves jump between solutions. "off by" is in emcee's standard deviations.
"""

import argparse
import statistics
from collections.abc import Callable
from dataclasses import dataclass

import client
import numpy as np
from client import Array, Json

WALKERS = 96
PRIOR_DRAWS = 400_000


@dataclass
class Problem:
    formula: str
    rate: Callable[..., Array]
    """The formula in NumPy: of x, and of the parameters in their order."""
    parameters: dict[str, tuple[float, float, float]]
    """The least, the true and the greatest value of each."""
    span: tuple[float, float]

    @property
    def inputs(self) -> list[Json]:
        return [{"name": "x", "min": self.span[0], "max": self.span[1]}]

    @property
    def model(self) -> Json:
        ranges = {name: {"min": low, "max": high} for name, (low, _, high) in self.parameters.items()}
        return {"formula": self.formula, "parameters": ranges, "noise": "poisson"}

    def count(self, x: Array, rng: np.random.Generator) -> Array:
        rates = self.rate(x[:, 0], *(true for _, true, _ in self.parameters.values()))
        return np.asarray(rng.poisson(rates), dtype=float)


PEAK = Problem(
    "background + slope * x + height / (1 + ((x - centre) / width)^2)^shape",
    lambda x, background, slope, height, centre, width, shape: (
        background + slope * x + height / (1 + ((x - centre) / width) ** 2) ** shape
    ),
    {
        "background": (500, 1000, 1500),
        "slope": (-300, 100, 300),
        "height": (100, 500, 900),
        "centre": (0.3, 0.47, 0.7),
        "width": (0.005, 0.015, 0.03),
        "shape": (0.5, 1.2, 3),
    },
    (0, 1),
)
SAMPLED = {
    "kink": Problem(
        "background + height * max(0, 1 - x / critical)^exponent",
        lambda x, background, height, critical, exponent: (
            background + height * np.maximum(0, 1 - x / critical) ** exponent
        ),
        {"background": (10, 40, 100), "height": (20, 120, 300), "critical": (30, 61, 90), "exponent": (0.2, 0.5, 1)},
        (5, 100),
    ),
    "fringes": Problem(
        "background + height * cos(x * thickness / 2)^2",
        lambda x, background, height, thickness: background + height * np.cos(x * thickness / 2) ** 2,
        {"background": (10, 40, 100), "height": (5, 30, 80), "thickness": (200, 310, 400)},
        (0.2, 0.23),
    ),
}


def step_seconds(url: str, readings: int, steps: int, **definition: Json) -> float:
    rng, next_refit = np.random.default_rng(0), 10
    with client.experiment(url, inputs=PEAK.inputs, **definition) as ours:
        times = []
        for told in range(1, readings + steps // 2 + 1):
            times.append(client.seconds(lambda: ours.step(lambda x: PEAK.count(x, rng))))
            if told == next_refit:
                ours.refit()
                next_refit += told // 4
    return statistics.median(times[-steps:])


def speed(url: str, options: argparse.Namespace) -> None:
    size = url, options.readings, options.steps
    steered = step_seconds(*size, model=PEAK.model, steering={"parameters": ["centre"]})
    plain = step_seconds(*size, model={"noise": "poisson"})
    print(
        f"An ask and a tell at {options.readings} readings: {1e3 * steered:.1f} ms with six parameters, "
        f"{1e3 * plain:.1f} ms with no formula",
        flush=True,
    )


def sample(problem: Problem, x: Array, counts: Array, iterations: int) -> tuple[Array, float]:
    """emcee's draws, a row each, and how many independent ones they are worth."""
    import emcee

    low, _, high = np.array(list(problem.parameters.values())).T

    def log_posterior(rows: Array) -> Array:
        inside = np.clip(rows, low, high)
        rates = problem.rate(x[:, 0], *inside.T[:, :, None])
        return np.where((inside == rows).all(axis=1), (counts * np.log(rates) - rates).sum(axis=1), -np.inf)

    rng = np.random.default_rng(1)
    prior = rng.uniform(low, high, (PRIOR_DRAWS, len(low)))
    # The highest after Gumbel noise are a weighted draw without replacement.
    start = prior[np.argsort(log_posterior(prior) + rng.gumbel(size=PRIOR_DRAWS))[-WALKERS:]]
    moves = [(emcee.moves.StretchMove(), 0.3), (emcee.moves.DEMove(), 0.3), (emcee.moves.DEMove(gamma0=1.0), 0.4)]
    sampler = emcee.EnsembleSampler(WALKERS, len(low), log_posterior, moves=moves, vectorize=True)
    sampler.run_mcmc(emcee.State(start, random_state=np.random.RandomState(1).get_state()), iterations)
    draws = sampler.get_chain(discard=iterations // 5, flat=True)
    return draws, len(draws) / sampler.get_autocorr_time(discard=iterations // 5, quiet=True).max()


def posterior(url: str, options: argparse.Namespace) -> None:
    for title, problem in SAMPLED.items():
        x = np.linspace(*problem.span, 24)[:, None]
        counts = problem.count(x, np.random.default_rng(0))
        with client.experiment(url, inputs=problem.inputs, model=problem.model) as ours:
            ours.tell(x, counts)
            ours.refit()
            answer = ours.get("parameters")
        draws, worth = sample(problem, x, counts, options.iterations)
        notices = ", ".join(notice["code"] for notice in answer["notices"]) or "none"
        print(f"\n{title}: {len(x)} readings; emcee's run is worth {worth:,.0f} draws; notices: {notices}")
        print(f"{'':24}{'mean':>10}{'std':>10}{'2.5 %':>10}{'97.5 %':>10}")
        for name, column in zip(problem.parameters, draws.T, strict=True):
            found = answer["parameters"][name]
            own = np.array([found["mean"], found["std"], *found["interval"]])
            theirs = np.array([column.mean(), column.std(), *np.percentile(column, [2.5, 97.5])])
            print(f"{name:12}{'beampilot':12}" + "".join(f"{value:10.4g}" for value in own))
            print(f"{'':12}{'emcee':12}" + "".join(f"{value:10.4g}" for value in theirs))
            print(f"{'':12}{'off by':12}" + "".join(f"{value:+10.2f}" for value in (own - theirs) / column.std()))


PARTS = {"speed": speed, "posterior": posterior}


def main() -> None:
    parser = client.arguments(__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=f"of {', '.join(PARTS)} [both]")
    parser.add_argument("--readings", type=int, default=200, help="half way through the timed steps [%(default)s]")
    parser.add_argument("--steps", type=int, default=40, help="that are timed [%(default)s]")
    parser.add_argument("--iterations", type=int, default=20_000, help="of each of emcee's walkers [%(default)s]")
    options = parser.parse_intermixed_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)!r}")
    with client.server(options) as server:
        for part in options.parts:
            PARTS[part](server.url, options)


if __name__ == "__main__":
    main()
