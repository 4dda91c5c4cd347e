"""The calls of gpCAM that choose where to measure."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, Union

import numpy as np
from numpy.typing import ArrayLike

from .. import lines
from ..compat import zip_equal
from ..encoding import Array, Choice, Json, floats
from .acquisitions import OF_THE_SUM, maximise, score_of_sum, translate
from .regression import Regression
from .signatures import ASK, in_order

Acquisition = Union[Choice, Callable[[Array, Any], ArrayLike]]
# A script has no use for the server's fallback, so it waits for the model as it would for gpCAM.
DEADLINE_SECONDS = 600.0
INITIAL_POINTS = 10


class GPOptimizer(Regression):
    """gpCAM's single-task optimiser, on a beampilot server."""

    @in_order(ASK)
    def ask(
        self,
        input_set: ArrayLike,
        x_out: ArrayLike | None = None,
        acquisition_function: Acquisition = "variance",
        position: ArrayLike | None = None,
        n: int = 1,
        method: str = "global",
        *,
        constraints: Sequence[object] = (),
        args: Mapping[str, Any] | None = None,
        **tuning: object,
    ) -> Json:
        """The best `n` positions within bounds, an array (d, 2), or among candidates, a list.

        As in gpCAM, nothing is reserved. `method` and the `tuning` of gpCAM's own optimisers are ignored.
        """
        if constraints:
            remedy = 'Set them once with `.experiment.patch(steering={"constraints": [...]})`, or pass candidates.'
            raise NotImplementedError(f"`constraints` are Python objects, which cannot run on the server. {remedy}")
        candidates, box = self._search_space(input_set)
        self._process.cover(box)

        def score(points: Array) -> Array:
            return self._score(points, x_out, acquisition_function, position, args)

        costed = self.cost_function is not None and position is not None
        # The server's `gradient` measures slopes against the bounds, where gpCAM's takes the user's units.
        scored_here = acquisition_function == "gradient" or self._is_of_the_sum(acquisition_function)
        if callable(acquisition_function) or scored_here or costed:
            x = maximise(score, box, n) if candidates is None else candidates[np.argsort(-score(candidates))[:n]]
        else:
            extents = dict(zip_equal(self._process.inputs, box.tolist()))
            suggestions = self._process.experiment(exact=False).ask(
                n,
                acquisition=translate(acquisition_function, {**self.args, **(args or {})}),
                bounds={name: pair for name, pair in extents.items() if pair[0] != pair[1]},
                fixed={name: low for name, (low, high) in extents.items() if low == high},
                candidates=candidates,
                position=position,
                outputs=self._weights(x_out),
                reserve=False,
                deadline_seconds=DEADLINE_SECONDS,
            )
            if lines.among(suggestions):
                raise lines.refusal("gpCAM's loop")
            x = suggestions.x
        return {"x": x, "f_a(x)": score(x), "opt_obj": None}

    def evaluate_acquisition_function(
        self,
        x: ArrayLike,
        x_out: ArrayLike | None = None,
        acquisition_function: Acquisition = "variance",
        origin: ArrayLike | None = None,
        args: Mapping[str, Any] | None = None,
    ) -> Array:
        self._process.experiment()
        points = self._points(x)
        if self._over_tasks or self._columns == 1 or callable(acquisition_function):
            return self._score(points, x_out, acquisition_function, origin, args)
        return np.column_stack(
            [self._score(points, [i], acquisition_function, origin, args) for i in self._tasks(x_out)]
        )

    def optimize(
        self,
        *,
        func: Callable[[Array], tuple[ArrayLike, ArrayLike]],
        search_space: ArrayLike,
        x_out: ArrayLike | None = None,
        hyperparameter_bounds: ArrayLike | None = None,
        train_at: Collection[int] = (10, 20, 50, 100, 200),
        x0: ArrayLike | None = None,
        acq_func: Acquisition = "lcb",
        max_iter: int = 100,
        callback: Callable[[Any, Any], object] | None = None,
        break_condition: Callable[[Any, Any], bool] | None = None,
        training_method: str = "global",
        **tuning: object,
    ) -> Json:
        """A whole loop. `func` gives a value and its variance. `f(x)` and `x` are the last step's.

        It trains at the start, and whenever the length of `x_data` is in `train_at`.
        """
        starts = _random_points(search_space) if x0 is None else np.atleast_2d(floats(x0))
        values, variances = zip_equal(*(map(np.ravel, func(point)) for point in starts))
        self.tell(starts, np.array(values), np.array(variances), append=False)
        self.train(hyperparameter_bounds)
        for _ in range(max_iter):
            x = self.ask(search_space, x_out, acq_func)["x"]
            value, variance = (np.reshape(part, (1, -1)) for part in func(x))
            try:
                if callback:
                    callback(self.x_data, self.y_data)
            finally:
                # gpCAM calls back before it tells. A callback that raises must not cost the reading.
                self.tell(x, value, variance)
            if np.count_nonzero(~np.isnan(self._process.y)) in train_at:
                self.train(hyperparameter_bounds, method=training_method)
            if break_condition and break_condition(self.x_data, self.y_data):
                break
        data = self._process
        return {"trace f(x)": self.y_data, "trace x": self.x_data, "f(x)": data.y[-1], "x": data.x[-1]}

    def _search_space(self, input_set: ArrayLike) -> tuple[Array | None, Array]:
        """The candidates, if it is a list, and the box."""
        if isinstance(input_set, list):
            candidates = self._points(input_set)
            if not len(candidates):
                raise ValueError("The list of candidates is empty.")
            return candidates, np.column_stack([candidates.min(axis=0), candidates.max(axis=0)])
        box = floats(input_set)
        if box.shape != (self.input_set_dim, 2) or not (box[:, 0] <= box[:, 1]).all():
            rule = f"an array ({self.input_set_dim}, 2) of [min, max], or a list of candidates"
            raise ValueError(f"`input_set` is {np.array2string(box, threshold=12)}; it must be {rule}.")
        return None, box

    def _is_of_the_sum(self, acquisition: Acquisition) -> bool:
        return (self._over_tasks or self._columns > 1) and acquisition in OF_THE_SUM

    def _weights(self, x_out: ArrayLike | None) -> dict[str, float] | None:
        return None if x_out is None else {self._process.outputs[task]: 1.0 for task in self._tasks(x_out)}

    def _score(
        self,
        points: Array,
        x_out: ArrayLike | None,
        acquisition: Acquisition,
        origin: ArrayLike | None,
        args: Mapping[str, Any] | None,
    ) -> Array:
        experiment = self._process.experiment(exact=False)
        if callable(acquisition):
            scores = floats(acquisition(points, self)).reshape(len(points))
        elif acquisition == "gradient":
            found = experiment.posterior(points, include=("gradient", "variance"))
            each = (np.linalg.norm(found.gradient, axis=-1) * found.std).reshape(len(points), -1)
            scores = each[:, list(self._tasks(x_out))].sum(axis=1)
        elif acquisition == "variance":
            # gpCAM scores one task by its standard deviation, and several by the sum of their variances.
            variance = experiment.posterior(points, include="variance").variance.reshape(len(points), -1)
            total = variance[:, list(self._tasks(x_out))].sum(axis=1)
            scores = total if self._over_tasks else np.sqrt(total)
        elif self._is_of_the_sum(acquisition):
            found, tasks = experiment.posterior(points), list(self._tasks(x_out))
            mean, variance = (part.reshape(len(points), -1)[:, tasks] for part in (found.mean, found.variance))
            scores = score_of_sum(acquisition, mean, variance, self._process.y[:, tasks])
        else:
            choice = translate(acquisition, {**self.args, **(args or {})})
            scores = experiment.acquisition(points, acquisition=choice, outputs=self._weights(x_out))
        if self.cost_function and origin is not None:
            return scores / floats(self.cost_function(floats(origin), points)).ravel()
        return scores


class fvGPOptimizer(GPOptimizer):
    """gpCAM's multi-task optimiser, on a beampilot server. `y` has a column for each task."""

    _over_tasks = True

    @property
    def fvgp_x_data(self) -> Array:
        return self._process.x

    @property
    def fvgp_y_data(self) -> Array:
        return self._process.y

    @property
    def fvgp_noise_variances(self) -> Array | None:
        return None if self.noise_variances is None else self._process.variance


def _random_points(search_space: ArrayLike) -> Array:
    space = floats(search_space)
    if isinstance(search_space, list):
        return space[np.random.permutation(len(space))[:INITIAL_POINTS]]
    return np.random.uniform(space[:, 0], space[:, 1], (INITIAL_POINTS, len(space)))
