"""Data that does not suit its grid gets one warning; data that does gets none."""

import warnings

import numpy as np
import pytest

import wavesolve as ws

LINE = ws.Grid((-20, 20, 256))
PLANE = ws.Grid((-20, 20, 128), (-20, 20, 128))


def with_end_point(function, n):
    return ws.Grid((0, 2 * np.pi, n)), function(np.linspace(0, 2 * np.pi, n))


@pytest.mark.parametrize(
    ("grid", "data", "message"),
    [
        (LINE, "4*atan(exp(x))", "not periodic along x.*neumann"),
        (LINE, "x", "not periodic along x"),
        (LINE, "exp(-x^2/200)", "not periodic along x"),
        (PLANE, "tanh(y)*exp(-(x-3)^2)", "not periodic along y,"),
        *((*with_end_point(f, n), "not periodic along x") for f in (np.sin, np.cos) for n in (16, 64, 2048)),
        (LINE, "exp(-(x/0.1)^2)", "not resolved by the grid along x"),
        (ws.Grid((-20, 20, 256), boundary=ws.Absorbing(4)), "exp(-(x/0.1)^2)", "not resolved"),
        (LINE, "exp(-x^2) * cos(35*x)", "not resolved"),
        (ws.Grid((0, 1, 32)), np.random.default_rng(3).normal(size=32), "not resolved"),
        (ws.Grid((-5, 5, 32)), "tanh(x)", "not periodic along x"),
        (LINE, "abs(x) < 5", "not resolved"),
        (PLANE, "exp(-(x-3)^2 - ((y-7)/0.2)^2)", "not resolved by the grid along y"),
        (LINE, np.random.default_rng(0).normal(size=256), "not resolved"),
        (ws.Grid((0, 1, 32), boundary="dirichlet"), 1, "does not meet the walls of x"),
    ],
)
def test_one_warning(grid, data, message):
    with pytest.warns(ws.WavesolveWarning, match=f"u0.*{message}") as caught:
        ws.Simulation(ws.Wave(), grid, data, data).advance(1)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("grid", "data"),
    [
        (LINE, "sech(x) * cos(3*x)"),
        (LINE, "exp(-(x-20)^2/0.15) + exp(-(x+20)^2/0.15)"),
        (LINE, (-1.0) ** np.arange(256)),
        (LINE, "cos(2*pi*120*x/40) + sin(2*pi*3*x/40)"),
        (LINE, "exp(1j*pi*x) * exp(-1j*pi*x)"),
        (PLANE, "2*exp(-(x^2 + y^2)/2)"),
        (ws.Grid((-20, 20, 256), boundary="neumann"), "4*atan(exp(x))"),
        (ws.Grid((-20, 20, 256), boundary=ws.Absorbing(4)), "4*atan(exp(x))"),
        (ws.Grid((0, 1, 16), boundary="dirichlet"), "sin(15*pi*x)"),
    ],
)
def test_no_warning(grid, data):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ws.WavesolveWarning)
        ws.Simulation(ws.Wave(), grid, data)
    assert not caught


def test_a_field_that_outgrows_its_grid_warns_once():
    simulation = ws.Simulation(
        ws.KleinGordon(potential="u^4/4"), ws.Grid((0, 2 * np.pi, 16)), "6*cos(x)", dt=0.01
    )
    with pytest.warns(ws.WavesolveWarning, match="the solution is not resolved") as caught:
        for t in range(1, 10):
            simulation.advance(t)
    assert len(caught) == 1


def test_a_wave_that_leaves_through_a_layer_is_no_cause_for_a_warning():
    grid = ws.Grid((-30, 30, 256), boundary=ws.Absorbing(8))
    run = ws.solve(ws.Wave("1 + 0.2*exp(-x^2)"), grid, "exp(-x^2)", t_end=100, save_every=2.5)
    assert run.energy[-1] < 1e-3 * run.energy[0]


def test_a_narrow_source_warns_but_an_even_load_between_walls_does_not():
    with pytest.warns(ws.WavesolveWarning, match="profile of source is not resolved"):
        ws.Simulation(ws.Wave(source="exp(-400*x^2) * sin(t)"), LINE)
    string = ws.Grid((0, 1, 64), boundary="dirichlet")
    (x,) = string.coords
    run = ws.solve(ws.Wave(damping=3, source=2), string, t_end=10)
    assert np.abs(run.u[-1] - x * (1 - x)).max() < 1e-4


def test_a_wave_too_short_for_the_medium_that_it_enters_warns():
    def run(speed):
        equation = ws.Wave(f"where(x > 0, {speed}, 1)")
        ws.solve(equation, LINE, ws.WavePacket(k=4, center=-6), t_end=1)

    run(0.5)
    with pytest.warns(ws.WavesolveWarning, match="not resolved along x where the speed is lowest"):
        run(0.1)
