"""Several fields, and any Ω²(k)."""

import numpy as np
import pytest
import xarray as xr
from scipy.linalg import expm
from support import at, error, ring

import wavesolve as ws


def elastic(kx, ky):
    """P waves at speed 2 and S waves at speed 1."""
    shear = kx**2 + ky**2
    return [[shear + 3 * kx**2, 3 * kx * ky], [3 * kx * ky, shear + 3 * ky**2]]


ELASTIC = ws.Dispersive(elastic, fields=("a", "b"))


def test_the_conversion_formula():
    c, s = np.cos(0.4), np.sin(0.4)
    turn = np.array([[c, s], [-s, c]])
    omega, grid = np.sqrt([4 + 1, 4 + 2.5]), ring(8)
    wave = np.exp(2j * grid.coords[0])
    velocity = -1j * (turn @ np.diag(omega) @ turn.T)[:, :1] * wave
    equation = ws.Coupled(mass2=turn @ np.diag([1, 2.5]) @ turn.T)
    run = at(7, equation, grid, {"a": wave}, dict(zip("ab", velocity, strict=True)))
    assert error(np.abs(run.u["b"]) ** 2, np.sin(0.8) ** 2 * np.sin(np.diff(omega) * 3.5) ** 2) < 1e-13


@pytest.mark.parametrize("damping", [0, 0.4])
@pytest.mark.parametrize(
    ("mass2", "speed"),
    [
        ([[2, 1, 0], [1, 3, -1], [0, -1, 1]], (1, 2, 0.5)),
        ([[1, -1], [-1, 1]], 1),  # singular
        ([[-2, 1], [1, 1]], 1),  # indefinite
        ([[1, 2], [-0.5, 3]], (1, 2)),  # not symmetric
        ([[1, 1], [0, 1]], 1),  # defective
        ([[2, 1j], [-1j, 1]], 1),
        ([[2, 1j], [0, 1 + 0.1j]], 1),
    ],
)
def test_any_mass_matrix_with_a_source(mass2, speed, damping):
    n, grid = len(mass2), ring(6, 5)
    names, (x, y) = "abc"[:n], grid.coords
    modes = [(0, 1 + 0 * x * y), (5, np.cos(2 * x - y))]
    shape = modes[0][1] + modes[1][1]
    source = {"b": ws.Source(shape, "exp(-0.3*t)")}
    equation = ws.Coupled(tuple(names), mass2, speed, damping=damping, source=source)
    run = at(2, equation, grid, {"a": shape}, {"b": 2 * shape}, dt=0.7)
    exact = 0
    for k2, mode in modes:
        system = np.zeros((2 * n + 1, 2 * n + 1), complex)
        system[:n, n:-1], system[n:-1, n:-1] = np.eye(n), -2 * damping * np.eye(n)
        system[n:-1, :n] = -np.array(mass2) - k2 * np.square(speed) * np.eye(n)
        system[n + 1, -1], system[-1, -1] = 1, -0.3
        start = np.zeros(2 * n + 1)
        start[[0, n + 1, -1]] = 1, 2, 1
        exact = exact + np.multiply.outer((expm(2 * system) @ start)[:-1], mode)
    assert error([*run.u.values(), *run.v.values()], exact) < 1e-12


def test_elastic_p_and_s_waves():
    grid = ring(12, 10)
    phase = 3 * grid.coords[0] - 4 * grid.coords[1]
    p, s = (np.multiply.outer(way, np.cos(phase)) for way in ([0.6, -0.8], [0.8, 0.6]))
    run = at(1.1, ELASTIC, grid, dict(zip("ab", p + s, strict=True)))
    assert error(list(run.u.values()), p * np.cos(11) + s * np.cos(5.5)) < 1e-13


@pytest.mark.filterwarnings("ignore::wavesolve.WavesolveWarning")
@pytest.mark.parametrize(
    "omega2", [elastic, lambda kx, ky: [[kx**2 + 1, 1j * (kx + ky)], [-1j * (kx + ky), ky**2 + 9]]]
)
def test_terms_odd_in_k_keep_noise_real_and_its_energy(omega2):
    equation, grid = ws.Dispersive(omega2, ("a", "b")), ring(8, 6)
    noise = dict(zip("ab", np.random.default_rng(3).normal(size=(2, 8, 6)), strict=True))
    run = at(0.3, equation, grid, noise)
    assert run.u["a"].dtype == float
    # Starting again from the real fields would lose whatever was not real in the modes.
    again = at(-0.3, equation, grid, run.u, run.v)
    assert again.energy == pytest.approx(ws.Simulation(equation, grid, noise).energy, rel=1e-13)
    assert error(again.u["b"], noise["b"]) < 1e-13


@pytest.mark.parametrize("omega2", ["k^4", lambda k: k**4])
def test_a_plate_between_walls(omega2):
    grid = ws.Grid((0, np.pi, 8), boundary="dirichlet")
    run = at(2, ws.Dispersive(omega2), grid, "sin(3*x)")
    assert error(run.u, np.sin(3 * grid.coords[0]) * np.cos(18)) < 1e-13


def test_a_vector_potential_makes_the_run_complex():
    grid = ring(8)
    wave = np.exp(2j * grid.coords[0])
    run = at(1, ws.Dispersive("(kx - 0.5)^2"), grid, wave.real)
    assert error(run.u, (wave * np.cos(1.5) + wave.conj() * np.cos(2.5)) / 2) < 1e-14


def test_the_theory():
    k = np.array([0.0, 0.3, 4.0])
    equation = ws.KleinGordon(3, 2)
    assert np.allclose(equation.omega(k), np.hypot(2 * k, 3), rtol=1e-15, atol=0)
    assert np.allclose(equation.group_velocity(2, 0), [8 / 5, 0], rtol=1e-15, atol=0)
    assert ws.Wave(damping=3).omega(5) == 4
    assert np.allclose(ELASTIC.omega(3, 4), [5, 10], rtol=1e-14, atol=0)
    assert error(ELASTIC.group_velocity(3, 4), [[0.6, 1.2], [0.8, 1.6]]) < 1e-11
    for scale in (1, 1e7):
        water, q = ws.Dispersive(lambda k, s=scale: np.abs(k) * np.tanh(np.abs(k) / s)), k[1:]
        exact = (np.tanh(q) + q / np.cosh(q) ** 2) / (2 * np.sqrt(scale * q * np.tanh(q)))
        assert error(water.group_velocity(q * scale), exact) < 1e-11
    with pytest.raises(ValueError, match="speed varies in space"):
        ws.Wave("1 + x^2").omega(1)


def test_elastic_coupling_between_walls_is_refused():
    with pytest.raises(ValueError, match="omega2 is not even in ky"):
        ws.Simulation(ELASTIC, ring(8, 8, boundary={"y": "dirichlet"}))


def test_the_theory_broadcasts_dataarrays_by_name():
    kx, ky = (xr.DataArray(values, {name: values}) for name, values in (("kx", [3, 6]), ("ky", [4, 8])))
    assert ws.Wave().omega(kx, ky).sel(kx=6, ky=4) == np.hypot(6, 4)
    assert ELASTIC.group_velocity(kx, ky).dims == ("component", "kx", "ky", "branch")


def test_round_off_in_unstable_modes_is_not_passed_off_as_a_result():
    equation = ws.Dispersive("k^2 - 1")
    assert error(at(40, equation, ring(16), 1).u, np.cosh(40)) < 1e-13
    with pytest.warns(ws.WavesolveWarning, match="round-off may show.*rate of 1 "):
        at(40, equation, ring(16), "cos(3*x + 1)")
    with pytest.warns(ws.WavesolveWarning, match="round-off may show"):
        at(5, ws.Wave(damping=4), ring(16), "cos(x)").advance(0)


def test_a_weak_one_way_coupling_counts_beside_huge_frequencies():
    equation = ws.Dispersive([["k^4 + 1", "0.001"], ["0", "k^4 + 4"]], fields=("a", "b"))
    run = at(10, equation, ring(2048), {"b": 1})
    assert error(run.u["a"], (np.cos(20) - np.cos(10)) / 3000) < 1e-11
