"""The picture of a run: its fields, and below them the energy and the probes."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wavesolve.analysis.dimensions import coordinate
from wavesolve.analysis.frames import Frames
from wavesolve.errors import InputError
from wavesolve.plotting import panels
from wavesolve.plotting.display import COLOURS
from wavesolve.plotting.views import MOST_ROWS, Quantity, View, extended, quantities, spread, views

Panel = Callable[[Axes], None]
#: A row of panels, and its height in inches.
Row = tuple[list[Panel], float]
_FEWEST_ROWS = 5  # with fewer frames than this, lines say more than a space-time diagram


def arrange(figure: Figure, rows: list[Row], width: float) -> None:
    heights = [height for _, height in rows]
    figure.set_size_inches(width, sum(heights))
    parts = figure.subfigures(len(rows), 1, squeeze=False, height_ratios=heights, hspace=0)
    for part, (row, _) in zip(parts[:, 0], rows, strict=True):
        for axes, panel in zip(part.subplots(1, len(row), squeeze=False)[0], row, strict=True):
            panel(axes)


def draw_run(figure: Figure, dataset: xr.Dataset, frames: Frames | None, times: Any) -> None:
    rows, width = field_rows(frames, times) if frames else ([], 7.0)
    below: list[Panel] = []
    if "energy" in dataset and dataset["energy"].ndim == 1 and dataset["energy"].size > 1:
        below.append(lambda axes: _energy(axes, dataset))
    traces = [
        str(name)
        for name, one in dataset.data_vars.items()
        if one.dims == ("probe_time", "probe") and one.size
    ]
    wanted = [name for name in traces if frames and name.removesuffix("_probe") in frames.fields] or traces
    below += [lambda axes, name=name: _probes(axes, dataset, name) for name in wanted]  # type: ignore[misc]
    for start in range(0, len(below), 2):
        rows.append((below[start : start + 2], 2.4 if wanted or not rows else 1.6))
    if not rows:
        raise InputError("run holds no field, energy history or probe trace to draw; save one of them")
    arrange(figure, rows, width)


def field_rows(frames: Frames, times: Any, overlay: Any = None) -> tuple[list[Row], float]:
    """The rows that show the fields, and their width. `overlay(axes, view, frame)` adds to each picture."""
    shown, count, ndim = quantities(frames), len(frames.time.values), len(extended(frames))
    chosen = None if times is None else _nearest(frames, times)
    if ndim == 1:
        (view,) = views(frames, 0)
        lines = chosen or (list(range(count)) if count < _FEWEST_ROWS else None)
        made = [_profiles(view, one, lines) if lines else space_time(view, one, overlay) for one in shown]
        return [(made[i : i + 2], 3.0 if lines else 3.6) for i in range(0, len(made), 2)], 6.4 if len(
            made
        ) == 1 else 9.0
    if ndim == 2:
        (view,) = views(frames, 0)
        chosen = chosen or spread(count, 4 if len(shown) == 1 else 3)
        per_row = len(chosen) if len(shown) > 1 or view.height > 1.3 else 2
        per_row = min(per_row, len(chosen), 4)
        cells = [[(view, one, frame) for frame in chosen] for one in shown]
    else:
        chosen = chosen or (spread(count, 3)[-2:] if len(shown) == 1 else [count - 1])
        per_row = 3
        cells = [[(view, one, frame) for view in views(frames, frame)] for frame in chosen for one in shown]
    width = min(1.4 + 3.0 * per_row, 11.0) if per_row > 1 else 5.4
    rows = []
    for group in cells:
        made = _planes(group, per_row, overlay, ndim == 3)
        height = (width / per_row - 1.2) * max(view.height for view, _, _ in group) + 0.8
        rows += [(made[i : i + per_row], min(height, 6.0)) for i in range(0, len(made), per_row)]
    return rows, width


def space_time(view: View, quantity: Quantity, overlay: Any = None) -> Panel:
    def draw(axes: Axes) -> None:
        time = view.frames.time
        rows = slice(0, len(time.values), math.ceil(len(time.values) / MOST_ROWS))
        values = view.read(quantity, rows)
        scale = panels.colours(*panels.reach([values], quantity.signed), quantity.signed)
        drawn = panels.image(axes, view.axes[0], time._replace(values=time.values[rows]), values.T, scale)
        axes.set_ylim(time.values.min(), time.values.max())
        view.mark_layers(axes)
        panels.colour_bar(drawn, axes, quantity.text, scale)
        if overlay:
            overlay(axes, view, None)

    return draw


def _profiles(view: View, quantity: Quantity, chosen: list[int]) -> Panel:
    def draw(axes: Axes) -> None:
        axes.set_prop_cycle(color=COLOURS)
        for frame in chosen:
            text = panels.position(view.frames.time, frame, "t")
            axes.plot(view.axes[0].values, view.read(quantity, frame), label=text)
        axes.set(xlabel=panels.axis_label(view.axes[0]), ylabel=quantity.text)
        axes.margins(x=0)
        view.mark_layers(axes)
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4)

    return draw


def _planes(
    cells: list[tuple[View, Quantity, int]], per_row: int, overlay: Any, together: bool
) -> list[Panel]:
    """Pictures of one quantity. They share a colour scale unless the wave fades too much for that."""
    quantity = cells[0][1]
    planes = [view.read(quantity, frame) for view, _, frame in cells]
    reaches = [panels.reach([plane], quantity.signed) for plane in planes]
    limits = [limit for _, limit, _ in reaches if limit]
    shared = together or not limits or max(limits) < 2.5 * min(limits)
    common = panels.reach(planes, quantity.signed)

    def panel(index: int) -> Panel:
        def draw(axes: Axes) -> None:
            view, _, frame = cells[index]
            scale = panels.colours(
                *(common if shared or not reaches[index][1] else reaches[index]), quantity.signed
            )
            drawn = view.draw(axes, planes[index], scale)
            axes.set_title(
                ", ".join(filter(None, [panels.position(view.frames.time, frame, "t"), view.title]))
            )
            last = index % per_row == per_row - 1 or index == len(cells) - 1
            if last or not shared:
                panels.colour_bar(drawn, axes, quantity.text if last else "", scale)
            if overlay:
                overlay(axes, view, frame)

        return draw

    return [panel(index) for index in range(len(cells))]


def _nearest(frames: Frames, times: Any) -> list[int]:
    saved = frames.time.values
    try:
        wanted = np.ravel(np.asarray(times, float))
    except (TypeError, ValueError):
        wanted = np.array([])
    slack = np.abs(np.diff(saved)).max(initial=0) / 2 + 1e-9 * np.abs(saved).max()
    if (
        not 0 < wanted.size <= 16
        or not ((wanted >= saved.min() - slack) & (wanted <= saved.max() + slack)).all()
    ):
        raise InputError(
            f"times is {times!r:.60}; give up to 16 times from {saved.min():g} to {saved.max():g}"
        )
    return [int(np.abs(saved - time).argmin()) for time in wanted]


def _energy(axes: Axes, dataset: xr.Dataset) -> None:
    energy = dataset["energy"]
    values, text = energy.values, panels.labelled("energy", energy)
    if np.ptp(values) < 1e-3 * abs(values[0]):
        values, text = (values - values[0]) / abs(values[0]), "relative change\nof the energy"
    panels.history(axes, coordinate(dataset, str(energy.dims[0])), values, color=COLOURS[0])
    axes.set_ylabel(text)


def _probes(axes: Axes, dataset: xr.Dataset, name: str) -> None:
    time, count = coordinate(dataset, "probe_time")._replace(dimension="time"), dataset.sizes["probe"]
    rows = slice(
        None, None, math.ceil(len(time.values) / (20_000 if count <= len(COLOURS) else 4 * MOST_ROWS))
    )
    time, traces = time._replace(values=time.values[rows]), dataset[name][rows].values
    text = "Re " * np.iscomplexobj(traces) + f"{panels.plain(name.removesuffix('_probe'))} at the probes"
    text = panels.labelled(text, dataset[name])
    places = {axis: dataset[f"probe_{axis}"] for axis in "xyz" if f"probe_{axis}" in dataset}
    if count > len(COLOURS):
        across = time._replace(dimension="probe", values=np.arange(float(count)), units=None)
        for axis, place in reversed(places.items()):  # a line of probes is drawn against position
            if (np.diff(place) > 0).all() or (np.diff(place) < 0).all():
                across = across._replace(dimension=axis, values=place.values, units=place.attrs.get("units"))
        scale = panels.colours(*panels.reach([traces.real], True), True)
        panels.colour_bar(panels.image(axes, across, time, traces.real.T, scale), axes, text, scale)
        return
    for index, colour in enumerate(COLOURS[:count]):
        where = ", ".join(f"{axis} = {float(place[index]):.4g}" for axis, place in places.items())
        axes.plot(
            time.values,
            traces.real[:, index],
            color=colour,
            linewidth=0.9,
            label=where.replace("-", "−") or str(index),
        )
    axes.set(xlabel=panels.axis_label(time), ylabel=text)
    axes.margins(x=0.01)
    axes.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=2, fontsize=7, borderaxespad=0, handlelength=1.2
    )
