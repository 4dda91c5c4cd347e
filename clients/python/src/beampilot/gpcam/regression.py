"""The calls of gpCAM that concern the Gaussian process: its data, its training and its posterior."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..client import Client
from ..encoding import Array, Json, floats, matrix
from ..experiment import Experiment
from ..jobs import Job
from .remote import RemoteProcess, default_noise
from .signatures import CONSTRUCTOR, TRAIN, in_order

# These choose how gpCAM computes, not what, so they mean nothing here.
IGNORED_SETTINGS = frozenset(
    {"gp2Scale_batch_size", "gp2Scale_distribution", "dask_client", "linalg_mode", "gradient_per_direction", "logging"}
    | {"gp2Scale_dask_client", "gp2Scale_linalg_mode", "calc_inv", "ram_economy", "info"}
)
# Scripts often ask for the covariance of a whole map and read only its diagonal. Past this many rows it is left out.
LARGEST_COVARIANCE = 2000
# Well within the server's limit on the values in an answer.
DRAWS_IN_A_QUERY = 500_000


class Covariance(dict[str, Any]):
    """The answer of `posterior_covariance`, which explains a missing `S`."""

    def __missing__(self, key: str) -> Any:
        reason = f" is left out for more than {LARGEST_COVARIANCE} values; `v(x)` is its diagonal"
        raise KeyError(key + reason if key in ("S", "S_flat") else key)


def refuse_callables(arguments: Mapping[str, object], remedy: str) -> None:
    for name, value in arguments.items():
        if callable(value):
            raise NotImplementedError(f"`{name}` is a Python function, which cannot run on the server. {remedy}")


class Regression:
    """Takes gpCAM's arguments, and three more.

    `client` is the server; `name` begins the name of the new experiment; `model` is a model in beampilot's language
    to use instead of gpCAM's default, and is refitted automatically.
    """

    _over_tasks: ClassVar[bool] = False

    @in_order(CONSTRUCTOR)
    def __init__(
        self,
        x_data: ArrayLike | None = None,
        y_data: ArrayLike | None = None,
        init_hyperparameters: ArrayLike | None = None,
        noise_variances: ArrayLike | None = None,
        compute_device: str = "cpu",
        *,
        gp2Scale: bool = False,
        cost_function: Callable[[Array, Array], ArrayLike] | None = None,
        args: Mapping[str, Any] | None = None,
        client: Client | None = None,
        name: str = "gpcam",
        model: Mapping[str, Any] | None = None,
        **settings: object,
    ) -> None:
        remedy = 'Describe it in the model language (docs/models.md), as in model={"kernel": {"matern": {"nu": 2.5}}}.'
        refuse_callables(settings, remedy)
        if unknown := [key for key, value in settings.items() if value is not None and key not in IGNORED_SETTINGS]:
            raise TypeError(f"{type(self).__name__} takes no argument {unknown[0]!r}.")
        if gp2Scale:
            raise NotImplementedError(f"`gp2Scale` stands for another kernel. {remedy}")
        self.cost_function, self.args = cost_function, dict(args or {})
        self._client, self._name, self._model = client or Client(), name, model
        self._initial_hyperparameters = init_hyperparameters
        self._remote: RemoteProcess | None = None
        if x_data is not None and y_data is not None:
            self.tell(x_data, y_data, noise_variances)

    @property
    def _process(self) -> RemoteProcess:
        if self._remote is None:
            raise ValueError("There are no data yet. Call `tell` first.")
        return self._remote

    @property
    def _columns(self) -> int:
        return len(self._process.outputs)

    @property
    def experiment(self) -> Experiment:
        """The experiment behind this object, for what gpCAM has no call for."""
        return self._process.experiment()

    def tell(
        self,
        x: ArrayLike,
        y: ArrayLike,
        noise_variances: ArrayLike | None = None,
        append: bool = True,
        rank_n_update: bool | None = None,
    ) -> None:
        """Adds readings, or with `append=False` replaces them. NaN in a task's value is a gap."""
        points = self._points(x) if self._remote else floats(x)
        if points.ndim != 2 or not points.size:
            raise ValueError(f"`x` has the shape {points.shape}; it must be (points, inputs), and not empty.")
        values = floats(y)
        if (values.shape or (1,))[0] != len(points) or values.ndim > 2:
            raise ValueError(f"`y` has the shape {values.shape}; it must have a row for each of {len(points)} points.")
        values = values.reshape(len(points), -1)
        if values.shape[1] > 1 and not self._over_tasks and np.isnan(values).any():
            raise ValueError("`y` has a NaN. Its columns share one covariance, so gaps need fvGPOptimizer.")
        variances = floats(np.nan if noise_variances is None else noise_variances)
        shape = values.shape if self._over_tasks else (len(values), 1)
        if variances.ndim and variances.size != np.prod(shape):
            raise ValueError(f"`noise_variances` has the shape {variances.shape}; it must be {shape}.")
        process = self._remote or RemoteProcess(self._client, self._name, points, values, self._over_tasks, self._model)
        if self._remote is None and self._initial_hyperparameters is not None:
            process.hyperparameters = floats(self._initial_hyperparameters)
        process.tell(points, values, np.broadcast_to(np.resize(variances, shape), values.shape), append)
        self._remote = process

    def update_gp_data(
        self,
        x_new: ArrayLike,
        y_new: ArrayLike,
        noise_variances_new: ArrayLike | None = None,
        append: bool = True,
        rank_n_update: bool | None = None,
    ) -> None:
        self.tell(x_new, y_new, noise_variances_new, append)

    @property
    def x_data(self) -> Array | None:
        """With tasks, a row for each value, ending in the task's number."""
        if self._remote is None:
            return None
        return self._paired(self._remote.x, range(self._remote.y.shape[1]))[self._measured()]

    @property
    def y_data(self) -> Array | None:
        if self._remote is None:
            return None
        return (self._remote.y.T.reshape(-1, 1) if self._over_tasks else self._remote.y)[self._measured()]

    @property
    def noise_variances(self) -> Array | None:
        if self._remote is None or np.isnan(self._remote.variance).all():
            return None
        return self._noise_of_readings()

    @property
    def input_set_dim(self) -> int:
        return len(self._process.inputs)

    input_space_dimension = input_set_dim

    @property
    def index_set_dim(self) -> int:
        return self.input_set_dim + self._over_tasks

    def get_data(self) -> Json:
        process = self._process
        data = {
            "input dim": self.input_set_dim,
            "x data": process.x.copy(),
            "y data": process.y.copy(),
            "measurement variances": self._noise_of_readings(),
            "hyperparameters": None if process.is_custom else process.hyperparameters,
            "cost function": self.cost_function,
        }
        if self._over_tasks:
            return {**data, "transformed x data": self.x_data, "transformed y data": self.y_data}
        return {**data, "original y data": process.y.copy()}

    @property
    def hyperparameters(self) -> Array:
        """The variance, then a lengthscale for each input and, with tasks, one for the task's number."""
        return self._process.hyperparameters

    def get_hyperparameters(self) -> Array:
        return self.hyperparameters

    def set_hyperparameters(self, hps: ArrayLike) -> None:
        self._process.hyperparameters = floats(hps)

    def set_args(self, new_args: Mapping[str, Any]) -> None:
        self.args = dict(new_args)

    @in_order(TRAIN)
    def train(
        self,
        hyperparameter_bounds: ArrayLike | None = None,
        *,
        init_hyperparameters: ArrayLike | None = None,
        method: str | None = None,
        asynchronous: bool = False,
        **tuning: object,
    ) -> Array | Job | None:
        """Fits on the server, and returns the hyperparameters or, if `asynchronous`, the job.

        Every `method` is the server's search from several starts, except `local`, which takes one.
        The `tuning` of gpCAM's own optimisers is ignored.
        """
        refuse_callables({"method": method, **tuning}, "Leave it out: the server maximises the evidence.")
        if tuning.get("constraints"):
            raise NotImplementedError("Training takes `hyperparameter_bounds`, but no other `constraints`.")
        if init_hyperparameters is not None:
            self.set_hyperparameters(init_hyperparameters)
        bounds = None if hyperparameter_bounds is None else floats(hyperparameter_bounds)
        job = self._process.train(bounds, starts=1 if method == "local" else None)
        if asynchronous:
            return job
        job.wait()
        return None if self._process.is_custom else self.hyperparameters

    def update_hyperparameters(self, opt_obj: Job | None = None) -> Array:
        """The newest hyperparameters. Those of a training that has ended are in use without this call."""
        return self.hyperparameters

    def stop_training(self, opt_obj: Job | None = None) -> None:
        self._process.stop_training()

    kill_client = stop_training

    def log_likelihood(self, hyperparameters: ArrayLike | None = None) -> float:
        with self._trying(hyperparameters):
            # Over columns that are no tasks, gpCAM gives the average.
            return float(self.experiment.model()["log_likelihood"]) / (1 if self._over_tasks else self._columns)

    def posterior_mean(
        self, x_pred: ArrayLike, hyperparameters: ArrayLike | None = None, x_out: ArrayLike | None = None
    ) -> Json:
        points, tasks = self._points(x_pred), self._tasks(x_out)
        with self._trying(hyperparameters):
            mean = self._query(points, tasks, "mean")
        shaped = self._shaped(mean)
        paired = self._paired(points, tasks)
        return {"x": points, "x_pred": paired, "m(x)": shaped, "f(x)": shaped, "m(x)_flat": self._flat(mean)}

    def posterior_covariance(
        self, x_pred: ArrayLike, x_out: ArrayLike | None = None, variance_only: bool = False, add_noise: bool = False
    ) -> Json:
        """With `variance_only`, `S` is None."""
        points, tasks = self._points(x_pred), self._tasks(x_out)
        count, noise = len(points), self._noise_at(points, tasks) if add_noise else np.zeros(1)
        variance = self._query(points, tasks, "variance") + noise
        answer = Covariance(x=points, x_pred=self._paired(points, tasks), v_flat=self._flat(variance))
        answer["v(x)"] = self._shaped(variance)
        if variance_only:
            answer.update(S=None, S_flat=None)
            return answer
        if not self._over_tasks:
            tasks, variance = tasks[:1], variance[:, :1]
        if variance.size <= LARGEST_COVARIANCE:
            names = [self._process.outputs[task] for task in tasks]
            pairs = self.experiment.posterior(points, include="covariance", outputs=names).covariance
            pairs[np.diag_indices_from(pairs)] = variance.ravel()
            blocks = pairs.reshape(count, len(tasks), count, len(tasks))
            answer["S_flat"] = blocks.transpose(1, 0, 3, 2).reshape(pairs.shape)
            answer["S"] = blocks.transpose(0, 2, 1, 3) if self._over_tasks else pairs
        return answer

    def posterior_mean_grad(
        self,
        x_pred: ArrayLike,
        hyperparameters: ArrayLike | None = None,
        x_out: ArrayLike | None = None,
        direction: int | None = None,
        component: int = 0,
    ) -> Json:
        points = self._points(x_pred)
        with self._trying(hyperparameters):
            tasks = self._tasks(x_out if self._over_tasks else [component])
            gradient = self._query(points, tasks, "gradient", self.input_set_dim).transpose(0, 2, 1)
        slopes = self._shaped(gradient if direction is None else gradient[:, direction])
        return {"x": points, "direction": "ALL" if direction is None else direction, "dm/dx": slopes, "df/dx": slopes}

    def evaluate_posterior(
        self,
        x: ArrayLike,
        x_out: ArrayLike | None = None,
        level: float = 0.95,
        return_samples: bool = False,
        n_samples: int = 10000,
    ) -> Json:
        points, names = self._points(x), [self._process.outputs[task] for task in self._tasks(x_out)]
        include = ("mean", "variance", "median", "interval")
        found = self.experiment.posterior(points, include=include, outputs=names, level=level)
        parts = {"mean": found.mean, "median": found.median, "std": found.std}
        parts |= {"lower": found.interval[..., 0], "upper": found.interval[..., 1]}
        shape = (len(points), len(names)) if self._over_tasks or len(names) > 1 else (len(points),)
        answer: Json = {name: values.reshape(shape) for name, values in parts.items()}
        if return_samples and self._process.is_custom:
            answer["samples"] = self._drawn_by_server(points, names, n_samples).reshape(-1, n_samples)
        elif return_samples:
            # As in gpCAM, each value is drawn on its own, from the generator that `np.random.seed` sets.
            mean, std = (answer[name].reshape(-1, 1) for name in ("mean", "std"))
            answer["samples"] = np.random.normal(mean, std, (len(mean), n_samples))
        return {**answer, "level": level}

    def rmse(self, x_test: ArrayLike, y_test: ArrayLike) -> float:
        return float(np.sqrt(np.mean(self._errors(x_test, y_test) ** 2)))

    def nrmse(self, x_test: ArrayLike, y_test: ArrayLike) -> float:
        return self.rmse(x_test, y_test) / float(np.ptp(floats(y_test)))

    def mae(self, x_test: ArrayLike, y_test: ArrayLike) -> float:
        return float(np.mean(np.abs(self._errors(x_test, y_test))))

    def r2(self, x_test: ArrayLike, y_test: ArrayLike) -> float:
        return 1 - self.rmse(x_test, y_test) ** 2 / float(np.var(floats(y_test)))

    @staticmethod
    def make_1d_x_pred(b: Sequence[float], res: int = 100) -> Array:
        return np.linspace(b[0], b[1], res)[:, None]

    @staticmethod
    def make_2d_x_pred(bx: Sequence[float], by: Sequence[float], resx: int = 100, resy: int = 100) -> Array:
        axes = np.meshgrid(np.linspace(bx[0], bx[1], resx), np.linspace(by[0], by[1], resy), indexing="ij")
        return np.stack(axes, axis=-1).reshape(-1, 2)

    def _drawn_by_server(self, points: Array, names: Sequence[str], count: int) -> Array:
        """Shaped (points, tasks, count). Under a transform, only the server knows the distribution."""
        at_once = max(1, DRAWS_IN_A_QUERY // max(1, count * len(names)))
        parts = []
        for start in range(0, len(points), at_once):
            some, seed = points[start : start + at_once], np.random.randint(2**31 - 1)
            found = self.experiment.posterior(some, include="mean", outputs=names, samples=count, seed=seed)
            parts.append(found.samples.reshape(count, len(some), len(names)))
        return np.moveaxis(np.concatenate(parts, axis=1), 0, -1)

    def _errors(self, x: ArrayLike, y: ArrayLike) -> Array:
        return floats(self.posterior_mean(x)["m(x)"]).ravel() - floats(y).ravel()

    def _points(self, x: ArrayLike) -> Array:
        return matrix(x, self._process.inputs, "x")

    def _tasks(self, x_out: ArrayLike | None) -> Sequence[int]:
        known = range(len(self._process.outputs))
        wanted = known if x_out is None else floats(x_out).ravel().tolist()
        if any(task not in known for task in wanted):
            raise ValueError(f"`x_out` is {wanted}; it must hold numbers of tasks, from 0 to {known[-1]}.")
        return [int(task) for task in wanted]

    def _query(self, points: Array, tasks: Sequence[int], quantity: str, *innermost: int) -> Array:
        """Shaped (points, tasks, *innermost)."""
        names = [self._process.outputs[task] for task in tasks]
        found = self.experiment.posterior(points, include=quantity, outputs=names)
        return found.quantities[quantity].reshape(len(points), len(tasks), *innermost)

    def _shaped(self, values: Array) -> Array:
        return values if self._over_tasks or values.shape[-1] > 1 else values[..., 0]

    def _flat(self, values: Array) -> Array:
        return values.T.ravel() if self._over_tasks else self._shaped(values)

    def _paired(self, points: Array, tasks: Sequence[int]) -> Array:
        """gpCAM's index set: with tasks, all the points of one task after those of another."""
        if not self._over_tasks:
            return points
        return np.column_stack([np.tile(points, (len(tasks), 1)), np.repeat(tasks, len(points))])

    def _measured(self) -> NDArray[np.intp]:
        """Indices into all the values, task after task, in gpCAM's order: tell by tell, and without the gaps."""
        process = self._process
        order = np.argsort(np.tile(process.batch, self._columns if self._over_tasks else 1), kind="stable")
        return order[~np.isnan(process.y.T.ravel()[order])]

    def _noise_of_readings(self) -> Array:
        told = self._process.variance.T.ravel()[self._measured()]
        return np.where(np.isnan(told), default_noise(self._process.y), told)

    def _noise_at(self, points: Array, tasks: Sequence[int]) -> Array:
        process, usual = self._process, self._noise_of_readings().mean(keepdims=True)
        if process.is_custom:
            noisy = self.experiment.posterior(points, include="variance", noise=True).variance
            return noisy.reshape(len(points), -1)[:, list(tasks)] - self._query(points, tasks, "variance")
        if np.array_equal(points, process.x):
            return np.where(np.isnan(process.variance), usual, process.variance)[:, list(tasks)]
        return floats(usual)

    @contextmanager
    def _trying(self, hyperparameters: ArrayLike | None) -> Iterator[None]:
        if hyperparameters is None:
            yield
            return
        before = self.hyperparameters
        self.set_hyperparameters(hyperparameters)
        try:
            yield
        finally:
            self.set_hyperparameters(before)
