"""Speed beside gpCAM and scikit-learn, on the same readings with the same Matérn 3/2 model, in one run.

beampilot is timed from a client, so HTTP, JSON and the commits to Postgres count; the peers run in this process.
Each timing comes with a measure of the answer, so that a quicker but worse one would show.
"""

import statistics
import warnings
from typing import Any

import client
import numpy as np
from client import NOISE_VARIANCE, Array, Experiment, Json, Sample, median_seconds, seconds
from gpcam import GPOptimizer
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

LENGTHSCALE = 0.3
BOUNDS = np.array([[0.0, 1.0], [0.0, 1.0]])
SIDE = 100


def model(**fixed: Any) -> Json:
    return {"kernel": {"matern": {"nu": 1.5, **fixed}}, "mean": "zero", "transform": "none"}


def scikit_learn(**options: Any) -> Any:
    kernel = ConstantKernel(1.0) * Matern([LENGTHSCALE] * 2, nu=1.5)
    return GaussianProcessRegressor(kernel, alpha=NOISE_VARIANCE, **options)


def gpcam(x: Array, y: Array, **options: Any) -> Any:
    return GPOptimizer(x, y, noise_variances=np.full(len(y), NOISE_VARIANCE), **options)


def show(count: int, task: str, ours: float, peer: str, theirs: float, answer: str = "") -> None:
    times = f"{ours * 1e3:10.1f} ms   {peer:13}{theirs * 1e3:10.1f} ms{theirs / ours:8.1f}x"
    print(f"{count:8}   {task:18}{times}   {answer}", flush=True)


def time_maps(ours: Experiment, sample: Sample, x: Array, y: Array) -> None:
    reference = scikit_learn(optimizer=None).fit(x, y)
    grid = np.mgrid[0 : 1 : SIDE * 1j, 0 : 1 : SIDE * 1j].reshape(2, -1).T
    maps: list[Any] = []

    def our_map() -> None:
        maps.append(ours.post("posterior", grid=[SIDE, SIDE]))

    # The factor is built first, as scikit-learn's is.
    ours.post("posterior", points=[[0.5, 0.5]])
    first = seconds(our_map)
    theirs = median_seconds(lambda: maps.append(reference.predict(grid, return_std=True)), 3)
    gap = max(np.abs(maps[0]["mean"] - maps[1][0]).max(), np.abs(maps[0]["variance"] - maps[1][1] ** 2).max())
    show(len(x), "map", first, "scikit-learn", theirs, f"the maps differ by {gap:.0e}")

    again = []
    for _ in range(7):
        ours.tell(*sample.scatter(1), variance=NOISE_VARIANCE)
        again.append(seconds(our_map))
    show(len(x), "map after one tell", statistics.median(again), "scikit-learn", theirs)


def time_steps(ours: Experiment, sample: Sample, x: Array, y: Array) -> None:
    """Ours is timed with the default acquisition, and gpCAM with its own, the variance."""
    peer = gpcam(x, y, init_hyperparameters=np.array([1.0, LENGTHSCALE, LENGTHSCALE]))
    offered = ours.post("ask", acquisition="variance", reserve=False)["suggestions"][0]["x"]
    spreads = scikit_learn(optimizer=None).fit(x, y).predict([offered, peer.ask(BOUNDS)["x"][0]], return_std=True)[1]

    def peer_step() -> None:
        position = peer.ask(BOUNDS)["x"]
        peer.tell(position, sample.measure(position), noise_variances=np.array([NOISE_VARIANCE]))

    our_time = median_seconds(lambda: ours.step(sample.measure, variance=NOISE_VARIANCE), 25)
    answer = f"asked for the greatest variance, ours finds {spreads[0] / spreads[1]:.2f} of gpCAM's deviation"
    show(len(x), "step", our_time, "gpCAM", median_seconds(peer_step, 5), answer)


def time_fits(ours: Experiment, _: Sample, x: Array, y: Array) -> None:
    our_time, our_likelihood = seconds(ours.refit), ours.get("model")["log_likelihood"]
    regressor, optimiser = scikit_learn(), gpcam(x, y)
    their_time = seconds(lambda: regressor.fit(x, y))
    answer = f"log likelihood {our_likelihood:.1f} and {regressor.log_marginal_likelihood_value_:.1f}"
    show(len(x), "fit", our_time, "scikit-learn", their_time, answer)
    their_time = seconds(optimiser.train)
    answer = f"log likelihood {our_likelihood:.1f} and {optimiser.log_likelihood():.1f} (about the readings' average)"
    show(len(x), "fit", our_time, "gpCAM", their_time, answer)


def main() -> None:
    parser = client.arguments(__doc__)
    parser.add_argument("counts", nargs="*", type=int, default=[100, 1000, 3000], help="readings [%(default)s]")
    parser.add_argument("--fit-up-to", type=int, default=1000, help="the peers' larger fits take many minutes")
    options = parser.parse_args()
    warnings.filterwarnings("ignore")

    fixed = model(variance=1, lengthscale=[LENGTHSCALE] * 2)
    print(f"{'readings':>8}   {'task':18}{'beampilot':>13}   {'peer':26}{'ratio':>9}")
    with client.server(options) as server:
        for count in options.counts:
            sample = Sample(count)
            x, y = sample.scatter(count)
            fits = [(time_fits, model())] if count <= options.fit_up_to else []
            for timing, definition in [(time_steps, fixed), (time_maps, fixed), *fits]:
                with client.experiment(server.url, model=definition) as ours:
                    ours.tell(x, y, variance=NOISE_VARIANCE)
                    timing(ours, sample, x, y)


if __name__ == "__main__":
    main()
