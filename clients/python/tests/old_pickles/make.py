"""Writes the files beside it. Run it with the client of 0.1.0 on PYTHONPATH, and BEAMPILOT_URL at an empty server.

Each object is stored with an export of its experiment. Protocol 0 has no lengths, so an address can be swapped.
"""

import pickle
import re
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
from gest_api.vocs import VOCS, ContinuousVariable

import beampilot
from beampilot.gest import Generator
from beampilot.gpcam import GPOptimizer, fvGPOptimizer

HERE = Path(__file__).parent
MANUAL = {"automatic": False}


def store(name: str, value: object, experiment: beampilot.Experiment) -> None:
    address = urlsplit(experiment.dashboard_url).netloc.encode()
    (HERE / f"{name}.pickle").write_bytes(pickle.dumps(value, protocol=0).replace(address, b"127.0.0.1:0"))
    export = HERE / f"{name}.ndjson"
    experiment.export(export)
    # Open suggestions must still be open whenever the tests run.
    export.write_text(re.sub(r'"expires_at":"[^"]+"', '"expires_at":"2999-01-01T00:00:00Z"', export.read_text()))


def main() -> None:
    client = beampilot.Client()
    experiment = client.create("old-client", {"u": (0, 1)}, refit=MANUAL)
    experiment.tell([0.5], 1)
    store("client", (client, experiment), experiment)

    experiment = client.create("old-optimizer", {"u": (0, 1)}, outputs="f", refit=MANUAL)
    optimizer = beampilot.Optimizer(experiment, goal="minimize", exposure="seconds")
    store("optimizer", (optimizer, optimizer.suggest() + optimizer.register_suggestions([{"u": 0.25}])), experiment)

    variables = {"u": [0, 1], "n": ContinuousVariable(domain=[0.5, 9.5], dtype="int")}
    generator = Generator(VOCS(variables=variables, objectives={"f": "EXPLORE"}), "old-asked", refit=MANUAL)
    store("asked", (generator, generator.suggest(3)), generator.experiment)

    generator = Generator(VOCS(variables={"u": [0, 1]}, objectives={"f": "EXPLORE"}), "old-told", refit=MANUAL)
    generator.ingest([{"u": 0, "f": 0}, {"u": 1, "f": 0}])
    store("told", generator, generator.experiment)

    x = np.linspace(0, 1, 4)[:, None]
    for name, gp in {
        "single": GPOptimizer(x, np.sin(x[:, 0]), [2, 0.5], name="old-single"),
        "tasks": fvGPOptimizer(x, np.hstack([np.sin(x), x]), [2, 0.5, 3], name="old-tasks"),
    }.items():
        store(name, (gp, gp.posterior_mean([[0.4]])["m(x)"]), gp.experiment)


if __name__ == "__main__":
    main()
