"""A server with its own Postgres that speaks ARIANE. `scripts/checks/nicos` runs these tests."""

import json
import os
import shutil
import socket
import subprocess
import tempfile
import urllib.request

import pytest


def unused_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Server:
    def __init__(self, folder):
        self.address = f"127.0.0.1:{unused_port()}"
        self.command = [os.environ["BEAMPILOT_BINARY"], "serve", "--listen", "127.0.0.1:0", "--data-dir", folder]
        self.environment = {"PATH": os.environ["PATH"], "BEAMPILOT_LOG": "warn"}

    def start(self):
        command = [*self.command, "--ariane", self.address]
        self.process = subprocess.Popen(command, env=self.environment, stdout=subprocess.PIPE, text=True)
        self.url = self.process.stdout.readline().split()[-1]

    def stop(self):
        self.process.terminate()
        self.process.communicate(timeout=60)

    def call(self, path, body=None):
        data = None if body is None else json.dumps(body).encode()
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(self.url + path, data) as answer:
            return json.load(answer)

    def scan(self):
        """The path of the newest experiment."""
        newest = max(self.call("/v1/experiments")["items"], key=lambda item: item["created_at"])
        return f"/v1/experiments/{newest['name']}"

    def rows(self, kind):
        return self.call(f"{self.scan()}/{kind}?limit=1000")["items"]


@pytest.fixture
def free_port():
    return unused_port()


@pytest.fixture(scope="session")
def server():
    folder = tempfile.mkdtemp()
    # Under root, Postgres runs as another user, who must be able to pass through.
    os.chmod(folder, 0o755)
    server = Server(f"{folder}/data")
    server.start()
    yield server
    server.stop()
    shutil.rmtree(folder)
