import mpmath as mp
import numpy as np
import pytest
from oscillators.references import error
from scipy.spatial.transform import Rotation

from wavesolve.errors import InputError
from wavesolve.oscillators import binet, kepler

TILT = Rotation.from_rotvec([0.3, -2.0, 1.1]).as_matrix()


def conic(e, angle, mu=1.0):
    """The state at a true anomaly on the tilted conic with semi-latus rectum 1."""
    cos, sin = np.cos(angle), np.sin(angle)
    return TILT @ [cos, sin, 0] / (1 + e * cos), np.sqrt(mu) * TILT @ [-sin, e + cos, 0]


def lagrange(r0, v0, t, mu=1.0):
    """The position from Kepler's equation and the f and g functions, in 60 digits."""
    with mp.workdps(60):
        r0, v0 = mp.matrix(list(r0)), mp.matrix(list(v0))
        radius, inward = mp.norm(r0), mp.fdot(r0, v0)
        beta = 2 * mp.mpf(mu) / radius - mp.fdot(v0, v0)

        def stumpff(s):
            angle = mp.sqrt(mp.mpc(beta)) * s
            first = s * mp.sinc(angle).real
            return first, (1 - mp.cos(angle).real) / beta, (s - first) / beta

        def late(s):
            return mp.fdot([radius, inward, mu], stumpff(s)) - t

        low, high = mp.mpf(0), mp.mpf(t) / radius * 1e-9
        while late(high) * t < 0:
            low, high = high, 2 * high
        for _ in range(90):
            middle = (low + high) / 2
            low, high = (middle, high) if late(middle) * t < 0 else (low, middle)
        _, second, third = stumpff(low)
        return np.array((1 - mu * second / radius) * r0 + (t - mu * third) * v0, float).ravel()


@pytest.mark.parametrize("e", [0, 0.5, 0.99, 1 - 1e-9, 1, 1 + 1e-9, 1.5, 100])
def test_every_conic_at_any_time(e):
    r0, v0 = conic(e, -1.2)
    times = [1e-9, 0.7, -30.0, 1e7]
    for t, r in zip(times, kepler(r0, v0, times)[0], strict=True):
        assert error(r, lagrange(r0, v0, t)) < 1e-14


@pytest.mark.parametrize("angle", [0, 2.0, 3.0, np.pi])
def test_invariants_over_a_thousand_orbits(angle):
    e, period = 0.99, 2 * np.pi / (1 - 0.99**2) ** 1.5
    r0, v0 = conic(e, angle)
    anomaly = 2 * np.arctan(np.sqrt((1 - e) / (1 + e)) * np.tan(angle / 2))
    since_pericentre = (anomaly - e * np.sin(anomaly)) / (2 * np.pi)
    times = np.append(
        np.linspace(0, 1000, 3002), np.arange(1001) - since_pericentre + np.linspace(-1e-3, 1e-3, 1001)
    )
    r, v = kepler(r0, v0, period * times)
    radius, momentum = np.linalg.norm(r, axis=1), np.cross(r, v)
    assert radius.min() == pytest.approx(1 / (1 + e), rel=1e-4)
    assert error((v * v).sum(axis=1) / 2 - 1 / radius, (e * e - 1) / 2) < 1e-12
    assert error(momentum, TILT[:, 2]) < 1e-12
    assert error(np.cross(v, momentum) - r / radius[:, None], e * TILT[:, 0]) < 1e-12


@pytest.mark.parametrize("mu", [1.0, -1.0])
def test_a_fly_by_from_far_away(mu):
    r0, v0 = [-1e5, 1.0], [1.0, 0.0]
    assert error(kepler(r0, v0, 2e5, mu)[0], lagrange(r0, v0, 2e5, mu)) < 1e-10


def test_an_exact_parabola_and_a_radial_fall():
    assert error(kepler([2, 0], [0, 1], 16 / 3), [[0, 4], [-0.5, 0.5]]) < 1e-15
    r, v = kepler([0, 0, 2], [0, 0, 0], [np.pi / 2 + 1, 2 * np.pi])
    assert error([r[:, 2], v[:, 2]], [[1, 2], [-1, 0]]) < 1e-15


def test_the_earth_in_si_units():
    r0, v0, mu = [1.471e11, 0, 0], [0, 3.029e4, 0], 1.32712e20
    assert error(kepler(r0, v0, 1e9, mu)[0], lagrange(r0, v0, 1e9, mu)) < 1e-14


@pytest.mark.parametrize("e", [0, 0.99, 1, 3])
def test_binet_traces_the_conic(e):
    angles = np.array([-0.5, 0, 1, 2.5] + [40] * (e < 1))
    for angle, *state in zip(angles, *binet(*conic(e, -1, 7), angles, 7), strict=True):
        assert error(state, conic(e, angle - 1, 7)) < 1e-14


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kepler([0, 0], [0, 1], 1), "r0 is zero"),
        (lambda: kepler([1, 0], [0, 1, 0], 1), "both 2 or both 3"),
        (lambda: kepler([1, 0], [0, 1], 1, mu=0), "mu is 0"),
        (lambda: binet([1, 0], [2, 0], 1), "use kepler"),
        (lambda: binet([1, 0], [0, 2], 2 * np.pi), "asymptotes"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
