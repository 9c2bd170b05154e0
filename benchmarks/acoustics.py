"""What many point sources cost beside one, and a power-law loss beside a plain damping."""

import warnings
from functools import partial

import numpy as np
from timing import best_times, duration, table

import wavesolve as ws

LENS, LAYERS = "1 + 0.2*sin(pi*x/16)*cos(pi*y/16)", ws.Absorbing(3)
#: The boundary and the speed.
BOXES = {
    "Uniform, with layers": (LAYERS, 1),
    "Varying, with layers": (LAYERS, LENS),
    "Varying, closed": ("periodic", LENS),
    "Uniform, closed": ("periodic", 1),
}
PROBES = ws.Probes([(x, 3) for x in np.linspace(-10, 10, 21)], 0.1)
TIMES = np.arange(0, 30, 0.05)


def run(box, source, damping=0, probes=PROBES):
    boundary, speed = BOXES[box]
    grid, equation = (
        ws.Grid(*[(-16, 16, 160)] * 2, boundary=boundary),
        ws.Wave(speed, damping=damping, source=source),
    )
    return ws.solve(equation, grid, t_end=30, save_every=6, probes=probes, threads=1)


def ring(count, kind):
    random, angles = np.random.default_rng(0), np.linspace(0, 2 * np.pi, count, endpoint=False)
    points, delays = ws.Point(9 * np.cos(angles), 9 * np.sin(angles)), random.uniform(0, 3, count)
    if kind == "record":
        square = (np.pi / 2 * (TIMES[:, None] - 4 - 7 * delays)) ** 2
        return ws.Source(points, (TIMES, (1 - 2 * square) * np.exp(-square)))
    if kind == "noise":
        return ws.Source(points, (TIMES, random.normal(size=(len(TIMES), count))))
    return ws.Source(points, ws.Ricker(0.5, 3), random.uniform(1, 2, count), delays * (kind == "delays"))


def arrays():
    cases = [(kind, PROBES) for kind in ("amplitudes", "delays", "record", "noise")] + [("delays", None)]
    for box in BOXES:
        pairs = (
            best_times(
                *(partial(run, box, ring(count, kind), 0, probes) for count in (1, 1000)),
                seconds=0.5,
                rounds=1,
            )
            for kind, probes in cases
        )
        yield [box, *(f"{duration(many)} ({many / one:.1f}×)" for one, many in pairs)]


def losses():
    dampings = 0.02, *(ws.PowerLaw(0.01, power, 0.5) for power in (1, 1.5, 2))
    for box in BOXES:
        plain, *laws = best_times(
            *(partial(run, box, ring(1, "delays"), each) for each in dampings), seconds=0, rounds=2
        )
        yield [box, duration(plain), *(f"{time / plain:.1f}×" for time in laws)]


def main():
    warnings.simplefilter("ignore", ws.WavesolveWarning)  # white noise is not resolved
    kinds = ["Own amplitudes", "Own delays", "A record played back", "White noise", "Own delays, no probes"]
    table("1,000 points on a ring, and in brackets over one point", ["Box", *kinds], arrays())
    table("`PowerLaw` over a plain damping", ["Box", "Plain", "Power 1", "Power 1.5", "Power 2"], losses())
