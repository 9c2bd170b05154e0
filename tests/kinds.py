"""A small run of each kind, for comparing with itself: on several ranks, resumed, and with no compiler."""

import numpy as np
import xarray as xr
from support import ring

import wavesolve as ws
from wavesolve.steppers.methods import METHODS

PLANE = ws.Grid(x=(-5, 5, 23), y=(-4, 4, 19))
BOX = ws.Grid(x=(-4, 4, 11), y=(-4, 4, 7), z=(-3, 3, 9))
THIN = ring(5, 7)  # on four ranks: slabs of one plane, and one row of modes each
BUMP, BUMP_3D = "exp(-(x - 0.7)^2 - y^2)", "exp(-(x - 0.7)^2 - y^2 - (z + 0.3)^2)"
NOISE = np.random.default_rng(1).standard_normal(PLANE.shape)
PROBES = ws.Probes([(0.3, 0.1), (3.9, 1.0), (1.0, 2.2)], 0.13)
PROBES_3D = ws.Probes([(0.3, 0.1, -1), (-3.9, 1.0, 2)], 0.13)
RICKER = ws.Source(ws.Point(2.1, 0.4), ws.Ricker(0.6, 0.5))
ARRAY = ws.Source(ws.Point(np.linspace(-1, 1, 9), 0.4), ws.Ricker(0.6, 0.5), delay=np.linspace(0, 0.3, 9))
TICKS = np.linspace(0, 2, 41)
SHAKEN = ws.Dirichlet("sin(t)^4*cos(pi*y/4)")
QUARTIC = ws.KleinGordon(potential="u^4/4")
LUMP = "1 + 0.3*exp(-(x - 1)^2 - y^2)"
PAIR = {"fields": ("a", "b"), "speed": (1, 0.7)}


def walled(*boundaries, shape=(13, 11, 7)):
    axes = dict(zip("xyz", boundaries, strict=False))
    return ws.Grid(*((-4, 4, n) for n in shape[: len(axes)]), boundary=axes)


def case(equation, grid=PLANE, u0=BUMP, **options):
    probes = PROBES if len(grid.shape) == 2 else PROBES_3D
    return {"equation": equation, "grid": grid, "u0": u0, "probes": probes} | options


def elastic(kx, ky):
    return [[3 * kx**2 + ky**2, 2 * kx * ky], [2 * kx * ky, kx**2 + 3 * ky**2]]


LAYER = ws.Absorbing(2.4)
OPEN = walled(LAYER, LAYER, shape=(27, 29))
CASES = {
    "noise": case(ws.KleinGordon(), u0=NOISE, v0=NOISE[:1]),
    "3-D": case(ws.KleinGordon(damping=0.1), BOX, BUMP_3D, v0=lambda x, y, z: np.sin(x) * z),
    "3-D nonlinear": case(QUARTIC, BOX, BUMP_3D, dealias=True, dt=0.1),
    "single planes": case(QUARTIC, THIN, "sin(x) + cos(2*y)", v0=1, dealias=True, dt=0.1),
    "single planes, medium": case(ws.Wave(speed="2 + sin(x)", density="2 + cos(x)"), THIN, "sin(x + y)"),
    "single planes, walls": case(ws.Wave(), walled("neumann", "dirichlet", shape=(4, 7))),
    "labelled": case(ws.Wave(), u0=xr.DataArray(NOISE.T, dims=("y", "x"))),
    "packet": case(ws.KleinGordon(), u0=ws.WavePacket((1, 0.5), (2, 0))),
    "packet in a medium": case(ws.Wave(speed=LUMP), u0=ws.WavePacket((1, 0.5), (3, 0))),
    "complex": case(ws.KleinGordon(potential="abs(u)^4/4"), v0=f"1j*{BUMP}", dt=0.1),
    "complex on one slab": case(ws.Wave(), u0=lambda x, y: np.emath.sqrt(3.5 - x) * np.exp(-y * y), v0=1),
    "complex source on one slab": case(ws.Wave(source=ws.Source(lambda x, y: np.emath.sqrt(3.5 - x), "t"))),
    "zero on most slabs": case(QUARTIC, u0="max(x - 4, 0)*exp(-y^2)"),
    "from rest": case(ws.KleinGordon(source=[RICKER, "exp(-x^2)*cos(2*t) + y*sin(t)"]), u0=0),
    "moving source": case(ws.Wave(source="exp(-4*(x - 3 - t)^2 - y^2)"), u0=0),
    "coupled": case(ws.Coupled(mass2=[[1, 0.3], [0.3, 2]], **PAIR), u0={"a": BUMP}),
    "coupled, not Hermitian": case(ws.Coupled(mass2=[[1, 0.5], [0, 2]], **PAIR), u0={"b": BUMP}),
    "elastic": case(ws.Dispersive(elastic, fields=("a", "b")), u0=ws.WavePacket((1, 0.5), branch=1)),
    "odd symbol": case(ws.Dispersive("1 + k^2 + 0.3*kx + 0.2*ky"), v0=f"1j*{BUMP}"),
    "growing in a few rows": case(ws.Dispersive("k^2 - 0.2")),
    "complex in a few rows": case(ws.Dispersive(lambda kx, ky: 1 + kx**2 + 0.1j * ky * (abs(ky) > 6))),
    "callable force": case(ws.Wave(force=lambda u, x, t: -np.sin(u) * (1 + x * t / 9))),
    "force in time": case(ws.Wave(force="-u^3*(1 + exp(-9*(t - 0.5)^2 - (x - 4)^2))")),
    "chosen step": case(ws.Wave(potential="1 - cos(u)"), tol=1e-8),
    "discrete gradient": case(ws.Wave(potential="1 - cos(u)"), method="discrete-gradient", dt=0.1),
    "walls": case(QUARTIC, walled(("dirichlet", "neumann"), "neumann"), dealias=True, dt=0.1),
    "walls on x": case(ws.Wave(source=RICKER), walled("dirichlet", "periodic")),
    "walls on y": case(ws.Wave(), walled("periodic", ("neumann", "dirichlet"))),
    "walls in 3-D": case(ws.Wave(), walled("neumann", "periodic", "dirichlet"), BUMP_3D),
    "medium": case(ws.KleinGordon(mass=LUMP, speed=LUMP, density="where(x > 3, 5, 1)", source=RICKER)),
    "medium in 3-D": case(ws.Wave(speed=LUMP), walled("neumann", "periodic", "dirichlet"), BUMP_3D),
    "medium on one slab": case(ws.Wave(speed=lambda x, y: 1 + 0.2 * (x > 4))),
    "medium along y": case(ws.Wave(speed="1 + 0.1*sin(pi*y/4)", potential="u^4/4"), dt=0.25),
    "damping on one slab": case(ws.Wave(damping="max(x - 4, 0)", source=RICKER)),
    "layers": case(ws.Wave(source=RICKER), OPEN, v0=BUMP),
    "layers, medium": case(ws.KleinGordon(mass="1 - 0.5*exp(-x^2 - y^2)", density=LUMP), OPEN),
    "layer on x": case(ws.Wave(speed=LUMP), walled(LAYER, "neumann", shape=(27, 9)), v0=BUMP),
    "layer on y": case(ws.Wave(), walled("periodic", LAYER, shape=(9, 27)), v0=BUMP),
    "layers, coupled": case(ws.Coupled(mass2=[[1, 0.3], [0.3, 2]], **PAIR), OPEN, {"a": BUMP}),
    "sponge": case(ws.Dispersive("k^2 + 0.01*k^4"), OPEN),
    "wall and layer": case(
        ws.Wave(source=RICKER), walled(("dirichlet", LAYER), (LAYER, "neumann"), shape=(27, 29))
    ),
    "layers, loose": case(ws.Wave(speed=LUMP, source=ARRAY), OPEN, tol=1e-3),
    "layers, nonlinear": case(QUARTIC, OPEN),
    "kink between layers": case(
        ws.Wave(potential="1 - cos(u)"), walled(LAYER, "periodic", shape=(27, 7)), "4*atan(exp(3*x))"
    ),
    "many points": case(ws.KleinGordon(source=ARRAY), u0=0),
    "points at a jump": case(ws.Wave(density="where(x > 0.4, 800, 1)", source=ARRAY), u0=0),
    "wall values": case(
        ws.Wave(), walled((SHAKEN, ws.Neumann(0.3)), ("neumann", ws.Dirichlet("cos(x - t^2)")))
    ),
    "wall values, nonlinear": case(QUARTIC, walled((SHAKEN, LAYER), "periodic", shape=(27, 9))),
    "power law": case(ws.Wave(damping=ws.PowerLaw(0.02, 1.5, 0.5))),
    "power law in a medium": case(
        ws.Wave(damping=ws.PowerLaw(f"0.02*({LUMP})", 1.2, 0.5), source=RICKER), OPEN
    ),
    "damping by mode and field": case(
        ws.Coupled(damping={"a": "0.01*k^2", "b": 0.2}, mass2=[[1, 0.3], [0.3, 2]]), u0={"a": BUMP}
    ),
    "signed mass2": case(ws.KleinGordon(mass2="1 - 3*exp(-x^2)")),
    "coefficients in t": case(
        ws.KleinGordon(mass="1 + (t > 0.6)", speed=lambda x, t: 1 + t * np.exp(-x * x) / 9), t_start=0.25
    ),
    "force in derivatives": case(ws.Wave(force="(u_x^2 + u_y*u - u_t^2)/4")),
    "given expansion": case(
        ws.KleinGordon(expansion=ws.Expansion("exp(t)")), u0=ws.Noise("exp(-k^2)", seed=1)
    ),
    "friedmann": case(
        ws.Coupled(potential="a^4/4 + a^2*b^2", expansion=ws.Expansion(planck_mass=1, conformal=True)),
        u0={"a": ws.Fluctuations("0.01*exp(-k^2)", mean=1), "b": ws.Fluctuations(0.01, seed=2)},
        reduce={"power": ws.Reduce("b", "spectrum")},
    ),
    "axes x and z": case(
        ws.Wave(speed="1 + 0.1*cos(z)"), ws.Grid(x=(-5, 5, 13), z=(-4, 4, 9)), "exp(-x^2 - z^2)"
    ),
    "reductions": case(
        QUARTIC,
        reduce={"flux": ws.Reduce("u_t*u_x", "rms"), "peak": ws.Reduce("abs(u)", "max", "time", 0.11)},
    ),
    "maps in a medium": case(
        ws.Wave(LUMP, source=RICKER), reduce={"a": ws.Reduce("u_x", "rms", "time", 0.04)}
    ),
    "maps with layers": case(
        ws.Wave(source=ARRAY), OPEN, reduce={"a": ws.Reduce("u_t", "max", "time", 0.04)}
    ),
    "record played back": case(
        ws.Wave(
            speed=LUMP, source=ws.Source(ws.Point([-1, 1], 0.4), (TICKS, np.sin(TICKS[:, None]) ** [4, 6]))
        ),
        OPEN,
        0,
    ),
    "power law, nonlinear": case(ws.Wave(potential="u^4/4", damping=ws.PowerLaw(0.02, 1, 0.5))),
    "speed in t": case(ws.Wave(speed="1 + t^2", damping="0.2*t")),
    "backwards": case(QUARTIC, dt=0.1, t_end=-1),
    **{
        f"{method} in a medium": case(
            ws.Wave(speed=LUMP, potential="u^4/4"), method=method, dt=0.1, t_end=0.3
        )
        for method in ("leapfrog", "midpoint", "gautschi", "split4")
    },
    **{
        method: case(
            ws.KleinGordon() if method in ("recurrence", "chebyshev", "substitution") else QUARTIC,
            method=method,
            dt=0.1,
        )
        for method in METHODS
    },
}
