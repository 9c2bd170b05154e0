import subprocess
import sys

import numpy as np
import pytest
from oscillators.references import MATRICES, error, flow

from wavesolve.errors import InputError, SolverError
from wavesolve.oscillators import Oscillator

TIMES = np.array([3.0, -1.0, 0.0, 0.4, 3.0])


@pytest.mark.parametrize("name", ["indefinite", "defective", "hermitian", "complex"])
def test_a_damped_system_with_mixed_forces_at_unordered_times(name):
    omega2, x0, v0 = MATRICES[name], [1, -2], [0.5, 0]
    x, v = Oscillator(omega2, 0.3, [2, "exp(-t)"]).solve(x0, v0, TIMES)
    assert x.dtype == v.dtype == omega2.dtype
    assert np.array_equal(x[0], x[4])
    assert error([x[2], v[2]], [x0, v0]) < 1e-15
    for i in (0, 1):
        xx, xv, vx, vv, xf, vf = flow(omega2, TIMES[i], 0.3)
        *_, dx, dv = flow(omega2, TIMES[i], 0.3, 0, -1.0)
        assert error(x[i], xx @ x0 + xv @ v0 + 2 * xf[:, 0] + dx[:, 1]) < 1e-14
        assert error(v[i], vx @ x0 + vv @ v0 + 2 * vf[:, 0] + dv[:, 1]) < 1e-14


@pytest.mark.parametrize("force", ["sin(2*t)", "2 sin(t) cos(t)", lambda t: np.sin(2 * t)])
def test_resonance_at_many_times(force):
    t = np.linspace(-20, 100, 5001)
    x, v = Oscillator(4, force=force).solve(0, 0, t)
    assert error(x, (np.sin(2 * t) - 2 * t * np.cos(2 * t)) / 8) < 1e-13
    assert error(v, t * np.sin(2 * t) / 2) < 1e-13


def test_the_papers_particular_solutions():
    omega2, f0, t = MATRICES["non-symmetric"], np.array([1.0, 2.0]), np.linspace(0, 5, 7)[:, None]
    inverse = np.linalg.inv(omega2)
    first, second = inverse @ f0, inverse @ inverse @ f0
    growing, wave = (np.linalg.solve(omega2 + shift * np.eye(2), f0) for shift in (0.25, -9))
    for text, phi, slope in [
        ("t^3", first * t**3 - 6 * second * t, -6 * second),
        ("exp(t/2)", growing * np.exp(t / 2), growing / 2),
        ("sin(3*t)", wave * np.sin(3 * t), 3 * wave),
    ]:
        x, _ = Oscillator(omega2, force=[text, f"2 * {text}"]).solve(phi[0], slope, t[:, 0])
        assert error(x, phi) < 1e-14


@pytest.mark.parametrize(
    "force",
    [
        [np.cos, lambda t: 2.0 + 0 * t],
        lambda t: [np.cos(t), 2],
        lambda t: np.array([1, 0]) * np.cos(t) + [0, 2],
        [(np.linspace(-2, 4, 2000), np.cos(np.linspace(-2, 4, 2000))), "2"],
    ],
)
def test_ways_to_give_a_vector_force(force):
    t = np.array([0.4, 1.0, 3.0])
    x, _ = Oscillator([4, 0], force=force).solve(0, 0, t)
    assert error(x.T, [(np.cos(t) - np.cos(2 * t)) / 3, t**2]) < 1e-14


@pytest.mark.parametrize(
    ("force", "exact"), [(np.exp, lambda t: np.expm1(t) - t), (lambda t: t**8, lambda t: t**10 / 90)]
)
def test_a_force_that_grows_does_not_swamp_early_times(force, exact):
    t = np.array([0.5, 1.0, 10.0, 40.0, 200.0])
    np.testing.assert_allclose(Oscillator(0, force=force).solve(0, 0, t)[0], exact(t), rtol=1e-12)


def test_a_short_kick_in_a_long_run():
    x, _ = Oscillator(1, force=lambda t: 1e3 * (abs(t - 700.3) < 5e-4)).solve(0, 0, [700, 1000])
    np.testing.assert_allclose(x, [0, 2e3 * np.sin(5e-4) * np.sin(299.7)], rtol=1e-8)


def test_optical_frequencies():
    t = np.linspace(0, 2e-14, 9)
    for force in ("1e30 * cos(1e15 * t)", lambda t: 1e30 * np.cos(1e15 * t)):
        x, _ = Oscillator(4e30, force=force).solve(0, 0, t)
        assert error(x, (np.cos(1e15 * t) - np.cos(2e15 * t)) / 3) < 1e-13


def test_shapes_and_types():
    assert Oscillator(1).solve(1, 0, 2.0)[0].shape == ()
    assert Oscillator(1, force="t").solve([1, 2, 3], 0, np.ones((4, 2)))[1].shape == (4, 2, 3)
    assert Oscillator(np.eye(2), force="t").solve(0, 0, [])[0].shape == (0, 2)
    assert Oscillator(1).solve(1, 1j, 2)[0] == pytest.approx(np.exp(2j), rel=1e-15)
    assert Oscillator(0, force=([0, 1], [2, 2])).solve(0, 0, 3) == pytest.approx((5, 2), rel=1e-14)


@pytest.mark.parametrize("name", ["symmetric", "singular", "hermitian"])
def test_energy_is_conserved(name):
    oscillator = Oscillator(MATRICES[name], force=[1, -1])
    energy = oscillator.energy(*oscillator.solve([1, 0], [0, 2], TIMES))
    np.testing.assert_allclose(energy, 2 + MATRICES[name][0, 0].real / 2 - 1, rtol=1e-14)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Oscillator(np.ones((2, 3))), r"omega2 has shape \(2, 3\)"),
        (lambda: Oscillator("4"), "omega2 is '4'"),
        (lambda: Oscillator(1j), "complex matrix"),
        (lambda: Oscillator(1, damping=np.nan), "damping is nan"),
        (lambda: Oscillator(np.eye(2), force=[1, 2, 3]), r"force has shape \(3,\)"),
        (lambda: Oscillator(np.eye(2), force=[1, "sin(x)"]), r"force\[1\]"),
        (lambda: Oscillator(np.eye(2)).solve([1, 2, 3], 0, 1), r"x0 has shape \(3,\)"),
        (lambda: Oscillator(1).solve(1, 0, [1, np.inf]), "times holds inf"),
        (lambda: Oscillator(MATRICES["defective"]).energy([1, 0], [0, 0]), "no energy"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_overflow_is_an_error():
    with pytest.raises(SolverError, match="t = 1000"):
        Oscillator(-1).solve(1, 0, [1, 1000])


def test_the_import_is_light():
    code = (
        "import sys, wavesolve.oscillators; print(*{'scipy', 'sympy', 'numba', 'xarray'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
