"""The grid and the equation of a run, from its attributes. Nothing in those is ever run as code."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from wavesolve._types import Record
from wavesolve.errors import InputError
from wavesolve.io.descriptions import EQUATIONS
from wavesolve.io.spectrum import TabulatedOmega2
from wavesolve.io.stores import check_format
from wavesolve.model.equations import Equation
from wavesolve.model.expansion import Expansion
from wavesolve.model.loss import PowerLaw
from wavesolve.signals.ricker import Ricker
from wavesolve.space.boundaries import Absorbing, Dirichlet, Neumann
from wavesolve.space.grid import Grid

if TYPE_CHECKING:
    import xarray as xr

_CLASSES: dict[str, Callable[..., object]] = {
    kind.__name__: kind for kind in (Dirichlet, Neumann, Expansion, PowerLaw, Ricker)
}
_MALFORMED = (AttributeError, IndexError, KeyError, RecursionError, TypeError, ValueError)


class _Outlined(Exception):
    """The file names a callable or an array, but does not hold it."""


class _Missing(Exception):
    """A variable was dropped from the Dataset, as by run[["u"]]."""


def grid_of(dataset: xr.Dataset) -> Grid | None:
    """The run's whole grid, even if the output is strided. None for another program's data.

    A wall whose value was a callable comes back as a wall of the same kind that holds zero.
    """
    return _grid(dataset)[0]


def equation_of(dataset: xr.Dataset) -> Equation | None:
    """The run's equation, without its sources and what `dropped` names. None for another program's data.

    A medium that varies comes back as a DataArray, and a callable `omega2` as a table of the grid's modes.
    """
    return _equation(dataset)[0]


def dropped(dataset: xr.Dataset) -> tuple[str, ...]:
    """The arguments that held a callable, which `equation_of` or `grid_of` could not give back.

    They are left at their defaults, but a scale factor comes back as the table of its values at the frames.
    """
    return (*_equation(dataset)[1], *_grid(dataset)[1])


def _grid(dataset: xr.Dataset) -> tuple[Grid | None, set[str]]:
    lost: set[str] = set()

    def side(node: Record) -> object:
        if isinstance(node, list):
            return tuple(map(side, node))
        if isinstance(node, dict) and "absorbing" in node:
            return Absorbing(node["absorbing"])
        try:
            return _rebuilt(node, dataset)
        except _Outlined:
            lost.add("boundary")
            return _CLASSES[node["class"]]()

    if not _has(dataset, "grid"):
        return None, lost
    try:
        axes = json.loads(dataset.attrs["grid"])
        spans = {name: (axis["lo"], axis["hi"], axis["n"]) for name, axis in axes.items()}
        return Grid(**spans, boundary={name: side(axis["boundary"]) for name, axis in axes.items()}), lost
    except (*_MALFORMED, _Missing) as error:
        raise _damaged("grid", error) from None


def _equation(dataset: xr.Dataset) -> tuple[Equation | None, list[str]]:
    lost: list[str] = []
    if not _has(dataset, "equation"):
        return None, lost
    try:
        parts = json.loads(dataset.attrs["equation"])
        kind = next((kind for kind in EQUATIONS if kind.__name__ == parts["class"]), None)
        if kind is None:
            raise ValueError(f"{parts['class']!r:.60} is no equation class")
        arguments: Record = {}
        for name in (field.name for field in dataclasses.fields(kind) if field.name != "source"):
            node = parts.get(name)
            is_by_field = isinstance(node, dict) and all(key in parts["fields"] for key in node)
            kept = {}
            for key, part in node.items() if is_by_field else [(None, node)]:
                try:
                    kept[key] = _rebuilt(part, dataset)
                except _Outlined:
                    lost += [name] * (name not in lost)
            if (value := (kept or None) if is_by_field else kept.get(None)) is not None:
                arguments[name] = value
        if "expansion" in lost and dataset.sizes.get("time", 0) > 1 and "scale_factor" in dataset:
            table = dataset["scale_factor"].sortby("time")
            conformal = parts["expansion"].get("conformal", False)
            arguments["expansion"] = Expansion((table["time"].values, table.values), conformal=conformal)
        if parts.get("omega2") == {"variable": "omega2"} and (grid := grid_of(dataset)):
            arguments["omega2"] = TabulatedOmega2(arguments["omega2"], grid)
        return kind(**arguments), lost
    except _Missing:
        return None, lost
    except _MALFORMED as error:
        raise _damaged("equation", error) from None


def _rebuilt(node: object, dataset: xr.Dataset) -> object:
    """The inverse of `Describer.part`."""
    if isinstance(node, list):
        return tuple(_rebuilt(item, dataset) for item in node)
    if not isinstance(node, dict):
        return node
    if "class" in node:
        arguments = {name: _rebuilt(part, dataset) for name, part in node.items() if name != "class"}
        return _CLASSES[node["class"]](**arguments)
    if node.keys() == {"real", "imag"}:
        return (np.array(node["real"]) + 1j * np.array(node["imag"]))[()]
    if "variable" in node:
        if node["variable"] not in dataset.variables:
            raise _Missing
        return dataset[node["variable"]]
    if node.keys() in ({"callable"}, {"array"}):
        raise _Outlined
    return {field: _rebuilt(part, dataset) for field, part in node.items()}


def _has(dataset: xr.Dataset, attribute: str) -> bool:
    if "wavesolve_format" not in dataset.attrs:
        return False
    check_format({"wavesolve_format": np.asarray(dataset.attrs["wavesolve_format"]).tolist()}, "the dataset")
    return attribute in dataset.attrs


def _damaged(attribute: str, error: Exception) -> InputError:
    reason = f"{error} is missing" if isinstance(error, KeyError) else str(error)
    return InputError(f"the dataset's attribute `{attribute}` is damaged ({reason}); write the file again")
