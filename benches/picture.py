"""Draws a true map, a raster's points and map, and the steered points and map, for the same count of measurements."""

import shlex
from typing import Any

import client
import demo
import matplotlib.pyplot as plt
import numpy as np
from client import Json
from matplotlib.colors import LogNorm, Normalize
from matplotlib.tri import Triangulation


def triangles(report: Json) -> Any:
    """The reachable region, without the long triangles that span its bays."""
    positions = np.array(report["positions"])
    mesh = Triangulation(*positions.T)
    corners = (positions / np.ptp(positions, axis=0))[mesh.triangles]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    mesh.set_mask(longest > 5 * np.median(longest))
    return mesh


def draw_row(panels: Any, report: Json) -> None:
    if len(report["inputs"]) != 2:
        raise SystemExit(f"{report['instrument']} is not a map of two inputs.")
    low, high = np.quantile(report["true_map"], [0.005, 1 if report["logarithmic"] else 0.99])
    scale = (LogNorm if report["logarithmic"] else Normalize)(low, high)
    mesh = triangles(report)
    titles = {
        "true": f"{report['instrument']}: all {len(report['positions']):,} positions",
        "raster": f"raster: {len(report['raster_positions'])} points, error {report['raster_error']:.0%}",
        "steered": f"steered: {report['measurements']} points, error {report['error']:.0%}",
    }
    labels = [motor["name"] + (f" ({motor['unit']})" if "unit" in motor else "") for motor in report["inputs"]]
    for panel, (kind, title) in zip(panels, titles.items(), strict=True):
        panel.tripcolor(mesh, np.clip(report[f"{kind}_map"], low, high), norm=scale, shading="gouraud")
        if points := report.get(f"{kind}_positions"):
            panel.scatter(*np.array(points).T, s=5, color="white", edgecolors="black", linewidths=0.3, clip_on=False)
        panel.set(title=title, xlabel=labels[0])
        panel.margins(0)
    panels[0].set_ylabel(labels[1])


def main() -> None:
    parser = client.arguments(__doc__)
    parser.add_argument("instruments", nargs="*", default=["dispersion"], help=demo.INSTRUMENT_HELP)
    parser.add_argument("--steps", type=int, default=400)
    parser.add_argument("--output", default="steering.png")
    options = parser.parse_intermixed_args()

    rows = len(options.instruments)
    plt.rcParams.update({"font.size": 9, "axes.titlesize": 10})
    figure, panels = plt.subplots(
        rows, 3, figsize=(10.5, 3.5 * rows), sharey="row", squeeze=False, layout="constrained"
    )
    with client.server(options) as server:
        for row, instrument in zip(panels, map(shlex.split, options.instruments), strict=True):
            draw_row(row, demo.run(options.binary, server.url, instrument, "--steps", options.steps))
    figure.savefig(options.output, dpi=110)
    print(f"Wrote {options.output}")


if __name__ == "__main__":
    main()
