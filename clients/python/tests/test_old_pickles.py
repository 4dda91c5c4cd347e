"""What 0.1.0 pickled goes on with its experiment. `old_pickles/make.py` wrote the files."""

import pickle
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest

STORED = Path(__file__).parent / "old_pickles"


@pytest.fixture(params=["as stored", "pickled again"])
def load(request, client, server_url):
    """Gives the object, and its experiment as today's client sees it."""
    imported = []

    def load(name):
        imported.append(client.import_experiment(STORED / f"{name}.ndjson"))
        address = urlsplit(server_url).netloc.encode()
        value = pickle.loads((STORED / f"{name}.pickle").read_bytes().replace(b"127.0.0.1:0", address))
        return value if request.param == "as stored" else pickle.loads(pickle.dumps(value)), imported[-1]

    yield load
    for experiment in imported:
        experiment.purge()


def statuses(experiment):
    return [row["status"] for row in experiment.suggestions()]


def test_a_client_and_an_experiment_go_on(load):
    (client, old), experiment = load("client")
    old.tell(old.ask(), 2)
    client.experiment(old.name).tell([0.1], 3)
    assert experiment.observations().y.tolist() == [1, 2, 3]


def test_an_optimizer_keeps_its_goal_its_exposure_and_its_points(load):
    (optimizer, (suggested, manual)), experiment = load("optimizer")
    optimizer.ingest([{"_id": suggested["_id"], "f": 4, "seconds": 1}, {"_id": manual["_id"], "f": 6, "seconds": 2}])
    optimizer.register_failures(optimizer.suggest())
    assert experiment.observations().x.tolist() == [[suggested["u"]], [0.25]]
    assert optimizer.get_best_points() == [(manual["_id"], {"u": 0.25}, {"f": 3})]
    assert statuses(experiment) == ["told", "failed"]


def test_a_gest_generator_closes_the_suggestions_that_it_had_open(load):
    (generator, (first, second, _)), experiment = load("asked")
    generator.ingest([{"_id": first["_id"], "f": 1}])
    generator.add_data([{**second, "f": 2}])
    generator.finalize()
    assert experiment.observations().x.tolist() == [[point["u"], point["n"]] for point in (first, second)]
    assert statuses(experiment) == ["told", "told", "abandoned"]


def test_a_gest_generator_keeps_an_integer_within_its_domain(load):
    (generator, _), experiment = load("asked")
    experiment.patch(candidates=[[0.5, 0.5], [0.5, 9.5]])
    assert {point["n"] for point in generator.suggest(2)} == {1, 9}


def test_a_gest_generator_takes_counts_that_recur_as_new_readings(load):
    generator, experiment = load("told")
    generator.ingest([{"u": 0, "f": 0}, {"u": 1, "f": 0}])
    generator.ingest([{**point, "f": 5} for point in generator.suggest()])
    assert experiment.observations().y.tolist() == [0, 0, 0, 0, 5]


@pytest.mark.parametrize(("stored", "reading"), [("single", [0.7]), ("tasks", [[0.7, 0.8]])])
def test_a_gpcam_object_predicts_as_it_did_and_goes_on(load, stored, reading):
    (gp, mean), experiment = load(stored)
    assert gp.posterior_mean([[0.4]])["m(x)"] == pytest.approx(mean)
    gp.tell(gp.ask(np.array([[0.0, 1.0]]))["x"], reading)
    assert experiment.observations().y[4:].tolist() == reading
