import numpy as np
import pytest
import xarray as xr

import wavesolve as ws
from wavesolve.analysis import transport

# Random data puts a signal in every mode, which the solver points out.
pytestmark = pytest.mark.filterwarnings("ignore:(u0|v0|at t = ):wavesolve.WavesolveWarning")
RING = ws.Grid(x=(-60, 60, 384))
PACKET = ws.WavePacket(3, center=45, width=2.5)


def mean_velocity(omega, gradient, k0, width):
    """The energy-weighted group velocity of a Gaussian packet, by quadrature."""
    k = np.meshgrid(*(part + np.linspace(-7, 7, 141) / width for part in k0), indexing="ij")
    weight = omega(*k) ** 2 * np.exp(
        -(width**2) * sum((part - centre) ** 2 for part, centre in zip(k, k0, strict=True))
    )
    return np.array([np.sum(weight * part) / weight.sum() for part in gradient(*k)])


def massive(*k):
    return np.sqrt(sum(part**2 for part in k) + 1)


def massive_gradient(*k):
    return [part / massive(*k) for part in k]


@pytest.mark.parametrize("times", [[0, 0.01, 0.02], [0, 7, 20, 21], [0, 75], [0, -70, -75]])
def test_the_centroid_moves_at_the_mean_group_velocity_through_a_periodic_edge(times):
    result = ws.energy_transport(ws.solve(ws.KleinGordon(), RING, PACKET, times=times))
    (exact,) = mean_velocity(massive, massive_gradient, [3], 2.5)
    np.testing.assert_allclose(result.velocity, exact, rtol=1e-9)
    np.testing.assert_allclose(result.centroid, 45 + exact * result.time, rtol=1e-9)


def test_many_laps_between_frames():
    result = ws.energy_transport(ws.solve(ws.Wave(speed=2), RING, PACKET, t_end=2468, save_every=1234))
    np.testing.assert_allclose(result.velocity, 2, rtol=1e-12)


def test_an_oblique_packet():
    grid = ws.Grid(x=(-24, 24, 96), y=(-20, 20, 81))
    run = ws.solve(
        ws.KleinGordon(), grid, ws.WavePacket((2, -2), center=(20, -15), width=2.5), times=[0, 4, 8]
    )
    result = ws.energy_transport(run)
    assert result.flux.dims == ("time", "component", "x", "y")
    np.testing.assert_allclose(
        result.velocity[1], mean_velocity(massive, massive_gradient, [2, -2], 2.5), rtol=1e-9
    )


def test_midpoint_carries_energy_at_its_own_group_velocity():
    run = ws.solve(ws.KleinGordon(), RING, PACKET, t_end=80, method="midpoint", dt=0.4)
    exact = mean_velocity(massive, lambda k: [k / massive(k) / (1 + (0.2 * massive(k)) ** 2)], [3], 2.5)
    np.testing.assert_allclose(ws.energy_transport(run).velocity, exact[0], rtol=1e-9)


def test_a_dispersive_equation_has_a_centroid_but_says_that_it_has_no_flux():
    run = ws.solve(
        ws.Dispersive(lambda k: np.abs(k)), RING, ws.WavePacket(4, center=45, width=2.5), t_end=250
    )
    with pytest.warns(ws.WavesolveWarning, match="no local energy flux"):
        result = ws.energy_transport(run)
    assert result.flux.isnull().all()
    exact = mean_velocity(np.sqrt, lambda k: [0.5 / np.sqrt(k)], [4], 2.5)
    np.testing.assert_allclose(result.velocity, exact[0], rtol=1e-9)
    np.testing.assert_allclose(result.energy, run.energy, rtol=1e-12)


def test_two_parting_pulses_keep_their_centre_and_a_plane_wave_has_none():
    parting = ws.energy_transport(ws.solve(ws.Wave(), RING, "exp(-x^2 / 4)", t_end=110, save_every=11))
    assert abs(parting.centroid).max() < 1e-6
    ring = ws.Grid(x=(0, 2 * np.pi, 16))
    plane = ws.energy_transport(
        ws.solve(ws.KleinGordon(), ring, "cos(2 * x)", "sqrt(5) * sin(2 * x)", t_end=1)
    )
    assert plane.centroid.isnull().all()
    np.testing.assert_allclose(plane.velocity, 2 / np.sqrt(5))


@pytest.mark.parametrize(
    ("equation", "u0"),
    [
        (ws.KleinGordon(speed=1.3), "exp(-x^2 - y^2 + 1j * x)"),
        (ws.Coupled(mass2=[[1, 0.4], [0.4, 2]], speed=[1, 0.7]), {"a": "exp(-x^2 - y^2)"}),
        (
            ws.KleinGordon(speed="1 + exp(-x^2) / 4", density="2 + cos(pi * y / 7)", mass="1 + exp(-y^2)"),
            "exp(-x^2 - y^2)",
        ),
        (ws.KleinGordon(potential="u^4 / 4"), "exp(-x^2 - y^2) / 2"),
    ],
    ids=["complex", "coupled", "variable", "potential"],
)
def test_continuity(equation, u0):
    grid, h = ws.Grid(x=(-7, 7, 96), y=(-7, 7, 81)), 2e-3
    run = ws.solve(equation, grid, u0, times=0.3 + h * np.arange(-2, 3), tol=1e-10)
    result = ws.energy_transport(run)
    change = np.tensordot([1, -8, 0, 8, -1], result.density.values, 1) / (12 * h)
    k = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(n, 14 / n) for n in grid.shape), indexing="ij")
    divergence = np.fft.ifft2(np.sum(1j * np.array(k) * np.fft.fft2(result.flux[2]), axis=0)).real
    assert np.abs(change + divergence).max() < 1e-5 * np.abs(change).max()
    np.testing.assert_allclose(result.density.sum(["x", "y"]) * 14**2 / (96 * 81), run.energy, rtol=1e-12)


@pytest.mark.parametrize("boundary", ["periodic", "dirichlet", "neumann", ("neumann", "dirichlet")])
@pytest.mark.parametrize("density", [1, "where(x < 1, 1, 10)"])
def test_the_density_integrates_to_the_energy_even_for_the_shortest_waves(boundary, density):
    grid = ws.Grid(x=(0, 3, 12), y=(0, 2, 5), boundary={"x": boundary})
    u0, v0 = np.random.default_rng(0).normal(size=(2, 12, 5))
    run = ws.solve(ws.Wave(density=density), grid, u0, v0, t_end=0.3)
    np.testing.assert_allclose(ws.energy_transport(run).density.sum(["x", "y"]) * 0.1, run.energy, rtol=1e-12)


def test_a_long_run_is_computed_on_demand(monkeypatch):
    run = ws.solve(ws.KleinGordon(), RING, PACKET, t_end=5, save_every=1)
    whole = ws.energy_transport(run)
    monkeypatch.setattr(transport, "MEMORY", 0)
    lazy = ws.energy_transport(run)
    np.testing.assert_allclose(lazy.flux[4:0:-2, 300:], whole.flux[4:0:-2, 300:], atol=1e-14)
    np.testing.assert_allclose(lazy.density[-1, 7], whole.density[-1, 7], atol=1e-14)
    xr.testing.assert_allclose(lazy.load(), whole)


def test_another_programs_file():
    t, x = np.arange(4.0)[:, None] * 1e-3, np.linspace(0, 10, 161)
    p = np.exp(-4 * (x - 4 - 340 * t) ** 2)
    coords = {"T": t[:, 0], "X": x}
    data = xr.Dataset({"p": (("T", "X"), p), "dpdt": (("T", "X"), 8 * 340 * (x - 4 - 340 * t) * p)}, coords)
    with pytest.raises(ws.InputError, match="equation="):
        ws.energy_transport(data)
    with pytest.raises(ws.InputError, match="time derivative of p"):
        ws.energy_transport(data[["p"]], equation=ws.Wave(speed=340))
    result = ws.energy_transport(data, equation=ws.Wave(speed=340), boundary="neumann")
    np.testing.assert_allclose(result.velocity, 340, rtol=1e-9)
    np.testing.assert_allclose(result.flux, 340 * result.density, atol=1e-9 * result.flux.max().item())


def test_a_stride_that_loses_energy_is_pointed_out():
    run = ws.solve(ws.KleinGordon(), RING, PACKET, t_end=1, output=ws.Output(stride=4))
    with pytest.warns(ws.WavesolveWarning, match="off the run's energy"):
        ws.energy_transport(run)


@pytest.mark.parametrize(
    "equation",
    [
        ws.KleinGordon(mass2=-0.5),
        ws.KleinGordon(mass="1 + t", speed="1 + t/2", damping="t"),
        ws.KleinGordon(mass2="t*cos(x)", speed="2 + t*sin(x)"),
        ws.KleinGordon(expansion=ws.Expansion("1 + t")),
        ws.KleinGordon(expansion=ws.Expansion("1 + t", conformal=True)),
        ws.Coupled(mass2=[["2 + sin(x)", "t"], ["t", 3]], speed=[1, "2 + t"]),
    ],
)
def test_the_density_follows_coefficients_that_change(equation):
    u0 = dict.fromkeys(equation.fields, "exp(cos(x))")
    run = ws.solve(equation, ws.Grid(x=(0, 2 * np.pi, 48)), u0, t_end=0.5, save_every=0.25)
    np.testing.assert_allclose(ws.energy_transport(run).energy, run.energy, rtol=1e-10)


def test_what_the_density_cannot_know_is_pointed_out():
    grid = ws.Grid(x=(0, 1, 32), boundary=(ws.Dirichlet(1), "dirichlet"))
    with pytest.warns(ws.WavesolveWarning, match="values at walls"):
        ws.energy_transport(ws.solve(ws.Wave(), grid, "1 - x", t_end=1))
    run = ws.solve(ws.KleinGordon(mass=lambda t: 1 + t), ws.Grid(x=(0, 2 * np.pi, 16)), "cos(x)", t_end=0.1)
    with pytest.raises(ws.InputError, match="mass was a callable"):
        ws.energy_transport(run)


def test_the_energy_of_strided_frames_between_walls():
    grid, output = ws.Grid(x=(-8, 8, 128), boundary="dirichlet"), ws.Output(stride=2)
    run = ws.solve(ws.Wave(), grid, "exp(-x^2)", t_end=1, save_every=0.5, output=output)
    density = sum(s**2 * np.exp(-2 * s**2) for s in (run.time - run.x, run.time + run.x))  # d'Alembert
    np.testing.assert_allclose(ws.energy_transport(run).density, density, atol=1e-10)


@pytest.mark.parametrize("stride", [2, 3, 5])
@pytest.mark.parametrize("boundary", ["dirichlet", "neumann", ("neumann", "dirichlet"), "periodic"])
def test_strided_frames_add_up_to_the_energy_while_a_wave_is_at_the_ends(boundary, stride):
    grid, output = ws.Grid(x=(-8, 8, 256), boundary={"x": boundary}), ws.Output(stride=stride)
    run = ws.solve(ws.Wave(), grid, "exp(-x^2/2)", t_end=9, save_every=1, output=output)
    np.testing.assert_allclose(ws.energy_transport(run).energy, np.pi**0.5 / 4, rtol=1e-7)
