"""Clients with `tls=`, and their copies, against a proxy that speaks TLS."""

import copy
import pickle
import ssl
import subprocess
from functools import partial

import pytest
from relay import relay_to

import beampilot


def certify(folder, name):
    """A file with a key and its self-signed certificate."""
    key, certificate = folder / f"{name}.key", folder / f"{name}.pem"
    command = f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}".split()
    added = ["-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*command, *added, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    certificate.write_text(certificate.read_text() + key.read_text())
    return certificate


def for_client(trusted, own=None):
    context = ssl.create_default_context(cafile=trusted)
    if own:
        context.load_cert_chain(own)
    return context


def for_server(trusted, own):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=trusted)
    context.load_cert_chain(own)
    return context


def test_a_pickled_client_trusts_the_same_issuers_and_no_others(server_url, plane, tmp_path):
    known, stranger = certify(tmp_path, "known"), certify(tmp_path, "stranger")
    with relay_to(server_url, for_server(None, known)) as proxy:
        experiment = beampilot.Client(proxy.url, tls=for_client(known)).experiment(plane.name)
        pickle.loads(pickle.dumps(experiment)).tell([0, 0], 1)
        wary = pickle.loads(pickle.dumps(beampilot.Client(proxy.url, tls=for_client(stranger))))
        with pytest.raises(beampilot.Unavailable, match="trust its issuer"):
            wary.experiments()
    assert len(plane.observations()) == 1


def test_a_function_carries_a_client_certificate_into_a_pickle(server_url, plane, tmp_path):
    server, user = certify(tmp_path, "server"), certify(tmp_path, "user")
    demanding = for_server(user, server)
    demanding.verify_mode = ssl.CERT_REQUIRED
    with relay_to(server_url, demanding) as proxy:
        pickled = pickle.dumps(beampilot.Client(proxy.url, tls=partial(for_client, server, user)))
        copied = copy.deepcopy(beampilot.Client(proxy.url, tls=for_client(server, user)))
        for client in (pickle.loads(pickled), copied):
            assert client.experiment(plane.name).inputs == plane.inputs


def test_a_context_that_cannot_be_copied_says_what_to_do():
    with pytest.raises(pickle.PicklingError, match="a function"):
        pickle.dumps(beampilot.Client(tls=ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)))
