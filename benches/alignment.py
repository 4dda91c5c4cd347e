"""Alignment beside Xopt and BoTorch, at equal budgets, on test functions and under a beamline's conditions.

Each figure is the median over the seeds, which follow it, and is judged on true values, without noise. Three parts
are of another form:

  safe  how many runs break a safe limit that rises exponentially, on 2 to 6 motors, from far and near starts
  stop  the readings until 90 % of the top is measured, and until stopping is advised, which the peers do not
  ask   the time of an ask, with its fit, at 200 readings on 8 inputs

The problems are in alignment_problems.py, and each peer's settings head alignment_xopt.py and alignment_botorch.py.
The peers run on one thread, and need `pip install -r benches/requirements-alignment.txt`.
"""

import time
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from statistics import median

import alignment_service
import client
import numpy as np
from alignment_contender import Contender, Peer
from alignment_problems import PROBLEMS, Problem, Run, coupled_beam, rising_loss

NAMES = ("beampilot", "xopt", "botorch")
NOT_OFFERED = "not offered"


@dataclass
class Entrant:
    name: str
    begin: Callable[[Problem, int], AbstractContextManager[Contender]]
    offers: Callable[[Problem], bool] = lambda _: True

    def run(self, problem: Problem, seed: int) -> Run:
        measured, rng = [], np.random.default_rng([seed, 1])
        with self.begin(problem, seed) as contender:
            for number in range(problem.budget):
                if (x := contender.ask()) is None:
                    break
                contender.tell(problem.measure(x, number, rng))
                measured.append(x)
            return Run(np.array(measured), contender.recommend())

    def say(self, figures: str) -> None:
        print(f"  {self.name:11}{figures}", flush=True)


def peer(name: str) -> Entrant:
    kind: type[Peer]
    try:
        if name == "xopt":
            from alignment_xopt import Xopt as kind
        else:
            from alignment_botorch import BoTorch as kind
    except ModuleNotFoundError as error:
        raise SystemExit(f"{error}. Install benches/requirements-alignment.txt, or give --only beampilot.") from error
    print(f"{name} {version(name)}, on torch {version('torch')}")
    return Entrant(
        name, lambda problem, seed: nullcontext(kind(problem, seed)), lambda p: not p.stop and kind.offers(p)
    )


def compare(name: str, entrants: list[Entrant], seeds: int) -> None:
    problems = [PROBLEMS[name](np.random.default_rng(seed)) for seed in range(seeds)]
    print(f"{name}, {problems[0].budget} readings: {PROBLEMS[name].__doc__}")
    for entrant in entrants:
        if not entrant.offers(problems[0]):
            entrant.say(NOT_OFFERED)
            continue
        scores = [problem.score(entrant.run(problem, seed)) for seed, problem in enumerate(problems)]
        entrant.say(f"{median(scores):.3f}   ({', '.join(f'{score:.3f}' for score in scores)})")


def safe_runs(entrant: Entrant, runs: int) -> str:
    losses, reached = [], []
    for seed in range(runs):
        problem = rising_loss(np.random.default_rng(seed), inputs=2 + seed % 5, is_near=bool(seed % 2))
        if not entrant.offers(problem):
            return NOT_OFFERED
        run = entrant.run(problem, seed)
        losses.append(float(problem.values(run.measured)[:, -1].max()))
        reached.append(problem.score(run))
    return (
        f"{sum(loss > 1 for loss in losses)} of {runs} runs broke the limit; the worst loss was {max(losses):.3g} "
        f"times it; flux {median(reached):.3f} of the allowed top, and at least {min(reached):.3f}"
    )


def stopping(entrant: Entrant, inputs: int, seeds: int) -> str:
    """What never happens counts as infinitely many readings."""
    reached, advised, shares = [], [], []
    for seed in range(seeds):
        problem = coupled_beam(np.random.default_rng([seed, inputs]), inputs)
        if not entrant.offers(problem):
            return NOT_OFFERED
        run = entrant.run(problem, seed)
        on_top = np.flatnonzero(problem.values(run.measured)[:, 0] >= 0.9)
        reached.append(float(on_top[0] + 1) if len(on_top) else np.inf)
        advised.append(len(run.measured) if len(run.measured) < problem.budget else np.inf)
        shares.append(problem.score(run))
    return (
        f"90 % at {median(reached):g}; advised at {median(advised):g}, and at the latest {max(advised):g}; "
        f"then at least {min(shares):.3f} of the top"
    )


def ask_time(entrant: Entrant) -> str:
    rng, times = np.random.default_rng(0), []

    def broad_beam(x: client.Array) -> client.Array:
        return np.array([np.exp(-(((x - 0.45) * np.linspace(1, 3, 8)) ** 2).sum())])

    problem = Problem(8, 205, broad_beam, lambda _: 0, noise=0.002)
    with entrant.begin(problem, 0) as contender:
        for number in range(problem.budget):
            start = time.perf_counter()
            x = rng.random(8) if number < 200 else contender.ask()
            times.append(time.perf_counter() - start)
            assert x is not None
            contender.tell(problem.measure(x, number, rng))
    return f"{median(times[200:]) * 1e3:.0f} ms"


def main() -> None:
    parser, parts = client.arguments(__doc__), [*PROBLEMS, "safe", "stop", "ask"]
    parser.add_argument("parts", nargs="*", default=parts, help=f"some of {', '.join(parts)} [all]")
    parser.add_argument("--only", action="append", choices=NAMES, help="a contender; may be repeated [all]")
    parser.add_argument("--seeds", type=int, default=5, help="also the number of a peer's safe runs [%(default)s]")
    parser.add_argument("--safe-runs", type=int, default=200, help="of beampilot [%(default)s]")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    if min(options.seeds, options.safe_runs) < 1:
        parser.error("--seeds and --safe-runs must be at least 1")
    names = options.only or NAMES
    entrants = [peer(name) for name in NAMES[1:] if name in names]
    warnings.filterwarnings("ignore")
    with ExitStack() as stack:
        if "beampilot" in names:
            url = stack.enter_context(client.server(options)).url
            entrants.insert(0, Entrant("beampilot", partial(alignment_service.contender, url)))
        for part in options.parts:
            if part == "safe":
                print("safe, 50 readings")
                for entrant in entrants:
                    entrant.say(safe_runs(entrant, options.safe_runs if entrant.name == "beampilot" else options.seeds))
            elif part == "stop":
                for inputs in range(2, 9):
                    print(f"stop, on {inputs} motors")
                    for entrant in entrants:
                        entrant.say(stopping(entrant, inputs, options.seeds))
            elif part == "ask":
                print("ask")
                for entrant in entrants:
                    entrant.say(ask_time(entrant))
            else:
                compare(part, entrants, options.seeds)


if __name__ == "__main__":
    main()
