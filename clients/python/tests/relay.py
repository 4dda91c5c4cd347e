"""A proxy before the real server, which breaks exchanges on request."""

import json
import threading
import time
from contextlib import contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit


class Relay(BaseHTTPRequestHandler):
    """Serves the real server below /prefix. Each request meets the next of the proxy's `faults`.

    A fault is one of the words below, or the status and JSON to answer with.
    """

    protocol_version = "HTTP/1.1"

    def relay(self):
        body = self.body()
        fault = self.server.faults.pop(0) if self.server.faults else None
        self.server.seen.append((self.client_address, time.monotonic()))
        self.close_connection = fault in ("lose request", "lose answer", "cut answer", "fall silent", "hang up after")
        if fault == "drop bounds" and self.path.endswith("/ask"):
            body = json.dumps({**json.loads(body), "bounds": None}).encode()
        if isinstance(fault, tuple):
            self.answer(fault[0], json.dumps(fault[1]).encode())
        elif fault == "busy":
            self.answer(503, b'{"code": "overloaded", "detail": "Too much to do."}', [("Retry-After", 1)])
        elif fault == "login page":
            self.answer(200, b"<html>Please log in</html>")
        elif fault != "lose request":
            status, text, headers = self.forward(body)
            if fault == "503 after":
                self.answer(503, b'{"code": "unavailable", "detail": "The database is away."}')
            elif fault == "fall silent":
                self.rfile.read()
            elif fault != "lose answer":
                self.answer(status, text, headers, cut=fault == "cut answer")

    do_GET = do_POST = do_PATCH = do_DELETE = relay

    def body(self):
        if self.headers.get("Transfer-Encoding") != "chunked":
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        whole = b""
        while chunk := self.rfile.read(int(self.rfile.readline(), 16) + 2)[:-2]:
            whole += chunk
        return whole

    def forward(self, body):
        headers = {name: self.headers[name] for name in ("Accept", "Authorization", "If-Match") if name in self.headers}
        upstream = HTTPConnection(self.server.upstream)
        upstream.request(self.command, self.path.removeprefix("/prefix"), body, headers)
        response = upstream.getresponse()
        text = response.read()
        upstream.close()
        # Some proxies change the case of a header's name.
        own = [(name.title(), value) for name, value in response.getheaders() if name.startswith("x-")]
        return response.status, text, own

    def answer(self, status, text, headers=(), cut=False):
        lines = "".join(f"{name}: {value}\r\n" for name, value in [("Content-Length", len(text)), *headers])
        self.wfile.write(f"HTTP/1.1 {status} -\r\n{lines}\r\n".encode() + (text[:-5] if cut else text))


@contextmanager
def relay_to(url, tls=None):
    with ThreadingHTTPServer(("127.0.0.1", 0), Relay) as server:
        server.upstream, server.faults, server.seen = urlsplit(url).netloc, [], []
        server.url = f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}/prefix"
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
