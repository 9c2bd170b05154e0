"""Start a run from a field in your own netCDF file.

    python from_netcdf.py FILE VARIABLE

The variable needs one to three dimensions with evenly spaced coordinates. With no arguments the script
makes such a file first: a sea surface with two mounds. The figure shows them spread between reflecting walls.
"""

import os
import sys
from pathlib import Path

import numpy as np
import xarray as xr

import wavesolve as ws

OUTPUT = Path(__file__).resolve().parents[1] / "output"
OUTPUT.mkdir(exist_ok=True)

if len(sys.argv) == 3:
    path, variable = sys.argv[1:]
elif len(sys.argv) == 1:
    path, variable = OUTPUT / "from_netcdf_input.nc", "height"
    east = xr.DataArray(np.linspace(0, 60, 151), dims="east")
    north = xr.DataArray(np.linspace(40, 0, 101), dims="north")
    height = np.exp(-((north - 14) ** 2 + (east - 20) ** 2) / 4) - np.exp(
        -((north - 26) ** 2 + (east - 38) ** 2) / 6
    )
    draft = OUTPUT / f"from_netcdf_{os.getpid()}.nc"  # under MPI, every rank gets here at once
    xr.Dataset({variable: height}, {"east": east, "north": north}).to_netcdf(draft)
    draft.replace(path)
else:
    sys.exit(__doc__)

with xr.open_dataset(path) as file:
    field = file[variable].squeeze(drop=True).load()
# Files list their dimensions as (z, y, x) by custom. Names that are x, y and z already are kept.
if not set(field.dims) <= set("xyz"[: field.ndim]):
    field = field.rename(dict(zip(reversed(field.dims), "xyz", strict=False)))

# Walls lie half a cell outside the first and last points.
axes = {}
for name in field.dims:
    lo, hi, n = float(field[name].min()), float(field[name].max()), field.sizes[name]
    half_cell = (hi - lo) / (n - 1) / 2
    axes[name] = (lo - half_cell, hi + half_cell, n)
grid = ws.Grid(**axes, boundary="neumann")

t_end = min(hi - lo for lo, hi, _ in axes.values()) / 2
run = ws.solve(
    ws.Wave(),
    grid,
    u0=field,
    t_end=t_end,
    save_every=t_end / 12,
    output=OUTPUT / "from_netcdf.nc",
    overwrite=True,
)
print(grid)
print(f"Relative change of the energy: {float(abs(run.energy / run.energy[0] - 1).max()):.1e}")
ws.plot(run, OUTPUT / "from_netcdf.png")
print(f"Wrote {OUTPUT / 'from_netcdf.nc'} and {OUTPUT / 'from_netcdf.png'}")
