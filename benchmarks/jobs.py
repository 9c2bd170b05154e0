"""Realistic jobs, written in the released interface so that any commit can run them.

Each takes keywords for `solve` and returns what is to be compared between two runs. `size` multiplies the
number of points along each axis, at the same spacing.
"""

import itertools
import warnings

import numpy as np
from timing import warm_time

import wavesolve as ws

_numbers = itertools.count()


def preheating(size=1, **options):
    """Returns the largest relative change of the energy, since the motion is chaotic."""
    # Under some seeds χ collapses into a spike, and split4 at dt = 0.125 loses 5e-4 of the energy.
    n, random = round(32 * size), np.random.default_rng(0)
    grid, k = ws.Grid(*[(0, 2 * np.pi / 0.75 * n / 32, n)] * 3), np.fft.fftfreq(n, 1 / 24)
    band = sum(part**2 for part in np.ix_(k, k, k)) < 16
    noise = [np.fft.ifftn(np.fft.fftn(random.normal(size=grid.shape)) * band).real for _ in range(2)]
    phi, chi = (1e-7 * part / part.std() for part in noise)
    equation = ws.Coupled(("phi", "chi"), potential="phi^4/4 + 50*phi^2*chi^2")
    data = {"phi": 1 + phi, "chi": chi}, {"phi": -0.5}
    energy = ws.solve(equation, grid, *data, t_end=120, save_every=2, **options).energy.values
    return np.abs(energy / energy[0] - 1).max()


def sine_gordon(size=1, **options):
    grid = ws.Grid(*[(-20 * size, 20 * size, round(256 * size))] * 2)
    ring = "4*atan(exp((16 - x^2 - y^2)/8))"
    return ws.solve(ws.Wave(potential="1 - cos(u)"), grid, ring, t_end=20, save_every=1, **options).u.values[
        -1
    ]


def nonlinear_line(size=1, **options):
    grid = ws.Grid(x=(-40 * size, 40 * size, round(512 * size)), boundary=ws.Absorbing(8))
    equation = ws.KleinGordon(mass=1, potential="u^4/4")
    run = ws.solve(equation, grid, "1.5*exp(-x^2/2)", t_end=60, save_every=2, **options)
    return run.u.sel(x=slice(-32, 32)).values


def shot_3d(size=1, **options):
    grid = ws.Grid(*[(0, 1200 * size, round(48 * size))] * 3, boundary=ws.Absorbing(200))
    source = ws.Source(ws.Point(603, 598, 310), ws.Ricker(8, 0.18))
    equation = ws.Wave(speed="2000 + 500*tanh((z - 700)/60)", source=source)
    probes = ws.Probes([(x, 450, 260) for x in np.linspace(250, 950, 36)], 0.004)
    return ws.solve(equation, grid, t_end=1, probes=probes, **{"tol": 1e-3} | options).u_probe.values


def fifty_sources(size=1, **options):
    grid = ws.Grid(*[(-16 * size, 16 * size, round(160 * size))] * 2, boundary=ws.Absorbing(3))
    pairs = zip(np.linspace(-6, 6, 50), np.linspace(0, 3, 50), strict=True)
    source = [ws.Source(ws.Point(x, -8), ws.Ricker(0.5, 3 + delay)) for x, delay in pairs]
    probes = ws.Probes([(x, 8) for x in np.linspace(-10, 10, 21)], 0.1)
    return ws.solve(ws.Wave(source=source), grid, t_end=30, probes=probes, **options).u_probe.values


def sweep(size=1, **options):
    """Five runs, each with a number in its formula that no earlier run has had."""
    grid = ws.Grid(x=(-20 * size, 20 * size, round(128 * size)))
    for number in itertools.islice(_numbers, 5):
        coupling = 0.5 + 1e-3 * number + np.random.default_rng().uniform(0, 1e-9)
        equation = ws.KleinGordon(potential=f"{coupling!r}*u^4/4")
        run = ws.solve(equation, grid, "exp(-x^2/2)", t_end=10, **options)
    return run.u.values[-1]


def measure(name, options):
    warnings.simplefilter("ignore", ws.WavesolveWarning)
    return warm_time(lambda: globals()[name](**options))
