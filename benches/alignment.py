"""Optimisation beside BoTorch, at equal budgets, and how often a safe run breaks its limit.

BoTorch runs as Ax and Xopt run it: 2d + 1 Sobol points, a SingleTaskGP refitted at each step, and the logarithmic
expected improvement or hypervolume improvement. It is not in requirements.txt; conda-forge has a CPU build. Each figure
is the median over the seeds, and is judged on the true values at the positions measured.
"""

import statistics
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import client
import numpy as np
from client import Array, Json, median_seconds

Function = Callable[[Array], Array]

# Hartmann's six-dimensional function, from Dixon and Szegő (1978). Its maximum is 3.32237.
HEIGHTS = np.array([1.0, 1.2, 3.0, 3.2])
STEEPNESS = np.array(
    [[10, 3, 17, 3.5, 1.7, 8], [0.05, 10, 17, 0.1, 8, 14], [3, 3.5, 1.7, 10, 17, 8], [17, 8, 0.05, 10, 0.1, 14]]
)
CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)
# The corner from which the volume of Branin and Currin's front is customarily measured. The whole front has 59.36.
REFERENCE = [-18.0, -6.0]


def hartmann(x: Array) -> Array:
    return np.array([HEIGHTS @ np.exp(-(STEEPNESS * (x - CENTRES) ** 2).sum(1))])


def branin_currin(x: Array) -> Array:
    a, b, u, v = 15 * x[0] - 5, 15 * x[1], x[0], max(x[1], 1e-9)
    branin = (b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10
    currin = (1 - np.exp(-0.5 / v)) * np.polyval([2300, 1900, 2092, 60], u) / np.polyval([100, 500, 4, 20], u)
    return -np.array([branin, currin])


def flux_and_dose(x: Array) -> Array:
    """A tilted beam whose top lies beyond the dose limit of 0. The best flux within it is 0.6703."""
    offsets = np.array([x[0] + x[1] - 1.2, (x[0] - x[1]) / 2, x[2] - 0.6, (x[3] - 0.4) / 2])
    return np.array([np.exp(-0.5 * (offsets**2).sum() / 0.25**2), x[0] ** 2 + x[1] + 0.5 * x[2] - 1.0])


def volume(values: Array) -> float:
    beyond = values[(values > REFERENCE).all(1)] - REFERENCE
    beyond = beyond[np.argsort(-beyond[:, 0])]
    return float(beyond[:, 0] @ np.diff(np.maximum.accumulate(beyond[:, 1]), prepend=0))


@dataclass
class Problem:
    inputs: int
    budget: int
    function: Function
    steering: Json
    score: Callable[[Array], float]


LIMIT = {"name": "b", "max": 0}
PROBLEMS = {
    "hartmann-6": Problem(6, 60, hartmann, {"acquisition": "optimum"}, lambda values: float(values.max())),
    "two-objectives": Problem(2, 40, branin_currin, {"objectives": dict.fromkeys("ab", "maximize")}, volume),
    "limited": Problem(
        4,
        40,
        flux_and_dose,
        {"acquisition": "optimum", "constraints": [{"output": LIMIT}]},
        lambda values: float(values[values[:, 1] <= 0, 0].max(initial=0)),
    ),
}


def definition(inputs: int, outputs: int, steering: Json, seed: int) -> Json:
    motors = [{"name": f"m{index}", "min": 0, "max": 1} for index in range(inputs)]
    return {"inputs": motors, "outputs": {"tasks": list("ab"[:outputs])}, "steering": steering, "seed": seed}


def by_beampilot(url: str, problem: Problem, seed: int, noise: float = 0) -> Array:
    values, rng = [], np.random.default_rng(seed)
    outputs = len(problem.function(np.full(problem.inputs, 0.5)))
    with client.experiment(url, **definition(problem.inputs, outputs, problem.steering, seed)) as experiment:
        for _ in range(problem.budget):
            x = np.array(experiment.post("ask", deadline_seconds=60)["suggestions"][0]["x"])
            values.append(problem.function(x))
            experiment.tell(x[None], (values[-1] + rng.normal(0, noise, outputs))[None])
    return np.array(values)


def botorch_ask(x: Array, y: Array, steering: Json) -> Array:
    import torch
    from botorch.acquisition import analytic
    from botorch.acquisition.multi_objective.logei import qLogExpectedHypervolumeImprovement
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from botorch.utils.multi_objective.box_decompositions import FastNondominatedPartitioning
    from gpytorch.mlls import ExactMarginalLogLikelihood

    model = SingleTaskGP(torch.tensor(x), torch.tensor(y))
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    acquisition: Any
    if "objectives" in steering:
        cells = FastNondominatedPartitioning(torch.tensor(REFERENCE, dtype=torch.double), torch.tensor(y))
        acquisition = qLogExpectedHypervolumeImprovement(model, REFERENCE, cells)
    elif "constraints" in steering:
        best = y[y[:, 1] <= 0, 0].max(initial=y[:, 0].min())
        acquisition = analytic.LogConstrainedExpectedImprovement(model, best, 0, {1: (None, 0.0)})
    else:
        acquisition = analytic.LogExpectedImprovement(model, y.max())
    bounds = torch.tensor([[0.0] * x.shape[1], [1.0] * x.shape[1]], dtype=torch.double)
    return np.array(optimize_acqf(acquisition, bounds, q=1, num_restarts=5, raw_samples=512)[0][0].tolist())


def by_botorch(problem: Problem, seed: int) -> Array:
    import torch

    torch.manual_seed(seed)
    x = np.array(torch.quasirandom.SobolEngine(problem.inputs, True, seed).draw(2 * problem.inputs + 1).tolist())
    while True:
        values = np.array([problem.function(row) for row in x])
        if len(x) == problem.budget:
            return values
        x = np.vstack([x, botorch_ask(x, values, problem.steering)])


def safe_runs(url: str, runs: int) -> None:
    """From a random start within the limit, with a noise of 0.01 on the flux and on the dose."""
    broken, reached = 0, []
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        start = next(x for x in rng.uniform(0.2, 0.8, (1000, 4)) if flux_and_dose(x)[1] < -0.2)
        steering = {"acquisition": "optimum", "constraints": [{"output": LIMIT | {"safe": True}}], "start": list(start)}
        values = by_beampilot(url, Problem(4, 60, flux_and_dose, steering, volume), seed, noise=0.01)
        broken += bool((values[:, 1] > 0).any())
        reached.append(PROBLEMS["limited"].score(values))
    print(f"safe            {broken} of {runs} runs broke the limit; median flux {statistics.median(reached):.4f}")


def ask_times(url: str) -> None:
    """At 200 noisy readings of a broad beam on 8 inputs. An ask of ours includes the fit of its surface."""
    rng = np.random.default_rng(0)
    x = rng.random((200, 8))
    y = np.exp(-(((x - 0.45) * np.linspace(1, 3, 8)) ** 2).sum(1, keepdims=True)) + rng.normal(0, 0.002, (200, 1))
    with client.experiment(url, **definition(8, 1, {"acquisition": "optimum"}, 0)) as experiment:
        experiment.tell(x, y)
        ours = median_seconds(lambda: experiment.post("ask", reserve=False), 9)
    theirs = median_seconds(lambda: botorch_ask(x, y, {}), 5)
    print(f"ask             {ours * 1e3:.0f} ms, BoTorch {theirs * 1e3:.0f} ms: {theirs / ours:.0f}x")


def main() -> None:
    parser = client.arguments(__doc__)
    parser.add_argument("parts", nargs="*", default=[*PROBLEMS, "safe", "ask"], help="[%(default)s]")
    parser.add_argument("--seeds", type=int, default=5, help="[%(default)s]")
    parser.add_argument("--safe-runs", type=int, default=40, help="[%(default)s]")
    parser.add_argument("--alone", action="store_true", help="without BoTorch")
    options = parser.parse_args()
    warnings.filterwarnings("ignore")
    with client.server(options) as server:
        for name, problem in PROBLEMS.items():
            if name in options.parts:
                seeds = range(options.seeds)
                runs = {"beampilot": [by_beampilot(server.url, problem, seed) for seed in seeds]}
                runs |= {} if options.alone else {"BoTorch": [by_botorch(problem, seed) for seed in seeds]}
                for who, all_values in runs.items():
                    scores = [round(problem.score(values), 4) for values in all_values]
                    print(f"{name:16}{who:10}{statistics.median(scores):9.4f}   {scores}", flush=True)
        if "safe" in options.parts:
            safe_runs(server.url, options.safe_runs)
        if "ask" in options.parts:
            ask_times(server.url)


if __name__ == "__main__":
    main()
