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
def _restoring(raw: Array, u: Array, scale: Array, extra: Array, i: np.uint64) -> float:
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


def _plain_anticipate(span: Span, *arguments: Array) -> None:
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


# The next three make a term of the Faber series (see `oval`) from the three before it, in place of the
# oldest. Before that, they add those three to a total. They take the four as `terms`: the newest first and
# the total last. `numbers` is (1, centre, unit, floor) over the capacity, q₁, q₂, and the three weights.
Terms = tuple[Array, Array, Array, Array]


def _plain_recur(terms: Terms | list[Array], rates: Array, numbers: Array) -> None:
    (now, old, oldest, total), (inverse, centre, _, _, q1, q2, a, b, c) = terms, numbers
    total += a * now + b * old + c * oldest
    oldest[...] = inverse * rates - centre * now - q1 * old - q2 * oldest


@inline
def _add_terms(terms: Terms, numbers: Array, start: np.uint64, stop: np.uint64) -> None:
    (now, old, oldest, total), a, b, c = terms, numbers[6], numbers[7], numbers[8]
    if a != 0 or b != 0 or c != 0:
        for i in range(start, stop):
            total[i] += a * now[i] + b * old[i] + c * oldest[i]


@inline
def _part(terms: Terms, j: int, c: int) -> Terms:
    return terms[0][j, c], terms[1][j, c], terms[2][j, c], terms[3][j, c]


def _plain_faber_term(span: Span, terms: Terms, *arguments: Array) -> None:
    raw, scale, extra, friction = _cut(span, *arguments[:-1])
    (u, v), (inverse, _, unit, floor) = _cut(span, terms[0])[0], arguments[-1][:4]
    pull = (unit * (scale * raw + extra * u) + floor * u) / inverse + friction * v
    _plain_recur(_cut(span, *terms), np.array([v, -pull]), arguments[-1])


@kernel(_plain_faber_term, allocates=False)
def faber_term(
    span: Span, terms: Terms, raw: Array, scale: Array, extra: Array, friction: Array, numbers: Array
) -> None:
    """For u and v, shaped (2, components, points)."""
    inverse, centre, unit, floor, q1, q2 = (
        numbers[0], numbers[1], numbers[2], numbers[3], numbers[4], numbers[5],
    )  # fmt: skip
    for c in range(len(raw)):
        of_u, of_v, r, rate = _part(terms, 0, c), _part(terms, 1, c), raw[c], friction[c % len(friction)]
        (u, old_u, new_u, _), (v, old_v, new_v, _) = of_u, of_v
        for first in range(span[0], span[1], _BLOCK):
            start, stop = _index(first), _index(min(first + _BLOCK, span[1]))
            _add_terms(of_u, numbers, start, stop)
            _add_terms(of_v, numbers, start, stop)
            for i in range(start, stop):
                new_u[i] = inverse * v[i] - centre * u[i] - q1 * old_u[i] - q2 * new_u[i]
            for i in range(start, stop):
                drag = centre + inverse * (rate[i] if rate.size > 1 else rate[0])
                pull = unit * _restoring(r, u, scale, extra, i) + floor * u[i]
                new_v[i] = -(q1 * old_v[i] + q2 * new_v[i] + drag * v[i] + pull)


@kernel(_plain_recur, allocates=False)
def faber_layers(terms: Terms, rates: Array, numbers: Array) -> None:
    """For the layers' flat memory, whose rates are known."""
    (now, old, new, _), inverse, centre, q1, q2 = terms, numbers[0], numbers[1], numbers[4], numbers[5]
    for first in range(0, rates.size, _BLOCK):
        start, stop = _index(first), _index(min(first + _BLOCK, rates.size))
        _add_terms(terms, numbers, start, stop)
        for i in range(start, stop):
            new[i] = inverse * rates[i] - centre * now[i] - q1 * old[i] - q2 * new[i]


def _plain_faber_loss(
    span: Span, terms: Terms, raw: Array, speeds: Array, factors: Array, numbers: Array
) -> None:
    raw, factors, *parts = _cut(span, raw, factors, *terms)
    lags = raw - parts[0]
    _plain_recur(parts, speeds[:, None, None] * lags, numbers)
    raw[...] = factors[0] * raw + (factors[1:, None] * lags).sum(axis=0)


@kernel(_plain_faber_loss)
def faber_loss(span: Span, terms: Terms, raw: Array, speeds: Array, factors: Array, numbers: Array) -> None:
    """For the memory ξ of a loss, (relaxations, components, points), whose rates are speeds_j (f − ξ_j).

    `raw` comes in as f, and becomes m f + Σ a_j (f − ξ_j), with (m, a_j) = `factors`.
    """
    inverse, centre, q1, q2 = numbers[0], numbers[1], numbers[4], numbers[5]
    varies, given = factors.shape[1] > 1, np.empty(_BLOCK, raw.dtype)
    for c in range(len(raw)):
        f, static = raw[c], factors[0]
        for first in range(span[0], span[1], _BLOCK):
            start, stop = _index(first), _index(min(first + _BLOCK, span[1]))
            for i in range(start, stop):
                given[i - start] = f[i]
                f[i] *= static[i] if varies else static[0]
            for j in range(speeds.size):
                own, factor, speed = _part(terms, j, c), factors[j + 1], inverse * speeds[j]
                now, old, new, _ = own
                _add_terms(own, numbers, start, stop)
                for i in range(start, stop):
                    lag = given[i - start] - now[i]
                    new[i] = speed * lag - centre * now[i] - q1 * old[i] - q2 * new[i]
                    f[i] += (factor[i] if varies else factor[0]) * lag


def _plain_rates(span: Span, *arguments: Array) -> None:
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


def _plain_leap(span: Span, *arguments: Array) -> None:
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
