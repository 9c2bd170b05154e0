"""Compiled loops over a block (components, rows, columns) of modes, whose first row is `start`.

Tables hold each distinct value once. `row_of` gives the table row of a mode's row; a column beyond the
table's width is the mirror image, at −kx, of column (columns − j). Component c uses entry c modulo the
table's length, so the two parts of a complex field share one.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import overload

from wavesolve.cache import kernel

# Unsigned indices spare the loops numba's test for negative ones, which would stop them vectorising.
_index = np.uint64


def _times(factor: Any, value: Any) -> Any:
    return factor * value


@overload(_times, jit_options={"fastmath": {"contract"}})
def _times_compiled(factor: Any, value: Any) -> Any:
    """numba would make a real factor complex, and spend four products where two do."""

    def by_parts(factor: Any, value: Any) -> Any:
        return complex(factor * value.real, factor * value.imag)

    return by_parts if isinstance(factor, types.Float) and isinstance(value, types.Complex) else _times


@njit(fastmath={"reassoc"})
def _accumulate(total: float, term: float) -> float:
    """Only this sum may be reordered, so that it vectorises while the shears stay as written."""
    return total + term


@njit(inline="always")
def _norm(value: Any) -> float:
    return np.float64(value.real) ** 2 + np.float64(value.imag) ** 2


@njit(inline="always")
def _step(u: Any, v: Any, table: Any, m: Any, sheared: bool) -> tuple[Any, Any]:
    """Three shears and a sign, or the 2×2 matrix (xx, xv, vx, vv)."""
    if sheared:
        v = v - _times(table[0, m], u)
        u = u + _times(table[1, m], v)
        v = v - _times(table[0, m], u)
        return _times(table[2, m], u), _times(table[2, m], v)
    return _times(table[0, m], u) + _times(table[1, m], v), _times(table[2, m], u) + _times(table[3, m], v)


def _drift(sheared: bool) -> Any:
    def drift(
        block: Any,
        start: int,
        state: Any,
        row_of: Any,
        tables: Any,
        steps: int,
        omega2: Any,
        weights: Any,
        sums: Any,
    ) -> None:
        """Take `steps` steps, leave u in the block, and add up |v|² + ω²|u|² for each row."""
        columns, width = _index(block.shape[2]), _index(tables.shape[3])
        for c in range(block.shape[0]):
            for r in range(block.shape[1]):
                row, entry = row_of[start + r], c % tables.shape[0]
                u, v, out = state[0, c, start + r], state[1, c, start + r], block[c, r]
                table, square = tables[entry, row], omega2[entry, row]
                total = 0.0
                for _ in range(steps):
                    total = 0.0
                    for j in range(width):
                        a, b = _step(u[j], v[j], table, j, sheared)
                        u[j], v[j], out[j] = a, b, a
                        total = _accumulate(total, weights[j] * (_norm(b) + square[j] * _norm(a)))
                    for j in range(width, columns):
                        a, b = _step(u[j], v[j], table, columns - j, sheared)
                        u[j], v[j], out[j] = a, b, a
                        total = _accumulate(total, _norm(b) + square[columns - j] * _norm(a))
                sums[c, start + r] = total

    return kernel(drift)


def _stage(sheared: bool) -> Any:
    def stage(block: Any, start: int, state: Any, row_of: Any, tables: Any, kick: float) -> None:
        """Kick with the force in the block, take a step, and leave u in the block."""
        columns, width = _index(block.shape[2]), _index(tables.shape[3])
        weight = tables.dtype.type(kick)
        for c in range(block.shape[0]):
            for r in range(block.shape[1]):
                u, v, work = state[0, c, start + r], state[1, c, start + r], block[c, r]
                table = tables[c % tables.shape[0], row_of[start + r]]
                for j in range(width):
                    a, b = _step(u[j], v[j] + _times(weight, work[j]), table, j, sheared)
                    u[j], v[j], work[j] = a, b, a
                for j in range(width, columns):
                    a, b = _step(u[j], v[j] + _times(weight, work[j]), table, columns - j, sheared)
                    u[j], v[j], work[j] = a, b, a

    return kernel(stage)


#: By whether the tables hold shears.
DRIFT = {sheared: _drift(sheared) for sheared in (True, False)}
STAGE = {sheared: _stage(sheared) for sheared in (True, False)}


@njit(inline="always")
def _add_row(target: Any, factors: Any, source: Any) -> None:
    columns, width = _index(target.size), _index(factors.size)
    for j in range(width):
        target[j] += _times(factors[j], source[j])
    for j in range(width, columns):
        target[j] += _times(factors[columns - j], source[j])


@kernel
def add_scaled(target: Any, first: int, source: Any, offset: int, rows: int, row_of: Any, table: Any) -> None:
    """Add table · source, for `rows` rows from `offset`, to the target's rows from `first`."""
    for c in range(source.shape[0]):
        for r in range(rows):
            _add_row(
                target[c, first + r], table[c % table.shape[0], row_of[first + r]], source[c, offset + r]
            )


@kernel
def mix(block: Any, start: int, row_of: Any, matrices: Any) -> None:
    """Multiply each group of n components, in place, by matrices (table rows, n, n, table columns)."""
    n = matrices.shape[1]
    old = np.empty((n, block.shape[2]), block.dtype)
    for group in range(0, block.shape[0], n):
        for r in range(block.shape[1]):
            matrix = matrices[row_of[start + r]]
            for i in range(n):
                line, kept = block[group + i, r], old[i]
                for j in range(line.size):
                    kept[j], line[j] = line[j], 0
            for i in range(n):
                for k in range(n):
                    _add_row(block[group + i, r], matrix[i, k], old[k])
