"""Eight numbers at once, as a type that numba kernels can add and multiply.

LLVM vectorises only innermost loops. A sum over a history of changing length needs the loop outside it
vectorised, with its running totals in registers. Lanes are doubles, whatever the array holds. An index counts
real numbers from the first element of an array of any shape, and is not checked. Complex modes
are held as four real parts and then their imaginary parts, so that both halves use one load of a table.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core.typing import Context

from wavesolve.native.vectors import Buffer, Value, intrinsic

# Six running totals of this width fill 12 of the 16 registers of AVX2. Twice the width spills them.
LANES = 8
#: For annotations in kernels, whose arithmetic on lanes is that of a `Value`.
Lanes: TypeAlias = Value
_DOUBLE = ir.DoubleType()


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_lanes = _Lanes()


@extending.register_model(_Lanes)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: object, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(_DOUBLE, LANES))


@intrinsic(_lanes)
def filled(builder: ir.IRBuilder, number: Value) -> Lanes:
    """The number in every lane."""
    return number.filled(LANES)


@intrinsic(_lanes)
def load(builder: ir.IRBuilder, array: Buffer, index: Value) -> Lanes:
    """array[index : index + LANES]."""
    return array.load(index, LANES).rounded_to(_DOUBLE)


@intrinsic()
def store(builder: ir.IRBuilder, array: Buffer, index: Value, value: Lanes) -> None:
    """array[index : index + LANES] = value."""
    array.store(index, value)


@intrinsic(_lanes)
def look_up(builder: ir.IRBuilder, table: Buffer, index: Value, modes: Buffer) -> Lanes:
    """A table's entry for each lane, from `index` on: one for every element, if they are of `modes`."""
    count = LANES // modes.parts
    return table.load(index, count).shuffled(lane % count for lane in range(LANES))


@intrinsic(_lanes)
def gather(builder: ir.IRBuilder, array: Buffer, base: Value, places: Buffer, index: Value) -> Lanes:
    """array[base + places[index : index + LANES]]."""
    parts = array.parts
    pieces = [array.load(base + places.item(index + i), parts) for i in range(LANES // parts)]
    while len(pieces) > 1:
        pieces = [a.shuffled(range(2 * a.lanes), b) for a, b in zip(pieces[::2], pieces[1::2], strict=True)]
    order = (lane for part in range(parts) for lane in range(part, LANES, parts))
    return pieces[0].shuffled(order).rounded_to(_DOUBLE)


@intrinsic()
def scatter(
    builder: ir.IRBuilder, array: Buffer, base: Value, places: Buffer, index: Value, value: Lanes
) -> None:
    """array[base + places[index : index + LANES]] = value."""
    count, value = LANES // array.parts, value.rounded_to(array.real)
    for first, place in enumerate([base + places.item(index + i) for i in range(count)]):
        array.store(place, value.shuffled(range(first, LANES, count)))


def _define(function: Callable[[Value, Value], Value]) -> None:
    def emit(context: object, builder: ir.IRBuilder, kinds: object, values: Sequence[ir.Value]) -> ir.Value:
        a, b = (Value(builder, v).filled(LANES) if v.type == _DOUBLE else Value(builder, v) for v in values)
        return function(a, b).ir

    @extending.type_callable(function)
    def typing(context: Context) -> Callable[[types.Type, types.Type], _Lanes | None]:
        return lambda a, b: _lanes if _lanes in (a, b) and {a, b} <= {_lanes, types.float64} else None

    for kinds in ((_Lanes, _Lanes), (_Lanes, types.float64), (types.float64, _Lanes)):
        extending.lower_builtin(function, *kinds)(emit)


for _name in ("add", "sub", "mul", "truediv"):
    _define(getattr(operator, _name))
    _define(getattr(operator, f"i{_name}"))
