"""Tokens and passwords stay out of whatever a script may save or print."""

import copy
import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import beampilot

STORED = Path(__file__).parent / "old_pickles"


def test_no_pickle_copy_or_repr_holds_the_token_and_they_work_in_this_process(plane, make_token):
    token = make_token("read")
    client = beampilot.Client(token=token)
    experiment = client.experiment(plane.name)
    gp = beampilot.GPOptimizer(client=client)
    for holder in (client, experiment, beampilot.Optimizer(experiment), gp, experiment._transport):
        for each in (holder, copy.copy(holder), copy.deepcopy(holder)):
            assert token.encode() not in pickle.dumps(each) and token not in f"{each!r} {vars(each)}"
    for each in (pickle.loads(pickle.dumps(client)), copy.deepcopy(client)):
        assert each.access()["role"] == "read"


def test_in_another_process_a_pickle_takes_the_token_of_the_environment(make_token):
    saved = pickle.dumps(beampilot.Client(token=make_token("write")))
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).access()['role'])"
    environment = os.environ | {"PYTHONPATH": str(STORED.parents[1] / "src"), "BEAMPILOT_TOKEN": make_token("read")}
    assert subprocess.check_output([sys.executable, "-c", script], input=saved, env=environment).strip() == b"read"


def test_an_old_pickle_keeps_its_token_until_it_is_saved_again(server_url, make_token):
    """The file is `Client("127.0.0.1:0", "TOKEN")` as 0.2.0 pickled it, with protocol 0."""
    token, stored = make_token("read"), (STORED / "with_token.pickle").read_text()
    old = pickle.loads(
        stored.replace("127.0.0.1:0", server_url.removeprefix("http://")).replace("TOKEN", token).encode()
    )
    assert old.access()["role"] == "read"
    assert token.encode() not in pickle.dumps(old)


@pytest.mark.parametrize(
    "url", ["http://me:hunter2@host", "ftp://me:hunter2@host", "me:hunter2/x@host", "//:hunter2@["]
)
def test_a_password_in_the_url_is_refused_and_not_repeated(url):
    with pytest.raises(ValueError, match="URL") as raised:
        beampilot.Client(url)
    assert "hunter2" not in str(raised.value) and raised.value.__context__ is None


def test_what_follows_the_path_of_a_url_is_not_kept(server_url):
    client = beampilot.Client(f"{server_url}/?token=hunter2#hunter2")
    client.wait_until_ready()
    assert client.url == server_url and b"hunter2" not in pickle.dumps(client)
