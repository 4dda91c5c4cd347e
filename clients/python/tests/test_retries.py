"""Faults between the client and the real server, made by a proxy."""

import socket
import threading
import time
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import pytest

import beampilot


class Relay(BaseHTTPRequestHandler):
    """Serves the real server below /prefix. Each request meets the next of the proxy's `faults`."""

    protocol_version = "HTTP/1.1"

    def relay(self):
        body = self.body()
        fault = self.server.faults.pop(0) if self.server.faults else None
        self.server.seen.append((self.client_address, time.monotonic()))
        if fault == "busy":
            return self.answer(503, b'{"code": "overloaded", "detail": "Too much to do."}', retry_after=1)
        if fault == "login page":
            return self.answer(200, b"<html>Please log in</html>")
        upstream = HTTPConnection(self.server.upstream)
        upstream.request(self.command, self.path.removeprefix("/prefix"), body)
        response = upstream.getresponse()
        text = response.read()
        upstream.close()
        self.close_connection = fault in ("lose answer", "cut answer", "hang up after")
        if fault != "lose answer":
            self.answer(response.status, text, cut=fault == "cut answer")

    do_GET = do_POST = do_DELETE = relay

    def body(self):
        return self.rfile.read(int(self.headers.get("Content-Length", 0)))

    def answer(self, status, text, retry_after=0, cut=False):
        head = f"HTTP/1.1 {status} -\r\nContent-Length: {len(text)}\r\nRetry-After: {retry_after}\r\n\r\n"
        self.wfile.write(head.encode() + (text[:-5] if cut else text))


@pytest.fixture
def proxy(server_url):
    with ThreadingHTTPServer(("127.0.0.1", 0), Relay) as server:
        server.upstream, server.faults, server.seen = urlsplit(server_url).netloc, [], []
        server.url = f"127.0.0.1:{server.server_port}/prefix/"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def relayed(proxy, plane):
    with beampilot.Client(proxy.url) as client:
        yield client.experiment(plane.name)


def test_calls_share_one_connection_until_it_is_closed(proxy, relayed):
    proxy.faults += [None, None, "hang up after"]
    for _ in range(5):
        relayed.state()
    assert len({address for address, _ in proxy.seen}) == 2


@pytest.mark.parametrize("fault", ["lose answer", "cut answer"])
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


def test_what_cannot_be_repeated_is_not(proxy, relayed):
    proxy.faults.append("lose answer")
    with pytest.raises(beampilot.Unavailable):
        relayed.purge()
    assert len(proxy.seen) == 2


def test_a_wrong_url_is_explained(proxy):
    proxy.faults.append("login page")
    with pytest.raises(beampilot.Refused, match=r"check the URL.*Please log in"):
        beampilot.Client(proxy.url).experiments()
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(beampilot.Unavailable, match="beampilot serve"):
            beampilot.Client(f"127.0.0.1:{deaf.getsockname()[1]}", retry_seconds=0.2).experiments()
