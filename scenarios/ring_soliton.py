"""An elliptical sine-Gordon ring in two dimensions shrinks under its own tension, collapses and rebounds.

The figure shows four moments. The energy is conserved throughout, although the step changes at the collapse.
"""

from pathlib import Path

import numpy as np

import wavesolve as ws

OUTPUT = Path(__file__).resolve().parents[1] / "output"
OUTPUT.mkdir(exist_ok=True)

equation = ws.Wave(potential="1 - cos(u)")
grid = ws.Grid(x=(-20, 20, 256), y=(-20, 20, 256))
ring = "4 * atan(exp(2 - x^2/24 - y^2/12)^1.5)"
run = ws.solve(
    equation, grid, u0=ring, t_end=12, save_every=1, output=OUTPUT / "ring_soliton.nc", overwrite=True
)

steps = run.step.values[1:]
print(f"Method {run.method}, with steps from {steps.min():.3f} to {steps.max():.3f}")
print(f"Relative change of the energy: {np.ptp(run.energy.values) / float(run.energy[0]):.1e}")
ws.plot(run, OUTPUT / "ring_soliton.png")
print(f"Wrote {OUTPUT / 'ring_soliton.nc'} and {OUTPUT / 'ring_soliton.png'}")
