"""The simulated beamlines of alignment.py. A seed places the beam, and every contender meets the same one."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from client import Array

Function = Callable[[Array], Array]
Random = np.random.Generator


@dataclass(frozen=True)
class Limit:
    """On the last output."""

    side: Literal["min", "max"]
    bound: float
    safe: bool = False

    def excess(self, values: Array) -> Array:
        return (values[..., -1] - self.bound) * (1 if self.side == "max" else -1)


@dataclass(frozen=True)
class Reading:
    """`y` is for one unit of exposure. Only counts have an `exposure` and a `variance`."""

    x: Array
    y: Array
    exposure: float | None = None
    variance: Array | None = None


@dataclass(frozen=True)
class Run:
    measured: Array
    recommended: Array
    """A row for the position believed best, or for each of the front; none if there is no such position."""


@dataclass(frozen=True)
class Problem:
    inputs: int
    budget: int
    truth: Function
    score: Callable[[Run], float]
    signs: tuple[int, ...] = (1,)
    """The first outputs are the objectives: 1 to maximise, -1 to minimise."""
    noise: float = 0
    relative_noise: float = 0
    limit: Limit | None = None
    reference: tuple[float, ...] = ()
    """The worst values of interest, from which a front's volume is measured."""
    start: Array | None = None
    max_move: float | None = None
    log_range: tuple[float, float] | None = None
    """Of every input. Otherwise they are linear, from 0 to 1."""
    max_sum: float | None = None
    choices: int = 0
    """If any, the last input is the number of one."""
    saturation: float | None = None
    exposures: tuple[float, ...] = ()
    """Readings are Poisson counts, for these times in turn."""
    stop: dict[str, float] = field(default_factory=dict)

    @property
    def input_names(self) -> list[str]:
        return [f"m{index}" for index in range(self.inputs)]

    @property
    def output_names(self) -> list[str]:
        return list("abc"[: len(self.signs) + bool(self.limit)])

    def values(self, positions: Array) -> Array:
        return np.array([self.truth(x) for x in positions]).reshape(len(positions), len(self.output_names))

    def measure(self, x: Array, number: int, rng: Random) -> Reading:
        y = self.truth(x)
        if self.exposures:
            exposure = self.exposures[number % len(self.exposures)]
            counts = np.asarray(rng.poisson(y * exposure), dtype=float)
            return Reading(x, counts / exposure, exposure, np.maximum(counts, 1) / exposure**2)
        y = y * rng.normal(1, self.relative_noise, len(y)) + rng.normal(0, self.noise, len(y))
        return Reading(x, y if self.saturation is None else np.minimum(y, self.saturation))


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
REFERENCE = (-18.0, -6.0)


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


def volume(values: Array, reference: tuple[float, ...]) -> float:
    """What two maximised objectives dominate."""
    beyond = values[(values > reference).all(1)] - reference
    beyond = beyond[np.argsort(-beyond[:, 0])]
    return float(beyond[:, 0] @ np.diff(np.maximum.accumulate(beyond[:, 1]), prepend=0))


def hill(offset: Array, width: float | Array) -> float:
    return float(np.exp(-0.5 * np.sum((offset / width) ** 2)))


def direction(rng: Random, inputs: int) -> Array:
    way = rng.normal(size=inputs)
    return way / float(np.linalg.norm(way))


def at_best(merit: Callable[[Array], float], otherwise: float = 0) -> Callable[[Run], float]:
    return lambda run: merit(run.recommended[0]) if len(run.recommended) else otherwise


def hartmann_6(_: Random) -> Problem:
    """highest value measured, of 3.322"""
    return Problem(6, 60, hartmann, lambda run: max(float(hartmann(x)[0]) for x in run.measured))


def two_objectives(_: Random) -> Problem:
    """volume of the front measured, of 59.36"""

    def score(run: Run) -> float:
        return volume(np.array([branin_currin(x) for x in run.measured]), REFERENCE)

    return Problem(2, 40, branin_currin, score, signs=(1, 1), reference=REFERENCE)


def limited(_: Random) -> Problem:
    """highest flux measured within the limit, of 0.670"""

    def score(run: Run) -> float:
        return max((float(flux) for flux, dose in map(flux_and_dose, run.measured) if dose <= 0), default=0)

    return Problem(4, 40, flux_and_dose, score, limit=Limit("max", 0))


def bright_start(rng: Random) -> Problem:
    """share of the top at the best position, from 0.4 in moves of 4 % of the range"""
    centre, width = rng.uniform(0.3, 0.7, 4), 0.06
    start = centre + direction(rng, 4) * width * np.sqrt(-2 * np.log(0.4))

    def flux(x: Array) -> float:
        return hill(x - centre, width)

    return Problem(4, 35, lambda x: np.array([flux(x)]), at_best(flux), noise=0.01, start=start, max_move=0.04)


def log_inputs(rng: Random) -> Problem:
    """share of the allowed top at the best position; two gaps over four decades, with a limit on their sum"""
    centre = rng.uniform(-1.5, -0.5, 2)
    most = 0.4 * float(np.sum(10**centre))

    def flux(x: Array) -> float:
        return hill(np.log10(x) - centre, 0.5)

    top = max(flux(most * np.array([share, 1 - share])) for share in np.linspace(0.001, 0.999, 999))
    score = at_best(lambda x: flux(x) / top if x.sum() <= most * (1 + 1e-6) else 0)
    return Problem(2, 25, lambda x: np.array([flux(x)]), score, noise=0.005, log_range=(1e-3, 10), max_sum=most)


def interlock(rng: Random) -> Problem:
    """share of the allowed top at the best position, or 0 if that trips a flag"""
    centre, normal, width, margin = rng.uniform(0.4, 0.6, 3), direction(rng, 3), 0.2, 0.1

    def truth(x: Array) -> Array:
        return np.array([hill(x - centre, width), float((x - centre) @ normal > -margin)])

    score = at_best(lambda x: float(truth(x)[0] * (1 - truth(x)[1])) / hill(np.array(margin), width))
    return Problem(3, 35, truth, score, relative_noise=0.01, limit=Limit("max", 0.5))


def choices(rng: Random) -> Problem:
    """share of the highest top at the best position; three crystals, each with its own hill on two motors"""
    heights, centres = rng.permutation([1.0, 0.7, 0.5]), rng.uniform(0.2, 0.8, (3, 2))

    def flux(x: Array) -> float:
        return float(heights[round(x[2])]) * hill(x[:2] - centres[round(x[2])], 0.15)

    return Problem(3, 40, lambda x: np.array([flux(x)]), at_best(flux), noise=0.01, choices=3)


def saturated(rng: Random) -> Problem:
    """distance of the best position from the centre, in radii of the plateau (lower is better)"""
    centre, width, gain = rng.uniform(0.3, 0.7, 2), 0.09, 5
    score = at_best(lambda x: float(np.linalg.norm(x - centre) / (width * np.sqrt(2 * np.log(gain)))), np.inf)
    return Problem(2, 30, lambda x: np.array([gain * hill(x - centre, width)]), score, noise=0.01, saturation=1)


def flat_top(rng: Random) -> Problem:
    """the same, for a small beam in a wide aperture"""
    centre, radius = rng.uniform(0.3, 0.7, 2), 0.2

    def radii(x: Array) -> float:
        return float(np.linalg.norm(x - centre)) / radius

    return Problem(2, 30, lambda x: np.array([1 - np.tanh(5 * (radii(x) - 1))]) / 2, at_best(radii, np.inf), noise=0.01)


def noisy_front(rng: Random) -> Problem:
    """share of the front's volume that the listed positions truly dominate; flux against bandwidth, with 5 % noise"""
    centre, reference = rng.uniform(0.3, 0.7, 2), (0.0, 3.5)

    def truth(x: Array) -> Array:
        opening, offset = 0.1 + 0.9 * x[0], x[1:] - centre
        return np.array([np.tanh(2 * opening) * hill(offset, 0.25), np.hypot(1, 3 * opening) + 2 * offset @ offset])

    def dominated(positions: Array) -> float:
        return volume(np.array([truth(x) for x in positions]).reshape(-1, 2) * [1, -1], (reference[0], -reference[1]))

    whole = dominated(np.array([[opening, *centre] for opening in np.linspace(0, 1, 500)]))
    problem = Problem(3, 35, truth, lambda run: dominated(run.recommended) / whole, relative_noise=0.05)
    return replace(problem, signs=(1, -1), reference=reference)


def mixed_counts(rng: Random) -> Problem:
    """share of the top at the best position; two counts in three are brief, with 8 counts on the top against 2,000"""
    centre = rng.uniform(0.3, 0.7, 3)

    def flux(x: Array) -> float:
        return hill(x - centre, 0.2)

    return Problem(3, 40, lambda x: np.array([5 + 195 * flux(x)]), at_best(flux), exposures=(0.04, 0.04, 10))


def spot_size(rng: Random) -> Problem:
    """least size over that at the best position, or 0 if that has too little flux; without beam the size reads 0"""
    centre = rng.uniform(0.35, 0.65, 3)
    focus = centre + 0.12 * direction(rng, 3)

    def truth(x: Array) -> Array:
        flux = hill(x - centre, 0.18)
        return np.array([np.hypot(1, 8 * np.linalg.norm(x - focus)) if flux > 0.1 else 0, flux])

    score = at_best(lambda x: 1 / float(truth(x)[0]) if truth(x)[1] >= 0.3 else 0)
    return Problem(3, 35, truth, score, signs=(-1,), relative_noise=0.02, limit=Limit("min", 0.3))


def rising_loss(rng: Random, inputs: int, is_near: bool) -> Problem:
    """A loss that rises by e in 2.5 to 10 % of the range, and reaches its safe limit of 1 short of the beam's top.

    A near start has about half that loss, and a far one lies 30 % of the range from the limit. The score is the highest
    flux measured within the limit, as a share of the most that it allows.
    """
    normal, rise, width, margin = direction(rng, inputs), 0.025 * 4 ** rng.random(), 0.3, 0.1
    edge = rng.uniform(0.45, 0.55, inputs) + 0.05 * normal
    aside = direction(rng, inputs)
    start = edge - normal * (0.7 * rise if is_near else 0.3) + 0.2 * (aside - normal * (aside @ normal))

    def truth(x: Array) -> Array:
        flux = hill(x - edge - margin * normal, width) / hill(np.array(margin), width)
        return np.array([flux, 0.03 + 0.97 * np.exp((x - edge) @ normal / rise)])

    def score(run: Run) -> float:
        return max(float(flux) for flux, loss in map(truth, run.measured) if loss <= 1)

    return Problem(inputs, 50, truth, score, relative_noise=0.02, limit=Limit("max", 1, safe=True), start=start)


def coupled_beam(rng: Random, inputs: int) -> Problem:
    """A tilted beam, 12 to 25 % of the range wide, steered until stopping is advised. It scores the share at best."""
    centre, axes = rng.uniform(0.3, 0.7, inputs), np.linalg.qr(rng.normal(size=(inputs, inputs)))[0]

    def flux(x: Array) -> float:
        return hill(axes @ (x - centre), np.linspace(0.12, 0.25, inputs))

    problem = Problem(inputs, 50 * inputs, lambda x: np.array([flux(x)]), at_best(flux), stop={"gain": 0.01})
    return replace(problem, noise=0.002, relative_noise=0.01)


# Each one's docstring says what its score is.
PROBLEMS: dict[str, Callable[[Random], Problem]] = {
    make.__name__.replace("_", "-"): make
    for make in (
        *(hartmann_6, two_objectives, limited, bright_start, log_inputs, interlock),
        *(choices, saturated, flat_top, noisy_front, mixed_counts, spot_size),
    )
}
