import gest_api
import pytest
from gest_api.vocs import VOCS, ContinuousVariable

from beampilot.gest import Generator


def test_it_minimises_and_gives_up_what_was_never_evaluated():
    vocs = VOCS(variables={"u": [-2, 2], "n": {1, 3, 5}}, objectives={"f": "MINIMIZE"}, constants={"mode": "fast"})
    generator = Generator(vocs, refit={"automatic": False})
    assert isinstance(generator, gest_api.Generator) and generator.returns_id
    for _ in range(6):
        points = generator.suggest(4)
        assert all(point["mode"] == "fast" and repr(point["n"]) in "135" for point in points)
        generator.ingest([{**point, "f": (point["u"] - 1) ** 2 + abs(point["n"] - 3)} for point in reversed(points)])
        generator.experiment.fit()
    assert len(generator.suggest()) == 1
    generator.finalize()

    assert generator.experiment.observations().y.min() < 0.05
    assert generator.experiment.state()["pending"] == 0


def test_it_gives_exactly_as_many_points_as_asked_or_none():
    vocs = VOCS(variables={"u": {0.1, 0.2, 0.7}}, objectives={"f": "EXPLORE"})
    generator = Generator(vocs, steering={"repeats": False})
    with pytest.raises(ValueError, match="only 3 are left"):
        generator.suggest(4)
    assert {point["u"] for point in generator.suggest(3)} == {0.1, 0.2, 0.7}
    with pytest.raises(ValueError):
        generator.suggest(1)


@pytest.mark.parametrize("dtype", [int, "int", "int32"])
def test_an_integer_variable_gets_integers(dtype):
    variables = {"n": ContinuousVariable(domain=[0.5, 9.5], dtype=dtype), "u": [0, 1]}
    generator = Generator(VOCS(variables=variables, objectives={"f": "EXPLORE"}))
    points = generator.suggest(12)
    assert all(type(point["n"]) is int and 1 <= point["n"] <= 9 for point in points)
    assert [point["n"] for point in points] == [row["x"][0] for row in generator.experiment.suggestions()]


def test_a_result_that_recurs_after_a_restart_is_a_new_reading(name):
    vocs = VOCS(variables={"u": [0, 1]}, objectives={"f": "EXPLORE"})
    for counts in ([0, 0, 5], [0, 0, 7], [0]):
        generator = Generator(vocs, name)
        generator.ingest([{"u": i / 2, "f": count} for i, count in enumerate(counts)])
    assert len(generator.experiment.observations()) == 7


def test_a_result_far_from_its_suggestion_is_stored_where_it_was_measured():
    generator = Generator(VOCS(variables={"u": [0, 1]}, objectives={"f": "EXPLORE"}))
    (point,) = generator.suggest()
    generator.ingest([{**point, "u": (point["u"] + 0.5) % 1, "f": 1}])
    assert generator.experiment.observations().x.tolist() == [[(point["u"] + 0.5) % 1]]
    assert generator.experiment.state()["pending"] == 0


@pytest.mark.parametrize("unknown", [99, "mine"])
def test_outside_data_are_taken_but_unknown_ids_are_not(unknown):
    generator = Generator(VOCS(variables={"u": [0, 1]}, objectives={"f": "EXPLORE"}))
    generator.ingest([{"u": 0.5, "f": 1}])
    with pytest.raises(ValueError, match=str(unknown)):
        generator.ingest([{"u": 0.5, "f": 1, "_id": unknown}])
    assert len(generator.experiment.observations()) == 1


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"constraints": {"c": ["LESS_THAN", 0]}}, "constraints on positions"),
        ({"objectives": {"f": "MINIMIZE", "g": "MAXIMIZE"}}, "one objective"),
        ({"variables": {"u": {"red", "blue"}}}, "must be numbers"),
        ({"variables": {"u": [0, 1], "n": {1, 2, 7}}}, "evenly spaced"),
    ],
)
def test_what_it_cannot_do_is_refused(fields, message):
    with pytest.raises(ValueError, match=message):
        Generator(VOCS(**{"variables": {"u": [0, 1]}, "objectives": {"f": "EXPLORE"}, **fields}))
