"""Xopt as a contender of alignment.py.

It runs `ExpectedImprovementGenerator`, or `MOBOGenerator` with the problem's reference point, with their defaults. A
limit is a constraint of the VOCS, and a safe one adds the TuRBO controller `safety`. A longest move is
`max_travel_distances`, choices are a discrete variable, and counts come with a `_var` column. It has no log inputs,
constraints on inputs or saturation.
"""

from typing import Any

import numpy as np
import pandas as pd
import torch
from alignment_contender import Peer
from alignment_problems import Problem, Reading
from client import Array, Json
from xopt import VOCS
from xopt.generators.bayesian import ExpectedImprovementGenerator, MOBOGenerator
from xopt.vocs import select_best


class Xopt(Peer):
    def __init__(self, problem: Problem, seed: int) -> None:
        super().__init__(problem, seed)
        settings: Json = {"vocs": _vocs(problem)}
        if problem.limit and problem.limit.safe:
            settings["turbo_controller"] = "safety"
        if problem.max_move:
            settings["max_travel_distances"] = [problem.max_move] * problem.inputs
        if problem.reference:
            settings["reference_point"] = dict(zip(problem.output_names, problem.reference, strict=True))
        self._generator = (MOBOGenerator if problem.reference else ExpectedImprovementGenerator)(**settings)

    @staticmethod
    def offers(problem: Problem) -> bool:
        return not (problem.log_range or problem.max_sum or problem.saturation)

    def suggest(self) -> Array:
        return self._position(self._generator.generate(1)[0])

    def tell(self, reading: Reading) -> None:
        super().tell(reading)
        names = self.problem.input_names + self.problem.output_names
        row = dict(zip(names, [*reading.x, *reading.y], strict=True))
        if reading.variance is not None:
            row |= {f"{name}_var": own for name, own in zip(self.problem.output_names, reading.variance, strict=True)}
        self._generator.add_data(pd.DataFrame(row, index=[len(self.readings)]))

    def recommend(self) -> Array:
        """The model's optimum. Under a limit the best reading that kept it, as that optimum may lie on either side."""
        generator = self._generator
        if not self.kept().any():
            return self.x[:0]
        if self.problem.reference:
            front = generator.get_pareto_front_and_hypervolume()[0]
            return self.x[:0] if front is None else np.array(front.tolist())
        if self.problem.limit:
            return self._position(select_best(generator.vocs, generator.data)[2])[None]
        model = generator.train_model()
        # The search for the optimum has few starts and may miss a narrow hill, so the readings' positions compete.
        places = np.vstack([self.x, self._position(generator.get_optimum().iloc[0])])
        means = model.posterior(torch.tensor(places)).mean.detach().numpy()[:, 0]
        return places[[int(np.argmax(means * self.problem.signs[0]))]]

    def _position(self, row: Any) -> Array:
        return np.array([float(row[name]) for name in self.problem.input_names])


def _vocs(problem: Problem) -> Any:
    variables: Json = {name: [0.0, 1.0] for name in problem.input_names}
    if problem.choices:
        variables[problem.input_names[-1]] = set(map(float, range(problem.choices)))
    goals = ["MAXIMIZE" if sign > 0 else "MINIMIZE" for sign in problem.signs]
    constraints = {}
    if limit := problem.limit:
        constraints[problem.output_names[-1]] = ["LESS_THAN" if limit.side == "max" else "GREATER_THAN", limit.bound]
    objectives = dict(zip(problem.output_names, goals, strict=False))
    return VOCS(variables=variables, objectives=objectives, constraints=constraints)
