"""A posterior drawn with Matplotlib."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm

from .encoding import Array
from .labels import Labels

# The band about a curve holds 95 % of a normal distribution.
BAND_IN_STDS = 1.96


def draw(
    name: str,
    quantities: Mapping[str, Array],
    axes: Mapping[str, Array],
    labels: Labels,
    output: str | float | None,
    ax: Axes | None,
) -> Axes:
    """A curve along one axis, or an image over two. A spectrum's axis counts as one unless `output` picks a channel."""
    axes, title = dict(axes), [f"{labels.with_unit(key)} = {value}" for key, value in labels.fixed.items()]
    what = str(labels.outputs[0])
    if labels.output_axis is not None and output is None and len(axes) < 2 and labels.outputs.dtype == float:
        axes[labels.output_axis], what = labels.outputs, ""
    elif labels.output_axis is not None:
        index = _output_index(labels, output)
        quantities = {
            key: np.moveaxis(values, len(axes), 0)[index]
            for key, values in quantities.items()
            if key not in ("covariance", "samples")
        }
        what = str(labels.outputs[index])
        if labels.outputs.dtype == float:
            what = f"{labels.with_unit(labels.output_axis)} = {what}"
    if labels.points is not None or len(axes) not in (1, 2):
        raise ValueError("`plot` takes a grid over one or two inputs. Pass `grid=`, and pin the others with `fixed=`.")

    ax = pyplot.subplots(layout="constrained")[1] if ax is None else ax
    (across, x), *others = axes.items()
    values, caption = quantities[name].reshape([len(axis) for axis in axes.values()]), f"{what} {name}".strip()
    caption += ", per unit of exposure" if labels.is_rate else ""
    if others:
        ((up, y),) = others
        cmap, norm = ("RdBu_r", CenteredNorm()) if name == "difference" else (None, None)
        mesh = ax.pcolormesh(x, y, values.T, shading="nearest", cmap=cmap, norm=norm)
        ax.figure.colorbar(mesh, ax=ax, label=caption)
        ax.set(ylabel=labels.with_unit(up), yscale=_scale(y))
        if across in labels.units and labels.units[across] == labels.units.get(up) and _is_compact(x, y):
            ax.set_aspect("equal")
    else:
        (line,) = ax.plot(x, values)
        if name in ("mean", "median") and (band := _band(quantities)) is not None:
            ax.fill_between(x, band[0].ravel(), band[1].ravel(), color=line.get_color(), alpha=0.25, linewidth=0)
        ax.set_ylabel(caption)
    ax.set(xlabel=labels.with_unit(across), xscale=_scale(x), title=", ".join(title))
    return ax


def _output_index(labels: Labels, output: str | float | None) -> int:
    if output is None and len(labels.outputs) == 1:
        return 0
    known: list[Any] = labels.outputs.tolist()
    if output not in known:
        shown = ", ".join(map(repr, known[:8])) + (", ..." if len(known) > 8 else "")
        raise ValueError(f"`output` is {output!r}; it must be one of {shown}.")
    return known.index(output)


def _band(quantities: Mapping[str, Array]) -> tuple[Array, Array] | None:
    if "interval" in quantities:
        return quantities["interval"][..., 0], quantities["interval"][..., 1]
    if "mean" in quantities and "std" in quantities:
        mean, reach = quantities["mean"], BAND_IN_STDS * quantities["std"]
        return mean - reach, mean + reach
    return None


def _scale(axis: Array) -> str:
    """The grid of an input on a log scale rises by a constant factor."""
    if len(axis) < 3 or axis.min() <= 0 or axis.max() < 2 * axis.min():
        return "linear"
    return "log" if np.allclose(axis[1:] / axis[:-1], axis[1] / axis[0]) else "linear"


def _is_compact(x: Array, y: Array) -> bool:
    """Whether a true aspect ratio leaves more than a sliver."""
    return _scale(x) == _scale(y) == "linear" and bool(0 < np.ptp(x) / 10 <= np.ptp(y) <= 10 * np.ptp(x))
