"""Suggestions that are lines: telling them, and the loops that cannot fly them."""

import numpy as np
import pytest
from gest_api.vocs import VOCS

import beampilot
from beampilot import Suggestion
from beampilot.gest import Generator

PIXELS = {"x": {"min": 0, "max": 2, "step": 0.1}, "z": {"min": 0, "max": 10, "step": 1}}
LINES = {"along": "x", "start_seconds": 0.15, "point_seconds": 0.005, "min_points": 5}


def create(client, name, **more):
    return client.create(name, PIXELS, steering={"lines": LINES}, refit={"automatic": False}, **more)


@pytest.fixture
def experiment(client, name):
    return create(client, name)


def statuses(experiment):
    return [row["status"] for row in experiment.suggestions()]


def test_a_line_has_its_positions_in_order_of_flight():
    item = {"id": 1, "x": ["Al", 3, 7], "reason": "initial", "score": None, "mean": None, "std": None}
    line = Suggestion.read({**item, "end": ["Al", 2, 7], "points": 3}, ["foil", "x", "z"])
    assert (line.along, line.end_position) == ("x", {"foil": "Al", "x": 2, "z": 7})
    assert line.xs.tolist() == [["Al", 3, 7], ["Al", 2.5, 7], ["Al", 2, 7]]
    assert line.positions["x"].dtype == float and line.positions["foil"].tolist() == ["Al"] * 3
    point = Suggestion.read(item, ["foil", "x", "z"])
    assert (point.end, point.points, point.along, point.xs.tolist()) == (None, None, None, [["Al", 3, 7]])


def test_lines_are_told_whole_cut_short_and_several_at_once(experiment, caplog):
    whole, short, *others = experiment.ask(4)
    experiment.tell(whole, whole.positions["x"])
    experiment.tell(short, short.positions["x"][:3], exposure=[1, 2, 3])
    experiment.tell(others, [line.positions["x"] for line in others])
    data = experiment.observations()
    assert data.x.tolist() == np.concatenate([whole.xs, short.xs[:3], *(line.xs for line in others)]).tolist()
    assert data.y.tolist() == data.x[:, 0].tolist() and abs(np.diff(whole.xs[:, 0])) == pytest.approx(0.1)
    assert [row["suggestion"] for row in data.records].count(short.id) == 3
    assert statuses(experiment) == ["told"] * 4 and "one reading" not in caplog.text


def test_what_was_read_back_replaces_the_nominal_position(experiment):
    first, second = experiment.ask(2)
    experiment.tell({"x": [0.51, 0.62]}, [1, 2], suggestion=first)
    experiment.tell({"z": 4.01}, [3, 4], suggestion=second)
    z, (start, following) = first.position["z"], second.positions["x"][:2]
    assert experiment.observations().x.tolist() == [[0.51, z], [0.62, z], [start, 4.01], [following, 4.01]]
    assert statuses(experiment) == ["told"] * 2


def test_a_line_of_several_outputs_is_told_by_name_with_the_next_ask(client, name):
    experiment = create(client, name, outputs=["iron", "zinc"])
    (line,) = experiment.ask()
    experiment.ask(observations=experiment.readings(line, {"zinc": [3, 4], "iron": [1, 2]}))
    assert experiment.observations().y.tolist() == [[1, 3], [2, 4]]


def test_a_line_is_stored_once_however_often_it_is_sent(experiment, proxy):
    relayed, (line,) = beampilot.Client(proxy.url).experiment(experiment.name), experiment.ask()
    values = np.arange(line.points)
    proxy.faults += ["lose answer", "503 after"]
    relayed.tell(line, values[:3], key="line")
    assert relayed.tell(line, values, key="line").stored == line.points - 3
    assert experiment.observations().y.tolist() == values.tolist()


def test_values_that_do_not_fit_a_line_are_refused_and_its_start_alone_is_warned_of(experiment, caplog):
    lines = experiment.ask(2)
    for x, y, words in [(lines[0], np.ones(99), "for a line of"), (lines[0], [], "abandon"), (lines, [1] * 3, "list")]:
        with pytest.raises(ValueError, match=words):
            experiment.tell(x, y)
    assert not len(experiment.observations())
    experiment.tell(lines, [1, 2])
    assert experiment.observations().x.tolist() == lines.x.tolist() and "Measure all of" in caplog.text


def test_bluesky_s_optimiser_refuses_lines(experiment):
    with pytest.raises(ValueError, match="fly_lines"):
        beampilot.Optimizer(experiment).suggest(2)
    assert statuses(experiment) == ["abandoned"] * 2


def test_a_generator_refuses_lines():
    generator = Generator(VOCS(variables={"x": [0, 2], "z": [0, 10]}, objectives={"f": "EXPLORE"}))
    generator.experiment.patch(inputs=PIXELS, steering={"lines": LINES})
    with pytest.raises(ValueError, match="suggests lines"):
        generator.suggest()
    assert statuses(generator.experiment) == ["abandoned"]


def test_the_loop_of_gpcam_refuses_lines():
    gp = beampilot.GPOptimizer(np.array([[0.0, 0], [1, 1], [0, 1]]), np.array([1.0, 2, 3]))
    along = gp.experiment.inputs[0]
    gp.experiment.patch(inputs={along: {"step": 0.1}}, steering={"lines": {**LINES, "along": along}})
    with pytest.raises(ValueError, match="suggests lines"):
        gp.ask(np.array([[0.0, 1], [0, 1]]))
