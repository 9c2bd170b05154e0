import numpy as np
import pytest
from oscillators.references import MATRICES, error, flow

from wavesolve.errors import InputError
from wavesolve.oscillators.filters import gautschi_weight, mollifier
from wavesolve.oscillators.propagator import propagator, shears

SCALARS = [
    *[(w, 0.0, 1.3) for w in (0.0, 1e-300, 1e-12, -1e-12, 0.5, 7.0, -9.0)],
    *[(w, 2.0, h) for w in (0.0, 4.0, 4 + 1e-13, 4 - 1e-13, 3.0, 29.0, -3.0) for h in (1e-7, 0.3, -1.1, 9.0)],
    (1.0, 1e6, 1.0),
    (1.0, 1e6, 1e6),
    (0.0, 1e6, 1.0),
    (1.0, -0.2, 3.0),
    (1e30, 0.0, 1e-15),
    (1e30, 3e14, 2e-15),
    (1e-30, 3e-15, 2e15),
    (2.0, 1.0, 0.0),
]


@pytest.mark.parametrize(("omega2", "damping", "h"), SCALARS)
def test_every_entry_is_right_to_round_off(omega2, damping, h):
    for entry, expected in zip(propagator(omega2, h, damping), flow(omega2, h, damping), strict=True):
        assert error(entry, expected) < 3e-14


def test_a_huge_angle_keeps_its_phase():
    assert error(propagator(4.0, 2.0**40), flow(4.0, 2.0**40)) < 1e-15


@pytest.mark.parametrize(("damping", "h"), [(0.0, -2.5), (2.0, 30.0), (1e6, 1e5)])
def test_a_stack_of_awkward_matrices(damping, h):
    steps = np.array(propagator(np.array(list(MATRICES.values())), h, damping, matrix=True))
    for index, (name, omega2) in enumerate(MATRICES.items()):
        assert error(steps[:, index], flow(omega2, h, damping)) < 5e-14, name


@pytest.mark.parametrize("unit", [1e-15, 1e15])
def test_matrices_are_scale_free(unit):
    step = propagator(MATRICES["defective"] / unit**2, 3 * unit, 0.1 / unit, matrix=True)
    for entry, power, expected in zip(
        step, (0, 1, -1, 0, 2, 1), flow(MATRICES["defective"], 3, 0.1), strict=True
    ):
        assert entry.dtype == float
        assert error(entry / unit**power, expected) < 1e-14


@pytest.mark.parametrize("damping", [0.0, 1.5])
def test_arrays_longer_than_a_block_and_empty_ones(damping):
    omega2 = np.linspace(0, 40, 30000).reshape(100, 300).T
    step = np.array(propagator(omega2, 0.4, damping))
    for index in [(0, 0), (150, 3), (299, 99)]:
        assert error(step[:, *index], flow(omega2[index], 0.4, damping)) < 1e-15
    assert propagator(np.empty((0, 3)), 0.4, damping).xf.shape == (0, 3)


@pytest.mark.parametrize("rule", ["exact", "leapfrog", "midpoint"])
def test_shears_multiply_out_to_the_propagator(rule):
    omega2 = np.array([0, 1e-6, 1, 2, np.pi, 4, 2 * np.pi, 30]) ** 2
    a, b, sign = shears(omega2, -1.0, rule)
    product = sign * np.array([1 - a * b, b, a * (a * b - 2), 1 - a * b])
    np.testing.assert_allclose(product, propagator(omega2, -1.0, rule=rule)[:4], rtol=1e-14, atol=1e-14)


@pytest.mark.parametrize("rule", ["leapfrog", "midpoint"])
@pytest.mark.parametrize("omega2", [3.0, MATRICES["non-symmetric"]])
def test_classical_rules_have_second_order(rule, omega2):
    coarse, fine = (
        error(propagator(omega2, h, 0.4, matrix=np.ndim(omega2) == 2, rule=rule), flow(omega2, h, 0.4))
        for h in (0.02, 0.01)
    )
    assert np.log2(coarse / fine) == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize("damping", [0.01, 1.0, 1e6])
def test_leapfrog_is_stable_with_any_damping(damping):
    step = np.reshape(propagator(3.99, 1.0, damping, rule="leapfrog")[:4], (2, 2))
    assert np.abs(np.linalg.eigvals(step)).max() < 1


def test_filters():
    omega = np.array([1e-9, 1.0, 2 * np.pi, 9.0])
    np.testing.assert_allclose(gautschi_weight(omega**2, 1.0), np.tan(omega / 2) / omega, atol=1e-15)
    np.testing.assert_allclose(mollifier(omega**2, -1.0), np.sin(omega) / omega, atol=1e-15)
    assert gautschi_weight(-4.0, 1.0) == pytest.approx(np.tanh(1) / 2, rel=1e-14)
    assert (gautschi_weight(4.0, 0.0, 1.0), mollifier(4.0, 0.0)) == (0, 1)
    _, xv, _, _, xf, _ = flow(MATRICES["defective"], 0.7, 0.3)
    assert error(xv @ gautschi_weight(MATRICES["defective"], 0.7, 0.3, matrix=True), xf) < 1e-14


def test_bad_input():
    with pytest.raises(InputError, match="did you mean 'leapfrog'"):
        propagator(1.0, 1.0, rule="leapfrg")
    with pytest.raises(InputError, match="square"):
        propagator(np.ones((2, 3)), 1.0, matrix=True)
    with pytest.raises(InputError, match="complex"):
        propagator(1j, 1.0)
    with pytest.raises(InputError, match="omega2 reaches -1"):
        shears([-1.0], 1.0)
