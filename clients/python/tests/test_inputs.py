"""Inputs with choices, contexts and parked inputs."""

import pickle

import numpy as np
import pytest

import beampilot

FOILS = ["Al", "Cu", "10"]
MANUAL = {"automatic": False}


@pytest.fixture
def foils(client, name):
    return client.create(name, {"a": (0, 1), "foil": FOILS}, refit=MANUAL)


@pytest.fixture
def ring(client, name):
    return client.create(name, {"a": (0, 1), "current": {"min": 0, "max": 300, "context": True}}, refit=MANUAL)


def test_with_numbers_alone_positions_are_float_arrays(plane):
    suggestions = plane.ask(2)
    assert plane.observations().x.dtype == np.float64
    plane.tell(suggestions, [1, 2])
    assert suggestions.x.dtype == suggestions[0].x.dtype == plane.observations().x.dtype == np.float64


def test_every_way_to_write_a_choice_stores_the_same(foils):
    rows = [[0.1, "Cu"], [0.25, "10"]]
    columns = {"foil": np.array(["Cu", "10"]), "a": np.array([0.1, 0.25])}
    forms = [rows, np.array(rows), np.array(rows, dtype=object), columns, [{"a": a, "foil": foil} for a, foil in rows]]
    for form in forms:
        foils.tell(form, [1, 2])
    foils.tell({"a": [0.1], "foil": "Cu"}, 1)
    pickle.loads(pickle.dumps(foils)).tell(rows[1], 2)
    assert foils.observations().x.tolist() == rows * 6


@pytest.mark.parametrize(
    ("x", "message"),
    [([0.5, "Fe"], "Fe"), ([0.5, 1], "choices"), ({"a": 0.5}, "choices"), (["Al", 0.5], "number for 'a'")],
)
def test_a_bad_choice_is_explained_and_nothing_is_stored(foils, x, message):
    with pytest.raises(ValueError, match=message):
        foils.tell(x, 1)
    assert len(foils.observations()) == 0


@pytest.mark.parametrize("choices", [["Al", "Cu"], ("Al", "Cu"), {"Cu", "Al"}, np.array(["Al", "Cu"])])
def test_one_input_may_be_a_list_of_choices(client, name, choices):
    experiment = client.create(name, {"foil": choices})
    assert experiment.state()["inputs"][0]["choices"] == ["Al", "Cu"]
    experiment.tell("Cu", 1)
    experiment.tell(["Al", "Cu"], [2, 3])
    assert experiment.observations().x.tolist() == [["Cu"], ["Al"], ["Cu"]]


def test_a_range_in_quotes_is_not_taken_for_choices(client, name):
    with pytest.raises(beampilot.Invalid, match="/inputs/0/min"):
        client.create(name, {"a": ("0", "1")})


def test_choices_are_suggested_told_mapped_and_compared(foils):
    for foil in FOILS:
        suggestions = foils.ask(6, fixed={"foil": foil}, position=[0, foil])
        assert suggestions.x[:, 1].tolist() == [suggestion.position["foil"] for suggestion in suggestions] == [foil] * 6
        foils.tell(suggestions, [{"Al": 1, "Cu": 3, "10": 2}[foil] - (a - 0.4) ** 2 for a in suggestions.x[:, 0]])
    foils.fit()
    assert foils.best().x.tolist() == [pytest.approx(0.4, abs=0.15), "Cu"]
    assert foils.best(fixed={"foil": "10"}).mean == pytest.approx(2, abs=0.1)

    assert foils.posterior(grid=4).axes["foil"].tolist() == FOILS
    assert foils.acquisition(grid=4).shape == (4, 3) and foils.acquisition(grid=4, fixed={"foil": "Al"}).shape == (4,)
    for counts in [(4, 3), (1, 1), (2, 2), (2, 5)]:
        mapped = foils.posterior(grid=counts)
        points = [[a, foil] for a in mapped.axes["a"] for foil in mapped.axes["foil"]]
        np.testing.assert_allclose(mapped.mean.ravel(), foils.posterior(points).mean, rtol=1e-6)


def test_candidates_hold_choices_and_a_patch_adds_one(client, name):
    experiment = client.create(name, {"a": (0, 1), "foil": ["Al"]}, candidates={"a": [0, 1], "foil": "Al"})
    assert sorted(experiment.ask(2).x.tolist()) == [[0, "Al"], [1, "Al"]]
    experiment.patch(inputs={"foil": ["Al", "Cu"]}, candidates=[[0.5, "Cu"]])
    assert experiment.ask(reserve=False).x.tolist() == [[0.5, "Cu"]]
    assert experiment.ask(candidates=[{"a": 0.25, "foil": "Cu"}]).x.tolist() == [[0.25, "Cu"]]


def test_a_parked_input_stays_put_and_needs_no_axis(client, name):
    experiment = client.create(name, {"a": (0, 1), "gap": {"min": 0, "max": 4, "step": 1}, "b": (0, 1)}, refit=MANUAL)
    experiment.patch(inputs={"gap": (3, 3)})
    suggestions = experiment.ask(4)
    assert suggestions.x[:, 1].tolist() == [3] * 4
    experiment.tell(suggestions, [1, 2, 3, 4])
    mapped = experiment.posterior(grid=5)
    assert list(mapped.axes) == ["a", "b"] and mapped.mean.shape == experiment.acquisition(grid=5).shape == (5, 5)
    np.testing.assert_allclose(experiment.posterior(grid=(5, 1, 5)).mean[:, 0], mapped.mean)


def test_a_context_is_as_asked_unless_a_result_has_it(ring):
    now = [250]
    optimizer = beampilot.Optimizer(ring, context={"current": lambda: now[0]})
    first, second, third = optimizer.suggest(3)
    assert list(first) == ["a", "_id"]
    now[0] = 310
    (manual,) = optimizer.register_suggestions([{"a": 0.5}])
    results = [first, {**second, "current": 240}, {**third, "current": np.nan}, manual, *optimizer.suggest()]
    optimizer.ingest([{**result, "y": 1} for result in results])
    assert ring.observations().x[:, 1].tolist() == [250, 240, 250, 310, 310] and ring.state()["pending"] == 0
    with pytest.raises(ValueError, match="lacks 'current'"):
        optimizer.ingest([{"a": 0.5, "y": 1}])


def test_a_context_that_nothing_gives_is_the_latest_with_a_warning(ring, caplog):
    optimizer = beampilot.Optimizer(ring)
    optimizer.ingest([{**optimizer.suggest()[0], "current": 120, "y": 1}])
    assert not caplog.text
    optimizer.ingest([{**optimizer.suggest()[0], "y": 1}])
    assert ring.observations().x[:, 1].tolist() == [120, 120] and "lacks the context ['current']" in caplog.text


def test_the_best_point_follows_the_context(ring):
    x = np.array([(a, current) for a in np.linspace(0, 1, 7) for current in np.linspace(0, 300, 5)])
    ring.tell(x, np.exp(-8 * (x[:, 0] - 0.2 - x[:, 1] / 500) ** 2))
    for context, top in [({"current": lambda: 50}, 0.3), ((), 0.8)]:
        ((_, position, _),) = beampilot.Optimizer(ring, context=context).get_best_points()
        assert position == {"a": pytest.approx(top, abs=0.06)}


async def read_later():
    return 1


@pytest.mark.parametrize(
    ("context", "message"),
    [
        ({"a": float}, "inputs with `context` are"),
        ([float], "inputs with `context` are"),
        ({"current": 250}, "a signal or a function"),
        ({"current": lambda: np.nan}, "reads nan"),
        ({"current": read_later}, "asynchronous"),
        ({"current": lambda: {"p": {"value": 1}, "q": {"value": 2}}}, "the one signal"),
    ],
)
def test_a_context_that_cannot_be_read_is_explained(ring, context, message):
    with pytest.raises(ValueError, match=message):
        beampilot.Optimizer(ring, context=context).suggest()
    assert ring.suggestions() == []
