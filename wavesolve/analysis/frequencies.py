"""`frequency_spectrum`: the power of a run's frames over wavenumber and frequency."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.fft
import xarray as xr

from wavesolve.analysis import timing, uneven, windows
from wavesolve.analysis.frames import Frames, quotient
from wavesolve.analysis.theory import Given, theories
from wavesolve.errors import InputError, whole_number
from wavesolve.readers import Data, Spacing, read

_LONGEST = 2048  # frames in a segment, by default
_MOST_NUMBERS = 2**25  # in the result, by default


def frequency_spectrum(
    run: Data,
    variable: str | Sequence[str] = "u",
    *,
    theory: Given | None = None,
    segment: int | None = None,
    time: str | None = None,
    boundary: object = None,
    spacing: Spacing = None,
) -> xr.Dataset:
    """The power of the waves exp(i(k·x − ωt)) in a run's frames: the (k, ω) picture.

    Each mode's series c(t) is multiplied by a Hann window w(t) and transformed::

        power(ω, k) = |Σ w(t) c(k, t) exp(iωt)|² / (N Σ w²)

    Its sum over all ω and k is the mean of |u|², weighted in time by w². A long record is cut into segments
    that overlap by half, and their spectra are averaged. An axis whose ends do not join up, as in a window
    cut from a larger domain, gets a Hann window too.

    Parameters
    ----------
    run : Dataset, DataArray, path, list of paths or array
        The frames, evenly spaced or not, from wavesolve or in any format that `dispersion` reads.
    variable : str or list of str, optional
        The field. By default all the fields of a run, whose powers are added.
    theory : equation, str, callable or list, optional
        As for `dispersion`, and by default the run's own equation. `plot` draws it over the spectrum.
    segment : int, optional
        The number of frames in a segment. Shorter ones give a smoother spectrum with a coarser ω. By default
        all frames up to 2,048, or fewer if the result would take more than 256 MB.
    time, boundary, spacing : optional
        For another program's data, as for `dispersion`.

    Returns
    -------
    xarray.Dataset
        `power` on (omega, kx, ...), with ω of both signs in ascending order. With a theory, also
        `omega_exact` on (kx, ..., branch).

    Examples
    --------
    >>> import numpy as np
    >>> import wavesolve as ws
    >>> t, x = np.ogrid[: 2 * np.pi : np.pi / 16, : 2 * np.pi : np.pi / 8]
    >>> spectrum = ws.frequency_spectrum(np.cos(2 * x + 3 * t), spacing=(np.pi / 16, np.pi / 8))
    >>> round(float(spectrum.power.sel(kx=2, method="nearest").idxmax()), 9)
    -3.0
    """
    frames = Frames(read(run, spacing, time), variable, time, boundary=boundary)
    if len(frames.time.values) < 4:
        raise InputError(
            f"run has {len(frames.time.values)} frame(s); a spectrum needs 4, and better hundreds"
        )
    reference, clocks = theories(theory, frames)[1], timing.readings(frames.time)
    # A twentieth of a step is of no account in a spectrum.
    is_even = (
        clocks[-1].ticks is None or np.abs(clocks[-1].ticks - np.arange(len(clocks[-1].ticks))).max() < 0.05
    )
    clock = clocks[0] if is_even or frames.time.rounding > 0.02 * abs(clocks[0].step) else clocks[-1]
    count = clock.frames.stop - clock.frames.start
    span = count if clock.ticks is None else round(clock.ticks[-1]) + 1
    shape = tuple(modes.k.size for modes in frames.modes)
    size = min(_LONGEST, max(64, _MOST_NUMBERS // math.prod(shape)))
    size = min(span, size if segment is None else whole_number(segment, "segment", least=4))

    tapered, power, total = list(windows.leakage(frames)), np.zeros((size, math.prod(shape))), 0.0
    ticks = np.arange(float(count)) if clock.ticks is None else clock.ticks
    for start in np.rint(np.linspace(0, span - size, 1 + math.ceil(2 * (span - size) / size))):
        first, stop = np.searchsorted(ticks, [start - 0.5, start + size - 0.5])
        if stop - first < 2:  # a gap
            continue
        local = ticks[first:stop] - start
        window = np.sin(np.pi * (local + 0.5) / size) ** 2
        weight = window**2 * np.minimum(np.gradient(local), 3)
        total += weight.sum()
        for name in frames.fields:
            series = _series(
                frames, name, slice(clock.frames.start + first, clock.frames.start + stop), tapered
            )
            for columns in _columns(series):
                part = series[:, columns]
                if clock.ticks is None:
                    found = np.abs(scipy.fft.fft(part * window[:, None], axis=0)) ** 2
                else:
                    found = np.abs(uneven.fourier(part[None], local - local[0], size, window)[0]) ** 2
                # This is Parseval's theorem for even frames, and makes it hold for uneven ones.
                power[:, columns] += found * (
                    weight @ np.abs(part) ** 2 / np.maximum(found.sum(axis=0), 1e-300)
                )
    omega = -2 * np.pi * np.fft.fftfreq(size, clock.step) + 0.0
    order = np.argsort(omega)

    names, rate = [f"k{name}" for name in frames.space], quotient("rad", frames.time.units)
    coords = {"omega": ("omega", omega[order], {"long_name": "angular frequency", **rate})}
    for name, one, modes in zip(names, frames.space.values(), frames.modes, strict=True):
        coords[name] = (
            name,
            modes.k,
            {"long_name": f"wavenumber along {one.dimension}", **quotient("rad", one.units)},
        )
    power /= total
    label = f"power of {', '.join(frames.fields)}"
    result = xr.Dataset(
        {"power": (("omega", *names), power[order].reshape(size, *shape), {"long_name": label})}, coords
    )
    result.attrs = {
        "title": f"Frequency spectrum of {', '.join(frames.fields)}",
        "frames": count,
        "frame_interval": abs(clock.step),
    }
    result.attrs["is_complex"] = int(frames.is_complex)
    if tapered:
        result.attrs["tapered"] = " ".join(tapered)
    if reference is not None:
        k = np.meshgrid(*(modes.k for modes in frames.modes), indexing="ij", sparse=True)
        result["omega_exact"] = (
            (*names, "branch"),
            reference.omega(k, True),
            {"long_name": "frequency in theory", **rate},
        )
        result.attrs["theory"] = reference.text
    return result


def _series(frames: Frames, name: str, chosen: slice, tapered: list[str]) -> np.ndarray:
    """The coefficients, shaped (frames, modes)."""
    series = np.empty(
        (chosen.stop - chosen.start, math.prod(modes.k.size for modes in frames.modes)), complex
    )
    for chunk in frames.chunks(chosen):
        values = frames.read_finite(name, chunk)
        for along, (axis, n) in enumerate(zip(frames.space, frames.shape, strict=True), 1):
            if axis in tapered:
                taper = np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 2 * (8 / 3) ** 0.5  # a mean square of 1
                values = values * taper.reshape(-1, *[1] * (len(frames.shape) - along))
        series[chunk.start - chosen.start : chunk.stop - chosen.start] = frames.expand(values).reshape(
            len(values), -1
        )
    return series


def _columns(series: np.ndarray) -> Iterator[slice]:
    width = max(1, 2**17 // len(series))
    return (slice(first, first + width) for first in range(0, series.shape[1], width))
