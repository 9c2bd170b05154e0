"""Opening a file as a Dataset."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wavesolve.errors import InputError
from wavesolve.io.layout import COMPRESSED_COMPLEX
from wavesolve.io.stores import is_untouched_run, open_store

if TYPE_CHECKING:
    import xarray as xr


def open_dataset(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open the file of a run, and return the Dataset that `solve` returned.

    Numbers are read from the file only when they are used, so it may be far larger than memory. A file that
    is still being written gives the frames that are whole so far. Complex numbers are joined.

    Parameters
    ----------
    path : str or path
        A netCDF file. One from another program is opened as xarray would open it.

    Returns
    -------
    xarray.Dataset

    Raises
    ------
    InputError
        If the file is truncated, damaged, not netCDF, or from a newer release.

    Examples
    --------
    >>> import tempfile, wavesolve as ws
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ws.solve(ws.Wave(), ws.Grid(x=(0, 1, 8)), v0=2, t_end=3, output=f"{folder}/run.nc").close()
    ...     with ws.open_dataset(f"{folder}/run.nc") as run:
    ...         print(float(run.u[-1, 0]))
    6.0
    """
    return open_netcdf(path)


def open_netcdf(path: str | os.PathLike[str], **options: Any) -> xr.Dataset:
    """Any netCDF file, lazily. `options` go to xarray.open_dataset if wavesolve did not write the file."""
    import xarray as xr

    from wavesolve.io.datasets import lazy_dataset

    path = as_path(path, "path")
    store = open_store(path)
    if is_untouched_run(store):
        return lazy_dataset(path, store)
    store.close()

    from wavesolve.io.netcdf4 import LOCK

    if "wavesolve_format" in store.layout.attrs:
        options = {"decode_times": False, "decode_timedelta": False} | options
    # With auto_complex, the library takes any last dimension called "ri" or the like for complex parts.
    if any(v.dtype.kind == "c" for v in store.layout.variables.values()):
        options = {"auto_complex": True} | options
    with LOCK:
        try:
            dataset = xr.open_dataset(path, engine="netcdf4", lock=LOCK, **options)
        except ValueError:  # time units that xarray cannot make dates of, such as "months since"
            options["decode_times"] = False
            dataset = xr.open_dataset(path, engine="netcdf4", lock=LOCK, **options)
    if "wavesolve_format" in dataset.attrs and dataset.sizes.get(COMPRESSED_COMPLEX) == 2:
        for name, pairs in list(dataset.variables.items()):
            if COMPRESSED_COMPLEX in pairs.dims:
                real, imag = (pairs.isel({COMPRESSED_COMPLEX: part}) for part in (0, 1))
                dataset[name] = (real.dims, real.values + 1j * imag.values, pairs.attrs)
    return dataset


def as_path(path: object, argument: str) -> Path:
    """An absolute path with links followed, so that it names the same file after a change of folder."""
    text = os.fsdecode(path) if isinstance(path, str | bytes | os.PathLike) else ""
    if not text.strip() or "\0" in text:
        raise InputError(f"{argument} is {path!r:.60}; give the path of a file, such as 'run.nc'")
    if text.endswith(("/", os.sep)):
        raise InputError(f"{argument} {text!r} names a folder; give the path of a file in it")
    return Path(os.path.realpath(os.path.expanduser(text)))
