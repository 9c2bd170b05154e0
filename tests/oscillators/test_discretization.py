"""The propositions of sections 2 to 4 of the paper, on solutions from scipy's matrix exponential."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oscillators.references import MATRICES, error
from scipy.linalg import expm, sqrtm, tanm

from wavesolve.errors import InputError
from wavesolve.oscillators import Discretization, Oscillator, propagator

EVEN, UNEVEN = 0.4 * np.arange(8), np.array([0, 0.3, 0.9, 1.0, 1.7, 2.05, 2.9])
few = settings(max_examples=10)
frequencies, steps, values = (
    st.floats(0.2, 3),
    st.floats(0.1, 0.9),
    st.integers(-30, 30).map(lambda n: n / 10),
)


def motion(omega2, g, x0, v0, times, damping=0.0):
    stiffness = np.atleast_2d(omega2)
    n = len(stiffness)
    generator = np.zeros((2 * n + 1, 2 * n + 1), np.result_type(stiffness, float))
    generator[:n, n:-1] = np.eye(n)
    generator[n:-1] = np.column_stack([-stiffness, -2 * damping * np.eye(n), np.atleast_1d(g)])
    states = expm(generator * times[:, None, None]) @ np.hstack([x0, v0, 1])
    return (part.reshape(len(times), *np.shape(x0)) for part in (states[:, :n], states[:, n:-1]))


def close(value, expected):
    np.testing.assert_allclose(value, expected, rtol=1e-11, atol=1e-11)


@few
@given(frequencies, steps, values)
def test_the_difference_operator_factors_the_free_equation(omega, eps, v0):
    times = eps * np.arange(6)
    x, v = motion(omega**2, 0, 1, v0, times)
    scheme = Discretization(Oscillator(omega**2), times)
    close(scheme.difference(x), v[:-1])
    close(scheme.difference(scheme.difference(x)), -(omega**2) * x[:-2])


@few
@given(frequencies, steps, values, values)
def test_equivalent_forms_with_a_constant_force(omega, eps, g, v0):
    times, angle = eps * np.arange(6), omega * eps
    scheme = Discretization(Oscillator(omega**2, force=g), times)
    exact, _ = motion(omega**2, g, 1, v0, times)
    x, delta = scheme.positions(*exact[:2]), scheme.difference
    close(x, exact)
    close(np.diff(x, 2) / (2 / omega * np.sin(angle / 2)) ** 2 + omega**2 * x[1:-1], g)
    close(delta(delta(x)) + omega**2 * x[:-2], g / np.cos(angle / 2) ** 2)
    close(delta(delta(x) - g / omega * np.tan(angle / 2)) + omega**2 * x[:-2], g)


@few
@given(frequencies, st.lists(steps, min_size=2, max_size=5), values)
def test_variable_steps(omega, eps, g):
    eps = np.array(eps)
    times = np.append(0, np.cumsum(eps))
    scheme = Discretization(Oscillator(omega**2, force=g), times)
    exact, v = motion(omega**2, g, 1, 0.5, times)
    x = scheme.positions(*exact[:2])
    a, b = np.sin(omega * eps), np.sin(omega * (eps[1:] + eps[:-1]))
    close(a[:-1] * x[2:] - b * x[1:-1] + a[1:] * x[:-2], g / omega**2 * (a[1:] + a[:-1] - b))
    close(scheme.velocities(exact), v[:-1])
    close(scheme.deltas(), 2 / omega * np.tan(omega * eps / 2))
    close(scheme.trapezoid(1, 0.5), [exact, v])


@few
@given(frequencies, steps, values, values)
def test_the_four_energies_are_conserved_and_related(omega, eps, g, v0):
    times, angle = eps * np.arange(6), omega * eps
    x, _ = motion(omega**2, g, 1, v0, times)
    e0, e1, e2, e3 = (Discretization(Oscillator(omega**2, force=g), times).energies(x, k) for k in range(4))
    close(
        e0, x[1] ** 2 - 2 * np.cos(angle) * x[1] + 1 - (1 + x[1]) * (2 * np.sin(angle / 2) / omega) ** 2 * g
    )
    close(e1, (omega / (2 * np.sin(angle / 2))) ** 2 / 2 * e0)
    close(e2, (1 + np.tan(angle / 2) ** 2) * e1)
    close(e3, e2 + (g / omega * np.tan(angle / 2)) ** 2 / 2)  # the paper lacks this half
    close(e3, v0**2 / 2 + omega**2 / 2 - g)


@few
@given(frequencies, st.floats(0, 0.95), steps)
def test_damping_reduces_to_the_free_oscillator(omega0, fraction, eps):
    gamma, rest = fraction * omega0, 1 / omega0**2
    x, v = Oscillator(omega0**2, gamma, 1).solve(2, 3, eps)
    step = propagator(omega0**2 - gamma**2, eps)
    start, speed = 2 - rest, 3 + gamma * (2 - rest)
    close(np.exp(gamma * eps) * (x - rest), step.xx * start + step.xv * speed)
    close(np.exp(gamma * eps) * (v + gamma * (x - rest)), step.vx * start + step.vv * speed)


@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.parametrize("times", [EVEN, UNEVEN, -EVEN], ids=["even", "uneven", "backwards"])
def test_matrices(name, times):
    omega2, g = MATRICES[name], np.array([0.7, -0.2])
    x, v = motion(omega2, g, [1, 2], [0, -1], times)
    scheme = Discretization(Oscillator(omega2, force=g), times)
    close(scheme.positions(*x[:2]), x)
    close(scheme.velocities(x), v[:-1])
    close(scheme.trapezoid(x[0], v[0]), [x, v])
    delta = scheme.deltas()
    close(np.einsum("nij,nj->ni", delta, (v[1:] + v[:-1]) / 2), np.diff(x, axis=0))
    close(np.einsum("nij,nj->ni", delta, g - (x[1:] + x[:-1]) @ omega2.T / 2), np.diff(v, axis=0))
    if times is not UNEVEN:
        close(scheme.velocities(x, central=True), v[1:-1])
    if np.array_equal(omega2, omega2.conj().T):
        close(scheme.energies(x), 0.5 + (x[0] @ omega2 @ x[0]).real / 2 - g @ x[0])
        for kind in range(3 if times is EVEN else 0):
            close(np.diff(scheme.energies(x, kind)), 0)


def test_delta_of_a_matrix():
    root = sqrtm(MATRICES["non-symmetric"])
    delta = Discretization(Oscillator(MATRICES["non-symmetric"]), EVEN).deltas()[0]
    close(delta, 2 * np.linalg.solve(root, tanm(root * 0.2)))


@pytest.mark.parametrize("times", [EVEN, UNEVEN])
@pytest.mark.parametrize("damping", [0.0, 0.5, 2.0, 1e3])
def test_a_polynomial_force_with_any_damping(times, damping):
    t = times + 5
    scheme = Discretization(Oscillator(4, damping, f"4 t^3 + {6 * damping} t^2 + 6 t"), t)
    free, speed = motion(4, 0, 1, 0, times, damping)
    x, v = t**3 + free, 3 * t**2 + speed
    close(scheme.positions(*x[:2]), x)
    close(scheme.velocities(x), v[:-1])
    if times is EVEN and not damping:
        close(scheme.velocities(x, central=True), v[1:-1])


def test_the_recurrence_keeps_its_digits_at_a_tiny_step():
    x = Discretization(Oscillator(1), 1e-6 * np.arange(10001)).positions(0, np.sin(1e-6))
    assert error(x[-1], np.sin(1e-2)) < 1e-12  # as printed: 1e-9


def test_half_a_period_has_positions_but_no_velocities():
    scheme = Discretization(Oscillator(1, force=3), np.pi * np.arange(5))
    close(scheme.positions(1, 5), [1, 5, 1, 5, 1])
    close(scheme.trapezoid(1, 2), [[1, 5, 1, 5, 1], [2, -2, 2, -2, 2]])
    with pytest.raises(InputError, match="multiple of π"):
        scheme.velocities([1, 5, 1, 5, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Discretization(4.0, EVEN), "give an Oscillator"),
        (lambda: Discretization(Oscillator(1), [0, 1, 1]), "1 after 1"),
        (lambda: Discretization(Oscillator(1), EVEN).velocities([1, 2]), "8 times"),
        (lambda: Discretization(Oscillator(1), UNEVEN).energies(UNEVEN, 1), "even steps"),
        (lambda: Discretization(Oscillator(1), EVEN).energies(EVEN, 4), "kind is 4"),
        (lambda: Discretization(Oscillator(1, 0.1), EVEN).deltas(), "without damping"),
        (lambda: Discretization(Oscillator(1, force="t"), EVEN).trapezoid(1, 0), "constant force"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
