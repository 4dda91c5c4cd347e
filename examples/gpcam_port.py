"""A gpCAM script. Only the import has changed, from `from gpcam import GPOptimizer`."""

import numpy as np
from numpy.typing import NDArray

from beampilot.gpcam import GPOptimizer


def measure(x: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(np.sin(3 * x[:, 0]) * np.cos(2 * x[:, 1]))


bounds = np.array([[0.0, 2.0], [0.0, 2.0]])
hyperparameter_bounds = np.array([[0.01, 10.0], [0.05, 10.0], [0.05, 10.0]])
x = np.random.default_rng(0).uniform(bounds[:, 0], bounds[:, 1], (10, 2))

gp = GPOptimizer(x, measure(x), noise_variances=np.full(len(x), 1e-4))
for step in range(30):
    if step % 10 == 0:
        gp.train(hyperparameter_bounds=hyperparameter_bounds)
    x = gp.ask(bounds, acquisition_function="variance")["x"]
    gp.tell(x, measure(x), noise_variances=np.full(1, 1e-4))

grid = gp.make_2d_x_pred([0, 2], [0, 2], 30, 30)
print("Hyperparameters:", gp.hyperparameters)
print(f"RMS error of the map: {gp.rmse(grid, measure(grid)):.4f}")
