"""Keeps an experiment on the server equal to the Gaussian process that gpCAM would hold."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..client import Client, fresh_name
from ..compat import zip_equal
from ..encoding import Array, Json, floats, given
from ..errors import BeampilotError, Conflict, JobFailed, NotFound
from ..experiment import Experiment
from ..jobs import Job

# gpCAM's noise and mean follow the data, and each change rebuilds the model. Asks let the data grow by this first.
TOLERATED_GROWTH = 1.1
SMALLEST_NOISE = 1e-30


class RemoteProcess:
    """The data are `x` (n, d), and `y` and `variance` (n, tasks) with NaN for what is missing.

    Unless a `model` is given, it is gpCAM's: Matérn 3/2 over the inputs and the task's number, about the average of
    all readings, with hyperparameters [variance, lengthscales...] that change only when set or trained. Columns
    that are not `over_tasks` are independent, and share that kernel over the inputs.
    """

    def __init__(
        self, client: Client, prefix: str, x: Array, y: Array, over_tasks: bool, model: Mapping[str, Any] | None
    ) -> None:
        self.inputs = [f"x{i}" for i in range(x.shape[1])]
        self.outputs = [f"y{i}" for i in range(y.shape[1])] if over_tasks or y.shape[1] > 1 else ["y"]
        self.x, self.y, self.variance = x[:0], y[:0], y[:0]
        self.batch: list[int] = []
        """For each row, a number that rises from one tell to the next."""
        self.is_custom = model is not None
        self._borrowed = False
        self._coordinates = [*self.inputs, "task"] if over_tasks and y.shape[1] > 1 else self.inputs
        self._values = np.ones(1 + x.shape[1] + over_tasks)
        self._values_chosen = False
        self._training: Job | None = None
        self._bounds, self._bounds_given = _enclosing(x), False
        self._noise = default_noise(y)
        self._sent, self._sent_count = self._model(y), len(y)
        self._client, self._prefix = client, prefix
        self._held = self._create(self._sent if model is None else model)
        self._definition: Json = {"model": model}
        """What a copy is made with, if this experiment is gone by then."""

    def __getstate__(self) -> Json:
        """A copy or a pickle has a life of its own, as gpCAM's has. It gets its experiment when it is first used."""
        with suppress(BeampilotError):
            self._collect_training()
        return {**self.__dict__, "_training": None, "_borrowed": hasattr(self, "_client")}

    def __setstate__(self, state: Json) -> None:
        # A pickle of 0.1.0 knows no client to make an experiment with, and goes on with the one that it names.
        self.__dict__.update({"_held": state.get("_experiment"), "_borrowed": False, **state})

    @property
    def _experiment(self) -> Experiment:
        if self._borrowed:
            self._held, self._borrowed = self._forked(), False
        return self._held

    def _forked(self) -> Experiment:
        """With this object's data, and with what was set through the original's `.experiment`."""
        with suppress(NotFound):
            state = self._held.state(candidates=True)
            self._definition = {key: state.get(key) for key in ("model", "steering", "candidates", "seed", "metadata")}
        self._sent, self._sent_count = self._model(self.y), len(self.y)
        fork = self._create(**{**self._definition, **({} if self.is_custom else {"model": self._sent})})
        if (measured := _is_measured(self.y)).any():
            fork.tell(self.x[measured], self.y[measured], variance=self.variance[measured])
            if self.is_custom:
                fork.fit()
        return fork

    def _create(self, model: Mapping[str, Any], **definition: Any) -> Experiment:
        inputs, refit = dict(zip_equal(self.inputs, self._bounds.tolist())), {"automatic": self.is_custom}
        name = fresh_name(self._prefix)
        return self._client.create(name, inputs, outputs=self.outputs, model=model, refit=refit, **definition)

    def tell(self, x: Array, y: Array, variance: Array, append: bool) -> None:
        if not self._bounds_given and np.isfinite(x).all():
            self._set_bounds(_enclosing(np.vstack([self.x, x])))
        measured = _is_measured(y)
        if measured.any() or not append:
            self._experiment.tell(x[measured], y[measured], variance=variance[measured], replace=not append)
        kept = len(self.x) if append else 0
        self.batch = self.batch[:kept] + [kept] * len(x)
        pairs = ((self.x, x), (self.y, y), (self.variance, variance))
        self.x, self.y, self.variance = (np.vstack([old[:kept], new]) for old, new in pairs)
        if (np.isnan(self.variance) & ~np.isnan(self.y)).any():
            self._noise = default_noise(self.y)
        if not append:
            self._sent_count = 0

    def cover(self, box: Array) -> None:
        """The first box replaces the bounds that were guessed from the data; later ones widen them."""
        corners = np.vstack([box.T, self._bounds.T]) if self._bounds_given else box.T
        self._set_bounds(_enclosing(corners))
        self._bounds_given = True

    def experiment(self, *, exact: bool = True) -> Experiment:
        """The experiment, with its model brought up to date."""
        self._collect_training()
        lagging = exact or len(self.y) > TOLERATED_GROWTH * self._sent_count
        if self.is_custom or self._training or not len(self.y):
            return self._experiment
        model = self._model(self.y)
        if model["kernel"] != self._sent["kernel"] or (lagging and model != self._sent):
            self._send(model)
        return self._experiment

    @property
    def hyperparameters(self) -> Array:
        self._require_default_model()
        self._collect_training()
        return self._values.copy()

    @hyperparameters.setter
    def hyperparameters(self, values: Array) -> None:
        self._require_default_model()
        if values.shape != self._values.shape or not (np.isfinite(values) & (values > 0)).all():
            rule = f"{len(self._values)} positive numbers: the variance, then a lengthscale for each coordinate"
            raise ValueError(f"The hyperparameters are {values.tolist()}; they must be {rule}.")
        self.stop_training()
        self._values, self._values_chosen = values.copy(), True

    def train(self, bounds: Array | None, starts: int | None) -> Job:
        self.stop_training()
        if bounds is not None:
            self._require_default_model()
            if bounds.shape != (len(self._values), 2):
                raise ValueError(f"`hyperparameter_bounds` has the shape {bounds.shape}, not {len(self._values), 2}.")
        if not self.is_custom:
            limits = np.full((len(self._values), 2), [0, np.inf]) if bounds is None else bounds
            learned = [self._learned(value, *pair) for value, pair in zip_equal(self._values, limits)]
            self._send({**self._model(self.y), "kernel": self._kernel(learned)})
        self._training = self._experiment.fit(starts=starts, wait=False)
        return self._training

    def stop_training(self) -> None:
        if self._training:
            with suppress(Conflict):
                self._training.cancel()
            with suppress(JobFailed):
                self._collect_training()

    def _collect_training(self) -> None:
        if not self._training or not self._training.refresh().ended:
            return
        job, self._training = self._training, None
        if job.status != "cancelled" and job.wait() and not self.is_custom:
            kernel = self._experiment.model()["model"]["kernel"]
            fitted = next(part["matern"] for part in kernel.get("product", [kernel]) if "matern" in part)
            lengths = np.broadcast_to(floats(fitted["lengthscale"]), len(self._coordinates))
            self._values[: 1 + len(lengths)] = [fitted["variance"], *lengths]
            self._values_chosen = True
            # The server holds these very numbers already, and the dashboard can go on showing them as fitted.
            self._sent = {**self._sent, "kernel": self._kernel(self._values.tolist())}

    def _learned(self, value: float, low: float, high: float) -> float | Json:
        if low == high:
            return low
        start = np.clip(value, low, high) if self._values_chosen else None
        return given(start=start, min=low if low > 0 else None, max=high if np.isfinite(high) else None)

    def _model(self, y: Array) -> Json:
        mean = {"constant": {"value": float(np.nanmean(y))}} if y.shape[1] > 1 else "average"
        noise = {"gaussian": {"variance": self._noise}}
        return {"kernel": self._kernel(self._values.tolist()), "mean": mean, "noise": noise, "transform": "none"}

    def _kernel(self, values: list[Any]) -> Json:
        lengths = values[1 : 1 + len(self._coordinates)]
        matern = {"matern": {"nu": 1.5, "on": self._coordinates, "variance": values[0], "lengthscale": lengths}}
        if len(self.outputs) == 1 or self._coordinates != self.inputs:
            return matern
        return {"product": [matern, {"tasks": {"rank": 0, "diagonal": [1.0] * len(self.outputs)}}]}

    def _send(self, model: Json) -> None:
        self._experiment.patch(model=model)
        self._sent, self._sent_count = model, len(self.y)

    def _set_bounds(self, bounds: Array) -> None:
        if not np.array_equal(bounds, self._bounds):
            pairs = zip_equal(self.inputs, bounds)
            self._experiment.patch(inputs=[{"name": name, "min": low, "max": high} for name, (low, high) in pairs])
            # The server may have dropped its fit with the old bounds, so the numbers are sent again.
            self._bounds, self._sent = bounds, {**self._sent, "kernel": None}

    def _require_default_model(self) -> None:
        if self.is_custom:
            raise ValueError("With `model=`, hyperparameters have names and no order. Read `.experiment.model()`.")


def default_noise(y: Array) -> float:
    """The variance that gpCAM assumes when told none: that of 1% of the mean absolute reading."""
    known = np.abs(y[np.isfinite(y)])
    return max(float(known.mean() / 100) ** 2 if known.size else 0.0, SMALLEST_NOISE)


def _is_measured(y: Array) -> NDArray[np.bool_]:
    """With one task a NaN is no gap but a fault, which the server explains."""
    return np.asarray(~np.isnan(y).all(axis=1) | (y.shape[1] == 1))


def _enclosing(points: Array) -> Array:
    """Bounds (d, 2) about the points, with some width even where they have none."""
    low, high = points.min(axis=0), points.max(axis=0)
    margin = np.where(high > low, 0, np.where(low == 0, 0.5, np.abs(low) / 2))
    return np.column_stack([low - margin, high + margin])
