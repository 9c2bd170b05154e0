"""Compiled loops. A coefficient that may vary in space is a flat array, of length 1 where it does not."""

from __future__ import annotations

from typing import Any

import numpy as np

from wavesolve.cache import kernel

# Unsigned indices spare the loops numba's test for negative ones, which would stop them vectorising.
_index = np.uint64


@kernel
def difference(block: Any, faces: Any, low: float, high: float) -> None:
    """Face j gets point j less point j − 1. Beyond a wall lies a mirror image with the sign `low` or `high`.

    Signs of zero stand for a periodic axis.
    """
    n, width = block.shape
    points, inner = block.ravel(), faces.ravel()[width:]
    ahead = points[width:]
    for i in range(_index(ahead.size)):
        inner[i] = ahead[i] - points[i]
    for w in range(width):
        faces[0, w] = block[0, w] - (low * block[0, w] if low else block[n - 1, w])
        faces[n, w] = (high - 1) * block[n - 1, w] if high else faces[0, w]


@kernel
def converge(faces: Any, weights: Any, block: Any, periodic: bool) -> None:
    """Minus the difference of weights · faces, back on the points."""
    n, width = block.shape
    if periodic:
        for w in range(width):
            faces[n, w] = faces[0, w]
    points, flux, factor = block.ravel(), faces.ravel(), weights.ravel()
    flux_ahead, factor_ahead = flux[width:], factor[width:]
    for i in range(_index(points.size)):
        points[i] = factor[i] * flux[i] - factor_ahead[i] * flux_ahead[i]


@kernel
def stretch(values: Any, rows: Any, sigma: Any, shift: float, memory: Any, rates: Any, lead: float) -> None:
    """Take the layer's memory ψ from `values` f, and give its rate ψ′ = σf − (σ + shift) ψ.

    With a `lead`, ψ is the end of an implicit Euler step of that length from `memory`.
    """
    real = values.dtype.type
    for r in range(rows.size):
        decay = sigma[r] + shift
        gain, loss, ahead = real(sigma[r] / (1 + lead * decay)), real(decay / (1 + lead * decay)), real(lead)
        f, psi, rate = values[rows[r]], memory[r], rates[r]
        for w in range(_index(f.size)):
            rate[w] = gain * f[w] - loss * psi[w]
            f[w] -= psi[w] + ahead * rate[w]


@kernel
def relax(
    span: Any, u: Any, raw: Any, mass: Any, rate: Any, shift: Any, memory: Any, rates: Any, lead: Any
) -> None:
    """Take from `raw` the memory of raw + mass · u. It is like that of `stretch`, with `rate` for σ."""
    start, stop = span
    for c in range(u.shape[0]):
        field, restoring, psi, change = u[c], raw[c], memory[c], rates[c]
        for i in range(_index(start), _index(stop)):
            f, decay = restoring[i] + mass[i] * field[i], rate[i] + shift
            change[i] = (rate[i] * f - decay * psi[i]) / (1 + lead * decay)
            restoring[i] -= psi[i] + lead * change[i]


@kernel
def chebyshev_term(
    span: Any,
    term: Any,
    step: Any,
    raw: Any,
    scale: Any,
    extra: Any,
    factor: Any,
    stepwise: Any,
    a: Any,
    first: Any,
    b: Any,
    second: Any,
) -> None:
    """Go from T_k to T_{k+1} through their difference `step`, and add one or the other to two sums."""
    start, stop = span
    scaled, massive = scale.size > 1, extra.size > 1
    for c in range(term.shape[0]):
        t, d, r, x, y = term[c], step[c], raw[c], first[c], second[c]
        for i in range(_index(start), _index(stop)):
            restoring = (scale[i] if scaled else scale[0]) * r[i]
            if massive:
                restoring += extra[i] * t[i]
            change = d[i] - factor * restoring
            value = t[i] + change
            d[i], t[i] = change, value
            part = change if stepwise else value
            x[i] += a * part
            y[i] += b * part


@kernel
def faber_term(
    span: Any, now: Any, old: Any, raw: Any, total: Any, scale: Any, extra: Any, friction: Any, numbers: Any
) -> None:
    """old = X now − q old, and total += weight · old, for u and v, shaped (2, components, points)."""
    start, stop = span
    inverse, centre, q, weight, unit, floor = (
        numbers[0],
        numbers[1],
        numbers[2],
        numbers[3],
        numbers[4],
        numbers[5],
    )
    scaled, massive, varied = scale.size > 1, extra.size > 1, friction.size > 1
    for c in range(now.shape[1]):
        u, v, old_u, old_v, r = now[0, c], now[1, c], old[0, c], old[1, c], raw[c]
        x, y = total[0, c], total[1, c]
        for i in range(_index(start), _index(stop)):
            old_u[i] = inverse * v[i] - centre * u[i] - q * old_u[i]
            x[i] += weight * old_u[i]
        for i in range(_index(start), _index(stop)):
            restoring = (scale[i] if scaled else scale[0]) * r[i]
            if massive:
                restoring += extra[i] * u[i]
            drag = centre + inverse * (friction[i] if varied else friction[0])
            old_v[i] = -(q * old_v[i] + drag * v[i] + unit * restoring + floor * u[i])
            y[i] += weight * old_v[i]


@kernel
def faber_memory(now: Any, old: Any, rates: Any, total: Any, numbers: Any) -> None:
    """The same for the layers' memory, whose rates are known."""
    inverse, centre, q, weight = numbers[0], numbers[1], numbers[2], numbers[3]
    for i in range(_index(now.size)):
        old[i] = inverse * rates[i] - centre * now[i] - q * old[i]
        total[i] += weight * old[i]


@kernel
def inject(kick: Any, start: int, strength: float, term: Any, weight: float, total: Any) -> None:
    """From `start` on, add strength · kick to a term that has already gone into the total."""
    first, second = kick.dtype.type(strength), kick.dtype.type(strength * weight)
    for i in range(_index(start), _index(kick.size)):
        term[i] += first * kick[i]
        total[i] += second * kick[i]


def _inner(first: Any, second: Any, weights: Any) -> float:
    """Σ weights · first · second in double precision, for arrays (components, points)."""
    total, varied = 0.0, weights.size > 1
    for c in range(first.shape[0]):
        a, b = first[c], second[c]
        for i in range(_index(a.size)):
            total += np.float64(a[i]) * b[i] * (weights[i] if varied else weights[0])
    return total


inner = kernel(_inner, ("contract", "reassoc"))
