"""A pulse in three dimensions leaves as a clean shell, with nothing behind it (Huygens's principle).

Each frame is reached in one step. The run is compared with the closed form, and the figure shows slices.
"""

from pathlib import Path

import numpy as np

import wavesolve as ws

OUTPUT = Path(__file__).resolve().parents[1] / "output"
OUTPUT.mkdir(exist_ok=True)

grid = ws.Grid(x=(-12, 12, 80), y=(-12, 12, 80), z=(-12, 12, 80))
output = ws.Output(OUTPUT / "pulse_3d.nc", variables=["u", "energy"])
run = ws.solve(
    ws.Wave(), grid, u0="exp(-x^2 - y^2 - z^2)", t_end=6, save_every=2, output=output, overwrite=True
)

line = run.u.sel(y=0, z=0).where(run.x > 0, drop=True)
r, t = line.x, line.time
exact = ((r - t) * np.exp(-((r - t) ** 2)) + (r + t) * np.exp(-((r + t) ** 2))) / (2 * r)
print(f"Largest error against the closed form: {float(abs(line - exact).max()):.1e}")
print(f"Relative change of the energy:         {float(abs(run.energy / run.energy[0] - 1).max()):.1e}")

ws.plot(run, OUTPUT / "pulse_3d.png")
print(f"Wrote {output.path} and {OUTPUT / 'pulse_3d.png'}")
