"""The picture of `dispersion`: measured points over the theory, and the error below."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wavesolve.analysis.report import by_mode
from wavesolve.plotting import panels
from wavesolve.plotting.display import COLOURS
from wavesolve.plotting.views import spread

_MOST_POINTS = 3000
_MARKERS = "os^Dv"


def draw_relations(figure: Figure, results: Mapping[str, xr.Dataset]) -> None:
    """One result or several, by the names that the legend gives them."""
    first = next(iter(results.values()))
    figure.set_size_inches(8.4, 5.2)
    (omega, velocity), (error, other) = figure.subplots(2, 2, sharex=True, height_ratios=[2, 1.1])
    tables = {name: by_mode(result) for name, result in results.items()}
    every = [table for branches in tables.values() for table in branches]
    compared = all("error" in table for table in every)
    margin = 1 if first.attrs.get("estimator") == "ridge" else 10
    decays = any(
        (np.abs(table["decay_rate"]) > margin * table["decay_rate_uncertainty"]).any() for table in every
    )
    seen = np.concatenate([table["k"][np.isfinite(table["omega"])] for table in every])
    top = 1.08 * np.abs(seen).max(initial=0) or max(table["k"].max() for table in every) or 1

    for index, table in enumerate(every):
        repeated = any(_same_theory(table, earlier) for earlier in every[:index])
        for axes, name in (
            (omega, "omega"),
            (velocity, "group_velocity"),
            (other if decays else None, "decay_rate"),
        ):
            if axes and f"{name}_exact" in table and not repeated:
                _theory(axes, table, name, top, "theory" if index == 0 else None)
    names = [
        ", ".join(filter(None, [panels.plain(name), f"branch {branch}" * (len(branches) > 1)])) or "measured"
        for name, branches in tables.items()
        for branch in range(len(branches))
    ]
    for index, (table, name) in enumerate(zip(every, names, strict=True)):
        found = np.flatnonzero(np.isfinite(table["omega"]))
        table = {key: values[found[spread(found.size, _MOST_POINTS)]] for key, values in table.items()}
        few = found.size < 200
        style: dict[str, object] = {
            "color": COLOURS[index % len(COLOURS)],
            "marker": _MARKERS[index % len(_MARKERS)],
            "linestyle": "",
        }
        style |= {
            "markersize": 3.4 if few else 1.8,
            "markeredgewidth": 0.7 if few else 0,
            "rasterized": not few,
        }
        style |= {"markerfacecolor": "none"} if few else {}
        k = table["k"]
        omega.plot(k, table["omega"], label=name)[0].update(style)
        velocity.plot(k, table["group_velocity"])[0].update(style)
        doubt = table["omega_uncertainty"] / np.where(table["omega"] != 0, np.abs(table["omega"]), np.nan)
        _logarithmic(error, k, table["error"] if compared else doubt, style)
        if decays:
            other.plot(k, table["decay_rate"])[0].update(style)
        elif compared:
            _logarithmic(other, k, table["group_velocity"] - table["group_velocity_exact"], style)
        else:
            _logarithmic(other, k, table["group_velocity_uncertainty"], style)
    _mark_aliasing(omega, first, every)

    lone = [name for name in ("kx", "ky", "kz") if name in first.dims]
    signed = min(table["k"].min() for table in every) < 0
    wavenumber = first[lone[0]] if lone else first["omega"].copy().assign_attrs(units=None)
    for axes in (error, other):
        axes.set_xlabel(panels.labelled("wavenumber " + ("$k$" if len(lone) == 1 else "$|k|$"), wavenumber))
    omega.set_xlim(seen.min(initial=0) * 1.08 if signed else 0, top)
    omega.set_ylabel(panels.labelled(r"frequency $\omega$", first["omega"]))
    speed = "group velocity" if len(lone) == 1 else "group speed"
    velocity.set_ylabel(panels.labelled(speed, first["group_velocity"]))
    kind = "error" if compared else "uncertainty"
    error.set_ylabel(rf"relative {kind} of $\omega$")
    text = ("decay rate", "decay_rate") if decays else (f"{kind} of {speed}", "group_velocity")
    other.set_ylabel(panels.labelled(text[0], first[text[1]]).replace(" of ", " of\n"))
    for axes in (omega, velocity, *[other] * decays):
        axes.axhline(0, color="0.85", linewidth=0.5, zorder=0)  # a constant is not blown up into its rounding
    omega.legend(loc="best", markerscale=1.4)
    figure.align_ylabels()


def _same_theory(one: dict[str, np.ndarray], other: dict[str, np.ndarray]) -> bool:
    return all(
        name in one and name in other and np.array_equal(one[name], other[name])
        for name in ("k", "omega_exact")
    )


def _theory(axes: Axes, table: dict[str, np.ndarray], name: str, top: float, text: str | None) -> None:
    """A curve or, where the direction of k matters, the band that it sweeps."""
    inside = (np.abs(table["k"]) <= top * 1.05) & np.isfinite(table[f"{name}_exact"])
    if name == "group_velocity":
        inside &= (table["omega_exact"] != 0) | (table["k"] != 0)
    k, values = table["k"][inside], table[f"{name}_exact"][inside]
    if k.size < 600 or np.abs(np.diff(values)).sum() <= 5 * np.ptp(values) + 1e-6 * np.abs(values).max():
        some = spread(k.size, _MOST_POINTS)
        axes.plot(k[some], values[some], color="0.15", linewidth=0.8, label=text, zorder=1)
        return
    starts = np.unique(np.searchsorted(k, np.linspace(k[0], k[-1], 60, endpoint=False)))
    middle = np.add.reduceat(k, starts) / np.diff([*starts, k.size])
    low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
    axes.fill_between(middle, low, high, color="0.8", linewidth=0, label=text, zorder=1)


def _logarithmic(axes: Axes, k: np.ndarray, values: np.ndarray, style: dict[str, object]) -> None:
    shown = np.abs(values) > 0  # an error of exactly zero has no place on this scale
    if shown.any():
        axes.semilogy(k[shown], np.abs(values[shown]))[0].update(style)


def _mark_aliasing(axes: Axes, result: xr.Dataset, tables: list[dict[str, np.ndarray]]) -> None:
    if any(table["aliased"].any() for table in tables) and "frame_interval" in result.attrs:
        text = r"$\pi/\Delta t$: aliased above"
        axes.axhline(
            np.pi / result.attrs["frame_interval"], color="0.4", linewidth=0.7, linestyle=":", label=text
        )
    if not any(np.isfinite(table["omega"]).any() for table in tables):
        axes.text(0.5, 0.5, "no mode was measured", transform=axes.transAxes, ha="center")
