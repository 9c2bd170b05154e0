"""Ω²(k) as a table on the grid's wavenumbers: how a file records an `omega2` that is a callable."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from wavesolve.errors import InputError
from wavesolve.io.layout import Pieces, blocks
from wavesolve.space.bases import wavenumbers
from wavesolve.space.grid import Axis, Grid

if TYPE_CHECKING:
    import xarray as xr

    from wavesolve.model.equations import Equation


def is_opaque(equation: object) -> bool:
    """Whether the equation's Ω² is code, which no attribute can hold."""
    return callable(getattr(equation, "omega2", None))


def table_wavenumbers(axis: Axis) -> np.ndarray:
    """Ascending, and with both signs of a periodic axis's Nyquist wavenumber."""
    k = wavenumbers(axis)
    return k if axis.walls else np.union1d(k, -k) + 0.0


def table(equation: Equation, grid: Grid) -> Pieces:
    from wavesolve.model.symbols import omega2_matrix

    kx, *others = np.meshgrid(*map(table_wavenumbers, grid.axes), indexing="ij", sparse=True)
    n = len(equation.fields)
    plane = tuple(k.size for k in others)
    for part in blocks(len(kx), 8 * n * n * math.prod(plane)):
        matrix = omega2_matrix(equation, (kx[part], *others))
        yield part, matrix if n > 1 else matrix[..., 0, 0]


def table_form(equation: Equation, grid: Grid) -> tuple[dict[str, int], np.dtype]:
    """The table's dimensions and type."""
    sizes = {f"k{axis.name}": len(table_wavenumbers(axis)) for axis in grid.axes}
    if (n := len(equation.fields)) > 1:
        sizes |= {"row": n, "column": n}
    is_complex = any(np.iscomplexobj(values) for _, values in table(equation, grid))
    return sizes, np.dtype(complex if is_complex else float)


class TabulatedOmega2:
    """An `omega2` that looks its values up in a file's table. It knows only the grid's modes."""

    def __init__(self, table: xr.DataArray, grid: Grid) -> None:
        self._table, self._axes = table, grid.axes

    def __call__(self, *k: np.ndarray) -> np.ndarray | list[list[np.ndarray]]:
        values = self._table.values
        index = []
        for axis, component in zip(self._axes, k, strict=True):
            listed = self._table[f"k{axis.name}"].values
            spacing = (1 if axis.walls else 2) * np.pi / axis.length
            place = ((np.abs(component) if axis.walls else np.asarray(component)) - listed[0]) / spacing
            nearest = np.clip(np.rint(np.nan_to_num(place)), 0, len(listed) - 1).astype(int)
            if not (np.abs(place - nearest) < 1e-9).all():
                raise InputError(
                    f"omega2 was a callable, so the file has it only at the grid's wavenumbers k{axis.name}; "
                    "for others, use the original equation"
                )
            index.append(nearest)
        if values.ndim == len(k):
            return values[tuple(index)]
        fields = range(values.shape[-1])
        return [[values[(*index, i, j)] for j in fields] for i in fields]
