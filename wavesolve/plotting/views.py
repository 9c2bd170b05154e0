"""Lines and planes through the frames, thinned to what a picture can show."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from wavesolve.analysis.frames import Frames
from wavesolve.plotting import panels
from wavesolve.readers.dimensions import Coordinate

_MOST_POINTS = {1: 8192, 2: 1024, 3: 128}
MOST_ROWS = 1024


class Quantity(NamedTuple):
    """A real function of a variable, to be drawn."""

    name: str
    part: Callable[[np.ndarray], np.ndarray]
    text: str
    signed: bool


def quantities(frames: Frames) -> list[Quantity]:
    found = []
    for name in frames.fields:
        units, text = frames.units(name), panels.plain(name)
        if frames.dataset[name].attrs.get("long_name") == "energy density":
            found.append(Quantity(name, np.real, panels.label("energy density", units), False))
        elif not frames.is_complex:
            found.append(Quantity(name, np.real, panels.label(text, units), True))
        else:
            found.append(Quantity(name, np.real, panels.label(f"Re {text}", units), True))
            found.append(Quantity(name, np.abs, panels.label(f"|{text}|", units), False))
    return found


class View(NamedTuple):
    """The axes that are shown, and the index at which each of the others is cut."""

    frames: Frames
    shown: tuple[str, ...]
    cuts: dict[str, int]

    def _thinning(self, name: str) -> slice:
        return slice(
            None, None, math.ceil(len(self.frames.space[name].values) / _MOST_POINTS[len(self.shown)])
        )

    @property
    def axes(self) -> list[Coordinate]:
        space = self.frames.space
        return [space[name]._replace(values=space[name].values[self._thinning(name)]) for name in self.shown]

    @property
    def title(self) -> str:
        return ", ".join(panels.position(self.frames.space[name], index) for name, index in self.cuts.items())

    @property
    def height(self) -> float:
        """Of a plane, over its width. One too long and thin to draw to scale is stretched."""
        across, up = (np.ptp(one.values) for one in self.axes)
        return float(np.clip(up / across, 0.25, 2.5)) if len({one.units for one in self.axes}) == 1 else 0.8

    def read(self, quantity: Quantity, frames: int | slice) -> np.ndarray:
        if isinstance(frames, int):
            return self.read(quantity, slice(frames, frames + 1))[0]
        where = {name: self._thinning(name) for name in self.shown} | self.cuts
        values = self.frames.read(quantity.name, frames, **where)
        return quantity.part(values.reshape(len(values), *(len(one.values) for one in self.axes)))

    def draw(self, axes: Axes, values: np.ndarray, scale: panels.Scale) -> panels.Image:
        """A plane, to scale, with the outlines of the medium and of any absorbing layers."""
        drawn = panels.image(axes, self.axes[0], self.axes[1], values, scale)
        axes.set_box_aspect(self.height)
        axes.locator_params(nbins=5)
        self.mark_layers(axes)
        dataset = self.frames.dataset
        media = [
            name for name in ("speed", "density", "mass", "mass2") if self.frames.equation and name in dataset
        ]
        if media and set(dataset[media[0]].dims) == set(self.frames.space):
            where = {name: self._thinning(name) for name in self.shown} | self.cuts
            medium = dataset[media[0]].isel(where).transpose(*self.shown).values
            if np.ptp(medium) > 0:
                levels = medium.min() + np.ptp(medium) * np.array([0.1, 0.37, 0.63, 0.9])
                points = (one.values for one in self.axes)
                axes.contour(*points, medium.T, levels, colors="0.3", linewidths=0.4, alpha=0.6)
        return drawn

    def mark_layers(self, axes: Axes) -> None:
        grid = self.frames.grid
        for name, line in zip(self.shown, (axes.axvline, axes.axhline), strict=False):
            for axis in grid.axes if grid else ():
                for edge, width in zip(axis.interior, axis.layers, strict=True):
                    if axis.name == name and width:
                        line(edge, color="0.35", linewidth=0.6, linestyle=(0, (4, 3)))


def extended(frames: Frames) -> tuple[str, ...]:
    """The axes that have more than one point."""
    return tuple(name for name, one in frames.space.items() if len(one.values) > 1) or tuple(frames.space)[:1]


def views(frames: Frames, frame: int) -> list[View]:
    """The whole of a 1-D or 2-D frame, or three planes through the middle of the wave in a 3-D one."""
    names = extended(frames)
    if len(names) < 3:
        return [View(frames, names, {name: 0 for name in frames.space if name not in names})]
    whole = View(frames, names, {})
    power = sum(
        np.abs(whole.read(Quantity(name, np.asarray, "", True), frame)) ** 2 for name in frames.fields
    )
    cuts = {}
    for along, name in enumerate(names):
        planes = np.nansum(power, axis=tuple({0, 1, 2} - {along}))
        middle = round(planes @ np.arange(planes.size) / planes.sum()) if planes.any() else planes.size // 2
        cuts[name] = whole._thinning(name).step * (
            middle if planes[middle] >= 0.3 * planes.max() else int(planes.argmax())
        )
    pairs = itertools.combinations(names, 2)
    return [View(frames, pair, {name: cuts[name] for name in names if name not in pair}) for pair in pairs]


def spread(count: int, most: int) -> list[int]:
    """Up to `most` indices, evenly from the first to the last."""
    return sorted({round(index) for index in np.linspace(0, count - 1, min(count, most))})
