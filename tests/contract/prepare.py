"""Checks that the spec describes the whole model language, and leaves experiments with data for schemathesis.

prepare.py URL
"""

import json
import sys
from pathlib import Path

import jsonschema_rs
import requests
import yaml

ROOT = Path(__file__).parents[2]
COMPONENTS = yaml.safe_load((ROOT / "openapi.yaml").read_text())["components"]
EXPERIMENTS = f"{sys.argv[1]}/v1/experiments"
SESSION = requests.Session()
SESSION.trust_env = False


def validate(value, schema):
    jsonschema_rs.validate({"$ref": f"#/components/schemas/{schema}", "components": COMPONENTS}, value)


def post(path, body):
    reply = SESSION.post(EXPERIMENTS + path, json=body)
    assert reply.ok, reply.text
    return reply.json()


def check_vector(case):
    definition = case["experiment"] | {"refit": {"automatic": False}}
    validate(definition, "Definition")
    # Whether a model is accepted is for the tests of the mathematics to say.
    if SESSION.post(EXPERIMENTS, json=definition).ok:
        path = f"/{definition['name']}"
        post(f"{path}/observations", {"observations": case["observations"]})
        validate(post(f"{path}/posterior", case["query"]), "Posterior")
        validate(SESSION.get(f"{EXPERIMENTS}{path}/model").json(), "ModelDescription")
    SESSION.delete(f"{EXPERIMENTS}{path}?purge=true").raise_for_status()


def fill(name, outputs, values):
    inputs = [{"name": "h", "min": -1, "max": 1}, {"name": "energy", "min": -4, "max": 4}]
    post("", {"name": name, "inputs": inputs, "outputs": outputs, "refit": {"automatic": False}})
    positions = [suggestion["x"] for suggestion in post(f"/{name}/ask", {"n": 16})["suggestions"]]
    post(f"/{name}/observations", {"observations": [{"x": x, "y": values(*x)} for x in positions[1:]]})
    assert post(f"/{name}/fits?wait=120", {})["status"] == "done"


for path in sorted(ROOT.glob("crates/gp/tests/vectors/*.jsonl")):
    for line in path.read_text().splitlines():
        check_vector(json.loads(line))
fill("scalar", None, lambda h, energy: h * h + energy)
fill("tasks", {"tasks": ["a", "b"]}, lambda h, energy: [h + energy, h * energy if h > -0.5 else None])
