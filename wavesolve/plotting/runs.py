"""The picture of a run: its fields, and below them what else it recorded."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wavesolve.analysis.frames import Frames
from wavesolve.errors import InputError
from wavesolve.plotting import panels
from wavesolve.plotting.display import COLOURS
from wavesolve.plotting.panels import Panel, Row, arrange
from wavesolve.plotting.records import kind_of, record_rows, usual_records
from wavesolve.plotting.views import MOST_ROWS, Quantity, View, extended, quantities, spread, views

_Overlay = Callable[[Axes, View, int | None], None]
_FEWEST_ROWS = 5  # with fewer frames than this, lines say more than a space-time diagram


def draw_run(
    figure: Figure, dataset: xr.Dataset, frames: Frames | None, names: list[str] | None, times: object
) -> None:
    """`names` are the records to draw, by default the usual ones."""
    rows, width = field_rows(frames, times) if frames else ([], 7.0)
    names = usual_records(dataset, frames.fields if frames else []) if names is None else names
    has_spectra = any(kind_of(dataset[name]) == "spectrum" for name in names)
    chosen = _nearest(np.ravel(dataset["time"]), times) if has_spectra and times is not None else None
    below = record_rows(dataset, names, chosen, not rows)
    if not rows + below:
        raise InputError(
            "run holds no field, energy history, reduction or probe trace to draw; save one of them"
        )
    is_wide = any(len(row.panels) > 1 and row.height >= 3 for row in below)
    arrange(figure, rows + below, max(width, 9.6) if is_wide else width)


def field_rows(frames: Frames, times: object, overlay: _Overlay | None = None) -> tuple[list[Row], float]:
    """The rows that show the fields, and their width. `overlay(axes, view, frame)` adds to each picture."""
    shown, count, ndim = quantities(frames), len(frames.time.values), len(extended(frames))
    chosen = None if times is None else _nearest(frames.time.values, times)
    if ndim == 1:
        (view,) = views(frames, 0)
        lines = chosen or (list(range(count)) if count < _FEWEST_ROWS else None)
        made = [_profiles(view, one, lines) if lines else space_time(view, one, overlay) for one in shown]
        rows = [Row(made[start : start + 2], 3.0 if lines else 3.6) for start in range(0, len(made), 2)]
        return rows, 6.4 if len(made) == 1 else 9.0
    if ndim == 2:
        (view,) = views(frames, 0)
        chosen = chosen or spread(count, 4 if len(shown) == 1 else 3)
        per_row = min(len(chosen), 2 if len(shown) == 1 and len(chosen) == 4 and view.height <= 1.3 else 4)
        cells = [[(view, one, frame) for frame in chosen] for one in shown]
        widths = [1.0] * per_row
    else:
        chosen = chosen or (spread(count, 3)[-2:] if len(shown) == 1 else [count - 1])
        cells = [[(view, one, frame) for view in views(frames, frame)] for frame in chosen for one in shown]
        per_row, widths = 3, [1.0, 1.0, cells[0][0][0].height]  # xy, xz and yz to one scale
    width = min(1.4 + 3.0 * per_row, 11.0) if per_row > 1 else 5.4
    rows = []
    for group in cells:
        made = _planes(group, per_row, overlay, ndim == 3)
        tallest = max(view.height * part for (view, _, _), part in zip(group, widths, strict=False))
        height = (width - 0.4 - (0.7 if ndim == 3 else 1.1) * per_row) / sum(widths) * tallest + 0.85
        rows += [Row(made[i : i + per_row], min(height, 6.0), widths) for i in range(0, len(made), per_row)]
    return rows, width


def space_time(view: View, quantity: Quantity, overlay: _Overlay | None = None) -> Panel:
    def draw(axes: Axes) -> None:
        time = view.frames.time
        rows = slice(0, len(time.values), math.ceil(len(time.values) / MOST_ROWS))
        values = view.read(quantity, rows)
        scale = panels.colours(*panels.reach([values], quantity.signed), quantity.signed)
        drawn = panels.image(axes, view.axes[0], time._replace(values=time.values[rows]), values.T, scale)
        axes.set_ylim(time.values.min(), time.values.max())
        view.mark_layers(axes)
        panels.colour_bar(drawn, axes, quantity.text, scale.extend)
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
    cells: list[tuple[View, Quantity, int]], per_row: int, overlay: _Overlay | None, together: bool
) -> list[Panel]:
    """Pictures of one quantity. They share a colour scale unless the wave fades too much for that."""
    quantity = cells[0][1]
    planes = [view.read(quantity, frame) for view, _, frame in cells]
    reaches = [panels.reach([plane], quantity.signed) for plane in planes]
    common = panels.reach(planes, quantity.signed)
    # A plane that holds only rounding is drawn as the nothing that it is.
    reaches = [one if one[1] > 1e-6 * common[1] else common for one in reaches]
    limits = [limit for _, limit, _ in reaches if limit]
    shared = together or not limits or max(limits) < 2.5 * min(limits)

    def panel(index: int) -> Panel:
        def draw(axes: Axes) -> None:
            view, _, frame = cells[index]
            scale = panels.colours(*(common if shared else reaches[index]), quantity.signed)
            drawn = view.draw(axes, planes[index], scale)
            axes.set_title(
                ", ".join(filter(None, [panels.position(view.frames.time, frame, "t"), view.title]))
            )
            last = index % per_row == per_row - 1 or index == len(cells) - 1
            if last or not shared:
                panels.colour_bar(drawn, axes, quantity.text if last else "", scale.extend)
            if overlay:
                overlay(axes, view, frame)

        return draw

    return [panel(index) for index in range(len(cells))]


def _nearest(saved: np.ndarray, times: object) -> list[int]:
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
