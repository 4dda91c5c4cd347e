import numpy as np
import pytest

import beampilot

GRID = np.array([(a, b) for a in np.linspace(0, 1, 6) for b in np.linspace(0, 1, 6)])
MANUAL = {"automatic": False}


def hill(x, top=(0.5, 0.7)):
    return np.exp(-4 * ((np.asarray(x) - top) ** 2).sum(axis=-1))


@pytest.fixture
def make(client, name):
    return lambda **definition: client.create(name, {"a": (0, 1), "b:,": (0, 1)}, refit=MANUAL, **definition)


def test_the_best_lies_between_the_readings_and_is_per_unit_of_exposure(make):
    experiment = make()
    with pytest.raises(beampilot.NoData):
        experiment.best()
    receipt = experiment.tell(GRID, 10 * hill(GRID), exposure=10)

    best = experiment.best()
    assert best.x.dtype == np.float64 and best.x == pytest.approx([0.5, 0.7], abs=0.04)
    assert best.position == {"a": best.x[0], "b:,": best.x[1]}
    assert best.mean == pytest.approx(1, abs=0.05) and 0 <= best.std < 0.05
    assert (best.settled, best.pareto, best.revision, best.observations) == (False, None, receipt.revision, 36)
    assert experiment.best(fixed={"b:,": np.float32(0.25)}).x == pytest.approx([0.5, 0.25], abs=0.06)
    assert hill(experiment.best(goal="minimize").x) < 0.1
    with pytest.raises(beampilot.Invalid, match="typo"):
        experiment.best(fixed={"typo": 1})

    around = (0.5, 0.7) + (GRID[::3] - 0.4) / 10
    experiment.tell(around, hill(around))
    assert experiment.best().settled is True


def test_another_output_than_the_objective_can_be_picked(make):
    experiment = make(outputs=["p", "q", "unread"], steering={"objectives": {"p": "maximize"}})
    experiment.tell(GRID, {"p": hill(GRID), "q": hill(GRID, (0.3, 0.1))})
    assert experiment.best().x == pytest.approx([0.5, 0.7], abs=0.04)
    best = experiment.best(outputs={"q": 1})
    assert best.x == pytest.approx([0.3, 0.1], abs=0.04)
    assert best.mean.shape == best.std.shape == (3,) and best.mean[1] == pytest.approx(1, abs=0.05)
    assert np.isnan(best.mean[2]) and np.isnan(best.std[2])


def test_several_objectives_have_a_front_of_measured_positions(make):
    experiment = make(outputs=["flux", "width"], steering={"objectives": {"flux": "maximize", "width": "minimize"}})
    experiment.tell(GRID, {"flux": hill(GRID, (1, 0.4)), "width": 2 - hill(GRID, (0, 0.4))})
    front = experiment.best().pareto
    assert sorted(point.x.tolist() for point in front) == [x.tolist() for x in GRID if x[1] == 0.4]
    assert all(point.mean[0] == pytest.approx(hill(point.x, (1, 0.4)), abs=0.05) for point in front)

    points = beampilot.Optimizer(experiment).get_best_points()
    assert [position for _, position, _ in points] == [point.position for point in front]
    assert {label for label, _, _ in points} == {f"reading-{3 + 6 * row}" for row in range(6)}
    with pytest.raises(ValueError, match=r"contradicts.*minimize 'width'"):
        beampilot.Optimizer(experiment, goal="maximize").get_best_points()


@pytest.mark.parametrize("acquisition", ["optimum", "expected_improvement"])
@pytest.mark.parametrize(("goal", "sign"), [("maximize", 1), ("minimize", -1)])
def test_a_spike_is_not_the_best_point(make, acquisition, goal, sign):
    experiment = make(outputs="flux", steering={"acquisition": {acquisition: {"goal": goal}}})
    optimizer = beampilot.Optimizer(experiment)
    assert optimizer.get_best_points() == []
    experiment.tell([*GRID, (0.9, 0.1)], sign * np.append(hill(GRID), 30))
    ((label, position, outcomes),) = optimizer.get_best_points()
    assert label == "predicted" and list(position.values()) == pytest.approx([0.5, 0.7], abs=0.05)
    assert outcomes == {"flux": pytest.approx(sign, abs=0.1)} and type(outcomes["flux"]) is float


def test_the_best_point_keeps_a_limit(make):
    experiment = make(outputs=["size", "dose"], steering={"constraints": [{"output": {"name": "dose", "max": 0.3}}]})
    optimizer = beampilot.Optimizer(experiment, goal={"size": "minimize"})
    readings = [{"a": x[0], "b:,": x[1], "size": 2 - hill(x), "dose": x[0]} for x in GRID]
    optimizer.ingest(readings[18:])
    assert optimizer.get_best_points() == []
    optimizer.ingest(readings[:18])
    ((_, position, outcomes),) = optimizer.get_best_points()
    assert 0.19 < position["a"] <= 0.3 and outcomes["dose"] <= 0.3
    assert position["b:,"] == pytest.approx(0.7, abs=0.11)


def test_outputs_that_optimum_sums_count_by_their_goals(make):
    experiment = make(outputs=["flux", "size"], steering={"acquisition": "optimum"})
    experiment.tell(GRID, {"flux": hill(GRID), "size": 5 - 3 * hill(GRID)})
    ((_, position, _),) = beampilot.Optimizer(experiment, goal={"size": "minimize"}).get_best_points()
    assert list(position.values()) == pytest.approx([0.5, 0.7], abs=0.05)


def test_the_best_point_of_a_spectrum_has_the_whole_spectrum(make):
    experiment = make(outputs={"axis": {"name": "k", "values": [1, 2]}}, steering={"acquisition": "optimum"})
    experiment.tell(GRID, np.outer(hill(GRID), [1, 2]))
    ((_, position, outcomes),) = beampilot.Optimizer(experiment).get_best_points()
    assert list(position.values()) == pytest.approx([0.5, 0.7], abs=0.05)
    assert outcomes["spectrum"] == pytest.approx([1, 2], rel=0.15)
