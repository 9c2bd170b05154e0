"""The two problems, and reference solutions that share no code or method with any solver.

Both are u_tt = Δu − u − λu³ on [−20, 20)², periodic, from rest to t = 10.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

LO, HI, T_END = -20.0, 20.0, 10.0
LENGTH = HI - LO
TARGET = 1e-6


class Problem(NamedTuple):
    coupling: int  # λ
    u0: Callable


PROBLEMS = {
    "packet": Problem(0, lambda x, y: np.exp(-(x**2 + y**2) / 8) * np.cos(6 * x)),
    "cubic": Problem(1, lambda x, y: 2 * np.exp(-(x**2 + y**2) / 2)),
}


def points(shape):
    """The x and y of a periodic grid that starts at LO, as a column and a row."""
    return np.ix_(*(np.linspace(LO, HI, n, endpoint=False) for n in shape))


def _packet(x, y, modes):
    """The Fourier series of the solution, with the Gaussian's transform in closed form."""
    k = 2 * np.pi / LENGTH * np.arange(-modes, modes + 1)
    kx, ky = np.ix_(k, k)
    spectrum = 8 * np.pi / LENGTH**2 * np.exp(-2 * ((kx - 6) ** 2 + ky**2))
    return np.cos(x * k) @ (spectrum * np.cos(np.sqrt(1 + kx**2 + ky**2) * T_END)) @ np.cos(k[:, None] * y)


@cache
def _radial_series(modes):
    """Cosine coefficients of u(r) at the end, from u_tt = u_rr + u_r / r − u − u³ by collocation."""
    from scipy.integrate import solve_ivp

    r = (np.arange(modes) + 0.5) * HI / modes
    k = np.arange(modes) * np.pi / HI
    cos, sin = np.cos(np.outer(r, k)), np.sin(np.outer(r, k))
    analyse = np.linalg.inv(cos)
    laplacian = (-(k**2) * cos - k * sin / r[:, None]) @ analyse

    def rate(t, state):
        u, v = state.reshape(2, -1)
        return np.concatenate([v, laplacian @ u - u - u**3])

    start = np.concatenate([PROBLEMS["cubic"].u0(r, 0), np.zeros(modes)])
    # The step shrinks with the spacing, so that a comparison of two resolutions tests both.
    run = solve_ivp(rate, (0, T_END), start, "DOP853", rtol=1e-11, atol=1e-13, max_step=4 / modes)
    return analyse @ run.y[:modes, -1]


def _cubic(x, y, modes):
    """The solution is radial, because it is still below round-off at the edge of the box."""
    r = np.minimum(np.hypot(x, y), HI)
    return np.polynomial.chebyshev.chebval(np.cos(np.pi * r / HI), _radial_series(modes))


@cache
def _converged(name):
    """The reference as a function of x and y, and its largest magnitude."""
    solution = {"packet": _packet, "cubic": _cubic}[name]
    coarse, fine = (solution(*points((256, 256)), modes) for modes in (256, 384))
    peak = np.abs(fine).max()
    change = np.abs(fine - coarse).max() / peak
    if not change < TARGET / 1000:
        raise RuntimeError(f"the reference for {name} has not converged: it changes by {change:.1e}")
    return lambda x, y: solution(x, y, 384), peak


def error(name, x, y, u):
    """max|u − reference| / max|reference|, for one or more arrays u on the axes x and y."""
    reference, peak = _converged(name)
    return float(np.abs(u - reference(*np.ix_(x, y))).max() / peak)
