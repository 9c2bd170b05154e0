"""A sine-Gordon breather, u_tt = u_xx − sin u, against its closed form.

No step is given: it is chosen to meet `tol`. The figure shows the breather in space and time.
"""

from pathlib import Path

import numpy as np

import wavesolve as ws

OUTPUT = Path(__file__).resolve().parents[1] / "output"
OUTPUT.mkdir(exist_ok=True)

OMEGA = 0.5
ETA = np.sqrt(1 - OMEGA**2)


def breather(x, t=0):
    return 4 * np.arctan(ETA * np.cos(OMEGA * t) / (OMEGA * np.cosh(ETA * x)))


equation = ws.Wave(potential="1 - cos(u)")
grid = ws.Grid(x=(-32, 32, 768))
print(f"{'tol':>7}{'error':>10}{'method':>9}{'step':>8}")
for tol in (1e-4, 1e-7, 1e-10):
    run = ws.solve(equation, grid, u0=breather, t_end=50, save_every=2, tol=tol)
    error = abs(run.u - breather(run.x, run.time)).max() / abs(run.u).max()
    print(f"{tol:7.0e}{float(error):10.1e}{run.method:>9}{run.attrs['dt']:8.3f}")

run = ws.solve(equation, grid, u0=breather, t_end=50, save_every=0.25)
ws.plot(run.sel(x=slice(-10, 10)), OUTPUT / "breather.png")
print(f"Wrote {OUTPUT / 'breather.png'}")
