"""Loops over the points of a `span`, each beside its numpy twin.

Fields are (components, points). A coefficient that may vary in space has one point where it does not.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from wavesolve.native.jit import inline, kernel

Array = np.ndarray
Span = tuple[int, int]
# Unsigned indices spare the loops numba's test for negative ones, which would stop them vectorising.
_index = np.uint64
# Loops that read the same arrays take this many points in turn, so that those stay in the first cache.
_BLOCK = 512


def _cut(span: Span, *arrays: Array) -> list[Array]:
    return [array[..., span[0] : span[1]] if array.shape[-1] > 1 else array for array in arrays]


@inline
def _restoring(raw: Array, u: Array, scale: Array, extra: Array, i: np.uint64) -> Any:
    value = (scale[i] if scale.size > 1 else scale[0]) * raw[i]
    return value + extra[i] * u[i] if extra.size > 1 else value


def _plain_relax(
    span: Span,
    u: Array,
    raw: Array,
    mass: Array,
    rate: Array,
    shift: float,
    psi: Array,
    rates: Array,
    lead: float,
) -> None:
    u, raw, mass, rate, psi, rates = _cut(span, u, raw, mass, rate, psi, rates)
    change = (rate * (raw + mass * u) - (rate + shift) * psi) / (1 + lead * (rate + shift))
    raw -= psi + lead * change
    if rates.size:
        rates[...] = change
    else:
        psi += 2 * lead * change


@kernel(_plain_relax, allocates=False)
def relax(
    span: Span,
    u: Array,
    raw: Array,
    mass: Array,
    rate: Array,
    shift: float,
    memory: Array,
    rates: Array,
    lead: float,
) -> None:
    """Take from `raw` the memory of raw + mass · u, as `line_kernels.stretch` does, with `rate` for σ."""
    for c in range(u.shape[0]):
        field, restoring, psi, slope = u[c], raw[c], memory[c], rates[c]
        for i in range(_index(span[0]), _index(span[1])):
            f, decay = restoring[i] + mass[i] * field[i], rate[i] + shift
            change = (rate[i] * f - decay * psi[i]) / (np.float32(1) + lead * decay)
            restoring[i] -= psi[i] + lead * change
            if slope.size:
                slope[i] = change
            else:
                psi[i] += (lead + lead) * change


def _plain_anticipate(span: Span, *arguments: Any) -> None:
    (u, v), time, out = _cut(span, *arguments)
    out[...] = u + time * v


@kernel(_plain_anticipate, allocates=False)
def anticipate(span: Span, now: Array, time: Array, out: Array) -> None:
    """out = u + time · v."""
    for c in range(out.shape[0]):
        u, v, w = now[0, c], now[1, c], out[c]
        for i in range(_index(span[0]), _index(span[1])):
            w[i] = u[i] + (time[i] if time.size > 1 else time[0]) * v[i]


def _plain_chebyshev_term(span: Span, *arguments: Any) -> None:
    factor, stepwise, a, first, b, second = arguments[5:]
    term, step, raw, scale, extra, first, second = _cut(span, *arguments[:5], first, second)
    step -= factor * (scale * raw + extra * term)
    term += step
    first += a * (step if stepwise else term)
    second += b * (step if stepwise else term)


@kernel(_plain_chebyshev_term, allocates=False)
def chebyshev_term(
    span: Span,
    term: Array,
    step: Array,
    raw: Array,
    scale: Array,
    extra: Array,
    factor: float,
    stepwise: bool,
    a: float,
    first: Array,
    b: float,
    second: Array,
) -> None:
    """Go from T_k to T_{k+1} through their difference `step`, and add one or the other to two sums."""
    for c in range(term.shape[0]):
        t, d, r, x, y = term[c], step[c], raw[c], first[c], second[c]
        for i in range(_index(span[0]), _index(span[1])):
            change = d[i] - factor * _restoring(r, t, scale, extra, i)
            value = t[i] + change
            d[i], t[i] = change, value
            part = change if stepwise else value
            x[i] += a * part
            y[i] += b * part


# The next three make a term of the Faber series, old ← X now − q old, where X = inverse · A − centre. Before
# that, total += a · now + b · old. `numbers` is (inverse, centre, q, a, b, inverse · unit, inverse · floor).


def _plain_faber_term(span: Span, *arguments: Array) -> None:
    now, old, raw, total, scale, extra, friction = _cut(span, *arguments[:-1])
    (u, v), (inverse, centre, q, a, b, unit, floor) = now, arguments[-1]
    total += a * now + b * old
    old[0] = inverse * v - centre * u - q * old[0]
    old[1] = -(q * old[1] + (centre + inverse * friction) * v + unit * (scale * raw + extra * u) + floor * u)


@kernel(_plain_faber_term, allocates=False)
def faber_term(
    span: Span,
    now: Array,
    old: Array,
    raw: Array,
    total: Array,
    scale: Array,
    extra: Array,
    friction: Array,
    numbers: Array,
) -> None:
    """For u and v, shaped (2, components, points)."""
    inverse, centre, q, a, b = numbers[0], numbers[1], numbers[2], numbers[3], numbers[4]
    unit, floor, adds = numbers[5], numbers[6], a != 0 or b != 0
    for c in range(now.shape[1]):
        u, v, old_u, old_v, r = now[0, c], now[1, c], old[0, c], old[1, c], raw[c]
        x, y, rate = total[0, c], total[1, c], friction[c % len(friction)]
        for first in range(span[0], span[1], _BLOCK):
            start, stop = _index(first), _index(min(first + _BLOCK, span[1]))
            for i in range(start, stop if adds else start):
                x[i] += a * u[i] + b * old_u[i]
                y[i] += a * v[i] + b * old_v[i]
            for i in range(start, stop):
                old_u[i] = inverse * v[i] - centre * u[i] - q * old_u[i]
            for i in range(start, stop):
                drag = centre + inverse * (rate[i] if rate.size > 1 else rate[0])
                pull = unit * _restoring(r, u, scale, extra, i) + floor * u[i]
                old_v[i] = -(q * old_v[i] + drag * v[i] + pull)


def _plain_faber_memory(now: Array, old: Array, rates: Array, total: Array, numbers: Array) -> None:
    inverse, centre, q, a, b = numbers[:5]
    total += a * now + b * old
    old[...] = inverse * rates - centre * now - q * old


@kernel(_plain_faber_memory, allocates=False)
def faber_memory(now: Array, old: Array, rates: Array, total: Array, numbers: Array) -> None:
    """For the layers' flat memory, whose rates are known."""
    inverse, centre, q, a, b = numbers[0], numbers[1], numbers[2], numbers[3], numbers[4]
    adds = a != 0 or b != 0
    for i in range(_index(rates.size)):
        if adds:
            total[i] += a * now[i] + b * old[i]
        old[i] = inverse * rates[i] - centre * now[i] - q * old[i]


def _plain_faber_relaxations(span: Span, speeds: Array, *arguments: Array) -> None:
    raw, factors, now, old, total = _cut(span, *arguments[:-1])
    lags = raw - now
    _plain_faber_memory(now, old, speeds[:, None, None] * lags, total, arguments[-1])
    raw[...] = factors[0] * raw + (factors[1:, None] * lags).sum(axis=0)


@kernel(_plain_faber_relaxations)
def faber_relaxations(
    span: Span,
    speeds: Array,
    raw: Array,
    factors: Array,
    now: Array,
    old: Array,
    total: Array,
    numbers: Array,
) -> None:
    """For the memory ξ of a loss, (relaxations, components, points), whose rates are speeds_j (f − ξ_j).

    `raw` comes in as f, and becomes m f + Σ a_j (f − ξ_j), with (m, a_j) = `factors`.
    """
    inverse, centre, q, a, b = numbers[0], numbers[1], numbers[2], numbers[3], numbers[4]
    adds, varies, given = a != 0 or b != 0, factors.shape[1] > 1, np.empty(_BLOCK, raw.dtype)
    for c in range(raw.shape[0]):
        f, static = raw[c], factors[0]
        for first in range(span[0], span[1], _BLOCK):
            start, stop = _index(first), _index(min(first + _BLOCK, span[1]))
            for i in range(start, stop):
                given[i - start] = f[i]
                f[i] *= static[i] if varies else static[0]
            for j in range(speeds.size):
                held, before, x = now[j, c], old[j, c], total[j, c]
                factor, speed = factors[j + 1], inverse * speeds[j]
                for i in range(start, stop if adds else start):
                    x[i] += a * held[i] + b * before[i]
                for i in range(start, stop):
                    lag = given[i - start] - held[i]
                    before[i] = speed * lag - centre * held[i] - q * before[i]
                    f[i] += (factor[i] if varies else factor[0]) * lag


def _plain_rates(span: Span, *arguments: Any) -> None:
    (u, v), force, out, scale, extra, friction = _cut(span, *arguments[:-2])
    unit, floor = arguments[-2:]
    out[1] = force - (unit * (scale * out[0] + extra * u) + floor * u + friction * v)
    out[0] = v


@kernel(_plain_rates, allocates=False)
def rates(
    span: Span,
    now: Array,
    force: Array,
    out: Array,
    scale: Array,
    extra: Array,
    friction: Array,
    unit: float,
    floor: float,
) -> None:
    """(u_t, v_t), where out[0] comes in as `raw`."""
    for c in range(now.shape[1]):
        u, v, r, a, f, rate = (
            now[0, c],
            now[1, c],
            out[0, c],
            out[1, c],
            force[c],
            friction[c % len(friction)],
        )
        for i in range(_index(span[0]), _index(span[1])):
            drag = rate[i] if rate.size > 1 else rate[0]
            a[i] = f[i] - (unit * _restoring(r, u, scale, extra, i) + floor * u[i] + drag * v[i])
            r[i] = v[i]


def _plain_leap(span: Span, *arguments: Any) -> None:
    (u, v), raw, scale, extra = _cut(span, *arguments[:-1])
    h, unit, floor = arguments[-1]
    v -= unit * (scale * raw + extra * u) + floor * u
    u += h * v


@kernel(_plain_leap, allocates=False)
def leap(span: Span, now: Array, raw: Array, scale: Array, extra: Array, numbers: Array) -> None:
    """A leapfrog step of u, and of v half a step before it. `numbers` is h times (1, unit, floor)."""
    h, unit, floor = numbers[0], numbers[1], numbers[2]
    for c in range(now.shape[1]):
        u, v, r = now[0, c], now[1, c], raw[c]
        for i in range(_index(span[0]), _index(span[1])):
            speed = v[i] - (unit * _restoring(r, u, scale, extra, i) + floor * u[i])
            v[i], u[i] = speed, u[i] + h * speed


def _plain_add_scaled(target: Array, weight: float, values: Array) -> None:
    target += weight * values


@kernel(_plain_add_scaled, allocates=False)
def add_scaled(target: Array, weight: float, values: Array) -> None:
    """target += weight · values, on flat arrays, in the precision of `values`."""
    factor = values.dtype.type(weight)
    for i in range(_index(target.size)):
        target[i] += factor * values[i]


def _plain_inner(first: Array, second: Array, divisors: Array) -> float:
    return float(np.sum(first.astype(float) * second / divisors))


@kernel(_plain_inner, fastmath=("contract", "reassoc"), allocates=False)
def inner(first: Array, second: Array, divisors: Array) -> float:
    """Σ first · second / divisors over all the points, in double precision."""
    total = 0.0
    for c in range(first.shape[0]):
        a, b = first[c], second[c]
        for i in range(_index(a.size)):
            total += np.float64(a[i]) * b[i] / divisors[i] if divisors.size > 1 else np.float64(a[i]) * b[i]
    return total if divisors.size > 1 else total / divisors[0]
