"""A packet's energy moves at the group velocity."""

import numpy as np
import pytest
from support import at, error

import wavesolve as ws

LINE = ws.Grid((-60, 60, 512))


def centroid(run, grid, mass):
    """Of the energy density, with the gradient from numpy's FFT."""
    density = run.v**2 + mass**2 * run.u**2
    for index, axis in enumerate(grid.axes):
        k = np.moveaxis(np.fft.fftfreq(axis.n, axis.spacing).reshape(-1, *[1] * (run.u.ndim - 1)), 0, index)
        density += np.fft.ifft(2j * np.pi * k * np.fft.fft(run.u, axis=index), axis=index).real ** 2
    return np.array([(density * x).sum() for x in grid.coords]) / density.sum()


def mean_velocity(packet, mass, slowdown=lambda omega: 1):
    """The energy-weighted mean of k/ω over the Gaussian spectrum, by Gauss–Hermite quadrature."""
    nodes, weights = np.polynomial.hermite.hermgauss(60)
    k = np.meshgrid(*(part + nodes / packet.width for part in np.atleast_1d(packet.k)), indexing="ij")
    omega = np.sqrt(sum(part**2 for part in k) + mass**2)
    energy = omega**2 * np.prod(np.meshgrid(*[weights] * len(k), indexing="ij"), axis=0)
    return np.array([(energy * part / omega * slowdown(omega)).sum() for part in k]) / energy.sum()


def speed(grid, packet, t, **options):
    run = ws.Simulation(ws.KleinGordon(2), grid, packet, **options)
    start = centroid(run, grid, 2)
    run.advance(t)
    return (centroid(run, grid, 2) - start) / t


@pytest.mark.parametrize("dt", [None, 0.01, 7.0])
@pytest.mark.parametrize(
    ("grid", "packet"),
    [
        (LINE, ws.WavePacket(k=-2, center=10, width=4)),
        (ws.Grid((-30, 30, 128), (-32, 32, 144)), ws.WavePacket(k=(2, -1.5), center=(-4, 3), width=3)),
    ],
)
def test_the_centroid_speed_is_exact_at_any_step(grid, packet, dt):
    assert error(speed(grid, packet, 14, dt=dt), mean_velocity(packet, 2)) < 1e-11


@pytest.mark.parametrize(
    ("method", "slowdown"),
    [
        ("leapfrog", lambda w: (1 - (w * 0.05) ** 2) ** -0.5),
        ("midpoint", lambda w: 1 / (1 + (w * 0.05) ** 2)),
    ],
)
def test_the_classical_schemes_err_as_their_formulas_say(method, slowdown):
    packet = ws.WavePacket(k=2, center=-15, width=4)
    exact, predicted = mean_velocity(packet, 2), mean_velocity(packet, 2, slowdown)
    assert error(speed(LINE, packet, 40, method=method, dt=0.1) - exact, predicted - exact) < 0.01


@pytest.mark.parametrize("boundary", ["periodic", "dirichlet"])
def test_a_packet_has_its_formula_and_goes_one_way(boundary):
    grid = ws.Grid((-60, 60, 512), boundary=boundary)
    s = grid.coords[0] - 5 + 20
    run = at(20, ws.Wave(), grid, ws.WavePacket(k=-3, center=5, width=3, amplitude=2j))
    assert error(run.u, 2j * np.exp(-(s**2) / 18) * np.cos(3 * s)) < 1e-12


def test_a_packet_wraps_round_a_periodic_edge():
    s = (LINE.coords[0] - 58 - 10 + 60) % 120 - 60
    run = at(10, ws.Wave(), LINE, ws.WavePacket(k=3, center=58, width=3))
    assert error(run.u, np.exp(-(s**2) / 18) * np.cos(3 * s)) < 1e-12


def test_a_damped_packet_leaves_nothing_behind():
    run = at(25, ws.KleinGordon(damping=0.2), LINE, ws.WavePacket(k=3, width=3))
    assert np.abs(run.u[LINE.coords[0] < 0]).max() < 1e-10 * np.abs(run.u).max()


@pytest.mark.parametrize(("branch", "mass", "shape"), [(0, 1, (0.8, -0.6)), (1, 3, (0.6, 0.8))])
def test_a_branch_of_coupled_fields(branch, mass, shape):
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    equation = ws.Coupled(mass2=turn @ np.diag([1, 9]) @ turn.T)
    run = at(9, equation, LINE, ws.WavePacket(k=3, width=3, branch=branch))
    alone = at(9, ws.KleinGordon(mass), LINE, ws.WavePacket(k=3, width=3)).u
    assert error([run.u["a"], run.u["b"]], np.outer(shape, alone)) < 1e-12


@pytest.mark.parametrize(
    ("packet", "message"),
    [
        (ws.WavePacket(k=(1, 2)), "u0 has k=.*1 dimension"),
        (ws.WavePacket(k=20), "resolves only"),
        (ws.WavePacket(k=1, center=70), "center of u0 lies outside"),
        (ws.WavePacket(k=1, branch=1), "branch 1"),
    ],
)
def test_a_packet_that_does_not_fit_is_refused(packet, message):
    with pytest.raises(ValueError, match=message):
        ws.Simulation(ws.Wave(), LINE, packet)
