"""netCDF frames, probes and checkpoints."""

from wavesolve.io.opening import open_dataset, open_netcdf
from wavesolve.io.output import Output

__all__ = ["Output", "open_dataset", "open_netcdf"]
