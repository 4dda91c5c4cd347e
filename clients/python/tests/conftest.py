"""The tests need a live server; `scripts/checks/python` starts one and runs them."""

import os
import subprocess
import uuid

import pytest
from relay import relay_to

import beampilot


@pytest.fixture(autouse=True)
def server_url(monkeypatch):
    if "SERVER_URL" not in os.environ:
        pytest.exit("Run scripts/checks/python, which starts a scratch server.", returncode=2)
    monkeypatch.setenv("BEAMPILOT_URL", os.environ["SERVER_URL"])
    monkeypatch.delenv("BEAMPILOT_TOKEN", raising=False)
    return os.environ["SERVER_URL"]


@pytest.fixture
def client():
    with beampilot.Client() as client:
        yield client


@pytest.fixture
def name():
    return f"test-{uuid.uuid4().hex}"


@pytest.fixture
def plane(client, name):
    return client.create(name, {"a": (0, 1), "b": (-2, 2)}, refit={"automatic": False})


@pytest.fixture
def make_token():
    def make(role):
        command = [os.environ["BEAMPILOT_BINARY"], "token", "create", "--role", role]
        environment = {"PATH": os.environ["PATH"], "BEAMPILOT_DATA_DIR": os.environ["SERVER_DATA"]}
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout.strip()

    return make


@pytest.fixture
def proxy(server_url):
    with relay_to(server_url) as relay:
        yield relay
