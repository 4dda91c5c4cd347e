"""What alignment.py needs of an optimiser, and the opening that the peers share."""

from abc import ABC, abstractmethod

import numpy as np
from alignment_problems import Problem, Reading
from client import Array


class Contender(ABC):
    """One run on one problem."""

    @abstractmethod
    def ask(self) -> Array | None:
        """None once stopping is advised."""

    @abstractmethod
    def tell(self, reading: Reading) -> None: ...

    @abstractmethod
    def recommend(self) -> Array:
        """As `Run.recommended`."""


class Peer(Contender):
    """Its model takes over after 2d + 1 Sobol points, or after the start and d points within 1 % of the range of it.

    The Sobol points go on until a reading keeps the limit, since improvement is reckoned from such a one.
    """

    def __init__(self, problem: Problem, seed: int) -> None:
        import torch

        torch.set_num_threads(1)
        torch.manual_seed(seed)
        self.problem = problem
        self.readings: list[Reading] = []
        self._sobol = torch.quasirandom.SobolEngine(problem.inputs, True, seed)

    @staticmethod
    @abstractmethod
    def offers(problem: Problem) -> bool:
        """Whether it has a setting for each of the problem's conditions."""

    @abstractmethod
    def suggest(self) -> Array: ...

    def ask(self) -> Array:
        problem, count = self.problem, len(self.readings)
        if problem.start is not None:
            return self.suggest() if count > problem.inputs else problem.start + bool(count) * self._nudge()
        return self.suggest() if count > 2 * problem.inputs and self.kept().any() else self._anywhere()

    def tell(self, reading: Reading) -> None:
        self.readings.append(reading)

    @property
    def x(self) -> Array:
        return np.array([reading.x for reading in self.readings])

    @property
    def y(self) -> Array:
        return np.array([reading.y for reading in self.readings])

    def kept(self) -> np.typing.NDArray[np.bool_]:
        """Which readings keep the limit."""
        return self.problem.limit.excess(self.y) <= 0 if self.problem.limit else np.full(len(self.readings), True)

    def _unit(self) -> Array:
        return np.array(self._sobol.draw(1)[0].tolist())

    def _nudge(self) -> Array:
        return 0.02 * (self._unit() - 0.5)

    def _anywhere(self) -> Array:
        problem = self.problem
        while True:
            x = self._unit()
            if problem.log_range:
                x = problem.log_range[0] * (problem.log_range[1] / problem.log_range[0]) ** x
            if problem.choices:
                x[-1] = len(self.readings) % problem.choices
            if problem.max_sum is None or x.sum() <= problem.max_sum:
                return x
