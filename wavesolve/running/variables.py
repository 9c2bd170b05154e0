"""The variables and attributes of a run: as docs/file-format.md describes it."""

from __future__ import annotations

import json
import sys
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from wavesolve._types import Record
from wavesolve._version import __version__
from wavesolve.errors import InputError, choice
from wavesolve.io import spectrum
from wavesolve.io.layout import (
    COMPLEX,
    COMPRESSED_COMPLEX,
    FORMAT,
    MAPS_UNTIL,
    Layout,
    Pieces,
    Variable,
    blocks,
    unsampled,
)
from wavesolve.io.output import Output, strides_of
from wavesolve.io.units import units_of
from wavesolve.model.equations import Equation
from wavesolve.running.reduce import Reduce
from wavesolve.space.grid import Absorbing, Grid

if TYPE_CHECKING:
    from wavesolve.running.engine import Engine
    from wavesolve.running.fingerprint import Fingerprint
    from wavesolve.running.reductions import Reductions

# These go from frame to frame, so they have no step of their own to record.
_EXACT_METHODS = ("recurrence", "chebyshev", "substitution")
_SERIES = {"energy": "total energy", "charge": "total charge", "step": "time step since the last frame"}
_BACKGROUND = {"scale_factor": "scale factor", "hubble": "Hubble rate in cosmic time"}
_MEDIA = {"speed": "wave speed", "density": "density", "mass2": "squared mass", "damping": "damping rate"}
_F8 = np.dtype(np.float64)


@dataclass(frozen=True)
class Sampling:
    """Where the probes are, (probes, axes), and how often and how many times they are read."""

    points: np.ndarray
    every: float
    count: int


class Variables:
    """What a run will save. Without an `engine`, this is the least that it can be."""

    def __init__(
        self,
        equation: Equation,
        grid: Grid,
        output: Output,
        frames: int,
        sampling: Sampling | None,
        precision: str,
        wanted: Mapping[str, Reduce],
        engine: Engine | None = None,
        reductions: Reductions | None = None,
        fingerprint: Fingerprint | None = None,
    ) -> None:
        self._equation, self._grid, self.sampling = equation, grid, sampling
        self._axes = tuple(axis.name for axis in grid.axes)
        self.fields: tuple[str, ...] = tuple(equation.fields)
        self.strides = strides_of(output, self._axes)
        self.layout = Layout({"time": frames}, {}, {})
        self._wanted, self._reductions = wanted, reductions
        self.media = fingerprint.fields if fingerprint else {}

        self._add_coordinates()
        is_complex = engine is not None and engine.problem.unknowns.is_complex
        self._add_frames(output, precision, engine, is_complex)
        if sampling:
            self._add_probes(sampling, np.dtype(complex if is_complex else float))
        self._add_setting(engine)
        self._add_reductions(reductions)
        self._check_names()
        self._label(output)
        if engine and fingerprint:
            self.layout.attrs = self._attributes(engine, fingerprint) | dict(output.attrs or {})

    def _add(
        self, name: str, dims: tuple[str, ...], dtype: np.dtype, long_name: str, **attrs: object
    ) -> None:
        if name in self.layout.variables:
            raise self._clash(name)
        self.layout.variables[name] = Variable(dims, dtype, {"long_name": long_name, **attrs})

    def _clash(self, name: str) -> InputError:
        if name in self._wanted:
            return InputError(f"reduce: the output has another use for the name {name!r}; choose another")
        return InputError(
            f"fields is {self.fields}, but the output has another use for {name!r}; rename that field"
        )

    def _check_names(self) -> None:
        """Readers know these names by their meaning, whether or not this run has them."""
        reserved = {*self.layout.sizes, *_SERIES, "absorbing", "probe", COMPLEX, COMPRESSED_COMPLEX}
        taken = {*self.layout.sizes, *self.fields, *(f"{field}_t" for field in self.fields)}
        for name in self._wanted.keys() & (
            taken | {"absorbing", "probe", "probe_time", COMPLEX, COMPRESSED_COMPLEX}
        ):
            raise self._clash(name)
        for field in self.fields:
            if field in reserved:
                raise self._clash(field)
            if (
                field.startswith("_")
                or len(field.encode()) > 240
                or not unicodedata.is_normalized("NFC", field)
            ):
                raise InputError(f"fields: netCDF cannot hold the name {field!r:.60}; start it with a letter")

    def _add_coordinates(self) -> None:
        self._add("time", ("time",), _F8, "time", axis="T")
        for axis, stride in zip(self._grid.axes, self.strides, strict=True):
            self.layout.sizes[axis.name] = len(range(0, axis.n, stride))
            kinds = ["absorbing" if isinstance(side, Absorbing) else side.kind for side in axis.sides]
            boundary = " ".join(kinds[:1] if set(kinds) == {"absorbing"} else kinds) or "periodic"
            # An attribute `axis` would make VTK take x and y for longitude and latitude.
            self._add(axis.name, (axis.name,), _F8, axis.name, boundary=boundary)

    def _add_frames(self, output: Output, precision: str, engine: Engine | None, is_complex: bool) -> None:
        labels = {}
        for field in self.fields:
            for name, label in ((field, field), (f"{field}_t", f"time derivative of {field}")):
                if name in labels or name in _SERIES:
                    raise self._clash(name)
                labels[name] = label
        wanted = output.variables
        if wanted is None:
            stepped = engine is not None and engine.method not in _EXACT_METHODS
            wanted = [*labels, "energy", *["charge"] * is_complex, *["step"] * stepped]
        traces = [f"{field}_probe" for field in self.fields] if self.sampling else []
        background = _BACKGROUND if self._equation.expansion else {}
        always = [*traces, *background, *self._wanted]
        for name in wanted:
            choice(name, [*labels, *_SERIES, *always], "variables: the name")
        if not wanted and not always:
            raise InputError(
                "variables is empty and there are no probes or reductions, so nothing would be saved; "
                "name some"
            )
        if output.variables is not None:  # naming a reduction does not ask for a series of the same name
            wanted = [name for name in wanted if name not in self._wanted]
        if "charge" in wanted and engine and not is_complex:
            raise InputError("variables: a real field has no 'charge'; leave it out, or give complex data")

        real = output.dtype or (np.float32 if precision == "single" else np.float64)
        dtype = np.result_type(real, np.complex64) if is_complex else np.dtype(real)
        for name, label in labels.items():
            if name in wanted:
                self._add(name, ("time", *self._axes), dtype, label)
        #: The solver's own variables on `time` alone.
        self.series = {name: label for name, label in _SERIES.items() if name in wanted} | background
        for name, label in self.series.items():
            self._add(name, ("time",), _F8, label)

    def _add_reductions(self, reductions: Reductions | None) -> None:
        if reductions is None:
            return
        if reductions.shells:
            self.layout.sizes["k"] = len(reductions.shells.k)
            self._add("k", ("k",), _F8, "mean wavenumber of the shell")
            self._add("count", ("k",), np.dtype(np.int32), "modes in the shell")
        for one in reductions.series:
            attrs = {"quantity": one.reduce.quantity, "how": one.reduce.how, "over": "space"}
            if one.reduce.how == "spectrum":
                label = f"power spectrum of {one.reduce.quantity}"
                self._add(one.name, ("time", "k"), _F8, label, **attrs, coordinates="count")
            else:
                self._add(one.name, ("time",), one.dtype, "{how} of {quantity}".format(**attrs), **attrs)
        for each in reductions.maps:
            attrs = {"quantity": each.reduce.quantity, "how": each.reduce.how, "over": "time"}
            given = {"every": each.every, "start": each.reduce.start}
            label = "{how} over time of {quantity}".format(**attrs)
            timing = {key: value for key, value in given.items() if value is not None}
            self._add(each.name, self._axes, each.dtype, label, **attrs, **timing)

    def _add_probes(self, sampling: Sampling, dtype: np.dtype) -> None:
        self.layout.sizes |= {"probe_time": sampling.count, "probe": len(sampling.points)}
        self._add("probe_time", ("probe_time",), _F8, "time", every=sampling.every)
        for axis in self._axes:
            self._add(f"probe_{axis}", ("probe",), _F8, f"{axis} of the probe")
        places = " ".join(f"probe_{axis}" for axis in self._axes)
        for field in self.fields:
            self._add(
                f"{field}_probe", ("probe_time", "probe"), dtype, f"{field} at probes", coordinates=places
            )

    def _add_setting(self, engine: Engine | None) -> None:
        for name in self.media:
            self._add(name, self._axes, _F8, _MEDIA.get(name, name.replace("_", " ")))
        if any(axis.is_open for axis in self._grid.axes):
            flags = {"flag_values": np.array([0, 1], np.int8), "flag_meanings": "interior absorbing_layer"}
            self._add("absorbing", self._axes, np.dtype(np.int8), "absorbing layers", **flags)
        if engine and spectrum.is_opaque(self._equation):
            sizes, dtype = spectrum.table_form(self._equation, self._grid)
            self.layout.sizes |= sizes
            for axis in self._axes:
                self._add(f"k{axis}", (f"k{axis}",), _F8, f"wavenumber along {axis}")
            self._add("omega2", tuple(sizes), dtype, "squared frequency operator")

    def _label(self, output: Output) -> None:
        names = [name for name in self.layout.variables if name != "absorbing"]
        for name, unit in units_of(output.units or {}, self._axes, self.fields, names, self._wanted).items():
            self.layout.variables[name].attrs["units"] = unit

    def _attributes(self, engine: Engine, fingerprint: Fingerprint) -> Record:
        versions = {"wavesolve": __version__, "python": sys.version.split()[0]}
        versions |= {name: __import__(name).__version__ for name in ("numpy", "pyfftw", "numba", "xarray")}
        attrs = {
            "title": f"{type(self._equation).__name__} on {' x '.join(map(str, self._grid.shape))} points",
            "source": f"wavesolve {__version__}",
            "wavesolve_format": FORMAT,
            "equation": fingerprint.equation,
            "grid": fingerprint.grid,
            "initial_data": fingerprint.initial_data,
            "t_start": fingerprint.settings.t_start,
            "stride": json.dumps(dict(zip(self._axes, self.strides, strict=True))),
            "method": engine.method,
            "dt": 0.0,
            "tol": None if engine.tol is None else float(engine.tol),
            MAPS_UNTIL: np.nan if self._reductions and self._reductions.maps else None,
            "versions": json.dumps(versions),
            "identity": json.dumps(fingerprint.identity),
        }
        return {name: value for name, value in attrs.items() if value is not None}

    def constants(self, sample_times: np.ndarray) -> Iterator[tuple[str, Pieces]]:
        """The fixed variables that follow from the description alone: all but the media."""
        points = [axis.points[::stride] for axis, stride in zip(self._grid.axes, self.strides, strict=True)]
        whole = dict(zip(self._axes, points, strict=True))
        if self.sampling:
            whole["probe_time"] = sample_times
            whole |= {f"probe_{axis}": self.sampling.points[:, i] for i, axis in enumerate(self._axes)}
            for field in self.fields:
                whole[f"{field}_probe"] = unsampled(self.layout, f"{field}_probe")
        if self._reductions:
            whole |= {one.name: unsampled(self.layout, one.name) for one in self._reductions.maps}
            if shells := self._reductions.shells:
                whole |= {"k": shells.k, "count": shells.count}
        if spectrum.is_opaque(self._equation):
            whole |= {f"k{axis.name}": spectrum.table_wavenumbers(axis) for axis in self._grid.axes}
            yield "omega2", spectrum.table(self._equation, self._grid)
        for name, values in whole.items():
            yield name, [(slice(0, len(values)), values)]
        if "absorbing" in self.layout.variables:
            marks = [axis.depth()[::n] > 0 for axis, n in zip(self._grid.axes, self.strides, strict=True)]
            yield "absorbing", _either(marks)


def _either(marks: list[np.ndarray]) -> Pieces:
    """The grid points that are marked along any axis."""
    plane = np.zeros((), bool)
    for mark in marks[1:]:
        plane = np.logical_or.outer(plane, mark)
    for part in blocks(len(marks[0]), plane.size):
        yield part, np.logical_or.outer(marks[0][part], plane)
