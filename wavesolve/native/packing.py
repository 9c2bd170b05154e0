"""A real transform as a complex one of half the length.

Read a real line of n = 2m points as m complex numbers, with transform Z. With C = conj Z[m − k] and
A = (1 − i exp(−2πik/n)) / 2, the real transform is X[k] = C + A (Z[k] − C). The way back has the same form,
with conj A and a factor 2. If y is transformed too, C comes from the row at −ky.

FFTW does the like itself, but this pass streams through the work array, which is not in cache, and leaves
FFTW only arrays that are. Lines must have 16 points or more, or the two ends of the loop overrun.
"""

from __future__ import annotations

import numpy as np
from llvmlite import ir

from wavesolve.native.jit import kernel
from wavesolve.native.vectors import Buffer, Value, intrinsic


def twiddles(n: int, dtype: np.dtype, inverse: bool) -> np.ndarray:
    """A, laid out to multiply interleaved complex numbers: rows (re, re, ...) and (−im, im, ...)."""
    factors = (1 - 1j * np.exp(-2j * np.pi * np.arange(n // 2 + 1) / n)) / 2
    factors = 2 * factors.conj() if inverse else factors
    return np.array([np.repeat(factors.real, 2), np.outer(factors.imag, [-1, 1]).ravel()], dtype)


@intrinsic()
def _interior(
    builder: ir.IRBuilder, old: Buffer, a: Value, b: Value, new: Buffer, c: Value, d: Value, table: Buffer,
    scale: Value,
) -> None:  # fmt: skip
    """Modes 1 to m/2 of the row at `a`, and their mirror images in that at `b`, to those at `c` and `d`."""
    lanes, width = old.lanes, table.shape[1]
    factor, swap = scale.filled(lanes), [lane ^ 1 for lane in range(lanes)]
    conjugate = factor.constant([1.0, -1.0] * (lanes // 2))
    # The rows to come are on their way meanwhile. A row's opposite moves the other way.
    ahead = width * (width.constant(256) / width + 1)
    behind = ahead.where(a.equals(b), 0 - ahead)
    for j in width.constant(2).until(width >> 1, lanes):
        mirror = width - j - lanes
        first, second = old.load(a + j, lanes), conjugate * old.load(b + mirror, lanes).shuffled(swap[::-1])
        old.prefetch(a + j + ahead)
        old.prefetch(b + mirror + behind)
        gap = first - second
        turned = table.load(j, lanes) * gap + table.load(width + j, lanes) * gap.shuffled(swap)
        new.store(c + j, factor * second + turned)
        new.store(d + mirror, (conjugate * (factor * first - turned)).shuffled(swap[::-1]))


def _rows(packed: np.ndarray, work: np.ndarray, opposite: np.ndarray, table: np.ndarray) -> list[np.ndarray]:
    """Z, X and A as complex views, with an axis for the rows."""
    kind = np.result_type(table, np.complex64)
    z, x = (array.view(kind).reshape(*array.shape[:2], len(opposite), -1) for array in (packed, work))
    return [z[..., : x.shape[-1] - 1], x, table[0, ::2] + 1j * table[1, 1::2]]


def _plain_unpack(packed: np.ndarray, work: np.ndarray, opposite: np.ndarray, table: np.ndarray) -> None:
    z, x, a = _rows(packed, work, opposite, table)
    z = np.concatenate([z, z[..., :1]], axis=-1)
    c = z[:, :, opposite, ::-1].conj()
    x[...] = c + a * (z - c)


def _plain_pack(packed: np.ndarray, work: np.ndarray, opposite: np.ndarray, table: np.ndarray) -> None:
    z, x, a = _rows(packed, work, opposite, table)
    x, ends = x.copy(), x[..., [0, -1]]
    x[..., [0, -1]] = (ends + ends[:, :, opposite].conj()) / 2
    c = x[:, :, opposite, ::-1].conj()
    z[...] = (2 * c + a * (x - c))[..., :-1]


@kernel(_plain_unpack, allocates=False)
def unpack(packed: np.ndarray, work: np.ndarray, opposite: np.ndarray, table: np.ndarray) -> None:
    """Z to X. Both are real views (components, x, rows · columns); `opposite` gives each row's −ky."""
    width, pitch = table.shape[1], packed.shape[2] // opposite.size
    for c in range(packed.shape[0]):
        for i in range(packed.shape[1]):
            z, x = packed[c, i], work[c, i]
            for row in range(opposite.size):
                a, b, p, q = pitch * row, pitch * opposite[row], width * row, width * opposite[row]
                _interior(z, a, b, x, p, q, table, 1.0)
                even, odd = (
                    complex(z[a] + z[b], z[a + 1] - z[b + 1]),
                    complex(z[a + 1] + z[b + 1], z[b] - z[a]),
                )
                x[p], x[p + 1] = (even.real + odd.real) / 2, (even.imag + odd.imag) / 2
                x[p + width - 2], x[p + width - 1] = (even.real - odd.real) / 2, (even.imag - odd.imag) / 2


@kernel(_plain_pack, allocates=False)
def pack(packed: np.ndarray, work: np.ndarray, opposite: np.ndarray, table: np.ndarray) -> None:
    """X to Z. As FFTW does, it drops the part of the first and last columns that no real field has."""
    width, pitch = table.shape[1], packed.shape[2] // opposite.size
    for c in range(packed.shape[0]):
        for i in range(packed.shape[1]):
            z, x = packed[c, i], work[c, i]
            for row in range(opposite.size):
                a, b, p, q = pitch * row, pitch * opposite[row], width * row, width * opposite[row]
                _interior(x, p, q, z, a, b, table, 2.0)
                first = complex(x[p] + x[q], x[p + 1] - x[q + 1])
                last = complex(x[p + width - 2] + x[q + width - 2], x[p + width - 1] - x[q + width - 1])
                z[a] = (first.real + last.real - first.imag + last.imag) / 2
                z[a + 1] = (first.imag + last.imag + first.real - last.real) / 2
