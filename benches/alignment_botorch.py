"""BoTorch as a contender of alignment.py.

A `SingleTaskGP` is refitted at each step, under the logarithmic expected improvement: constrained where there is a
limit, and of the hypervolume for two objectives, in its noisy form if there is noise. A longest move narrows the
bounds, log inputs get the `Log10` transform, a linear constraint is one of `inequality_constraints`, choices get
`MixedSingleTaskGP`, and counts come with `train_Yvar`. It has no safe mode and no saturation.
"""

from typing import Any

import numpy as np
import torch
from alignment_contender import Peer
from alignment_problems import Problem
from botorch.acquisition import analytic
from botorch.acquisition.multi_objective import logei
from botorch.fit import fit_gpytorch_mll
from botorch.models import MixedSingleTaskGP, SingleTaskGP
from botorch.models.transforms.input import ChainedInputTransform, Log10, Normalize
from botorch.optim import optimize_acqf, optimize_acqf_mixed
from botorch.utils.multi_objective.box_decompositions import FastNondominatedPartitioning
from botorch.utils.multi_objective.pareto import is_non_dominated
from client import Array, Json
from gpytorch.mlls import ExactMarginalLogLikelihood


class BoTorch(Peer):
    @staticmethod
    def offers(problem: Problem) -> bool:
        return not (problem.saturation or (problem.limit and problem.limit.safe))

    def suggest(self) -> Array:
        bounds = self._bounds()
        if reach := self.problem.max_move:
            bounds = np.clip(self.x[-1] + np.array([[-reach], [reach]]), *bounds)
        return self._highest(self._acquisition(self._model()), bounds)

    def recommend(self) -> Array:
        """The model's optimum. Under a limit, or for a front, the measured positions that the model ranks highest."""
        model = self._model()
        means = model.posterior(torch.tensor(self.x)).mean.detach()
        if self.problem.reference:
            return np.asarray(self.x[is_non_dominated(means).numpy()])
        if self.problem.limit:
            return np.asarray(self.x[self.kept()][np.argsort(means.numpy()[self.kept(), 0])[-1:]])
        return self._highest(analytic.PosteriorMean(model), self._bounds())[None]

    def _merits(self) -> Array:
        """The objectives, to be maximised, and then the excess over the limit."""
        merits = self.y[:, : len(self.problem.signs)] * self.problem.signs
        return np.column_stack([merits, self.problem.limit.excess(self.y)]) if self.problem.limit else merits

    def _bounds(self) -> Array:
        bounds = np.tile(np.array(self.problem.log_range or (0.0, 1.0))[:, None], self.problem.inputs)
        if self.problem.choices:
            bounds[1, -1] = self.problem.choices - 1
        return bounds

    def _model(self) -> Any:
        problem, x, y = self.problem, torch.tensor(self.x), torch.tensor(self._merits())
        settings: Json = {}
        if problem.exposures:
            settings["train_Yvar"] = torch.tensor(np.array([reading.variance for reading in self.readings]))
        if problem.log_range:
            unit = Normalize(problem.inputs, bounds=torch.tensor(np.log10(self._bounds())))
            settings["input_transform"] = ChainedInputTransform(log=Log10(list(range(problem.inputs))), unit=unit)
        model = MixedSingleTaskGP(x, y, [-1], **settings) if problem.choices else SingleTaskGP(x, y, **settings)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        return model

    def _acquisition(self, model: Any) -> Any:
        problem, merits = self.problem, self._merits()
        if problem.reference:
            corner = torch.tensor(np.multiply(problem.reference, problem.signs))
            if problem.noise or problem.relative_noise:
                measured = torch.tensor(self.x)
                return logei.qLogNoisyExpectedHypervolumeImprovement(model, corner, measured, prune_baseline=True)
            cells = FastNondominatedPartitioning(corner, torch.tensor(merits))
            return logei.qLogExpectedHypervolumeImprovement(model, corner, cells)
        if problem.limit:
            return analytic.LogConstrainedExpectedImprovement(model, merits[self.kept(), 0].max(), 0, {1: (None, 0.0)})
        # A lucky brief count is no level to improve on.
        levels = model.posterior(torch.tensor(self.x)).mean.detach() if problem.exposures else merits
        return analytic.LogExpectedImprovement(model, levels.max())

    def _highest(self, acquisition: Any, bounds: Array) -> Array:
        problem, search = self.problem, optimize_acqf
        settings: Json = {"bounds": torch.tensor(bounds), "q": 1, "num_restarts": 5, "raw_samples": 512}
        if problem.max_sum:
            weights = -torch.ones(problem.inputs, dtype=torch.double)
            settings["inequality_constraints"] = [(torch.arange(problem.inputs), weights, -problem.max_sum)]
            # These only draw the starts. The default chain, of 26,000 steps, would take most of an ask.
            settings["options"] = {"n_burnin": 200, "n_thinning": 2}
        if problem.choices:
            search = optimize_acqf_mixed
            settings["fixed_features_list"] = [{problem.inputs - 1: float(own)} for own in range(problem.choices)]
        return np.array(search(acquisition, **settings)[0][0].tolist())
