"""Loops over many points: their stencils on a grid, and the moments of their signals.

An array is (components, n0, n1, n2). Point p has the stencil w0[p] ⊗ w1[p] ⊗ w2[p], whose first corner is
at starts[p]. Indices wrap around, those of the first axis with `period`, of which the array holds the start.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev, legendre

from wavesolve.native.jit import kernel

Array = np.ndarray
_SUMS = ("contract", "reassoc")


def _stencils(
    shape: tuple[int, ...], starts: Array, period: int, *weights: Array
) -> Iterator[tuple[tuple[slice | Array, ...], Array]]:
    for corner, a, b, c in zip(starts, *weights, strict=True):
        i, j, k = (
            (start + np.arange(len(w))) % n
            for start, w, n in zip(corner, (a, b, c), (period, *shape[2:]), strict=True)
        )
        held = i < shape[1]
        yield (slice(None), *np.ix_(i[held], j, k)), a[held, None, None] * b[:, None] * c


def _gather(values: Array, starts: Array, period: int, w0: Array, w1: Array, w2: Array, out: Array) -> None:
    for p, (index, stencil) in enumerate(_stencils(values.shape, starts, period, w0, w1, w2)):
        out[:, p] = (values[index] * stencil).sum(axis=(1, 2, 3))


@kernel(_gather, fastmath=_SUMS, allocates=False)
def gather(values: Array, starts: Array, period: int, w0: Array, w1: Array, w2: Array, out: Array) -> None:
    """out[c, p] = Σ stencil · values[c]."""
    for c in range(values.shape[0]):
        for p in range(len(starts)):
            first = starts[p, 2]
            head = min(w2.shape[1], values.shape[3] - first)
            near, wrapped, total = w2[p, :head], w2[p, head:], 0.0
            for a in range(w0.shape[1]):
                i = starts[p, 0] + a
                i -= period * (i >= period)
                for b in range(w1.shape[1] if i < values.shape[1] else 0):
                    j = starts[p, 1] + b
                    line = values[c, i, j - values.shape[2] * (j >= values.shape[2])]
                    rest, part = line[first:], values.dtype.type(0)
                    for k in range(len(near)):
                        part += near[k] * rest[k]
                    for k in range(len(wrapped)):
                        part += wrapped[k] * line[k]
                    total += w0[p, a] * w1[p, b] * part
            out[c, p] = total


def _scatter(out: Array, starts: Array, period: int, w0: Array, w1: Array, w2: Array, sizes: Array) -> None:
    for p, (index, stencil) in enumerate(_stencils(out.shape, starts, period, w0, w1, w2)):
        out[index] += np.multiply.outer(sizes[:, p], stencil)


@kernel(_scatter, allocates=False)
def scatter(out: Array, starts: Array, period: int, w0: Array, w1: Array, w2: Array, sizes: Array) -> None:
    """out[c] += Σ sizes[c, p] · stencil: the transpose of `gather`."""
    for c in range(out.shape[0]):
        for p in range(len(starts)):
            if sizes[c, p] == 0:
                continue
            first = starts[p, 2]
            head = min(w2.shape[1], out.shape[3] - first)
            near, wrapped = w2[p, :head], w2[p, head:]
            for a in range(w0.shape[1]):
                i = starts[p, 0] + a
                i -= period * (i >= period)
                for b in range(w1.shape[1] if i < out.shape[1] else 0):
                    j = starts[p, 1] + b
                    line = out[c, i, j - out.shape[2] * (j >= out.shape[2])]
                    rest, size = line[first:], sizes[c, p] * w0[p, a] * w1[p, b]
                    for k in range(len(near)):
                        rest[k] += size * near[k]
                    for k in range(len(wrapped)):
                        line[k] += size * wrapped[k]


def _moments(
    start: Array,
    end: Array,
    series: Array,
    lo: Array,
    length: float,
    nodes: Array,
    weights: Array,
    out: Array,
) -> None:
    for p in range(len(lo)):
        for i in np.flatnonzero((end > lo[p]) & (start < lo[p] + length)):
            a, b = max(start[i] - lo[p], 0), min(end[i] - lo[p], length)
            t = a + (b - a) * nodes
            place = 2 * (t + (lo[p] - start[i])) / (end[i] - start[i]) - 1
            values = chebyshev.chebval(place, series[i, :, p % series.shape[2]]) * weights * (b - a) / length
            out[p] += values @ legendre.legvander(2 * t / length - 1, out.shape[1] - 1)


@kernel(_moments, fastmath=_SUMS)
def moments(
    start: Array,
    end: Array,
    series: Array,
    lo: Array,
    length: float,
    nodes: Array,
    weights: Array,
    out: Array,
) -> None:
    """out[p, m] += the mean of signal p times Legendre's polynomial m, from lo[p] to lo[p] + length.

    The signal is the Chebyshev series[i, :, p] from start[i] to end[i]. One column may serve all points.
    `nodes` and `weights` are a Gauss rule on [0, 1].
    """
    count = len(nodes)
    x, now, before = np.empty(count), np.empty(count), np.empty(count)
    for p in range(len(lo)):
        column, i = p % series.shape[2], np.searchsorted(end, lo[p], "right")
        while i < len(start) and start[i] < lo[p] + length:
            a, b = max(start[i] - lo[p], 0.0), min(end[i] - lo[p], length)
            offset, scale = a + (lo[p] - start[i]), 2 / (end[i] - start[i])
            for q in range(count):
                x[q], now[q], before[q] = (offset + (b - a) * nodes[q]) * scale - 1, 0, 0
            for k in range(series.shape[1] - 1, 0, -1):  # Clenshaw's recurrence
                term = series[i, k, column]
                for q in range(count):
                    now[q], before[q] = term + 2 * x[q] * now[q] - before[q], now[q]
            term, share, scale = series[i, 0, column], (b - a) / length, 2 / length
            for q in range(count):
                now[q], before[q] = (term + x[q] * now[q] - before[q]) * weights[q] * share, 0
                x[q] = (a + (b - a) * nodes[q]) * scale - 1
            for m in range(out.shape[1]):  # Bonnet's
                total, up, down = 0.0, (2 * m + 1) / (m + 1), m / (m + 1)
                for q in range(count):
                    total += now[q]
                    now[q], before[q] = up * x[q] * now[q] - down * before[q], now[q]
                out[p, m] += total
            i += 1


def _delayed(edges: Array, series: Array, times: Array, delay: Array, out: Array) -> None:
    t = times[:, None] - delay
    i = (np.searchsorted(edges, t, "right") - 1).clip(0, len(series) - 1)
    terms = np.moveaxis(series[i, :, np.arange(len(delay)) % series.shape[2]], -1, 0)
    values = chebyshev.chebval(2 * (t - edges[i]) / (edges[i + 1] - edges[i]) - 1, terms, tensor=False)
    out[...] = np.where((edges[0] <= t) & (t <= edges[-1]), values, 0)


@kernel(_delayed, allocates=False)
def delayed(edges: Array, series: Array, times: Array, delay: Array, out: Array) -> None:
    """out[j, p] = signal p at times[j] − delay[p], for a table whose series lie between the `edges`."""
    last = len(series) - 1
    scale = len(series) / (edges[-1] - edges[0])
    for j in range(len(times)):
        for p in range(len(delay)):
            t, column = times[j] - delay[p], p if series.shape[2] > 1 else 0
            out[j, p] = 0
            if edges[0] <= t <= edges[-1]:
                i = min(int((t - edges[0]) * scale), last)  # right at once, if the table is even
                if not edges[i] <= t < edges[i + 1]:
                    i = min(np.searchsorted(edges, t, "right") - 1, last)
                x = 2 * (t - edges[i]) / (edges[i + 1] - edges[i]) - 1
                now = before = out[j, p]
                for k in range(series.shape[1] - 1, 0, -1):
                    now, before = series[i, k, column] + 2 * x * now - before, now
                out[j, p] = series[i, 0, column] + x * now - before
