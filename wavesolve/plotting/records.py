"""What a run records besides its frames: the energy, the probes' traces, and reductions of every kind."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from wavesolve.analysis.frames import Frames
from wavesolve.plotting import panels
from wavesolve.plotting.display import COLOURS
from wavesolve.plotting.panels import Panel, Row
from wavesolve.plotting.spectra import by_time
from wavesolve.plotting.views import MOST_ROWS, Quantity, View, views
from wavesolve.readers.dimensions import coordinate


def kind_of(variable: xr.DataArray) -> str | None:
    """How a variable is drawn, unless it is a field."""
    dims = set(variable.dims)
    if "probe_time" in dims:
        return "probes"
    if dims in ({"time", "k"}, {"k"}):
        return "spectrum"
    if variable.attrs.get("over") == "time" and dims:
        return "map"
    return "series" if variable.ndim == 1 and (dims == {"time"} or variable.name == "energy") else None


def usual_records(dataset: xr.Dataset, fields: list[str]) -> list[str]:
    """Those that are drawn unless others are asked for."""
    able = {str(name): one for name, one in dataset.data_vars.items() if kind_of(one) and one.size > 1}
    traces = [name for name, one in able.items() if kind_of(one) == "probes"]
    return [
        *(name for name in ("energy", "scale_factor") if name in able),
        *([name for name in traces if name.removesuffix("_probe") in fields] or traces),
        *(name for name, one in able.items() if "how" in one.attrs),
    ]


def record_rows(dataset: xr.Dataset, names: list[str], chosen: list[int] | None, is_alone: bool) -> list[Row]:
    """`chosen` are the frames whose spectra to show, and `is_alone` says that no field is drawn above."""
    small: list[Panel] = []
    large: list[Panel] = []
    rows = []
    for name in names:
        kind = kind_of(dataset[name])
        if kind == "map":
            made = _maps(dataset, name)
            if len(made) > 1:
                rows.append(Row(made, 3.0))
            else:
                large += made
        elif kind == "spectrum":
            large.append(by_time(dataset, name, chosen))
        elif kind == "series":
            small.append(
                partial(_energy, dataset=dataset)
                if name == "energy"
                else partial(_series, dataset=dataset, name=name)
            )
        else:
            is_gather = dataset[name].sizes.get("probe", 1) > len(COLOURS)
            (large if is_gather else small).append(partial(_probes, dataset=dataset, name=name))
    rows += [Row(large[start : start + 2], 3.4) for start in range(0, len(large), 2)]
    height = 1.7 if names == ["energy"] and not is_alone else 2.4
    return rows + [Row(small[start : start + 2], height) for start in range(0, len(small), 2)]


def _label(variable: xr.DataArray) -> str:
    text = str(variable.name).replace("scale_factor", "scale factor")
    if "how" in variable.attrs and "quantity" in variable.attrs:
        text += f": {variable.attrs['how']} of {variable.attrs['quantity']}"
    return panels.labelled(panels.plain(text if len(text) <= 36 else variable.name), variable)


def _series(axes: Axes, dataset: xr.Dataset, name: str) -> None:
    variable = dataset[name]
    time, values = coordinate(dataset, str(variable.dims[0])), variable.values
    panels.history(axes, time, values.real, color=COLOURS[0], label="Re")
    if np.iscomplexobj(values):
        panels.history(axes, time, values.imag, color=COLOURS[1], label="Im")
        axes.legend(ncols=2)
    elif 0 < 1e3 * values.min() < values.max():  # growth through many decades
        axes.set_yscale("log")
    axes.set_ylabel(_label(variable))


def _maps(dataset: xr.Dataset, name: str) -> list[Panel]:
    frames = Frames(dataset.drop_dims("time", errors="ignore"), name, lone=True)
    text = _label(dataset[name])
    quantity = (
        Quantity(name, np.abs, f"|{text}|", False)
        if frames.is_complex
        else Quantity(name, np.real, text, True)
    )
    cuts = views(frames, 0)
    planes = [view.read(quantity, 0) for view in cuts]
    signed = any((plane < 0).any() for plane in planes)
    scale = panels.colours(*panels.reach(planes, signed), signed)

    def draw(axes: Axes, view: View, values: np.ndarray) -> None:
        if len(view.shown) == 1:
            axes.plot(view.axes[0].values, values, color=COLOURS[0])
            axes.set(xlabel=panels.axis_label(view.axes[0]), ylabel=quantity.text)
            axes.margins(x=0)
            view.mark_layers(axes)
            return
        drawn = view.draw(axes, values, scale)
        axes.set_title(view.title)
        if view is cuts[-1]:
            panels.colour_bar(drawn, axes, quantity.text, scale.extend)

    return [partial(draw, view=view, values=values) for view, values in zip(cuts, planes, strict=True)]


def _energy(axes: Axes, dataset: xr.Dataset) -> None:
    energy = dataset["energy"]
    values, text = energy.values, panels.labelled("energy", energy)
    if np.ptp(values) < 1e-3 * abs(values[0]):
        values, text = (values - values[0]) / abs(values[0]), "relative change\nof the energy"
        limit = max(1.2 * np.abs(values).max(), 2e-15)
        axes.set_ylim(-limit, limit)
    panels.history(axes, coordinate(dataset, str(energy.dims[0])), values, color=COLOURS[0])
    axes.set_ylabel(text)


def _probes(axes: Axes, dataset: xr.Dataset, name: str) -> None:
    dataset = dataset if "probe" in dataset.dims else dataset.expand_dims("probe", axis=-1)
    time, count = coordinate(dataset, "probe_time")._replace(dimension="time"), dataset.sizes["probe"]
    rows = slice(
        None, None, math.ceil(len(time.values) / (20_000 if count <= len(COLOURS) else 4 * MOST_ROWS))
    )
    time, traces = time._replace(values=time.values[rows]), dataset[name][rows].values
    text = "Re " * np.iscomplexobj(traces) + f"{panels.plain(name.removesuffix('_probe'))} at the probes"
    text = panels.labelled(text, dataset[name])
    places = {
        axis: dataset[f"probe_{axis}"].broadcast_like(dataset["probe"])
        for axis in "xyz"
        if f"probe_{axis}" in dataset
    }
    if count > len(COLOURS):
        across = time._replace(dimension="probe", values=np.arange(float(count)), units=None)
        for axis, place in reversed(places.items()):  # a line of probes is drawn against position
            if (np.diff(place) > 0).all() or (np.diff(place) < 0).all():
                across = across._replace(dimension=axis, values=place.values, units=place.attrs.get("units"))
        scale = panels.colours(*panels.reach([traces.real], True), True)
        panels.colour_bar(panels.image(axes, across, time, traces.real.T, scale), axes, text, scale.extend)
        axes.invert_yaxis()  # in a gather, time runs down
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
