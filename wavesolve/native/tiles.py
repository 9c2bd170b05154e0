"""Small matrix products and transposes on tiles that stay in the processor's registers.

BLAS cannot serve here: it packs its operands at every call, which costs as much as a product of this size,
and it starts threads of its own. Loops over one row are too short for LLVM to vectorise, so they are spelled
out too. Arrays are contiguous, and nothing is checked.
"""

from __future__ import annotations

from llvmlite import binding, ir
from numba.core import config

from wavesolve.native.vectors import Buffer, Sum, Value, intrinsic

#: A tile has this many rows, and a row of a block this many bytes.
ROWS, ROW_BYTES = 8, 128
_FEATURES = config.CPU_FEATURES  # type: ignore[attr-defined]
#: Whether the processor has 32 registers of 64 bytes, which hold a whole tile of sums.
IS_WIDE: bool = "+avx512f" in (binding.get_host_cpu_features().flatten() if _FEATURES is None else _FEATURES)


def _width(array: Buffer) -> int:
    return 8 * ROW_BYTES // array.bits


@intrinsic()
def multiply_tile(
    builder: ir.IRBuilder, matrix: Buffer, tile: Value, depth: Value, block: Buffer, out: Buffer
) -> None:
    """out[ROWS · tile + i] = Σ matrix[tile, k, i] · block[k] over k < depth, for rows of ROW_BYTES."""
    width = _width(block)
    rows, lanes = (ROWS, width) if IS_WIDE else (ROWS // 2, width // 2)
    for top in range(0, ROWS, rows):
        for left in range(0, width, lanes):
            sums = {i: Sum(builder, block.real, lanes) for i in range(top, top + rows)}
            for k in depth.constant(0).until(depth):
                row = block.load(k * width + left, lanes)
                for i, total in sums.items():
                    total.add(matrix.item((tile * depth + k) * ROWS + i).filled(lanes) * row)
            for i, total in sums.items():
                out.store((tile * ROWS + i) * width + left, total.total())


@intrinsic()
def transpose_tile(
    builder: ir.IRBuilder, source: Buffer, start: Value, step: Value, target: Buffer, at: Value, stride: Value
) -> None:
    """target.flat[at + j · stride + i] = source.flat[start + i · step + j], for i and j below ROWS."""
    rows, half = [source.load(start + step * i, ROWS) for i in range(ROWS)], ROWS // 2
    zipped = [[side * half + i // 2 + i % 2 * ROWS for i in range(ROWS)] for side in (0, 1)]
    for _ in range(ROWS.bit_length() - 1):  # each perfect shuffle rotates the index's bits by one
        rows = [rows[i].shuffled(order, rows[i + half]) for i in range(half) for order in zipped]
    for j, row in enumerate(rows):
        target.store(at + stride * j, row)


def _add(new: Value, target: Buffer, at: Value, keep: Value) -> None:
    with new.builder.if_else(keep.equals(0)) as (putting, adding):
        with putting:
            target.store(at, new)
        with adding:
            target.store(at, new + target.load(at, new.lanes))


@intrinsic()
def add_run(builder: ir.IRBuilder, source: Buffer, i: Value, target: Buffer, j: Value, keep: Value) -> None:
    """Add ROWS numbers from i on to the target's from j on. Unless `keep`, copy them."""
    _add(source.load(i, ROWS), target, j, keep)


@intrinsic()
def add_row(builder: ir.IRBuilder, source: Buffer, i: Value, target: Buffer, j: Value, keep: Value) -> None:
    """The same for a whole row."""
    _add(source.load(i, _width(source)), target, j, keep)


@intrinsic()
def butterfly(
    builder: ir.IRBuilder, source: Buffer, i: Value, j: Value, target: Buffer, k: Value, m: Value, sign: Value
) -> None:
    """Row m of `target` becomes sign · (row i − row j) of `source`, and then row k their sum."""
    width = _width(source)
    a, b = source.load(i * width, width), source.load(j * width, width)
    target.store(m * width, (a - b) * sign.filled(width))
    target.store(k * width, a + b)


@intrinsic()
def stretch_row(
    builder: ir.IRBuilder,
    values: Buffer,
    i: Value,
    memory: Buffer,
    out: Buffer,
    j: Value,
    numbers: list[Value],
) -> None:
    """With `numbers` (gain, loss, lead, keep, hold, stride), f from `values` at i, and ψ from `memory` at j:

    rate = gain f − loss ψ;  f = keep f − (ψ + lead · rate);  `out` at j = hold ψ + stride · rate.
    """
    width = _width(values)
    gain, loss, lead, keep, hold, stride = (number.filled(width) for number in numbers)
    f, psi = values.load(i, width), memory.load(j, width)
    rate = gain * f - loss * psi
    values.store(i, keep * f - (psi + lead * rate))
    out.store(j, hold * psi + stride * rate)
