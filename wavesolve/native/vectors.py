"""Writing numba intrinsics as arithmetic on short vectors.

LLVM does not vectorise loops that pair complex numbers with real tables, or that read an array backwards,
and they run at half the speed. Such loops are spelled out with these vectors, which it maps to whatever
registers the processor has. Nothing is checked, and arrays must be contiguous along their last axis.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature

Result = TypeVar("Result")
_REGISTER_BITS, _INT32 = 256, ir.IntType(32)
_FLOATING = {"add": "fadd", "sub": "fsub", "mul": "fmul", "sdiv": "fdiv"}


def _operator(name: str, reflected: bool = False) -> Callable[[Value, Value | float], Value]:
    def emit(self: Value, other: Value | float) -> Value:
        operands = (self.ir, other.ir if isinstance(other, Value) else self.ir.type(other))
        a, b = operands[::-1] if reflected else operands
        if isinstance(a.type, ir.IntType):
            return self.new(getattr(self.builder, name)(a, b))
        # Products may be fused into sums, but nothing is reordered: the shears must stay as written.
        return self.new(getattr(self.builder, _FLOATING[name])(a, b, flags=["contract"]))

    return emit


@dataclass(frozen=True)
class Value:
    """An integer, a real number or a vector of them, in the code that is being emitted."""

    builder: ir.IRBuilder
    ir: ir.Value

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("sub"), _operator("sub", True)
    __mul__, __rmul__ = _operator("mul"), _operator("mul", True)
    __truediv__, __rshift__, __and__ = _operator("sdiv"), _operator("lshr"), _operator("and_")

    def new(self, value: ir.Value) -> Value:
        return Value(self.builder, value)

    def constant(self, numbers: float | list[float]) -> Value:
        """Of the same type."""
        return self.new(self.ir.type(numbers))

    def equals(self, other: Value | int) -> ir.Value:
        return self.builder.icmp_signed("==", self.ir, (self.constant(0) + other).ir)

    def where(self, condition: ir.Value, otherwise: Value) -> Value:
        return self.new(self.builder.select(condition, self.ir, otherwise.ir))

    def until(self, stop: Value, step: int = 1) -> Iterator[Value]:
        """Emit a loop from this index. Its body is whatever the caller emits for the one item."""
        with cgutils.for_range_slice(self.builder, self.ir, stop.ir, self.ir.type(step)) as (index, _):
            yield self.new(index)

    @property
    def lanes(self) -> int:
        return self.ir.type.count

    def lane(self, index: int) -> Value:
        return self.new(self.builder.extract_element(self.ir, _INT32(index)))

    def filled(self, lanes: int) -> Value:
        """This number in every lane."""
        one = self.builder.insert_element(ir.VectorType(self.ir.type, 1)(None), self.ir, _INT32(0))
        return self.new(one).shuffled([0] * lanes)

    def shuffled(self, order: Iterable[int], following: Value | None = None) -> Value:
        """The lanes with these indices, which may run on into a `following` vector."""
        mask = ir.VectorType(_INT32, len(order := list(order)))(order)
        return self.new(self.builder.shuffle_vector(self.ir, (following or self).ir, mask))

    def rounded_to(self, real: ir.Type) -> Value:
        """The same lanes in another precision."""
        change = self.builder.fpext if real == ir.DoubleType() else self.builder.fptrunc
        return self.new(change(self.ir, ir.VectorType(real, self.lanes)))


class Sum:
    """A running total across the turns of a loop, which LLVM keeps in a register."""

    def __init__(self, builder: ir.IRBuilder, real: ir.Type, lanes: int) -> None:
        self._builder = builder
        self._place = cgutils.alloca_once_value(builder, ir.VectorType(real, lanes)(None))

    def add(self, term: Value) -> None:
        self._builder.store((self.total() + term).ir, self._place)

    def total(self) -> Value:
        return Value(self._builder, self._builder.load(self._place))


class Buffer:
    """An array. An index counts real numbers from its first element, whatever its shape."""

    def __init__(
        self, context: BaseContext, builder: ir.IRBuilder, kind: types.Array, array: ir.Value
    ) -> None:
        fields = context.make_array(kind)(context, builder, array)
        self.real = context.get_value_type(_real_part(kind))
        self.bits = 8 * context.get_abi_sizeof(self.real)
        #: How many real numbers make an element, and how many fill a register.
        self.parts, self.lanes = 1 + isinstance(kind.dtype, types.Complex), _REGISTER_BITS // self.bits
        self.shape = [Value(builder, n) for n in cgutils.unpack_tuple(builder, fields.shape)]
        self._builder, self._data = builder, builder.bitcast(fields.data, self.real.as_pointer())

    def _place(self, index: Value, kind: ir.Type) -> ir.Value:
        return self._builder.bitcast(self._builder.gep(self._data, [index.ir]), kind.as_pointer())

    def item(self, index: Value) -> Value:
        return index.new(self._builder.load(self._place(index, self.real)))

    def load(self, index: Value, lanes: int) -> Value:
        return index.new(self._builder.load(self._place(index, ir.VectorType(self.real, lanes)), align=4))

    def store(self, index: Value, vector: Value) -> None:
        rounded = vector.rounded_to(self.real).ir
        self._builder.store(rounded, self._place(index, rounded.type), align=4)

    def prefetch(self, index: Value) -> None:
        """Ask for a number to be brought into cache. It may lie outside the array."""
        place = self._place(index, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [place.type, _INT32, _INT32, _INT32])
        function = self._builder.module.declare_intrinsic("llvm.prefetch", [place.type], kind)
        self._builder.call(function, [place, _INT32(0), _INT32(3), _INT32(1)])  # to read; keep it near; data


def _real_part(kind: types.Array) -> types.Type:
    return getattr(kind.dtype, "underlying_float", kind.dtype)


def intrinsic(returns: types.Type = types.void) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """A decorator for a function that emits code where a kernel calls it, with all arguments but the first.

    The first is the builder. Arrays arrive as a `Buffer`, and numbers as a `Value`: whole ones as indices,
    and the others in the precision of the first array. A tuple of numbers arrives as a list.
    """

    def decorate(body: Callable[..., Result]) -> Callable[..., Result]:
        def emit(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
        ) -> ir.Value | None:
            def wrapped(kind: types.Type, value: ir.Value) -> Buffer | Value | list[Value]:
                if isinstance(kind, types.Array):
                    return Buffer(context, builder, kind, value)
                if isinstance(kind, types.BaseTuple):
                    return [Value(builder, item) for item in cgutils.unpack_tuple(builder, value)]
                return Value(builder, value)

            result = body(builder, *map(wrapped, signature.args, values))
            return result.ir if isinstance(result, Value) else None

        @functools.wraps(body)
        def typing(context: object, *kinds: types.Type) -> tuple[Signature, object]:
            real = next((_real_part(kind) for kind in kinds if isinstance(kind, types.Array)), types.float64)
            casts = {types.Float: real, types.Integer | types.Boolean: types.intp}
            cast = (next((to for of, to in casts.items() if isinstance(kind, of)), kind) for kind in kinds)
            return returns(*cast), emit

        return extending.intrinsic(typing)

    return decorate
