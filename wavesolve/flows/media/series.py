"""Functions of a self-adjoint Ω² as Chebyshev series.

With λ = floor + (ceiling − floor) sin²(θ/2), the terms are T_k = cos kθ. They are built up through their
differences T_k − T_{k−1}, which vanish at the floor, so slow waves lose no digits to the fast ones.
A series may be summed over those differences too ("stepwise"). It is then exact at the floor.
"""

from __future__ import annotations

import decimal
import math
from collections.abc import Callable
from decimal import Decimal

import numpy as np
import scipy.fft

from wavesolve.errors import SolverError
from wavesolve.flows.media import kernels
from wavesolve.flows.media.stiffness import Stiffness

_EPS = float(np.finfo(float).eps)
_MOST_TERMS = 2**22
_PI = Decimal("3.141592653589793238462643383279503")


def fit(values: np.ndarray, stepwise: bool) -> np.ndarray:
    """The coefficients of functions given at `Series.nodes`, along the last axis."""
    first, rest = values[..., :1], values[..., 1:]
    count = rest.shape[-1]
    if stepwise:
        slopes = (first - rest) / (2 * count * half_sines(count))
        return np.concatenate([first, scipy.fft.dst(slopes, 4)[..., :-1]], axis=-1)
    coefficients = scipy.fft.dct(rest) / count
    coefficients[..., 0] /= 2
    return coefficients


def node_weights(terms: np.ndarray, count: int) -> np.ndarray:
    """The transpose of `fit`: from a value for each term, to a weight for each node above the floor."""
    return scipy.fft.dct(terms.astype(float), 3, count, axis=0) / count


def half_sines(count: int) -> np.ndarray:
    return np.sin((np.arange(count) + 0.5) * (np.pi / 2 / count))


def converged(make: Callable[[int], np.ndarray], count: int, noise: float) -> tuple[int, np.ndarray]:
    """Double `count` until the rows of coefficients `make(count)` have died away. Return it, and them.

    The rows are cut where they sink into their rounding errors, which are at most about `noise` roundings.
    """
    while count <= _MOST_TERMS:
        rows = make(count)
        sizes = np.abs(rows)
        largest, last = sizes.max(axis=1), sizes[:, -max(4, sizes.shape[1] // 16) :].max(axis=1)
        if not (last > 64 * _EPS * noise * largest).any():
            heights = (sizes / np.maximum(2 * last, _EPS / 8 * largest + 1e-300)[:, None]).max(axis=0)
            # Rounding can stand a little above the last few terms anywhere, so go on from a clear term.
            clear = np.flatnonzero(heights > 4).max(initial=0) + 1
            return count, rows[:, : clear + np.argmin(np.r_[heights[clear:], 0] > 1)]
        count *= 2
    raise SolverError("the series for one step does not converge in this medium; use a shorter dt")


def terms_needed(sizes: np.ndarray, allowed: float) -> int:
    """How many of the terms with these `sizes` leave an error below `allowed`."""
    return max(1, int(np.count_nonzero(np.cumsum(sizes[::-1]) > allowed)))


def outside_bound(omega_max: float) -> SolverError:
    return SolverError(
        f"the series for a step diverged: this medium has a frequency or a rate of decay beyond the bound "
        f"found for it, ω = {omega_max:.6g}. Smooth its sharpest contrast, or change the grid"
    )


class Series:
    def __init__(self, operator: Stiffness) -> None:
        self.operator = operator

    def nodes(self, count: int) -> np.ndarray:
        """The floor, followed by `count` Chebyshev points of the spectrum."""
        operator = self.operator
        return operator.floor + operator.unit * operator.reach * np.r_[0, half_sines(count) ** 2]

    def within_a_period(self, count: int, h: float) -> np.ndarray:
        """`h` less each node's whole periods. That takes more digits: rounded phases make energy drift."""
        operator, times = self.operator, np.full(count + 1, h)
        if h * h * operator.ceiling < np.pi**2:
            return times
        with decimal.localcontext(decimal.Context(prec=34)):
            floor, band, span = map(Decimal, (operator.floor, operator.unit * operator.reach, h))
            angle = _PI / (4 * count)
            sine = sum((-1) ** j * angle ** (2 * j + 1) / math.factorial(2 * j + 1) for j in range(14))
            # sin (2j + 1)a follows the recurrence of the Chebyshev polynomials in cos 2a.
            before, factor, square = -sine, 2 - 4 * sine * sine, floor
            for j in range(count + 1):
                if square > 0:
                    times[j] = span.remainder_near(2 * _PI / square.sqrt())
                square, before, sine = floor + band * sine * sine, sine, factor * sine - before
        return times

    def add(
        self,
        values: np.ndarray,
        coefficients: np.ndarray,
        sums: np.ndarray,
        stepwise: bool = False,
        observe: Callable[[np.ndarray], None] | None = None,
    ) -> None:
        """Add two functions of Ω², times `values`, to the two `sums`. `observe` is shown each term."""
        operator, (term, step, raw) = self.operator, np.empty((3, *sums.shape[1:]), sums.dtype)
        domain, real = operator.domain, term.dtype.type
        term[...], step[...] = values, 0
        size = operator.inner(term, term)
        idle = not size and not domain.comm.largest(term)
        firsts, seconds = coefficients.astype(real)
        for total, weight in zip(sums, (firsts[0], seconds[0]), strict=True):
            total += np.multiply(term, weight, raw)
        if observe:
            observe(term)
        flat = [part.reshape(len(term), -1) for part in (term, step, raw, *sums)]
        fixed, factor = (*flat[:3], operator.scale, operator.extra), real(2 / operator.reach)
        for k in range(1, len(firsts)):
            if not idle:
                domain.poll()
                operator.apply(term, raw)
                operator.over_points(
                    kernels.chebyshev_term, *fixed, factor, stepwise, firsts[k], flat[3], seconds[k], flat[4]
                )
                factor = real(4 / operator.reach)
            if observe:
                observe(term)
        # Within the bound no term is larger than the first, and beyond it they grow exponentially.
        if 1e-60 < size < 1e60 and not operator.inner(term, term) < 4 * size:
            raise outside_bound(operator.ceiling**0.5)
