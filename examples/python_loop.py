"""Maps a simulated spin wave from counts, until the server advises stopping."""

import numpy as np

import beampilot

random = np.random.default_rng(1)


def count(h: float, energy: float) -> int:
    """Stands in for the spectrometer."""
    return int(random.poisson(10 + 400 * np.exp(-(((energy - 3 * abs(np.sin(np.pi * h))) / 0.6) ** 2))))


experiment = beampilot.Client().create(
    "python-spin-wave",
    {"h": {"min": 0, "max": 1, "unit": "r.l.u."}, "energy": {"min": 0, "max": 4, "unit": "meV"}},
    outputs="counts",
    model={"noise": "poisson"},
    steering={"stop": {"observations": 80}},
)
print("Watch at", experiment.dashboard_url)

while not experiment.stop_advice():
    (suggestion,) = experiment.ask()
    experiment.tell(suggestion, count(**suggestion.position))

experiment.fit()
cut = experiment.posterior(grid=81, fixed={"h": 0.5})
print(f"At h = 0.5 the peak is at {cut.axes['energy'][cut.mean.argmax()]:.2f} meV")
