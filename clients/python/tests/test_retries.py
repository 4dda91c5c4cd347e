"""Faults between the client and the real server, made by a proxy."""

import socket

import pytest

import beampilot


@pytest.fixture
def relayed(proxy, plane):
    with beampilot.Client(proxy.url.removeprefix("http://") + "/") as client:
        yield client.experiment(plane.name)


def test_calls_share_one_connection_until_it_is_closed(proxy, relayed):
    proxy.faults += [None, None, "hang up after"]
    for _ in range(5):
        relayed.state()
    assert len({address for address, _ in proxy.seen}) == 2


@pytest.mark.parametrize("fault", ["lose answer", "cut answer", "503 after"])
def test_a_tell_and_an_ask_whose_answers_are_lost_take_effect_once(proxy, relayed, fault):
    proxy.faults += [fault, fault, None, fault]
    receipt = relayed.tell([[0, 0], [1, 1]], [1, 2])
    (suggestion,) = relayed.ask()

    assert (receipt.ids, receipt.stored) == (relayed.observations().ids.tolist(), 0)
    assert [row["id"] for row in relayed.suggestions()] == [suggestion.id]


def test_a_download_that_is_cut_starts_again(proxy, relayed, plane, tmp_path):
    proxy.faults.append("cut answer")
    relayed.export(tmp_path / "relayed")
    plane.export(tmp_path / "direct")
    assert (tmp_path / "relayed").stat().st_size == (tmp_path / "direct").stat().st_size > 0


def test_retry_after_is_honoured(proxy, relayed):
    proxy.faults.append("busy")
    relayed.tell([0, 0], 1)
    (_, refused), (_, accepted) = proxy.seen[-2:]
    assert accepted - refused >= 1


def test_giving_up_names_the_key_that_makes_another_call_safe(proxy, plane):
    experiment = beampilot.Client(proxy.url, retry_seconds=0).experiment(plane.name)
    proxy.faults += ["lose answer", "busy"]
    with pytest.raises(beampilot.Unavailable) as raised:
        experiment.tell([[0, 0], [1, 1]], [1, 2])
    with pytest.raises(beampilot.Unavailable, match="Too much to do"):
        experiment.state()
    experiment.tell([[0, 0], [1, 1]], [1, 2], key=raised.value.key)
    assert len(plane.observations()) == 2


@pytest.mark.parametrize("fault", ["lose answer", "503 after"])
def test_what_cannot_be_repeated_is_not(proxy, relayed, fault):
    proxy.faults.append(fault)
    with pytest.raises(beampilot.Unavailable):
        relayed.purge()
    assert len(proxy.seen) == 2


@pytest.mark.parametrize("fault", ["lose answer", "503 after"])
def test_a_call_that_was_carried_out_is_never_reported_as_refused(proxy, relayed, client, plane, tmp_path, fault):
    plane.export(tmp_path / "all.jsonl")
    proxy.faults.append(fault)
    with pytest.raises(beampilot.Unavailable, match="may have been carried out"):
        beampilot.Client(proxy.url).import_experiment(tmp_path / "all.jsonl", f"{plane.name}-copy")
    assert client.experiment(f"{plane.name}-copy").inputs == plane.inputs

    proxy.faults.append(fault)
    with pytest.raises(beampilot.Unavailable, match="may have been carried out"):
        relayed.patch(metadata="new", if_revision=plane.state()["revision"])
    assert plane.state()["metadata"] == "new"


def test_a_call_that_was_not_carried_out_is_repeated(proxy, relayed, plane):
    proxy.faults.append("lose request")
    assert relayed.patch(metadata="new", if_revision=plane.state()["revision"])["metadata"] == "new"


def test_every_other_change_can_be_repeated(proxy, relayed, plane):
    (reading,), (first, second) = plane.tell([0, 0], 1).ids, plane.ask(2)
    for change in (
        lambda: relayed.retract(reading),
        lambda: relayed.restore_reading(reading),
        lambda: relayed.abandon(first),
        lambda: relayed.fail(second),
        lambda: relayed.patch(seed=3),
        lambda: relayed.tell_scan(b"a,b,y\n1,1,2\n", x=["a", "b"], y="y"),
        relayed.archive,
        relayed.restore,
    ):
        proxy.faults.append("503 after")
        change()
    assert plane.observations().y.tolist() == [1, 2]
    assert [row["status"] for row in plane.suggestions()] == ["abandoned", "failed"]


def test_a_silent_server_is_tried_again(proxy, plane):
    experiment = beampilot.Client(proxy.url, timeout=1).experiment(plane.name)
    proxy.faults.append("fall silent")
    experiment.tell([0, 0], 1)
    assert len(plane.observations()) == 1


def test_a_wrong_url_is_explained(proxy):
    proxy.faults.append("login page")
    with pytest.raises(beampilot.Refused, match=r"check the URL.*Please log in"):
        beampilot.Client(proxy.url).experiments()
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(beampilot.Unavailable, match="beampilot serve"):
            beampilot.Client(f"127.0.0.1:{deaf.getsockname()[1]}", retry_seconds=0.2).experiments()
