"""A Ricker shot in water over rock, recorded on a line of hydrophones. Units are SI.

The snapshots show the wave split at the sea bed, and the record shows the direct wave and the echo. At the
nearest hydrophone they are compared with the Green's function, and with a mirror image of the shot weakened
by the impedance formula for normal incidence.
"""

from pathlib import Path

import numpy as np
from scipy.special import hankel2

import wavesolve as ws

OUTPUT = Path(__file__).resolve().parents[1] / "output"
OUTPUT.mkdir(exist_ok=True)

WATER, ROCK = (1500.0, 1000.0), (2400.0, 2200.0)  # speed and density
DEPTH = 305.0  # of the sea bed below the shot: halfway between two rows of points
wavelet = ws.Ricker(frequency=12, delay=0.12)

equation = ws.Wave(
    speed=f"where(y > -{DEPTH}, {WATER[0]}, {ROCK[0]})",
    density=f"where(y > -{DEPTH}, {WATER[1]}, {ROCK[1]})",
    source=ws.Source(ws.Point(0, 0), wavelet),
)
grid = ws.Grid(x=(-300, 1300, 160), y=(-560, 240, 80), boundary=ws.Absorbing(180))
offsets = np.arange(80, 1101, 20)
probes = ws.Probes([(x, 0) for x in offsets], every=0.002)
run = ws.solve(equation, grid, t_end=1.0, save_every=0.2, probes=probes, tol=1e-6)


def heard(distance, times):
    """The wavelet after `distance` of open water, from the 2-D Green's function."""
    count, step = 16 * len(times), times[1] - times[0]
    omega = 2 * np.pi * np.fft.rfftfreq(count, step)[1:]
    green = np.r_[0, hankel2(0, omega * distance / WATER[0]) / (4j * WATER[0] ** 2)]
    return np.fft.irfft(green * np.fft.rfft(wavelet(np.arange(count) * step)), count)[: len(times)]


times, trace = run.probe_time.values, run.u_probe.values[:, 0]
direct, image = heard(offsets[0], times), heard(np.hypot(offsets[0], 2 * DEPTH), times)
echo = trace - direct
reflection = (np.prod(ROCK) - np.prod(WATER)) / (np.prod(ROCK) + np.prod(WATER))
print(f"{'':18}{'measured':>10}{'theory':>10}")
print(f"{'direct wave':18}{trace.max():10.3e}{direct.max():10.3e}")
print(f"{'time of the echo':18}{times[echo.argmax()]:10.3f}{times[image.argmax()]:10.3f}")
print(f"{'reflection':18}{echo.max() / image.max():10.3f}{reflection:10.3f}")

ws.plot(run, OUTPUT / "layered_shot.png", times=[0.2, 0.4, 0.6, 0.8])
print(f"Wrote {OUTPUT / 'layered_shot.png'}")
