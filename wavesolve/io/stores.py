"""A file as a store of numbers, with a clear answer for each way in which one can be unfit."""

from __future__ import annotations

from pathlib import Path

from wavesolve._types import Record
from wavesolve.errors import InputError
from wavesolve.io.classic import ClassicFile
from wavesolve.io.layout import FORMAT, Readable

_CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_HDF5 = b"\x89HDF\r\n\x1a\n"


def open_store(path: Path) -> Readable:
    """A netCDF file that is whole, and not of a newer format than this release knows."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist; check the path and the working folder")
    if not path.is_file():
        raise InputError(f"{path} is not a file; give the path of a netCDF file")
    with path.open("rb") as file:
        start = file.read(4096 + len(_HDF5))
    store: Readable
    if start.startswith(_CLASSIC):
        store = ClassicFile(path)
    elif any(start.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        from wavesolve.io.netcdf4 import LibraryFile

        try:
            store = LibraryFile(path)
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"{path} cannot be read as netCDF ({getattr(error, 'strerror', error)}): it is truncated, "
                "damaged or open for writing in another program; copy or write it again"
            ) from None
    else:
        reason = f"it starts with {start[:12]!r}" if start else "it is empty"
        raise InputError(f"{path} is not a netCDF file: {reason}; check the path")
    check_format(store.layout.attrs, path)
    return store


def check_format(attrs: Record, source: object) -> None:
    found = attrs.get("wavesolve_format", FORMAT)
    if not isinstance(found, int | float) or not found >= 1:
        raise InputError(f"{source} has wavesolve_format {found!r}, which no release writes; it is damaged")
    if found > FORMAT:
        raise InputError(
            f"{source} has wavesolve_format {found}, which is newer than the format {FORMAT} that this "
            "release reads; upgrade wavesolve"
        )


def is_untouched_run(store: Readable) -> bool:
    """Whether a file is as wavesolve wrote it. One saved again by another program may need decoding."""
    encodings = {"_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned", "dtype"}
    layout = store.layout
    return (
        "wavesolve_format" in layout.attrs
        and "time" in layout.variables
        and layout.variables["time"].dims == ("time",)
        and all(v.dtype.kind in "fci" and not encodings & set(v.attrs) for v in layout.variables.values())
        and all(size or dim == "time" for dim, size in layout.sizes.items())
        and all(v.dims == (name,) for name, v in layout.variables.items() if name in layout.sizes)
        and all(len(set(v.dims)) == len(v.dims) for v in layout.variables.values())
    )
