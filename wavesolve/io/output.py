"""Output: what a run saves, and how."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import DTypeLike

from wavesolve.errors import InputError, choice, real_number, whole_number
from wavesolve.io.layout import MAPS_UNTIL, plain
from wavesolve.io.opening import as_path

# The global attributes that readers rely on.
_OWN_ATTRIBUTES = frozenset(
    {"wavesolve_format", "equation", "grid", "method", "dt", "tol", "versions", "identity", "stride"}
    | {"coordinates", MAPS_UNTIL}
)
# Those of HDF5's dimension scales. netCDF's other reserved names start with "_", which no name here may.
_HDF5_ATTRIBUTES = frozenset({"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST"})
_NETCDF_NAME = re.compile(r"[^\W_][^/\x00-\x1f\x7f]*(?<!\s)")


@dataclass(frozen=True)
class Output:
    """Where a run's frames go, and in what form. Give it to `solve` as `output`.

    Parameters
    ----------
    path : str or path, optional
        A netCDF file, to which the frames stream. Missing folders are made. With no path they stay in memory.
    variables : str or list of str, optional
        Which of "u", "u_t" (or "a", "a_t", ... for named fields), "energy", "charge" and "step" to save. By
        default, all that apply. Probes, reductions, media and the scale factor are always saved, so ``[]``
        saves only those.
    dtype : {"float32", "float64"}, optional
        The type of the fields' frames. By default, the precision of the run.
    stride : int, list or dict, default 1
        Save every n-th point: one number, one for each axis, or a dict by axis name. Nothing is filtered, so
        shorter waves alias.
    compression : bool, str or int, optional
        True or "zlib", "zstd", or a zlib level from 1 to 9. It is lossless, and is applied when the run has
        finished, so the disk must have room for the plain frames too.
    units : dict, optional
        Labels by variable name, such as ``{"x": "m", "time": "s", "u": "Pa"}``. Nothing is converted.
    attrs : dict, optional
        More global attributes: text, numbers or lists of numbers.
    checkpoint_every : float, optional
        Seconds of wall clock between checkpoints. By default 10, or longer where writing them would take more
        than a twentieth of the time.

    Examples
    --------
    >>> import wavesolve as ws
    >>> output = ws.Output(variables="u", dtype="float32", stride=4)
    >>> run = ws.solve(ws.Wave(), ws.Grid(x=(-10, 10, 128)), u0="exp(-x^2)", t_end=1, output=output)
    >>> list(run), run.u.shape, run.u.dtype
    (['u'], (2, 32), dtype('float32'))
    """

    path: str | os.PathLike[str] | None = None
    _: KW_ONLY
    variables: str | Sequence[str] | None = None
    dtype: DTypeLike | None = None
    stride: int | Sequence[int] | Mapping[str, int] = 1
    compression: bool | int | str | None = None
    units: Mapping[str, str] | None = None
    attrs: Mapping[str, object] | None = None
    checkpoint_every: float | None = None

    def __post_init__(self) -> None:
        if self.path is not None:
            as_path(self.path, "output")
        checked: dict[str, object] = {
            "variables": _variables(self.variables),
            "dtype": _dtype(self.dtype),
            "stride": _stride(self.stride),
            "units": _units(self.units),
            "attrs": {
                _attribute_name(name, codec_of(self) is not None): _attribute(name, value)
                for name, value in _items(self.attrs, "attrs")
            },
        }
        if self.checkpoint_every is not None:
            checked["checkpoint_every"] = real_number(
                self.checkpoint_every, "checkpoint_every", positive=True
            )
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if codec_of(self) and self.path is None:
            raise InputError("compression needs a file; give Output a path")


def codec_of(output: Output) -> tuple[str, int] | None:
    """The codec and its level. Higher levels than 1 gain little on floating-point data."""
    compression = output.compression
    if isinstance(compression, str):
        return choice(compression, ("zlib", "zstd"), "compression"), 1
    if compression is None or isinstance(compression, bool | np.bool_):
        return ("zlib", 1) if compression else None
    if not isinstance(compression, int | np.integer) or not 0 <= compression <= 9:
        raise InputError(f"compression is {compression!r}; give True, 'zlib', 'zstd' or a level from 1 to 9")
    return ("zlib", int(compression)) if compression else None


def strides_of(output: Output, axes: Sequence[str]) -> tuple[int, ...]:
    stride = output.stride
    if isinstance(stride, Mapping):
        for name in stride:
            choice(name, axes, "stride: the axis")
        return tuple(stride.get(name, 1) for name in axes)
    if isinstance(stride, int):
        return (stride,) * len(axes)
    if len(stride) != len(axes):
        raise InputError(f"stride is {stride} but the grid has the axes {', '.join(axes)}; give one for each")
    return tuple(stride)


def _variables(names: object) -> tuple[str, ...] | None:
    if names is None:
        return None
    listed = tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)
    if not all(isinstance(name, str) for name in listed):
        raise InputError(f"variables is {names!r}; give names, such as ('u', 'energy')")
    return listed


def _dtype(dtype: DTypeLike | None) -> np.dtype | None:
    if dtype is None:
        return None
    try:
        if np.dtype(dtype).name in ("float32", "float64", "complex64", "complex128"):
            return np.finfo(np.dtype(dtype).name).dtype
    except (TypeError, ValueError, SyntaxError):
        pass
    raise InputError(f"dtype is {dtype!r}; give 'float32' or 'float64'")


def _stride(stride: int | Sequence[int] | Mapping[str, int]) -> int | tuple[int, ...] | dict[str, int]:
    if isinstance(stride, Mapping):
        return {name: whole_number(step, f"stride of {name}") for name, step in stride.items()}
    if isinstance(stride, list | tuple) or (isinstance(stride, Iterable) and np.ndim(stride)):
        return tuple(whole_number(step, "stride") for step in stride)
    return whole_number(stride, "stride")


def _items(mapping: object, argument: str) -> Iterable[tuple[str, object]]:
    if mapping is not None and not isinstance(mapping, Mapping):
        example = "{'x': 'm', 'time': 's'}" if argument == "units" else "{'title': 'A pulse'}"
        raise InputError(f"{argument} is {mapping!r:.60}; give a dict, such as {example}")
    return (mapping or {}).items()


def _units(units: Mapping[str, str] | None) -> dict[str, str]:
    for name, unit in _items(units, "units"):
        if not isinstance(unit, str) or not unit.strip() or not unit.isprintable():
            raise InputError(f"units of {name} is {unit!r}; give text such as 'm', or '1' for none")
    return dict(units or {})


def netcdf_name(name: object, argument: str) -> str:
    """A name for a variable or an attribute, as netCDF spells it."""
    if (
        not isinstance(name, str)
        or not _NETCDF_NAME.fullmatch(name)
        or not name.isprintable()
        or len(name.encode()) > 255
    ):
        raise InputError(
            f"{argument}: {name!r:.60} is no netCDF name; start with a letter, and leave out '/'"
        )
    return unicodedata.normalize("NFC", name)


def _attribute_name(given: object, compressed: bool) -> str:
    name = netcdf_name(given, "attrs")
    if name in _OWN_ATTRIBUTES:
        raise InputError(f"attrs: {name!r} is an attribute that wavesolve writes itself; use another name")
    if name in _HDF5_ATTRIBUTES and compressed:
        raise InputError(
            f"attrs: netCDF keeps the name {name!r} for itself in a compressed file; use another, "
            f"such as {name.lower()!r}"
        )
    return name


def _attribute(name: str, value: object) -> object:
    if isinstance(value, str | os.PathLike):
        return os.fsdecode(value).encode(errors="replace").decode().replace("\0", "")
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.array(None)
    if array.dtype == object and all(type(number) is int for number in array.flat):  # beyond 64 bits
        return " ".join(map(str, array.flat))
    if array.dtype.kind not in "biuf" or array.ndim > 1 or not array.size:
        raise InputError(f"attrs: {name} is {value!r:.60}; give text, a real number or a list of numbers")
    if array.dtype.kind == "f":
        return plain(array.astype(np.float64))
    # The classic format has no wider integer than 32 bits. A double is exact to 53, and text to any length.
    largest = max(abs(int(number)) for number in array.flat)
    if largest > 2**53:
        return " ".join(map(str, array.flat))
    return plain(array.astype(np.int32 if largest < 2**31 else np.float64))
