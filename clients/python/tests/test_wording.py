"""What the client makes of the server's notices and explanations."""

import re

import pytest

import beampilot
from beampilot import Notice, notices

ESCAPES = "\x1b]0;title\x07\x9b2J\r\u202e"


def test_advice_names_a_method_and_no_route(client, plane):
    def archived_tell():
        plane.archive()
        plane.tell([0, 0], 1)

    calls = {
        "client.experiments()": lambda: client.experiment("there.is.none"),
        "experiment.patch()": lambda: client.create(plane.name, {"a": (0, 2), "b": (0, 1)}),
        "experiment.suggestions()": lambda: plane.fail(99),
        "experiment.fail(suggestion)": lambda: plane.tell([0, 0], float("nan")),
        "experiment.declare_change()": lambda: plane.patch(model={"like": plane}),
        "if_revision": lambda: plane.patch(seed=1, if_revision=99),
        "experiment.restore()": archived_tell,
    }
    for method, call in calls.items():
        with pytest.raises(beampilot.Refused, match=re.escape(f"`{method}`")) as raised:
            call()
        assert not re.search("GET|POST|PATCH|/v1/", str(raised.value))


def test_text_from_the_server_cannot_drive_a_terminal(plane, proxy, caplog):
    relayed = beampilot.Client(proxy.url).experiment(plane.name)
    proxy.faults.append((200, {"ids": [1], "stored": 1, "revision": 1, "notices": [{"code": "x", "detail": ESCAPES}]}))
    relayed.tell([0, 0], 1)
    proxy.faults.append((422, {"code": "invalid", "detail": f"5 µm {ESCAPES}", "pointer": ESCAPES}))
    with pytest.raises(beampilot.Invalid, match="5 µm") as raised:
        relayed.state()
    for text in (str(raised.value), raised.value.detail, *caplog.messages):
        assert text.isprintable() and r"\x1b]0;title" in text
    assert len(caplog.messages) == 1


def test_a_loop_is_warned_once_and_gets_every_notice(plane, caplog):
    receipts = [plane.tell([x, 0], 1) for x in (5, 6, 0.5, 7)]
    assert [len(receipt.notices) for receipt in receipts] == [1, 1, 0, 1]
    assert len(caplog.messages) == 1


def test_a_notice_is_news_again_after_its_opposite_or_a_long_time(caplog, monkeypatch):
    log, dump = notices.NoticeLog("night"), ["no_beam", "beam_lost", "no_beam", "beam_lost", "beam_back", "beam_back"]
    for number, code in enumerate(dump * 2):
        log.warn_if_new(Notice(code, f"{code} {number}"))
    monkeypatch.setattr(notices, "QUIET_SECONDS", 0)
    log.warn_if_new(Notice("beam_back", "beam_back 12"))
    assert [int(message.split()[-1]) for message in caplog.messages] == [0, 1, 4, 6, 7, 10, 12]
