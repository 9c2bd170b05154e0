"""The parts that the pictures share: labels, colour scales, images and lines against time."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import QuadMesh
from matplotlib.colors import Colormap, LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from wavesolve.readers.dimensions import Coordinate

Panel = Callable[[Axes], None]
Image = AxesImage | QuadMesh
DIVERGING = "RdBu_r"
#: From the diverging map's neutral grey, so that nothing looks the same in both.
SEQUENTIAL = LinearSegmentedColormap.from_list(
    "wavesolve", [(0.97, 0.97, 0.97, 1), *colormaps["magma"](np.linspace(0.92, 0.08, 8))]
)
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def label(name: str, units: object = None) -> str:
    """An axis label. `name` may hold mathematics, and `units` is text from a file."""
    return name if not units or units == "1" else f"{name} ({unit_text(units)})"


def labelled(name: str, variable: xr.DataArray) -> str:
    return label(name, variable.attrs.get("units"))


def unit_text(units: object) -> str:
    return re.sub(r"(?<=[A-Za-z)])\^?(-?\d)\b", lambda found: found[1].translate(_RAISED), plain(units))


def plain(text: object) -> str:
    """Text from a file, which matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def axis_label(coordinate: Coordinate) -> str:
    return label(plain(coordinate.dimension), coordinate.units)


def position(coordinate: Coordinate, index: int, name: str | None = None) -> str:
    """Such as "t = 2.5 s"."""
    value, units = coordinate.values[index], coordinate.units
    step = np.ptp(coordinate.values) / max(1, len(coordinate.values) - 1)
    digits = int(np.clip(np.log10(abs(value) / step) + 2, 4, 12)) if value and step else 4
    text = f"{name or plain(coordinate.dimension)} = {value if abs(value) > 1e-9 * step else 0:.{digits}g}"
    text = re.sub(
        r"(?<=\d)e\+?(-?)0*(\d+)$", lambda found: "×10" + (found[1] + found[2]).translate(_RAISED), text
    )
    return text.replace("-", "−") + ("" if units in (None, "1") else f" {unit_text(units)}")


def reach(arrays: Iterable[np.ndarray], signed: bool) -> tuple[float, float, float]:
    """The centre of a colour scale, how far it goes from there, and how far the values go.

    A few extreme points, such as those at a source, are left to saturate.
    """
    values = np.concatenate([np.ravel(array) for array in arrays])
    values = values[np.isfinite(values)]
    if not values.size:
        return 0.0, 0.0, 0.0
    on_background = signed and 0 < np.ptp(values) < 0.1 * np.abs(values).min()
    centre = float(np.median(values)) if on_background else 0.0
    sizes = np.abs(values - centre)
    largest = float(sizes.max())
    return centre, min(largest, 1.5 * float(np.quantile(sizes[sizes >= 0.01 * largest], 0.99))), largest


class Scale(NamedTuple):
    norm: Normalize
    cmap: Colormap | str
    extend: str  # the ends of the colour bar at which values saturate


def colours(centre: float, limit: float, largest: float, signed: bool) -> Scale:
    limit = limit or 1.0
    extend = ("both" if signed else "max") if largest > limit else "neither"
    norm = Normalize(centre - limit if signed else 0, centre + limit)
    return Scale(norm, DIVERGING if signed else SEQUENTIAL, extend)


def image(axes: Axes, across: Coordinate, up: Coordinate, values: np.ndarray, scale: Scale) -> Image:
    """`values` is indexed (across, up)."""
    axes.set(xlabel=axis_label(across), ylabel=axis_label(up))
    if all(len(one.values) > 1 and one.is_even() for one in (across, up)):
        left, right, bottom, top = [
            one.values[end] + side * one.spacing()[0] / 2
            for one in (across, up)
            for end, side in ((0, -1), (-1, 1))
        ]
        smooth = "bilinear" if min(values.shape) >= 48 and max(values.shape) < 400 else "antialiased"
        drawn = axes.imshow(
            values.T,
            scale.cmap,
            scale.norm,
            origin="lower",
            extent=(left, right, bottom, top),
            aspect="auto",
            interpolation=smooth,
        )
        axes.set(xlim=sorted([left, right]), ylim=sorted([bottom, top]))
        return drawn
    return axes.pcolormesh(
        across.values,
        up.values,
        values.T,
        shading="nearest",
        rasterized=True,
        cmap=scale.cmap,
        norm=scale.norm,
    )


def colour_bar(drawn: ScalarMappable, axes: Axes, text: str, extend: str = "neither") -> None:
    """A bar as tall as the picture, whatever its aspect."""
    bar = axes.inset_axes((1.03, 0, 0.035, 1))
    axes.figure.colorbar(drawn, cax=bar, label=text, extend=extend)
    bar.yaxis.set_offset_position("left")


def history(axes: Axes, time: Coordinate, values: np.ndarray, **style: object) -> None:
    for line in axes.plot(time.values, values, marker="o" if len(values) <= 30 else None, markersize=2.5):
        line.update(style)
    axes.set_xlabel(axis_label(time))
    axes.margins(x=0.01)


class Row(NamedTuple):
    panels: list[Panel]
    height: float  # in inches
    widths: list[float] | None = None  # relative ones; by default the panels share the row equally


def arrange(figure: Figure, rows: list[Row], width: float) -> None:
    heights = [row.height for row in rows]
    figure.set_size_inches(width, sum(heights))
    parts = figure.subfigures(len(rows), 1, squeeze=False, height_ratios=heights, hspace=0)
    for part, row in zip(parts[:, 0], rows, strict=True):
        places = part.add_gridspec(1, len(row.widths or row.panels), width_ratios=row.widths)
        for index, panel in enumerate(row.panels):
            panel(part.add_subplot(places[index]))
