"""The pictures of spectra: over k and coloured by time, over (k, ω) with the theory, and of resonances."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from wavesolve.plotting import panels
from wavesolve.plotting.display import COLOURS
from wavesolve.plotting.panels import Panel, Row, arrange
from wavesolve.plotting.views import spread
from wavesolve.readers.dimensions import Coordinate, coordinate

_MOST_CURVES = 48
_DECADES = 8  # of power that a (k, ω) picture shows at most
_THEORY = {"color": "#00b4e6", "linewidth": 1.1, "linestyle": (0, (5, 4))}  # shows on dark and on light


def by_time(dataset: xr.Dataset, name: str, chosen: list[int] | None = None) -> Panel:
    """A variable on (time, k) as one curve for each frame, on logarithmic scales."""

    def draw(axes: Axes) -> None:
        variable = dataset[name] if "time" in dataset[name].dims else dataset[name].expand_dims("time")
        time = coordinate(variable.to_dataset(), "time")
        rows, k = chosen or spread(len(time.values), _MOST_CURVES), variable["k"].values
        values = variable.transpose("time", "k")[rows].values[:, k > 0]
        colours = ScalarMappable(Normalize(time.values[rows].min(), time.values[rows].max()), "viridis")
        for t, curve in zip(time.values[rows], values, strict=True):
            colour = colours.to_rgba(t) if len(rows) > 1 else COLOURS[0]
            axes.plot(k[k > 0], np.where(curve > 0, curve, np.nan), color=colour, linewidth=0.9)
        if (values > 0).any():
            axes.set(xscale="log", yscale="log")
            if k.max() < 100 * k[k > 0].min():  # matplotlib's own labels would run into each other
                axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
                axes.xaxis.set_major_formatter("{x:g}")
            top = np.nanmax(values)
            least = max(values[values > 0].min(), 1e-32 * top)  # below that there is only rounding
            axes.set_ylim(least / 2, 2 * top)
        text = variable.attrs.get("long_name", name) if name in ("power", "occupation") else name
        text += f": spectrum of {variable.attrs['quantity']}" if "quantity" in variable.attrs else ""
        axes.set(xlabel=panels.labelled("wavenumber $k$", variable["k"]), ylabel=panels.plain(text))
        axes.margins(x=0)
        if len(rows) > 1:
            panels.colour_bar(colours, axes, panels.axis_label(time))

    return draw


def draw_frequencies(figure: Figure, result: xr.Dataset) -> None:
    """Along each axis of wavenumbers, through the origin of the others."""
    names = [str(name) for name in result["power"].dims if name != "omega"]
    if not names:
        arrange(figure, [Row([partial(_one_mode, result=result)], 3.2)], 6.4)
        return
    cuts = [
        {other: int(abs(result[other]).argmin(other)) for other in names if other != name} for name in names
    ]
    made = [partial(_plane, cut=result.isel(cut), name=name) for name, cut in zip(names, cuts, strict=True)]
    arrange(figure, [Row(list(made), 4.2 if len(made) == 1 else 3.6)], (6.4, 9.0, 12.0)[len(made) - 1])


def _plane(axes: Axes, cut: xr.Dataset, name: str) -> None:
    if not cut.attrs.get("is_complex") and cut["omega"].max() > 0:  # the rest is the mirror image
        cut = cut.sel(omega=slice(0, None))
    power = cut["power"].transpose(name, "omega").values
    top = float(power.max()) or 1.0
    low = min(max(top * 10.0**-_DECADES, float(np.median(power))), top / 100)
    # Leave out the margins in which nothing stands above the floor.
    loud = power > max(30 * low, 1e-6 * top) if power.any() else np.ones(power.shape, bool)
    ends = []
    for along, dim in ((1, name), (0, "omega")):
        values = cut[dim].values
        reach = 1.15 * np.abs(values[loud.any(axis=along)]).max() + 3 * np.ptp(values) / len(values)
        ends.append(np.abs(values) <= reach)
    across, up = (
        Coordinate(dim, cut[dim].values[kept], None, {})
        for dim, kept in zip((name, "omega"), ends, strict=True)
    )
    scale = panels.Scale(LogNorm(low, top), panels.SEQUENTIAL, "min")
    drawn = panels.image(axes, across, up, np.maximum(power[np.ix_(*ends)], low), scale)
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    if "omega_exact" in cut:
        lines = axes.plot(cut[name].values, cut["omega_exact"].transpose(name, ...).values)
        for line in lines:
            line.update(_THEORY)
        lines[0].set_label("theory")
        axes.legend(loc="upper center")
    axes.set(
        xlabel=panels.labelled(f"wavenumber $k_{name[1]}$", cut[name]),
        ylabel=panels.labelled(r"frequency $\omega$", cut["omega"]),
        **limits,
    )
    panels.colour_bar(drawn, axes, panels.plain(cut["power"].attrs.get("long_name", "power")), scale.extend)


def _one_mode(axes: Axes, result: xr.Dataset) -> None:
    axes.semilogy(result["omega"].values, result["power"].values, color=COLOURS[0])
    for omega in np.ravel(result.get("omega_exact", [])):
        axes.axvline(omega).update(_THEORY)
    axes.set(xlabel=panels.labelled(r"frequency $\omega$", result["omega"]), ylabel="power")
    axes.margins(x=0)


def draw_resonances(figure: Figure, result: xr.Dataset) -> None:
    figure.set_size_inches(6.4, 4.4)
    upper, lower = figure.subplots(2, 1, sharex=True)
    omega, amplitude = result["omega"].values, result["amplitude"].values
    if omega.size:
        upper.semilogy(omega, amplitude, "o", color=COLOURS[0], markersize=4)
        upper.vlines(omega, amplitude.min() / 3, amplitude, color=COLOURS[0], linewidth=0.8)
        doubt = result["uncertainty"].values
        lower.errorbar(omega, result["decay_rate"].values, doubt, doubt, "o", color=COLOURS[1], markersize=4)
    lower.axhline(0, color="0.85", linewidth=0.5, zorder=0)
    upper.set_ylabel(panels.labelled("amplitude", result["amplitude"]))
    lower.set_ylabel(panels.labelled("decay rate", result["decay_rate"]))
    lower.set_xlabel(panels.labelled(r"frequency $\omega$", result["omega"]))
    figure.align_ylabels()
