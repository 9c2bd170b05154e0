"""A lens focuses a flat pulse to a point.

The refractive index is sech(πy / 2f), Mikaelian's lens: every ray that starts along x
meets the axis at the same place and time, a distance f on. The pulse starts at x = 0,
and the figure shows it curl up, focus and spread again. Absorbing layers take what leaves the box.
"""

from pathlib import Path

import numpy as np

import wavesolve as ws

OUTPUT = Path(__file__).resolve().parents[1] / "output"
OUTPUT.mkdir(exist_ok=True)

FOCUS, K = 8.0, 7.0

# The index levels off far from the axis, where a real lens would end.
equation = ws.Wave(speed=f"min(cosh(pi * y / {2 * FOCUS}), 1.8)")
grid = ws.Grid(x=(-5, 15, 100), y=(-9, 9, 90), boundary=ws.Absorbing(2.4))
pulse = ws.WavePacket(k=(K, 0), width=(0.7, 2.5))
axis = np.linspace(0, 12, 121)
probes = ws.Probes([(x, 0) for x in axis], every=0.05)
run = ws.solve(equation, grid, u0=pulse, t_end=12, save_every=2, probes=probes, tol=1e-6)

# For rays near the axis, a beam of width w narrows by the factor πk w² / 2f, and grows as the root of that.
peaks = abs(run.u_probe).max("probe_time").values
print(f"{'':18}{'measured':>10}{'theory':>10}")
print(f"{'focus':18}{axis[peaks.argmax()]:10.2f}{FOCUS:10.2f}")
print(f"{'gain in amplitude':18}{peaks.max():10.2f}{np.sqrt(K * np.pi / (2 * FOCUS)) * 2.5:10.2f}")

ws.plot(run, OUTPUT / "lens.png")
print(f"Wrote {OUTPUT / 'lens.png'}")
