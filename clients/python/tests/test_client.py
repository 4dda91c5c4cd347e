import pickle
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timezone

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import beampilot
from beampilot.wording import for_python

X = np.random.default_rng(0).uniform([0, -2], [1, 2], (40, 2))


def slope(x):
    return 3 * x[..., 0] + np.sin(x[..., 1])


def test_a_loop_closes_its_suggestions_and_hears_the_stop_advice(client, name):
    experiment = client.create(name, {"t": (0, 1)}, steering={"stop": {"observations": 5}})
    while not (suggestions := experiment.ask()).stop:
        experiment.tell(suggestions[0], suggestions[0].position["t"] ** 2)
    experiment.abandon(suggestions[0])

    data = experiment.observations()
    assert_array_equal(data.y, data.x[:, 0] ** 2)
    assert [row["status"] for row in experiment.suggestions()] == ["told"] * 5 + ["abandoned"]
    assert experiment.stop_advice() == beampilot.Stop(True, "observations")


def test_every_way_to_write_readings_stores_the_same_bits(plane):
    x, y = X[:2], np.array([1 / 3, 5e-324])
    plane.tell(x, y)
    plane.tell(x.tolist(), y[:, None])
    plane.tell({"b": x[:, 1], "a": x[:, 0]}, {"y": y})
    plane.tell([{"a": a, "b": b} for a, b in x], tuple(y))
    plane.tell(x[0], y[0])
    plane.tell({"a": x[1, 0], "b": x[1, 1]}, y[1])

    data = plane.observations()
    assert_array_equal(data.x, np.tile(x, (5, 1)))
    assert_array_equal(data.y, np.tile(y, 5))
    assert np.isnan(data.variance).all()


def test_details_are_shared_or_given_for_each_reading(plane):
    when = datetime(2024, 5, 6, 7, 8, 9, tzinfo=timezone.utc)
    counts = np.array([7, 9], dtype=np.uint16)
    plane.tell(X[:2], counts, variance=counts, exposure=np.float32(2), measured_at=when, metadata={"T": np.int8(4)})

    data = plane.observations()
    assert (data.variance.tolist(), data.exposure.tolist()) == ([7, 9], [2, 2])
    assert [row["metadata"] for row in data.records] == [{"T": 4}] * 2
    assert datetime.fromisoformat(data.records[1]["measured_at"].replace("Z", "+00:00")) == when


def test_a_batch_is_told_where_the_motors_really_went(plane):
    suggestions = plane.ask(3)
    plane.tell(suggestions.x * 0.99, [1, 2, 3], suggestion=suggestions)

    assert_array_equal(plane.observations().x, suggestions.x * 0.99)
    assert plane.state()["pending"] == 0


def test_telling_and_asking_in_one_trip(plane):
    first = plane.ask()
    second = plane.ask(observations=plane.readings(first, 4.0), fixed={"a": 0.25}, position={"a": 0, "b": 0})

    assert plane.observations().y.tolist() == [4]
    assert second[0].position["a"] == 0.25


def test_gaps_among_tasks_are_nan_both_ways(client, name):
    experiment = client.create(name, {"t": (0, 1)}, outputs=["up", "down"])
    experiment.tell([0.1, 0.2], [[1, np.nan], [2, 3]], variance=0.5)
    experiment.tell(0.3, {"down": 4})
    experiment.tell(0.4, np.ma.array([5, 6], mask=[False, True]))

    data = experiment.observations()
    assert_array_equal(data.y, [[1, np.nan], [2, 3], [np.nan, 4], [5, np.nan]])
    assert_array_equal(data.variance[:2], [[0.5, np.nan], [0.5, 0.5]])


def test_a_spectrum_has_a_last_axis_of_channels(client, name):
    channels = np.linspace(900, 1000, 5)
    outputs = {"axis": {"name": "k", "values": channels}}
    experiment = client.create(name, {"t": (0, 1)}, outputs=outputs, refit={"automatic": False})
    experiment.tell([0.1, 0.5, 0.9], np.outer([1, 2, 3], channels))

    whole = experiment.posterior(grid=7).mean
    assert whole.shape == (7, 5)
    assert_array_equal(experiment.channels, channels)
    assert_allclose(experiment.posterior(grid=7, outputs=channels[[3]]).mean[:, 0], whole[:, 3], rtol=1e-6)


def test_a_grid_is_indexed_like_its_axes(plane):
    plane.tell(X, slope(X))
    assert plane.fit().status == "done"

    grid = plane.posterior(grid=(3, 5), include=["mean", "variance", "interval", "gradient"], samples=2, seed=1)
    points = np.stack(np.meshgrid(*grid.axes.values(), indexing="ij"), axis=-1)
    assert_allclose(grid.mean.ravel(), plane.posterior(points.reshape(-1, 2)).mean, rtol=1e-5, atol=1e-6)
    assert_allclose(grid.mean, slope(points), atol=0.2)
    assert_allclose(grid.gradient[1, 2], [3, 1], atol=0.1)
    assert (grid.std.shape, grid.interval.shape, grid.samples.shape) == ((3, 5), (3, 5, 2), (2, 3, 5))
    assert plane.acquisition(grid=4, fixed={"a": 0.5}).shape == (4,)
    with pytest.raises(AttributeError, match="add 'median' to `include`"):
        _ = grid.median


def test_retracting_and_restoring(plane):
    ids = plane.tell(X[:3], [1, 2, 3]).ids
    plane.retract(ids[1])
    assert plane.observations().y.tolist() == [1, 3]
    assert plane.observations(retracted=True).retracted.tolist() == [False, True, False]
    plane.restore_reading(plane.observations(retracted=True).ids[1])
    assert len(plane.observations()) == 3
    plane.tell(X[3], 4, replace=True)
    assert plane.observations().y.tolist() == [4]


def test_many_readings_or_suggestions_are_changed_in_one_call(plane):
    ids = plane.tell(X[:4], [1, 2, 3, 4]).ids
    plane.retract(ids[:2])
    data = plane.observations()
    plane.retract(data.ids[data.y > 3])
    assert plane.observations().y.tolist() == [3]
    plane.restore_reading(ids)
    for wrong in (data.y > 0, [ids[0], 1.5], "1", None):
        with pytest.raises(ValueError, match="whole numbers"):
            plane.retract(wrong)
    assert len(plane.observations()) == 4

    plane.fail(plane.ask(2))
    plane.abandon([suggestion.id for suggestion in plane.ask(2)])
    assert [row["status"] for row in plane.suggestions()] == ["failed"] * 2 + ["abandoned"] * 2
    with pytest.raises(ValueError, match="reserve=False"):
        plane.abandon(plane.ask(reserve=False))


@pytest.mark.parametrize("inputs", [{"x": (0, 10)}, {"x": {"max": 10}}, [{"name": "x", "min": 0, "max": 10}]])
def test_a_patch_of_an_input_keeps_what_it_does_not_mention(client, name, inputs):
    experiment = client.create(name, {"x": {"min": 0, "max": 1, "unit": "mm", "step": 0.5}, "z": (3, 4)})
    x, z = experiment.state()["inputs"]
    assert experiment.patch(inputs=inputs)["inputs"] == [{**x, "max": 10}, z]
    assert (x["unit"], x["step"]) == ("mm", 0.5)


def test_a_patch_takes_the_other_forms_of_create(client, name):
    experiment = client.create(name, {"x": {"min": 0, "max": 1, "step": 0.5}, "z": (0, 1)}, outputs="flux")
    changed = experiment.patch(inputs={"x": {"step": None}}, outputs="flux", candidates={"z": [0.1], "x": [0.2]})
    assert changed["inputs"][0].get("step") is None
    assert experiment.ask().x.tolist() == [[0.2, 0.1]]
    with pytest.raises(ValueError, match="'y', which is not among"):
        experiment.patch(inputs={"y": (0, 1)})


def test_lists_run_past_a_page(plane):
    asked = [len(plane.ask(600)) for _ in range(2)]
    assert [row["id"] for row in plane.suggestions("pending")] == list(range(1, sum(asked) + 1))


@pytest.mark.parametrize("bad", [np.nan, np.inf, None])
def test_a_bad_value_is_refused_by_name_and_nothing_is_stored(plane, bad):
    with pytest.raises(beampilot.Invalid) as raised:
        plane.tell(X[:2], [1.0, bad])

    assert raised.value.pointer == "/observations/1/y"
    assert raised.value.detail in str(pickle.loads(pickle.dumps(raised.value)))
    assert len(plane.observations()) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": X[:3].T, "y": [1, 2, 3]}, r"`x` has the shape \(2, 3\)"),
        ({"x": X[:3], "y": [1, 2]}, "`y` has 2 readings but `x` has 3"),
        ({"x": X[0], "y": [1, 2]}, "`y` has 2 readings but `x` has 1"),
        ({"x": {"a": 0, "c": 1}, "y": 1}, "`x` names 'c'"),
        ({"x": {"a": 0}, "y": 1}, "/observations/0/x"),
        ({"x": X[:2], "y": [1, 2], "variance": [1, 2, 3]}, "`variance` has 3"),
        ({"x": X[0], "y": 1, "exposure": np.nan}, "exposure"),
        ({"x": X[0], "y": 1j}, "Complex"),
    ],
)
def test_misshapen_readings_are_explained(plane, arguments, message):
    with pytest.raises(ValueError, match=message):
        plane.tell(**arguments)


def test_errors_have_a_class_for_each_remedy(client, name):
    experiment = client.create(name, {"t": (0, 1)}, candidates=[0.5], steering={"repeats": False})
    with pytest.raises(beampilot.NoData):
        experiment.posterior(grid=3)
    experiment.tell(experiment.ask(), 1, key="first")
    with pytest.raises(beampilot.Exhausted):
        experiment.ask()
    with pytest.raises(beampilot.Conflict, match="key_conflict"):
        experiment.tell(0.5, 2, key="first")
    with pytest.raises(beampilot.TooLarge):
        experiment.ask(10**6)
    with pytest.raises(beampilot.NotFound):
        client.experiment("never-made")
    with pytest.raises(beampilot.Invalid, match="matern"):
        experiment.patch(model={"kernel": "mattern"})
    with pytest.raises(TypeError, match="no 'varience'"):
        experiment.tell(0.5, 2, varience=1)


def test_a_notice_is_returned_and_logged(plane, caplog):
    (notice,) = plane.tell([5, 5], 1).notices
    assert notice.code == "outside_bounds"
    assert notice.detail in caplog.text


def test_a_notice_about_the_definition_is_logged(client, name, caplog):
    experiment = client.create(name, {"t": (0, 1)}, steering={"stop": {"relative_error": 10}})
    (first,) = experiment.state()["notices"]
    (second,) = experiment.patch(steering={"stop": {"relative_error": 20}})["notices"]
    assert caplog.messages == [f"{name}: {for_python(notice['detail'])}" for notice in (first, second)]
    assert "`experiment.patch()`" in caplog.text


def test_patching_archiving_and_purging(client, plane):
    revision = plane.patch(metadata={"sample": "A"})["revision"]
    with pytest.raises(beampilot.Conflict):
        plane.patch(metadata=None, if_revision=revision - 1)
    plane.archive()
    assert plane.name in [item["name"] for item in client.experiments(archived=True)]
    plane.restore()
    assert client.experiment(plane.name).state()["metadata"] == {"sample": "A"}
    plane.purge()
    with pytest.raises(beampilot.NotFound):
        plane.state()


def test_an_export_comes_back_with_the_same_posterior(client, plane, tmp_path):
    plane.tell(X, slope(X))
    job = plane.fit(wait=False).wait(timeout=120)
    plane.export(tmp_path / "all.jsonl")
    plane.save_csv(tmp_path / "readings.csv")
    copy = client.import_experiment(tmp_path / "all.jsonl", f"{plane.name}-copy")

    assert [fit.id for fit in plane.fits()] == [job.id] == [plane.model()["fit"]]
    assert_allclose(copy.posterior(X).mean, plane.posterior(X).mean, atol=1e-6)
    assert_array_equal(np.genfromtxt(tmp_path / "readings.csv", delimiter=",", names=True)["y"], slope(X))


def test_a_refused_download_spares_the_earlier_file(plane, tmp_path):
    (tmp_path / "all.jsonl").write_text("earlier")
    plane.purge()
    with pytest.raises(beampilot.NotFound):
        plane.export(tmp_path / "all.jsonl")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_tokens_come_from_the_argument_or_the_environment(plane, make_token, monkeypatch):
    monkeypatch.setenv("BEAMPILOT_TOKEN", make_token("read") + "\n")
    with pytest.raises(beampilot.Denied, match="write"):
        beampilot.Client().experiment(plane.name).ask()
    assert beampilot.Client(token=make_token("write")).access()["role"] == "write"
    with pytest.raises(beampilot.Denied):
        beampilot.Client(token="unknown").access()
    with pytest.raises(ValueError, match="line break") as raised:
        beampilot.Client(token="sec\nret").access()
    assert "sec" not in str(raised.value)


def test_threads_share_an_experiment_and_it_can_be_pickled(plane):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda row: plane.tell(row, slope(row)), X))
    assert sorted(pickle.loads(pickle.dumps(plane)).observations().y) == sorted(slope(X))


def test_probes(client):
    client.wait_until_ready()
    assert "beampilot_" in client.metrics()


def test_a_scan_file_is_previewed_and_told_once(client, plane, tmp_path):
    path = tmp_path / "map.csv"
    path.write_text("first,second,counts\n0.1,1,7\n0.2,-1,9\n")
    assert client.preview_scans(path)["scans"][0]["columns"] == ["first", "second", "counts"]
    told = [plane.tell_scan(file, x=["first", "second"], y="counts")["told"] for file in (path, path.read_bytes())]
    assert told == [2, 0]
    assert plane.observations().y.tolist() == [7, 9]


def test_an_ask_keeps_to_what_its_travel_table_can_reach(plane):
    nodes = np.array([[a, b] for a in np.linspace(0, 1, 11) for b in np.linspace(-2, 2, 11)])
    seconds = np.where(nodes[:, 0] > 0.45, np.inf, 3.0)
    assert plane.ask(8, travel=(nodes, seconds)).x[:, 0].max() <= 0.5


def test_a_map_that_passes_by_a_reading_says_so(client, name, caplog):
    experiment = client.create(name, {"x": (0, 40)})
    experiment.tell(np.arange(41.0), [9000 if x == 20 else 10 + x % 3 for x in range(41)])
    experiment.fit()
    posterior = experiment.posterior(grid=41, include=("mean", "interval"))
    assert posterior.doubted == (21,) and posterior.interval[20, 1] >= 9000
    assert "reading 21" in caplog.text
