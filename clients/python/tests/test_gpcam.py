"""Each script here runs on gpCAM and on the drop-in, and what it yields must agree in shape and value."""

import copy
import inspect
import pickle

import gpcam
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import beampilot.gpcam
from beampilot import GPOptimizer, Invalid
from beampilot.gpcam import signatures

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RANDOM = np.random.default_rng(3)
BOUNDS = np.array([[0.0, 1.0], [10.0, 30.0]])
X, POINTS = (RANDOM.uniform(*BOUNDS.T, (count, 2)) for count in (24, 5))
HYPERPARAMETER_BOUNDS = np.array([[0.01, 20], [0.05, 5], [1, 200]])


def signal(x):
    return 2 + np.sin(5 * x[..., 0]) + np.cos(x[..., 1] / 6)


def queries(gp, **tasks):
    for key in ("x", "x_pred", "m(x)", "m(x)_flat"):
        yield key, gp.posterior_mean(POINTS, **tasks)[key]
    for noise in (False, True):
        answer = gp.posterior_covariance(POINTS, add_noise=noise, **tasks)
        yield from ((f"{key}, noise {noise}", answer[key]) for key in ("v(x)", "v_flat", "S", "S_flat"))
    # With tasks, gpCAM's gradient in all directions at once is in another order than its own for each direction.
    for direction in (0, 1) if tasks else (None, 1):
        yield f"gradient {direction}", gp.posterior_mean_grad(POINTS, direction=direction, **tasks)["dm/dx"]
    yield from gp.evaluate_posterior(POINTS, level=0.9, **tasks).items()
    yield "variance", gp.evaluate_acquisition_function(POINTS, **tasks)
    yield "log likelihood", gp.log_likelihood()
    yield "x_data", gp.x_data
    yield "y_data", gp.y_data
    yield from ((key, value) for key, value in sorted(gp.get_data().items()) if key != "cost function")


def sorted_queries(gp, **tasks):
    return sorted(queries(gp, **tasks), key=lambda pair: pair[0])


def told_noise(library):
    variances = np.linspace(0.01, 0.03, len(X))
    gp = library.GPOptimizer(X[:9], signal(X[:9]), np.array([1.5, 0.3, 8.0]), variances[:9])
    gp.tell(X[9:], signal(X[9:]), noise_variances=variances[9:])
    yield from sorted_queries(gp)
    yield "noise at the data", gp.posterior_covariance(X, add_noise=True)["v(x)"]
    other = np.array([0.7, 0.5, 4.0])
    yield "likelihood elsewhere", gp.log_likelihood(other)
    yield "mean elsewhere", gp.posterior_mean(POINTS, hyperparameters=other)["m(x)"]
    yield from ((score, getattr(gp, score)(POINTS, signal(POINTS))) for score in ("rmse", "nrmse", "mae", "r2"))


def default_noise_and_replaced_data(library):
    gp = library.GPOptimizer()
    gp.tell(X[:6], 50 * signal(X[:6]))
    yield from sorted_queries(gp)
    gp.set_hyperparameters(np.array([2.0, 0.4, 9.0]))
    gp.tell(X[6:20], signal(X[6:20]), append=False)
    # With its quick update, gpCAM would leave the earlier readings with the default noise of their time.
    gp.tell(X[20:21], signal(X[20:21]), rank_n_update=False)
    yield from sorted_queries(gp)


def acquisitions(library):
    def travel(origin, x):
        return 1 + np.abs(x - origin).sum(axis=1)

    def spread(x, gp):
        return gp.posterior_covariance(x, variance_only=True)["v(x)"] * gp.posterior_mean(x)["m(x)"]

    gp = library.GPOptimizer(X, signal(X), np.array([1.5, 0.2, 5.0]), cost_function=travel, args={"a": 2, "b": 3})
    names = ("variance", "ucb", "lcb", "maximum", "minimum", "gradient", "target probability", spread)
    for name in (*names, "expected improvement", "probability of improvement"):
        label = getattr(name, "__name__", name)
        yield label, gp.evaluate_acquisition_function(POINTS, acquisition_function=name)
        answer = gp.ask(list(POINTS), acquisition_function=name)
        yield from ((f"{label} {key}", answer[key]) for key in ("x", "f_a(x)"))
    yield "with cost", gp.evaluate_acquisition_function(POINTS, origin=X[0])
    yield "asked with cost", gp.ask(list(POINTS), position=POINTS[2])["x"]


def tasks_with_a_gap(library):
    y = np.column_stack([signal(X), 2 * signal(X) - 1, X[:, 0]])
    y[3, 1] = np.nan
    gp = library.fvGPOptimizer(X[:20], y[:20], init_hyperparameters=np.array([2.0, 0.3, 8.0, 1.5]))
    gp.tell(X[20:], y[20:], rank_n_update=False)
    yield from sorted_queries(gp, x_out=np.array([0, 1, 2]))
    yield from sorted_queries(gp, x_out=np.array([2, 0]))


def acquisitions_over_tasks(library):
    y = np.column_stack([signal(X), 3 - signal(X) * X[:, 0], X[:, 0]])
    gp = library.fvGPOptimizer(X, y, init_hyperparameters=np.array([2.0, 0.3, 8.0, 1.5]))
    for x_out in (np.array([0, 1, 2]), np.array([2, 0])):
        for name in ("ucb", "lcb", "expected improvement"):
            yield name, gp.evaluate_acquisition_function(POINTS, x_out, name)
            yield f"ask {name}", gp.ask(list(POINTS), x_out, name)["x"]


def columns_that_are_no_tasks(library):
    y, variances = np.column_stack([signal(X), 3 - signal(X) * X[:, 0]]), np.linspace(0.01, 0.03, len(X))
    yield from sorted_queries(library.GPOptimizer(X, y, np.array([1.5, 0.3, 8.0])))
    gp = library.GPOptimizer(X[:20], y[:20], np.array([1.5, 0.3, 8.0]), variances[:20])
    gp.tell(X[20:], y[20:], variances[20:])
    yield from sorted_queries(gp)
    yield "gradient of the second", gp.posterior_mean_grad(POINTS, component=1)["dm/dx"]
    yield "ucb", gp.evaluate_acquisition_function(POINTS, acquisition_function="ucb")
    narrow = np.array([[2.0], [0.4], [9.0]]) * [1, 1 + 1e-9]
    gp.train(narrow, init_hyperparameters=narrow.mean(axis=1), method="local")
    yield "trained", gp.hyperparameters


def samples(library):
    y = np.column_stack([signal(X), 3 - signal(X) * X[:, 0]])
    for gp in (library.GPOptimizer(X, y[:, 0]), library.GPOptimizer(X, y), library.fvGPOptimizer(X, y)):
        np.random.seed(0)
        yield "samples", gp.evaluate_posterior(POINTS, return_samples=True, n_samples=7)["samples"]


def copies(library):
    gp = library.GPOptimizer(X[:9], signal(X[:9]), np.array([1.5, 0.3, 8.0]), np.full(9, 0.01))
    twin, saved = copy.deepcopy(gp), pickle.dumps(gp)
    gp.tell(X[9:12], signal(X[9:12]), np.full(3, 0.01))
    twin.tell(X[12:], -signal(X[12:]), np.full(12, 0.02))
    twin.set_hyperparameters(np.array([0.7, 0.5, 4.0]))
    for each in (gp, twin, pickle.loads(saved)):
        yield from sorted_queries(each)


def by_position(library):
    gp = library.GPOptimizer(X, signal(X), np.array([1.5, 0.3, 8.0]), None, "cpu", None, None)
    yield "ask", gp.ask(list(POINTS), None, "ucb", None, 1, "global", 20, 20, 1e-6, ())["x"]
    narrow = np.array([[2.0], [0.4], [9.0]]) * [1, 1 + 1e-9]
    gp.train(narrow, None, None, None, narrow.mean(axis=1), "local", 20, 1e-4, 2)
    yield "trained", gp.hyperparameters


SCRIPTS = [told_noise, default_noise_and_replaced_data, acquisitions, tasks_with_a_gap]
SCRIPTS += [acquisitions_over_tasks, columns_that_are_no_tasks, samples, copies, by_position]


@pytest.mark.parametrize("script", SCRIPTS)
def test_a_script_gives_the_same_on_both(script):
    for (label, theirs), (our_label, ours) in zip(script(gpcam), script(beampilot.gpcam), strict=True):
        assert (our_label, np.shape(ours)) == (label, np.shape(theirs))
        # gpCAM takes gradients by finite differences.
        tolerance = 1e-4 if "gradient" in label else 1e-7
        assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance / 100, err_msg=label)


@pytest.mark.parametrize("kind", [gpcam.GPOptimizer, gpcam.fvGPOptimizer])
def test_arguments_are_in_gpcams_order(kind):
    for method, order in (("__init__", signatures.CONSTRUCTOR), ("ask", signatures.ASK), ("train", signatures.TRAIN)):
        assert list(inspect.signature(getattr(kind, method)).parameters)[1:] == order.split()


@pytest.mark.parametrize(("kind", "tasks"), [("GPOptimizer", 1), ("fvGPOptimizer", 2)])
def test_the_whole_loop_trains_and_calls_back_when_gpcams_does(kind, tasks):
    def measure(x):
        value = np.full(tasks if tasks > 1 else (), np.sin(3 * x.sum()))
        shape = (1, tasks) if x.ndim == 2 and tasks > 1 else -1
        return value.reshape(shape), np.full_like(value, 0.01).reshape(shape)

    def events(library):
        gp, seen = getattr(library, kind)(), []
        gp.train = lambda *_, **__: seen.append(("train", len(gp.x_data)))
        gp.optimize(
            func=measure,
            search_space=list(np.linspace(0, 1, 9)[:, None]),
            x0=np.array([[0.1], [0.5], [0.9]]),
            train_at=(1, 5, 8),
            callback=lambda x, _: seen.append(("callback", len(x))),
            break_condition=lambda x, _: len(x) >= 6 * tasks,
        )
        return seen

    assert events(beampilot.gpcam) == events(gpcam)


def test_expected_improvement_over_tasks_passes_over_a_reading_with_a_gap():
    y = np.column_stack([signal(X), X[:, 0]])
    y[0] = [9, np.nan]
    gp = beampilot.gpcam.fvGPOptimizer(X, y, np.array([2.0, 0.3, 8.0, 1.5]))
    mean, variance = gp.posterior_mean(POINTS)["m(x)"], gp.posterior_covariance(POINTS)["v(x)"]
    sums = mean.sum(axis=1) + np.sqrt(variance.sum(axis=1)) * norm.ppf((np.arange(10**5)[:, None] + 0.5) / 10**5)
    expected = np.maximum(sums - y[1:].sum(axis=1).max(), 0).mean(axis=0)
    assert_allclose(gp.evaluate_acquisition_function(POINTS, None, "expected improvement"), expected, atol=1e-4)


@pytest.mark.parametrize(("model", "columns"), [(None, 25), ({"transform": "log"}, 3)])
def test_samples_of_a_large_map_follow_the_posterior(model, columns):
    gp = GPOptimizer(X, signal(X), model=model)
    gp.train()
    found = gp.evaluate_posterior(gp.make_2d_x_pred(*BOUNDS, columns, 20), return_samples=True)
    assert found["samples"].shape == (20 * columns, 10_000)
    assert_allclose((found["samples"] < found["median"][:, None]).mean(axis=1), 0.5, atol=0.04)
    assert_allclose((found["samples"] < found["upper"][:, None]).mean(axis=1), 0.975, atol=0.012)


def test_training_is_about_as_good_by_gpcams_own_likelihood():
    theirs, ours = (kind(X, signal(X), np.array([1.0, 1.0, 10.0])) for kind in (gpcam.GPOptimizer, GPOptimizer))
    theirs.train(hyperparameter_bounds=HYPERPARAMETER_BOUNDS, method="local")
    trained = ours.train(hyperparameter_bounds=HYPERPARAMETER_BOUNDS, method="global", max_iter=20)

    assert np.all((HYPERPARAMETER_BOUNDS[:, 0] <= trained) & (trained <= HYPERPARAMETER_BOUNDS[:, 1]))
    assert theirs.log_likelihood(trained) > theirs.log_likelihood() - 1
    theirs.set_hyperparameters(trained)
    for _ in range(2):
        assert_allclose(ours.posterior_mean(POINTS)["f(x)"], theirs.posterior_mean(POINTS)["m(x)"], rtol=1e-7)
        ours.ask(BOUNDS * 2)


def test_columns_that_are_no_tasks_are_trained_and_steered_together():
    y = np.column_stack([signal(X), 3 - signal(X) * X[:, 0]])
    theirs, ours = (kind(X, y, np.array([1.0, 1.0, 10.0])) for kind in (gpcam.GPOptimizer, GPOptimizer))
    theirs.train(hyperparameter_bounds=HYPERPARAMETER_BOUNDS, method="local")
    assert theirs.log_likelihood(ours.train(HYPERPARAMETER_BOUNDS)) > theirs.log_likelihood() - 1
    best = ours.evaluate_acquisition_function(POINTS).sum(axis=1).argmax()
    assert_allclose(ours.ask(list(POINTS))["x"], POINTS[[best]])


def test_training_in_the_background():
    gp = GPOptimizer(X, signal(X))
    job = gp.train(hyperparameter_bounds=HYPERPARAMETER_BOUNDS, asynchronous=True)
    gp.tell(POINTS, signal(POINTS))
    job.wait()
    assert gp.update_hyperparameters(job)[2] > 5
    trained = gp.hyperparameters
    gp.set_hyperparameters(trained * 2)
    gp.stop_training(gp.train(asynchronous=True))
    reference = gpcam.GPOptimizer(gp.x_data, gp.y_data[:, 0], gp.hyperparameters)
    assert_allclose(gp.log_likelihood(), reference.log_likelihood(), rtol=1e-7)


@pytest.mark.parametrize("acquisition", ["ucb", lambda x, gp: -np.abs(x - [0.3, 12]).sum(axis=1)])
def test_an_ask_beats_a_grid_and_stays_in_its_bounds(acquisition):
    gp = GPOptimizer(X, signal(X), np.array([1.5, 0.3, 8.0]))
    grid = gp.make_2d_x_pred(*BOUNDS, 12, 12)
    best_of_grid = gp.evaluate_acquisition_function(grid, acquisition_function=acquisition).max()
    assert gp.ask(BOUNDS, acquisition_function=acquisition)["f_a(x)"][0] >= best_of_grid - 1e-6

    x = gp.ask(np.array([[2.0, 3.0], [15.0, 15.0]]), acquisition_function=acquisition, n=3)["x"]
    assert len(set(x[:, 0])) == 3 and np.all((x[:, 0] >= 2) & (x[:, 0] <= 3) & (x[:, 1] == 15))
    assert gp.experiment.state()["pending"] == 0


@pytest.mark.parametrize(
    "name",
    [
        "noisy expected improvement",
        "knowledge gradient",
        "relative information entropy",
        "relative information entropy set",
        "total correlation",
        "adaptive",
    ],
)
def test_the_other_names_prefer_the_unknown_to_a_known_low_point(name):
    gp = GPOptimizer(X, signal(X), np.array([1.5, 0.1, 2.0]))
    candidates = [X[signal(X).argmin()], np.array([0.3, 30.0])]
    assert_allclose(gp.ask(candidates, acquisition_function=name)["x"], [candidates[1]])


def test_the_whole_loop_finds_a_minimum():
    def bowl(x):
        value = ((x - 0.3) ** 2).sum(axis=-1)
        return value, np.full_like(value, 1e-6)

    starts = np.linspace(0, 1, 4)[:, None]
    result = GPOptimizer().optimize(func=bowl, search_space=BOUNDS[:1], x0=starts, max_iter=8, train_at=(3,))
    assert result["trace x"].shape == (12, 1) and result["trace f(x)"].min() < 1e-3


def test_a_model_of_the_service_can_stand_in_and_the_object_can_be_pickled():
    gp = GPOptimizer(X, signal(X), model={"kernel": "squared_exponential"}, name="mine")
    gp.train()
    gp = pickle.loads(pickle.dumps(gp))
    assert gp.rmse(POINTS, signal(POINTS)) < 0.1
    assert gp.experiment.name.startswith("mine-")


def test_what_cannot_move_over_is_refused_with_the_way_forward():
    with pytest.raises(NotImplementedError, match=r"kernel_function.*model language"):
        GPOptimizer(X, signal(X), kernel_function=lambda a, b, h: a @ b.T)
    with pytest.raises(ValueError, match="Call `tell` first"):
        GPOptimizer().ask(BOUNDS)
    gp = GPOptimizer(X, signal(X))
    with pytest.raises(ValueError, match="3 positive numbers"):
        gp.set_hyperparameters([1, 2])
    with pytest.raises(Invalid, match="variance"):
        gp.ask(BOUNDS, acquisition_function="varience")
    with pytest.raises(Invalid):
        gp.tell(POINTS[:1], [np.nan])
    assert len(gp.x_data) == len(X)
    with pytest.raises(KeyError, match="its diagonal"):
        gp.posterior_covariance(gp.make_2d_x_pred(*BOUNDS, 50, 50))["S"]
