"""NICOS's own commands, in a NICOS session with a virtual triple-axis spectrometer."""

import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

NICOS = Path(os.environ["NICOS_ROOT"])

SETUP = """
description = "a cold triple-axis spectrometer"
group = "lowlevel"
modules = ["nicos.commands.standard", "nicos.commands.tas", "nicos_mlz.panda.ariane_commands"]
sysconfig = dict(cache=CACHE, instrument="tas", experiment="Exp", datasinks=[])
devices = dict(
    Sample=device("nicos.devices.tas.TASSample"),
    Exp=device("bench.experiment.Experiment", dataroot=DATA, sample="Sample", ariane_host=ARIANE),
    tas=device("nicos.devices.tas.TAS", responsible="Nobody <nobody@example.org>", operators=["none"], cell="Sample",
               phi="stt", psi="sth", mono="mono", ana="ana", alpha=None, scatteringsense=(-1, 1, -1),
               energytransferunit="meV", scanmode="CKF", scanconstant=1.55),
)
for motor in ("stt", "sth", "mth", "mtt", "ath", "att"):
    # The scattering angle's limit cuts a corner off the plane.
    reach = 95 if motor == "stt" else 360
    devices[motor] = device("nicos.devices.generic.VirtualMotor", abslimits=(-reach, reach), unit="deg", speed=SPEED,
                            precision=0.001)
for crystal in ("mono", "ana"):
    devices[crystal] = device("nicos.devices.tas.Monochromator", unit="A-1", dvalue=3.355, theta=crystal[0] + "th",
                              twotheta=crystal[0] + "tt", focush=None, focusv=None, abslimits=(0.1, 10), crystalside=-1,
                              material="PG", reflection=(0, 0, 2), scatteringsense=-1)
"""
# A setup of its own, since it can be created only once the session may set parameters.
DETECTOR_SETUP = """
description = "a detector that sees phonons"
devices = dict(det=device("nicos.devices.tas.virtual.VirtualTasDetector", tas="tas", background=1, realtime=False))
"""
CACHE_SETUP = """
description = "the cache"
group = "special"
devices = dict(
    DB=device("nicos.services.cache.database.MemoryCacheDatabase"),
    Server=device("bench.cache.LoopbackServer", db="DB", server=CACHE),
)
"""
# NICOS's own also listens for broadcasts, on every interface.
CACHE_SERVER = """
from nicos.services.cache.server import CacheServer

class LoopbackServer(CacheServer):
    def _bind_to(self, address, proto="tcp"):
        return CacheServer._bind_to(self, address) if proto == "tcp" else (None, None)
"""
EXPERIMENT = """
from nicos.core import Param
from nicos.devices import experiment

class Experiment(experiment.Experiment):
    parameters = {"ariane_host": Param("The server", type=str)}
"""
PREPARE = """
from nicos import session
session.clientExec = lambda *_: None  # A script has no window to plot in.
AddSetup("detector")
Sample.lattice = [3.5, 3.5, 3.5]
maw(mono, 1.55, ana, 1.55)
SetDetectors(det)
"""
# A dry run of 961 moves takes seconds for each point, so the quick test puts a formula in its place.
QUICK_TRAVEL = """
from types import SimpleNamespace
from nicos_mlz.panda.ariane_commands import QAIScan

def travel(scan, paths):
    seconds = [1 + 20 * float(abs(end - start)[0]) for start, end in paths]
    return SimpleNamespace(join=lambda: None, results=seconds)

QAIScan._getTravelCosts = travel
"""
CORNERS = "[1, 0, 0, 0], [1.4, 0, 0, 0], [1, 0, 0, 5]"


@pytest.fixture
def nicos(server, tmp_path):
    def prepare(cache=None):
        settings = {"CACHE": cache, "DATA": str(tmp_path / "data"), "ARIANE": server.address}
        names = "".join(f"{name} = {value!r}\n" for name, value in settings.items())
        files = {
            "__init__.py": "",
            "cache.py": CACHE_SERVER,
            "experiment.py": EXPERIMENT,
            "tas/nicos.conf": f'[nicos]\nlogging_path = "{tmp_path}/log"\npid_path = "{tmp_path}/pid"',
            "tas/setups/system.py": f"{names}SPEED = {200 if cache else 0}{SETUP}",
            "tas/setups/startup.py": 'description = "nothing more"',
            "tas/setups/detector.py": DETECTOR_SETUP,
            "tas/setups/special/cache.py": names + CACHE_SETUP,
        }
        for name, text in files.items():
            (tmp_path / "bench" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "bench" / name).write_text(text)
        return {"env": os.environ | {"INSTRUMENT": "bench.tas", "PYTHONPATH": str(tmp_path)}, "cwd": tmp_path}

    return prepare


def run(script, place):
    command = [sys.executable, NICOS / "bin/nicos-script", "--maintenance", "startup", PREPARE + script]
    done = subprocess.run(command, **place, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=3600)
    assert done.returncode == 0 and "ERROR" not in done.stdout, done.stdout
    return done.stdout


def test_qaiscan_steers_100_readings(server, nicos):
    run(f"{QUICK_TRAVEL}qaiscan({CORNERS}, t=5, initpoints=5, maxpoints=113, background=10)", nicos())
    state, statuses = server.call(server.scan()), [row["status"] for row in server.rows("suggestions")]
    assert (statuses.count("told"), state["pending"], state["metadata"]["ariane"]["ended"]) == (100, 0, True)
    assert 0 < statuses.count("failed") < 30 and 100 < state["observations"] <= 113


def test_qaigrid_is_advised_cutoffs(server, nicos):
    output = run(f"qaigrid({CORNERS}, t=5, initpoints=5)", nicos())
    assert "Background: " in output and "Background: not" not in output
    assert server.rows("observations") and not server.rows("suggestions")


@pytest.mark.skipif("DRY_RUNS" not in os.environ, reason="slow: set DRY_RUNS=1")
def test_qaiscan_keeps_to_what_its_dry_runs_can_reach(server, nicos, free_port):
    place = nicos(cache=f"127.0.0.1:{free_port}")
    with subprocess.Popen([sys.executable, NICOS / "bin/nicos-cache"], **place) as cache:
        try:
            while cache.poll() is None:
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", free_port)) == 0:
                        break
                time.sleep(0.1)
            output = run(f"qaiscan({CORNERS}, t=5, initpoints=3, maxpoints=20)", place)
        finally:
            cache.kill()
    statuses = [row["status"] for row in server.rows("suggestions")]
    assert "Could not calculate" not in output and statuses.count("told") == 15 and statuses.count("failed") <= 3
