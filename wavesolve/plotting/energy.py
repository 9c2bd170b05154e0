"""The picture of `energy_transport`: the density with the centroid's path, and below them its motion."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wavesolve.analysis.frames import Frames
from wavesolve.plotting import panels
from wavesolve.plotting.display import COLOURS
from wavesolve.plotting.panels import Row, arrange
from wavesolve.plotting.runs import field_rows, space_time
from wavesolve.plotting.views import Quantity, View, views

_PATH = "#009e73"
_ARROWS = 28  # along the longer side


def draw_transport(figure: Figure, result: xr.Dataset, times: object) -> None:
    frames = Frames(result, "density")
    result = frames.dataset
    has_flux = "comment" not in result["flux"].attrs

    def overlay(axes: Axes, view: View, frame: int | None) -> None:
        limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
        path = [_wrapped(result, name) for name in view.shown]
        jumps = 1 + np.flatnonzero(np.any([np.diff(laps) != 0 for _, laps in path], axis=0))
        across, up = [*(place for place, _ in path), frames.time.values][:2]
        axes.plot(
            np.insert(across, jumps, np.nan), np.insert(up, jumps, np.nan), _PATH, lw=1, label="centroid"
        )
        if frame is None:
            axes.legend(loc="best")
        else:
            axes.plot(across[frame], up[frame], "o", markersize=3, color=_PATH)
            if has_flux:
                _arrows(axes, result, view, frame)
        axes.set(**limits)

    rows, width = field_rows(frames, times, overlay)
    if has_flux and "component" not in result.dims and times is None and len(frames.time.values) > 4:
        flux = Quantity("flux", np.real, panels.labelled("energy flux", result["flux"]), True)
        rows[0].panels.append(space_time(views(frames, 0)[0], flux))
        width = 9.0
    rows.append(Row([partial(_motion, frames=frames, name=name) for name in ("centroid", "velocity")], 2.0))
    arrange(figure, rows, width)


def _wrapped(result: xr.Dataset, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The centroid inside the box, and how many times it has gone round."""
    centroid = result["centroid"].sel({"component": name} if "component" in result.dims else {}).values
    points = result[name].values
    period = result[name].attrs.get("period")
    if period is None:
        return centroid, np.zeros_like(centroid)
    low = points[0] - period / len(points) / 2
    laps = (centroid - low) // period
    return centroid - laps * period, laps


def _arrows(axes: Axes, result: xr.Dataset, view: View, frame: int) -> None:
    longest = max(np.ptp(one.values) for one in view.axes)
    every = {name: max(1, round(longest / _ARROWS / np.ptp(result[name].values[:2]))) for name in view.shown}
    flux = result["flux"].isel(
        {"time": frame} | view.cuts | {n: slice(s // 2, None, s) for n, s in every.items()}
    )
    across, up = flux.sel(component=list(view.shown)).values.reshape(
        2, *(flux.sizes[name] for name in view.shown)
    )
    size = np.hypot(across, up)
    if (largest := size.max()) > 0:
        x, y = np.meshgrid(*(flux[name].values for name in view.shown), indexing="ij")
        strong = size > 0.1 * largest
        arrows = (across[strong] / largest, up[strong] / largest)
        axes.quiver(
            x[strong], y[strong], *arrows, color=COLOURS[0], zorder=3, scale=_ARROWS / 1.6, width=0.005
        )


def _motion(axes: Axes, frames: Frames, name: str) -> None:
    variable = frames.dataset[name]
    values = variable.values.reshape(len(frames.time.values), -1)
    names = variable["component"].values if "component" in variable.dims else frames.space
    for column, axis, colour in zip(values.T, names, COLOURS, strict=False):
        panels.history(axes, frames.time, column, color=colour, label=axis)
    axes.set_ylabel(panels.labelled(name, variable))
    # Rounding must not be magnified until it looks like motion.
    least = 1e-4 * max(np.ptp(one.values) for one in frames.space.values())
    if name == "velocity":
        least /= np.ptp(frames.time.values) or 1
        axes.axhline(0, color="0.8", linewidth=0.6, zorder=0)
        axes.margins(y=0.15)
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, (low + high) / 2 - least), max(high, (low + high) / 2 + least))
    if values.shape[1] > 1:
        axes.legend(ncols=3)
