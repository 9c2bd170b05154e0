"""The arithmetic on one row of modes, emitted as vector instructions for numba kernels to call.

Rows and tables must be contiguous. A column beyond a table's width is the mirror image, at −kx, of column
(columns − j).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from llvmlite import ir
from numba import types

from wavesolve.native.vectors import Buffer, Sum, Value, intrinsic

_AHEAD = 96  # modes
_DOUBLE = ir.DoubleType()


@dataclass
class _Modes:
    """`count` neighbouring modes from `index` on, each of `parts` reals, and their `entry` in a table."""

    parts: int
    count: int
    index: Value
    entry: Value
    mirrored: bool

    def load(self, row: Buffer) -> Value:
        return row.load(self.index, self.count * self.parts)

    def look_up(self, table: Buffer, line: int = 0, part: int = 0) -> Value:
        """From a table of one line, or from a `line` of several. `part` is 1 for the imaginary part."""
        entries = table.load((self.entry + table.shape[-1] * line) * table.parts, self.count * table.parts)
        order = [lane // self.parts * table.parts + part for lane in range(self.count * self.parts)]
        return entries.shuffled(order[::-1] if self.mirrored else order)


def _along(row: Buffer, table: Buffer) -> Iterator[_Modes]:
    """Emit four loops over a row: whole registers and then the rest, first forwards and then mirrored."""
    wide, columns = row.lanes // row.parts, row.shape[-1]
    middle = columns.where(columns.equals(table.shape[-1]), (columns + 1) >> 1)
    for first, stop, mirrored in ((columns.constant(0), middle, False), (middle, columns, True)):
        cut = stop - ((stop - first) & (wide - 1))
        for begin, end, count in ((first, cut, wide), (cut, stop, 1)):
            for column in begin.until(end, count):
                entry = columns - column - (count - 1) if mirrored else column
                yield _Modes(row.parts, count, column * row.parts, entry, mirrored)


def _steps(
    builder: ir.IRBuilder, us: Buffer, vs: Buffer, work: Buffer, table: Buffer, kick: Value | None
) -> Iterator[tuple[_Modes, Value, Value]]:
    """Emit a step of every mode, for either kind of table. Yields the modes, and their new u and v."""
    with builder.if_else(table.shape[0].equals(3)) as branches:
        for branch, sheared in zip(branches, (True, False), strict=True):
            with branch:
                for modes in _along(us, table):
                    for row in (us, vs):
                        row.prefetch(modes.index + _AHEAD * row.parts)
                    u, v = modes.load(us), modes.load(vs)
                    if kick is not None:
                        v += kick.filled(v.lanes) * modes.load(work)
                    if sheared:
                        a, b, sign = (modes.look_up(table, line) for line in range(3))
                        v -= a * u
                        u += b * v
                        v -= a * u
                        u, v = sign * u, sign * v
                    else:
                        xx, xv, vx, vv = (modes.look_up(table, line) for line in range(4))
                        x, y = xx * u + xv * v, vx * u + vv * v
                        if us.bits == 32:
                            keep = modes.look_up(table, 4)
                            x, y = keep * u + x, keep * v + y
                        u, v = x, y
                    for row, value in ((us, u), (vs, v), (work, u)):
                        row.store(modes.index, value)
                    yield modes, u, v


@intrinsic()
def kick_and_step(
    builder: ir.IRBuilder, u: Buffer, v: Buffer, work: Buffer, table: Buffer, kick: Value
) -> None:
    """v += kick · work; one step; work = u. The table's lines are as `exact_step` reads them."""
    for _ in _steps(builder, u, v, work, table, kick):
        pass


@intrinsic(types.float64)
def step_and_measure(
    builder: ir.IRBuilder, u: Buffer, v: Buffer, work: Buffer, table: Buffer, omega2: Buffer, weights: Buffer
) -> Value:
    """One step; work = u. Returns Σ weights · (|v|² + ω² |u|²)."""
    sums = {lanes: Sum(builder, _DOUBLE, lanes) for lanes in (u.lanes, u.parts)}
    for modes, position, velocity in _steps(builder, u, v, work, table, None):
        x, y = position.rounded_to(_DOUBLE), velocity.rounded_to(_DOUBLE)
        sums[x.lanes].add(modes.look_up(weights) * (y * y + modes.look_up(omega2) * x * x))
    first, *others = (part.total().lane(lane) for lanes, part in sums.items() for lane in range(lanes))
    return sum(others, first)


@intrinsic()
def add_product(builder: ir.IRBuilder, target: Buffer, factors: Buffer, source: Buffer) -> None:
    """target += factors · source. The factors may be complex if the rows are."""
    for modes in _along(target, factors):
        values = modes.load(source)
        total = modes.load(target) + modes.look_up(factors).rounded_to(source.real) * values
        if factors.parts == 2:
            times_i = values.shuffled(lane ^ 1 for lane in range(values.lanes))
            times_i *= values.constant([-1.0, 1.0] * modes.count)
            total += modes.look_up(factors, part=1).rounded_to(source.real) * times_i
        target.store(modes.index, total)
