"""Experiments that start from earlier ones, and changes within one."""

import csv
from datetime import datetime, timezone

import numpy as np
import pytest
from matplotlib.figure import Figure

import beampilot
from beampilot.transport import Transport

INPUTS = {"a": {"min": 0, "max": 1, "unit": "mm"}, "b": (-2, 2)}
NODES = np.array([[a, b] for a in np.linspace(0, 1, 6) for b in np.linspace(-2, 2, 5)])


def signal(x):
    return 10 + 3 * np.sin(3 * x[:, 0]) + x[:, 1]


@pytest.fixture
def first(client, name):
    experiment = client.create(name, INPUTS, refit={"automatic": False}, metadata={"kelvin": 10})
    experiment.tell(NODES, signal(NODES))
    experiment.fit()
    return experiment


def test_next_makes_a_series_and_can_be_called_again(first):
    second = first.next(f"{first.name}-2", metadata={"kelvin": 20})
    state = second.state()
    assert (second.inputs, state["observations"], state["metadata"]) == (["a", "b"], 0, {"kelvin": 20})
    assert state["model"]["like"] == [first.name]

    second.tell(NODES[::3], signal(NODES[::3]) + 1)
    second.fit()
    assert len(first.next(second.name, metadata={"kelvin": 20}).observations()) == 10
    third = second.next(f"{first.name}-3", inputs={"a": (0, 0.5)}).state()
    assert third["model"]["like"] == [first.name, second.name]
    assert third["inputs"][0] == {"name": "a", "min": 0, "max": 0.5, "unit": "mm"}


def test_like_takes_experiments_or_names_and_one_or_many(client, first):
    for number, like in enumerate([first, first.name, [first], (first.name,)]):
        later = client.create(f"{first.name}-{number}", INPUTS, model={"like": like})
        assert later.state()["model"]["like"] == [first.name]
    assert not (later.patch(model={"like": None})["model"] or {}).get("like")
    assert later.patch(model={"like": first})["model"]["like"] == [first.name]
    with pytest.raises(beampilot.Invalid) as raised:
        later.patch(model={"like": [first, "there.is.none"]})
    assert raised.value.pointer == "/model/like/1"


def test_a_request_that_freezes_a_map_is_given_longer(client, first, monkeypatch):
    extra, send = [], Transport.send
    monkeypatch.setattr(Transport, "send", lambda self, sent: extra.append(sent.extra_seconds) or send(self, sent))
    first.next(f"{first.name}-next")
    client.create(f"{first.name}-like", INPUTS, model={"like": first})
    client.create(f"{first.name}-alone", INPUTS).patch(model={"like": first})
    assert extra == [60, 60, 0, 60]


def test_the_difference_is_an_array_a_dataset_a_file_and_a_plot(first, tmp_path):
    with pytest.raises(beampilot.Invalid) as raised:
        first.posterior(grid=4, include="difference")
    assert raised.value.pointer.startswith("/include")

    second = first.next(f"{first.name}-2")
    second.tell(NODES[::2], signal(NODES[::2]) + 2)
    second.fit()
    posterior = second.posterior(grid=(4, 3), include=["mean", "difference"])
    assert posterior.difference == pytest.approx(np.full((4, 3), 2), abs=0.3)
    assert posterior.to_xarray()["difference"].dims == ("a", "b")

    second.save_map(tmp_path / "map.csv", (4, 3), include=["difference"])
    with open(tmp_path / "map.csv") as file:
        heading, *rows = csv.reader(file)
    assert "difference" in heading[-1]
    assert [float(row[-1]) for row in rows] == pytest.approx(posterior.difference.ravel())

    (mesh,) = second.plot("difference", grid=5, ax=Figure().subplots()).collections
    assert -mesh.norm.vmin == mesh.norm.vmax == pytest.approx(2, abs=0.3)


def test_a_declared_change_parts_the_readings_until_it_is_removed(first):
    assert first.changes() == []
    change = first.declare_change("new slits")
    assert (change.kind, change.observation, change.note, change.declared) == ("step", 31, "new slits", True)
    assert first.declare_change("new slits").id == change.id

    first.tell(NODES[::2], signal(NODES[::2]) + 5)
    first.fit()
    posterior = first.posterior(NODES, include=["mean", "difference"])
    assert posterior.mean == pytest.approx(signal(NODES) + 5, abs=0.5)
    assert posterior.difference == pytest.approx(5, abs=0.5)
    assert (len(first.observations()), [item.id for item in first.changes()]) == (45, [change.id])

    first.remove_change(change)
    assert first.changes() == []
    with pytest.raises(beampilot.NotFound):
        first.remove_change(change.id)


def test_a_change_is_placed_by_a_reading_or_a_time(plane):
    plane.tell(NODES, signal(NODES), measured_at=100.0 * np.arange(1, 31))
    plane.declare_change(at=datetime.fromtimestamp(2050, timezone.utc))
    plane.declare_change(observation=np.int64(11))
    assert [(change.observation, change.note) for change in plane.changes()] == [(11, None), (21, None)]


def test_a_change_is_found_by_checks_and_warned_of(client, name, caplog):
    experiment = client.create(name, INPUTS, seed=1, refit={"automatic": False})
    noise, reasons = np.random.default_rng(0), set()
    for count in range(1, 81):
        (suggestion,) = experiment.ask(deadline_seconds=60)
        reasons.add(suggestion.reason)
        experiment.tell(suggestion, (1 if count <= 35 else 1.5) * signal(suggestion.x[None]) + noise.normal(0, 0.05))
        if count in (15, 30) or (count > 45 and count % 5 == 0):
            experiment.fit()
        if experiment.changes():
            break
    (change,) = experiment.changes()
    assert "check" in reasons and change.checks and not change.declared
    assert change.observation == pytest.approx(36, abs=3)
    (notice,) = [notice for notice in experiment.ask().notices if notice.code == "changed"]
    assert notice.detail in caplog.text and f"`experiment.remove_change({change.id})`" in notice.detail
