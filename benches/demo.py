"""Runs `beampilot demo` and reads its report, so that the benchmarks use the product's own instruments and score."""

import json
import subprocess
import tempfile
from pathlib import Path

from client import Json

MAPS = ("dispersion", "six-fold", "phase-boundary", "powder-rings", "bragg-peaks", "texture", "ackley")
INSTRUMENT_HELP = "a built-in instrument or a map's file, with any flags for the demo: 'map.csv --y 1654'"


def run(binary: str, url: str, instrument: list[str], *flags: object) -> Json:
    """`instrument` is a built-in one's name or a file, followed by any flags that belong to it."""
    source = ["--map"] if Path(instrument[0]).is_file() else []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "report.json")
        command = [binary, "demo", *source, *instrument, "--url", url, "--purge", "--report", path, *flags]
        if subprocess.run([str(word) for word in command], stdout=subprocess.DEVNULL, check=False).returncode:
            raise SystemExit(f"The demo failed on {instrument[0]}.")
        report: Json = json.loads(path.read_text())
    return report
