"""The protocol's rules and traps, over a real ZeroMQ socket."""

import json
import math
import socket
import subprocess

import pytest
import zmq

PLANE = {"mode": "single", "axes": [[1, 0, 0, 0], [0, 0, 0, 1]], "offset": [0] * 4, "limits": [[1, 2], [0, 5]]}
NODES = [[1 + i / 30, j / 6] for i in range(31) for j in range(31)]


class Link:
    def __init__(self, connection):
        self.connection = connection

    def send(self, *frames):
        self.connection.send_multipart(frames)
        return json.loads(self.connection.recv_multipart()[3])

    def __call__(self, action, **fields):
        while (reply := self.send(b"ARIANE", b"", action.encode(), json.dumps(fields).encode())).get("busy"):
            pass
        assert reply["success"], reply
        return reply

    def measure(self, a, b, **more):
        counts = round(10 + 900 * math.exp(-((b - 4 * (a - 1)) ** 2)))
        self("result", locs=[[a, b]], counts=[[counts, 1000]], travel_time=3, counting_time=1, **more)


@pytest.fixture
def link(server):
    with zmq.Context() as context, context.socket(zmq.REQ) as connection:
        connection.linger, connection.rcvtimeo = 0, 60_000
        connection.connect(f"tcp://{server.address}")
        link = Link(connection)
        link("reset", **PLANE, level_backgr=20, thresh_intens=500)
        for a, b in NODES[::47]:
            link.measure(a, b)
        yield link


def test_a_scan_goes_on_after_a_restart(link, server):
    scan, pending = server.scan(), link("next_loc")["loc"]
    server.stop()
    server.start()
    link.measure(*pending)
    link.measure(*link("next_loc")["loc"])
    state = server.call(scan)
    assert (server.scan(), state["observations"], state["pending"]) == (scan, 23, 0)
    assert state["steering"] == {"background": 0.02, "saturation": 0.5}


def test_infinite_travel_times_and_problems_bar_positions(link):
    costs = [math.inf if a < 1.69 else 5 for a, _ in NODES]
    link.measure(1.9, 2, travel_cost_grid=NODES, travel_cost_values=costs)
    refused = []
    for _ in range(8):
        a, b = link("next_loc")["loc"]
        assert a > 1.68 and all(math.hypot(20 * (a - c), 4 * (b - d)) >= 1 for c, d in refused)
        link("problem_locs", locs=[[a, b]], matrices_ellipses=[[[400, 0], [0, 16]]])
        refused.append((a, b))


def test_a_reading_repeated_after_a_problem_is_stored_once(link, server):
    link("problem_locs", locs=[link("next_loc")["loc"]], matrices_ellipses=[[[400, 0], [0, 16]]])
    link.measure(*NODES[::47][-1])
    assert len(server.rows("observations")) == 21


def test_a_pause_is_busy(link, server):
    server.call(f"{server.scan()}/pause", {})
    assert link.send(b"ARIANE", b"", b"next_loc", b"{}") == {"busy": True}
    server.call(f"{server.scan()}/resume", {})
    assert len(link("next_loc")["loc"]) == 2


def test_bad_frames_are_refused_and_lose_nothing(link, server):
    for frames, words in [
        ([b"hello"], "four frames"),
        ([b"ARIANE", b"", b"dance", b"{}"], "no action"),
        ([b"ARIANE", b"", b"result", b"{"], "JSON"),
        ([b"ARIANE", b"", b"result", b'{"locs": [[1, 1]], "counts": []}'], "/counts"),
        ([b"ARIANE", b"", b"result", b'{"locs": [[1, NaN]], "counts": [[1, 1]]}'], "/locs/0/1"),
        ([b"ARIANE", b"", b"reset", b'{"limits": [[2, 1], [0, 1]]}'], "/limits/0"),
        ([b"ARIANE", b"", b"result", b" " * (2 << 20)], "The limit is"),
    ]:
        reply = link.send(*frames)
        assert reply["success"] is False and words in reply["error"], reply
    host, port = server.address.split(":")
    with socket.create_connection((host, int(port))) as stray:
        stray.sendall(b"GET / HTTP/1.1\r\n\r\n" * 8)
    link.measure(*link("next_loc")["loc"])
    assert len(server.rows("observations")) == 22
    link("stop")
    assert "reset" in link.send(b"ARIANE", b"", b"next_loc", b"{}")["error"]


def test_an_address_beyond_loopback_is_refused_without_its_flag(server):
    command = [*server.command, "--ariane", "0.0.0.0:0"]
    done = subprocess.run(command, env=server.environment, capture_output=True, text=True, timeout=60)
    assert done.returncode != 0 and "--ariane-allow-remote" in done.stderr
