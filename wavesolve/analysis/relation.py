"""`dispersion`: the relation ω(k) that a run's frames obey."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from wavesolve.analysis import timing, windows
from wavesolve.analysis.fitting import highest_order
from wavesolve.analysis.frames import Frames
from wavesolve.analysis.lorentzians import FEWEST_FRAMES
from wavesolve.analysis.measurement import Measurement, Request, too_few
from wavesolve.analysis.outcome import explain, tabulate
from wavesolve.analysis.record import Record
from wavesolve.analysis.series import Series
from wavesolve.analysis.theory import Given, Theory, theories
from wavesolve.errors import InputError, brief, choice, real_number, whole_number
from wavesolve.readers import Data, Spacing, read


def dispersion(
    run: Data,
    variable: str | Sequence[str] = "u",
    *,
    theory: Given | None = None,
    branches: int | None = None,
    time: str | None = None,
    derivative: str | Sequence[str] | None = None,
    boundary: object = None,
    max_uncertainty: float | None = None,
    signed: bool = False,
    method: str = "auto",
    spacing: Spacing = None,
) -> xr.Dataset:
    """Measure the frequency, decay rate and group velocity of each mode in a run's frames.

    The frames are expanded in the modes of the box, and each mode is taken to hold a few free waves::

        u = A exp(i(k·x − ωt)) exp(−decay_rate · t)

    Parameters
    ----------
    run : Dataset, DataArray, path, list of paths or array
        The frames, evenly spaced or not. A path may be a file, a folder or a pattern such as "u_*.npy":
        netCDF, Dedalus's or py-pde's output, HDF5, zarr, numpy, MATLAB or a text table.
    variable : str or list of str, optional
        The field. By default all the fields of a run, or a file's only one. Naming one of a run's fields
        gives the waves that it holds.
    theory : equation, str, callable or list, optional
        What to compare with, by default the run's own equation. An equation is linearised about the rest
        value of its fields. A formula or callable gives ω in terms of kx, ky, kz and their norm k, and a list
        of them gives one for each branch. One that is not even in k, such as "2*kx", is judged with its
        direction.
    branches : int, optional
        How many waves a mode may hold. By default as many as the theory has, or as the frames show.
    time : str, optional
        The dimension that is time, where that is not plain.
    derivative : str or list of str, optional
        The variable that holds the time derivative, if it has no name such as u_t or dudt. It lets ω be
        measured even where the frames are too far apart to follow the wave.
    boundary : optional
        As for `Grid`, for another program's data. Periodic by default.
    max_uncertainty : float, optional
        The largest relative uncertainty of a reported ω. By default 1e-9 or less for a run's noise-free
        frames in double precision, and otherwise set by the data.
    signed : bool, default False
        Whether to tell the directions apart. `omega` then has either sign, and ascends along `branch`,
        padded with NaN.
    method : {"auto", "fit", "ridge"}, default "auto"
        "fit" finds free waves to round-off in a dozen frames. "ridge" follows the peaks of the spectrum, for
        thermal, turbulent or driven fields, and needs 32 frames or, for the first two, hundreds. "auto" falls
        back on it where the fit fails.
    spacing : tuple of float, optional
        (dt, dx, ...) for data without coordinates, which is indexed (time, x, ...).

    Returns
    -------
    xarray.Dataset
        On kx, ... and, if there are several or `signed` is set, `branch`. It holds `omega`, `decay_rate` and
        `group_velocity`, each with its uncertainty (`omega_uncertainty`, ...), and each mode's `amplitude`
        and `aliased`. With a theory it also holds `omega_exact`, `group_velocity_exact`, `decay_rate_exact`
        and the relative `error` of ω. A mode is NaN if it holds no free wave, is too uncertain, or is
        aliased.

    Examples
    --------
    >>> import numpy as np
    >>> import wavesolve as ws
    >>> grid = ws.Grid(x=(-10, 10, 96))
    >>> run = ws.solve(ws.KleinGordon(mass=1), grid, "exp(-x^2)", t_end=3, save_every=0.25)
    >>> bool(abs(ws.dispersion(run).error).max() < 1e-9)
    True

    A wave that travels to the left, in a bare array:

    >>> t, x = np.ogrid[:2:0.1, : 2 * np.pi : np.pi / 8]
    >>> result = ws.dispersion(np.cos(2 * x + 3 * t), spacing=(0.1, np.pi / 8), signed=True)
    >>> result.omega.sel(kx=2, method="nearest").values.round(9)
    array([-3.])
    """
    if max_uncertainty is not None:
        max_uncertainty = real_number(max_uncertainty, "max_uncertainty", positive=True)
    if not isinstance(signed, bool | np.bool_):
        raise InputError(f"signed is {brief(signed)}; give True or False")
    choice(method, ("auto", "fit", "ridge"), "method")
    frames = Frames(read(run, spacing, time), variable, time, derivative=derivative, boundary=boundary)
    if len(frames.time.values) < 4:
        raise too_few(len(frames.time.values), 4)
    own, reference = theories(theory, frames)
    directed = bool(signed) or bool(reference and reference.is_directed)
    count = _count_branches(frames, reference, branches, directed)
    request = Request(count, "fit", own, reference, max_uncertainty)
    clocks = timing.readings(frames.time)
    series = Series(frames, clocks[0].frames, together=True, signed=directed)
    clock = timing.best_reading(clocks, series)
    record = Record(frames, series, clock, functools.cache(functools.partial(windows.leakage, frames)))
    is_open = branches is None and not (reference or frames.equation)

    def measure(request: Request, other: Series | None = None) -> Measurement:
        measured = Measurement(replace(record, series=other) if other else record, request)
        return _with_further_branches(measured) if is_open else measured

    def fit() -> Measurement:
        measured = measure(request)
        if frames.companions()[0]:  # they help to part close branches, but would drown a much weaker field
            with contextlib.suppress(InputError):  # too few frames for one field
                alone = measure(request, Series(frames, clock.frames, signed=directed))
                measured = max(measured, alone, key=_yield)
        return measured

    def follow() -> Measurement:
        return measure(request._replace(method="ridge"))

    # Where a run's own medium changes, so do its modes, and their spectra have peaks that are no ω(k).
    if method != "auto" or series.count < FEWEST_FRAMES or (frames.equation and not own):
        measured = follow() if method == "ridge" else fit()
    else:
        # A fit that cannot succeed takes long to fail, so on a long record it is tried on a few modes first.
        is_long = series.count >= 256 and series.index.size >= 32
        is_hopeless = is_long and not _yield(measure(request, series.spread(6, loudest=3)))
        measured = _better(fit, follow, is_hopeless)
    result = tabulate(measured, bool(signed))
    explain(measured, result)
    return result


def _yield(measured: Measurement) -> int:
    return int(np.isfinite(measured.omega).sum())


def _better(
    fit: Callable[[], Measurement], follow: Callable[[], Measurement], is_hopeless: bool
) -> Measurement:
    """The fit, unless it leaves much unexplained and the ridge does better."""
    followed = follow() if is_hopeless else None
    if followed and followed.shares["measured"] > 0.25:
        return followed
    fitted = fit()
    share = fitted.shares
    with np.errstate(all="ignore"):
        is_rough = not (fitted.uncertainty < 1e-4 * np.abs(fitted.omega)).any()
    if share["measured"] + share["aliased"] + share["shared"] + share["other"] > 0.9 and not is_rough:
        return fitted
    followed = followed or follow()
    gain = followed.shares["measured"] - share["measured"]
    is_better = gain > 0.1 or (is_rough and gain > -0.2 and _yield(followed) > 1.5 * _yield(fitted))
    tells_why = not _yield(fitted) and followed.shares["spread"] > max(0.25, share["shared"])
    return followed if is_better or tells_why else fitted


def _count_branches(frames: Frames, theory: Theory | None, branches: int | None, signed: bool) -> int:
    count = len(frames.equation.fields if frames.equation else frames.fields) * (1 + signed)
    if theory:
        count = theory.omega([modes.k[:1] for modes in frames.modes], signed).shape[-1]
    if branches is None:
        return count
    given = whole_number(branches, "branches")
    if theory and given not in (count, theory.branches):
        raise InputError(
            f"branches is {given} but the theory has {theory.branches}; leave it out, or give theory= with a "
            "formula for each branch"
        )
    return count if theory else given


def _with_further_branches(measured: Measurement) -> Measurement:
    """Where nothing says how many branches there are: up to two more, if the frames plainly hold them."""
    first, series, is_fit = measured.request.branches, measured.series, measured.request.method == "fit"
    room = highest_order(series.count, series.channels) // (1 if series.signed else 2)
    for count in range(first + 1, min(first + 2 * (1 + series.signed), room) + 1):
        share = measured.shares
        is_complete = share["measured"] + share["aliased"] + share["shared"] > 0.5 or not is_fit
        if share["other"] < (1e-8 if is_fit else 0.01) and is_complete:
            break
        request = measured.request._replace(branches=count)
        wider = Measurement(measured.record, request)
        if wider.shows_every_branch() and wider.shares["measured"] > max(share["measured"], 0.5):
            measured = wider
    return measured
