"""netCDF frames, probes and checkpoints."""

from wavesolve.io.opening import open_dataset
from wavesolve.io.output import Output

__all__ = ["Output", "open_dataset"]
