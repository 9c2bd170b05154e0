"""Kernels on blocks of grid lines, each beside its numpy twin. A block is (points of the axis, lines).

A flat array holds lines of n points, and consecutive points of a line are `inner` apart in it.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from wavesolve.native.jit import inline, kernel
from wavesolve.native.tiles import (
    ROW_BYTES,
    ROWS,
    add_row,
    add_run,
    butterfly,
    multiply_tile,
    stretch_row,
    transpose_tile,
)

Array = np.ndarray
# Unsigned indices spare the loops numba's test for negative ones, which would stop them vectorising.
_index = np.uint64


def _lines(
    values: Array, n: int, inner: int, first: int, count: int
) -> tuple[Array, tuple[Array | slice, ...]]:
    """A view of the flat `values`, and the index that picks (count, n) lines from it."""
    outer, offset = np.divmod(np.arange(first, first + count), inner)
    return values.reshape(-1, n, inner), (outer, slice(None), offset)


def _plain_gather(block: Array, values: Array, inner: int, first: int, count: int) -> None:
    view, index = _lines(values, len(block), inner, first, count)
    block[:, :count], block[:, count:] = view[index].T, 0


def _plain_scatter(
    block: Array, values: Array, inner: int, first: int, count: int, add: bool, spare: Array
) -> None:
    view, index = _lines(values, len(block), inner, first, count)
    view[index] = block[:, :count].T + (view[index] if add else 0)


@inline
def _width(array: Array) -> int:
    """How many of an array's numbers make a row. The compiler sees a constant."""
    return 8 * ROW_BYTES // np.finfo(array.dtype).bits


@inline
def _transpose(
    source: Array, start: int, step: int, target: Array, stride: int, rows: int, columns: int
) -> None:
    if rows < ROWS or columns < ROWS:
        for i in range(rows):
            for j in range(columns):
                target[_index(j * stride + i)] = source[_index(start + i * step + j)]
        return
    for top in range(0, rows, ROWS):
        for left in range(0, columns, ROWS):
            i, j = min(top, rows - ROWS), min(left, columns - ROWS)  # the last tiles overlap the others
            transpose_tile(source, start + i * step + j, step, target, j * stride + i, stride)


@inline
def _move(source: Array, start: int, target: Array, at: int, count: int, add: bool) -> None:
    rows, whole = count - count % _width(source), count - count % ROWS
    for i in range(0, rows, _width(source)):
        add_row(source, start + i, target, at + i, add)
    for i in range(rows, whole, ROWS):
        add_run(source, start + i, target, at + i, add)
    for i in range(whole, count):
        value = source[_index(start + i)]
        target[_index(at + i)] = target[_index(at + i)] + value if add else value


@kernel(_plain_gather, allocates=False)
def gather(block: Array, values: Array, inner: int, first: int, count: int) -> None:
    """Copy `count` lines from line `first` on out of the flat `values`, and fill up with zeros."""
    (n, width), flat, done = block.shape, block.reshape(block.size), 0
    if count < width:
        for i in range(_index(flat.size)):
            flat[i] = 0
    if width == inner == 1:
        _move(values, first * n, flat, 0, n, False)
    elif inner == 1:
        _transpose(values, first * n, n, flat, width, count, n)
    while inner > 1 and done < count:
        outer, offset = divmod(first + done, inner)
        run = min(inner - offset, count - done)
        for j in range(n):
            _move(values, (outer * n + j) * inner + offset, flat, j * width + done, run, False)
        done += run


@kernel(_plain_scatter, allocates=False)
def scatter(block: Array, values: Array, inner: int, first: int, count: int, add: bool, spare: Array) -> None:
    """The reverse of `gather`, which may add to the values. `spare` has room for a block."""
    (n, width), flat, done = block.shape, block.reshape(block.size), 0
    if width == inner == 1:
        _move(flat, 0, values, first * n, n, add)
    elif inner == 1:
        turned = spare.reshape(spare.size)
        _transpose(flat, 0, width, turned, n, n, count)
        _move(turned, 0, values, first * n, n * count, add)
    while inner > 1 and done < count:
        outer, offset = divmod(first + done, inner)
        run = min(inner - offset, count - done)
        for j in range(n):
            _move(flat, j * width + done, values, (outer * n + j) * inner + offset, run, add)
        done += run


def _plain_difference(block: Array, faces: Array, low: float, high: float) -> None:
    first, last = block[..., :1, :], block[..., -1:, :]
    before, after = (low * first, high * last) if low else (last, first)
    faces[...] = np.diff(block, axis=-2, prepend=before, append=after)


@kernel(_plain_difference, allocates=False)
def difference(block: Array, faces: Array, low: float, high: float) -> None:
    """Face j gets point j less point j − 1. Beyond a wall lies a mirror image with the sign `low` or `high`.

    Signs of zero stand for a periodic axis.
    """
    points, steps, real = block.reshape(block.size), faces.reshape(faces.size), block.dtype.type
    width, size = _index(block.shape[1]), _index(block.size)
    for i in range(size - width):
        steps[i + width] = points[i + width] - points[i]
    for w in range(width):
        first, last = points[w], points[size - width + w]
        steps[w] = first - (real(low) * first if low else last)
        steps[size + w] = (real(high) * last if low else first) - last


def _plain_converge(faces: Array, weights: Array, block: Array, periodic: bool) -> None:
    if periodic:
        faces[-1] = faces[0]
    block[...] = -np.diff(weights * faces, axis=0)


@kernel(_plain_converge, allocates=False)
def converge(faces: Array, weights: Array, block: Array, periodic: bool) -> None:
    """Minus the difference of weights · faces, back on the points."""
    points, flux, factor = block.reshape(block.size), faces.reshape(faces.size), weights.reshape(faces.size)
    width, size = _index(block.shape[1]), _index(block.size)
    if periodic:
        for w in range(width):
            flux[size + w] = flux[w]
    for i in range(size):
        points[i] = factor[i] * flux[i] - factor[i + width] * flux[i + width]


def _plain_strain(faces: Array, weights: Array, rows: Array, memory: Array, periodic: bool) -> float:
    faces[rows] -= memory[: len(rows)]
    sums = (faces.astype(float) ** 2 * weights).sum(axis=1)
    return float(sums[1:-1].sum() + (sums[0] + sums[0 if periodic else -1]) / 2)


@kernel(_plain_strain, fastmath=("contract", "reassoc"), allocates=False)
def strain(faces: Array, weights: Array, rows: Array, memory: Array, periodic: bool) -> float:
    """Σ weights · faces², after the `memory` is taken from the `rows`. A face on a wall has half a cell."""
    total, last = 0.0, len(faces) - 1
    for r in range(rows.size):
        for w in range(_index(faces.shape[1])):
            faces[rows[r], w] -= memory[r, w]
    for j in range(last if periodic else last + 1):
        slope, factor, part = faces[j], weights[j], 0.0
        for w in range(_index(slope.size)):
            part += np.float64(slope[w]) * slope[w] * factor[w]
        total += part if periodic or 0 < j < last else part / 2
    return total


def _plain_stretch(
    values: Array, rows: Array, sigma: Array, shift: float, memory: Array, rates: Array, lead: float
) -> None:
    decay = (sigma + shift)[:, None]
    rate = (sigma[:, None] * values[..., rows, :] - decay * memory) / (1 + lead * decay)
    values[..., rows, :] -= memory + lead * rate
    if rates.size:
        rates[...] = rate
    else:
        memory += 2 * lead * rate


@kernel(_plain_stretch, allocates=False)
def stretch(
    values: Array, rows: Array, sigma: Array, shift: float, memory: Array, rates: Array, lead: float
) -> None:
    """Take the layer's memory ψ from the `rows` of `values` f, and give its rate ψ′ = σf − (σ + shift) ψ.

    With a `lead`, ψ is the end of an implicit Euler step of that length from `memory`. If `rates` is empty,
    `memory` moves on by 2 · lead · ψ′ instead, which is the trapezoidal rule.
    """
    real = values.dtype.type
    for r in range(rows.size):
        decay = sigma[r] + shift
        gain, loss, ahead = real(sigma[r] / (1 + lead * decay)), real(decay / (1 + lead * decay)), real(lead)
        f, psi, change = values[rows[r]], memory[r], rates[r]
        for w in range(_index(f.size)):
            rate = gain * f[w] - loss * psi[w]
            f[w] -= psi[w] + ahead * rate
            if change.size:
                change[w] = rate
            else:
                psi[w] += (ahead + ahead) * rate


@inline
def _stretch_rows(
    values: Array,
    rows: Array,
    sigma: Array,
    shift: float,
    memory: Array,
    rates: Array,
    at: int,
    lead: float,
    keep: bool,
) -> None:
    """`stretch` on flat arrays, with the memory from `at` on. Unless `keep`, the values become just −ψ."""
    real, width = values.dtype.type, _width(values)
    out, hold, stride = (rates, 0.0, 1.0) if rates.size else (memory, 1.0, 2 * lead)
    for r in range(rows.size):
        decay = sigma[r] + shift
        slowing = 1 / (1 + lead * decay)
        numbers = (
            real(sigma[r] * slowing),
            real(decay * slowing),
            real(lead),
            real(keep),
            real(hold),
            real(stride),
        )
        stretch_row(values, rows[r] * width, memory, out, at + r * width, numbers)


def _in_tiles(matrix: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """(tiles, columns, ROWS), filled up with rows of zeros."""
    padded = np.zeros((-(-len(matrix) // ROWS), ROWS, matrix.shape[1]), dtype)
    padded.reshape(len(padded) * ROWS, matrix.shape[1])[: len(matrix)] = matrix
    return np.ascontiguousarray(padded.swapaxes(1, 2))


def tiled(matrix: np.ndarray, dtype: np.dtype, mirrored: int = 0, sign: int = 0) -> tuple[Array, Array]:
    """A matrix as it is, for numpy, and in tiles, for `second_derivative`.

    If reversing its rows and its first `mirrored` columns only multiplies those by `sign`, it is split into
    one part for even vectors and one for odd vectors. Those take half the work.
    """
    parts = [matrix]
    if sign:
        rows, columns = (len(matrix) + 1) // 2, (mirrored + 1) // 2
        even, odd = ((matrix + way * matrix[::-1])[:rows] / 2 for way in (sign, -sign))
        even[:, columns - 1] /= 1 + mirrored % 2  # the middle entry is added to itself
        parts = [
            np.hstack([even[:, :columns], even[:, mirrored:]]),
            np.hstack([odd[:, mirrored:], odd[:, :columns]]),
        ]
    return matrix.astype(dtype), np.array([_in_tiles(part, dtype) for part in parts])


@inline
def _multiply_halves(
    parts: Array, sign: float, values: Array, mirrored: int, out: Array, rows: int, work: Array
) -> None:
    """The first `rows` of `out` become a split matrix times `values`. All the arrays are flat."""
    width, tiles, depth = _width(work), parts.shape[1], parts.shape[2]
    half, room = (mirrored + 1) // 2, tiles * ROWS
    folded = work[2 * room * width :]
    for j in range(half):
        butterfly(values, j, mirrored - 1 - j, folded, j, depth + j, 1.0)
    for j in range(depth - half):
        add_row(values, (mirrored + j) * width, folded, (half + j) * width, False)
    for part in range(2):
        for tile in range(tiles):
            multiply_tile(
                parts[part], tile, depth, folded[part * half * width :], work[part * room * width :]
            )
    for i in range((rows + 1) // 2):
        butterfly(work, i, room + i, out, i, rows - 1 - i, sign)


def _plain_second_derivative(
    share: tuple[int, int, Array],
    source: Array,
    target: Array,
    add: bool,
    memory: Array,
    rates: Array,
    lead: float,
    *axis: Any,
) -> None:
    n, inner, low, high, inward, _, outward, _, weights, faces, face_sigma, points, sigma, shift = axis
    start, stop, width, total = *share[:2], ROW_BYTES // source.itemsize, source.shape[1] // n
    cut, blocks, lines = (
        len(faces),
        slice(start, stop),
        (inner, start * width, min(stop * width, total) - start * width),
    )
    shape = len(source), -(-total // width), cut + len(points)
    memory, rates = (part.reshape(*shape, width if part.size else 0) for part in (memory, rates))
    for c, values in enumerate(source):
        side_by_side = np.empty((n, (stop - start) * width), source.dtype)
        _plain_gather(side_by_side, values, *lines)
        u, psi, change = (
            side_by_side.reshape(n, -1, width).swapaxes(0, 1),
            memory[c, blocks],
            rates[c, blocks],
        )
        steps = np.empty((len(u), n + 1, width), u.dtype)
        _plain_difference(u, steps, low, high)
        slopes = inward @ steps
        stretched = slopes.copy()
        if psi.size:
            _plain_stretch(stretched, faces, face_sigma, shift, psi[:, :cut], change[:, :cut], lead)
        if weights.size and not low:
            stretched[:, n] = stretched[:, 0]
        flux = weights[blocks] * stretched if weights.size else np.concatenate([steps, stretched - slopes], 1)
        u[...] = outward @ flux
        if psi.size:
            _plain_stretch(u, points, sigma, shift, psi[:, cut:], change[:, cut:], lead)
        _plain_scatter(side_by_side, target[c], *lines, add, side_by_side)


def work_rows(n: int) -> int:
    """How many rows of room `second_derivative` needs for an axis of n points."""
    return 6 * (n + 2 * ROWS)


@kernel(_plain_second_derivative, allocates=False)
def second_derivative(
    share: tuple[int, int, Array],
    source: Array,
    target: Array,
    add: bool,
    memory: Array,
    rates: Array,
    lead: float,
    n: int,
    inner: int,
    low: float,
    high: float,
    inward: Array,
    inward_tiles: Array,
    outward: Array,
    outward_tiles: Array,
    weights: Array,
    faces: Array,
    face_sigma: Array,
    points: Array,
    sigma: Array,
    shift: float,
) -> None:
    """All of `flows.media.derivatives` for the blocks of a `share`, with two matrices in place of transforms.

    `inward` takes the differences of u to its slopes, and `outward` takes the weighted slopes to the result.
    Without `weights`, only the layer's slopes are found, and `outward` acts on the differences followed by
    what the layer adds to its slopes. An empty `memory` leaves the layer out.
    """
    (start, stop, work), total = share, source.shape[1] // n
    width, flat, used = _width(work), work.reshape(work.size), 2 * n + 1 + len(inward) + ROWS
    block, steps = work[:n], work[n : 2 * n + 1]
    flux, slopes, spare = flat[n * width :], flat[(2 * n + 1) * width :], flat[used * width :]
    cut, size, is_weighted = faces.size * width, (faces.size + points.size) * width, weights.size > 0
    for c in range(source.shape[0]):
        for number in range(start, stop):
            first, count = number * width, min(width, total - number * width)
            at = (c * ((total + width - 1) // width) + number) * size
            gather(block, source[c], inner, first, count)
            difference(block, steps, low, high)
            if is_weighted:
                _multiply_halves(inward_tiles, 1.0, flux, n + 1, slopes, n + 1, spare)
            elif memory.size:
                for tile in range(inward_tiles.shape[1]):
                    multiply_tile(inward_tiles, tile, n + 1, steps, slopes)
            else:
                for i in range(_index(cut)):
                    slopes[i] = 0
            if memory.size:
                _stretch_rows(slopes, faces, face_sigma, shift, memory, rates, at, lead, is_weighted)
            if is_weighted:
                factor = weights[number].reshape((n + 1) * width)
                if not low:
                    add_row(slopes, 0, slopes, n * width, False)
                for i in range(_index(factor.size)):
                    flux[i] = factor[i] * slopes[i]
            _multiply_halves(outward_tiles, -1.0, flux, n + 1, flat, n, spare)
            if memory.size:
                _stretch_rows(flat, points, sigma, shift, memory, rates, at + cut, lead, True)
            scatter(block, target[c], inner, first, count, add, steps)
