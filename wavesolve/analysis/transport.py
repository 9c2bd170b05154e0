"""`energy_transport`: where a run's energy is, and how it moves."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from wavesolve.analysis.centroid import Track
from wavesolve.analysis.densities import Energy, require_state
from wavesolve.analysis.frames import Frames, quotient
from wavesolve.analysis.setting import checked_equation
from wavesolve.errors import InputError, warn
from wavesolve.io.lazy import lazy
from wavesolve.model.equations import Equation
from wavesolve.readers import Data, Spacing, read

MEMORY = 2**27  # bytes of density and flux above which they are computed only when they are used
_NO_FLUX = "a Dispersive equation acts at a distance, so it has no local energy flux"


def energy_transport(
    run: Data,
    *,
    equation: Equation | None = None,
    variable: str | Sequence[str] = "u",
    time: str | None = None,
    derivative: str | Sequence[str] | None = None,
    boundary: object = None,
    spacing: Spacing = None,
) -> xr.Dataset:
    """Where a run's energy is, and how it moves.

    Without damping, sources and forces, the density e and the flux S obey ∂e/∂t + ∇·S = 0::

        e = w (½|u_t|² + ½c²|∇u|² + ½m²|u|² + V),    S = −w c² Re(conj(u_t) ∇u),    w = mean(ρc²) / (ρc²)

    Parameters
    ----------
    run : Dataset, path or list of paths
        The fields and their time derivatives, from wavesolve or in any format that `dispersion` reads.
    equation : equation, optional
        What defines the energy, by default the run's own equation.
    variable, time, derivative, boundary, spacing : optional
        For another program's data, as for `dispersion`.

    Returns
    -------
    xarray.Dataset
        `density` and `flux` on the frames, and on `time` the integral `energy`, its `centroid` and the
        centroid's `velocity`. In 2-D and 3-D, vectors have a dimension `component` after `time`. The centroid
        is not wrapped at a periodic edge. Along an axis that the energy fills it is NaN, and the velocity is
        the total flux over the energy. A `Dispersive` equation has no local flux, so `flux` is NaN, with a
        warning.

    Examples
    --------
    >>> import wavesolve as ws
    >>> grid = ws.Grid(x=(-10, 10, 96))
    >>> run = ws.solve(ws.Wave(speed=2), grid, "exp(-x^2)", "4*x*exp(-x^2)", t_end=2, save_every=1)
    >>> ws.energy_transport(run).velocity.values.round(6)
    array([2., 2., 2.])
    """
    equation = checked_equation(equation)
    frames = Frames(read(run, spacing, time), variable, time, derivative=derivative, boundary=boundary)
    equation = equation or frames.equation
    if equation is None:
        raise InputError(
            "run does not record its equation and medium, which define the energy; pass the whole Dataset, "
            "or give one such as equation=wavesolve.Wave(speed=340)"
        )
    require_state(frames, tuple(equation.fields))
    energy = Energy(frames, equation)
    times, axes = frames.time.values, list(frames.space)
    dims = {"density": ("time", *axes), "flux": ("time", "component", *axes)}
    shapes = {"density": (len(times), *frames.shape), "flux": (len(times), len(axes), *frames.shape)}
    if not energy.has_flux:
        warn(f"{_NO_FLUX}: flux is NaN, and the density, centroid and velocity hold")
        del shapes["flux"]
    is_large = 8 * sum(map(math.prod, shapes.values())) > MEMORY
    kept = {} if is_large else {name: np.empty(shape) for name, shape in shapes.items()}
    total, centroid, velocity = _sweep(energy, kept)
    fields = {
        name: _on_demand(energy, name, dims[name], shape) if is_large else xr.Variable(dims[name], kept[name])
        for name, shape in shapes.items()
    }
    _compare(frames, equation, total)

    lengths = {one.units for one in frames.space.values()}
    length = lengths.pop() if len(lengths) == 1 else None
    amount = frames.units("energy") if frames.grid and "energy" in frames.dataset else None
    density = quotient(amount, length, len(axes))
    speed = quotient(length, frames.time.units)
    flux = {"units": " ".join(dict.fromkeys([density["units"], speed["units"]]))} if density and speed else {}
    if not energy.has_flux:
        nothing = np.broadcast_to(np.nan, (len(times), len(axes), *frames.shape))
        fields["flux"], flux = xr.Variable(dims["flux"], nothing), {"comment": _NO_FLUX}
    fields["density"].attrs = {"long_name": "energy density", **density}
    fields["flux"].attrs = {"long_name": "energy flux", **flux}
    coordinates = {
        name: (name, one.values, one.attrs | quotient(one.units, "1"))
        for name, one in ({"time": frames.time} | frames.space).items()
    }
    for name, modes in zip(axes, frames.modes, strict=True):
        coordinates[name][2].update({"period": modes.axis.length} if not modes.axis.sides else {})
    result = xr.Dataset(
        {
            **fields,
            "energy": ("time", total, {"long_name": "total energy", **quotient(amount, "1")}),
            "centroid": (
                ("time", "component"),
                centroid,
                {"long_name": "energy centroid", **quotient(length, "1")},
            ),
            "velocity": (("time", "component"), velocity, {"long_name": "velocity of the centroid", **speed}),
        },
        coordinates | {"component": axes},
        {"title": "Energy transport"},
    )
    return result.squeeze("component", drop=True) if len(axes) == 1 else result


def _sweep(energy: Energy, keep: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The total energy, the centroid and its velocity, from one pass over the frames."""
    frames, times = energy.frames, energy.frames.time.values
    tracks = [
        Track(one.values, modes.axis.length if not modes.axis.sides else None)
        for one, modes in zip(frames.space.values(), frames.modes, strict=True)
    ]
    total = np.empty(len(times))
    centroid, flow = np.empty((2, len(times), len(tracks)))
    for chunk in frames.chunks(slice(None)):
        local = energy(chunk)
        for name, values in keep.items():
            values[chunk] = getattr(local, name)
        total[chunk], flow[chunk] = energy.integral(local.density), local.total_flux
        for along, track in enumerate(tracks):
            rows = zip(times[chunk], energy.integral(local.density, along), flow[chunk, along], strict=True)
            centroid[chunk, along] = [track.follow(*row) for row in rows]
    with np.errstate(all="ignore"):
        instant = flow / total[:, None] if energy.has_flux else np.full_like(flow, np.nan)
        moved = np.gradient(centroid, times, axis=0) if len(times) > 1 else instant
    return total, centroid, np.where(np.isfinite(moved + centroid), moved, instant)


def _compare(frames: Frames, equation: Equation, total: np.ndarray) -> None:
    """Say so if the density does not add up to the energy that the run recorded."""
    if equation is not frames.equation or "energy" not in frames.dataset:
        return
    if any(modes.axis.is_open for modes in frames.modes):
        return  # what the layers hold depends on their memory, which frames do not save
    recorded = frames.dataset["energy"].values.ravel()[: len(total)]
    gap = np.abs(total - recorded).max() / (np.abs(recorded).max() or 1)
    if gap > 1e-4:
        cause = (
            "the saved points do not resolve the density, whose waves are half as long as the field's; "
            "save with a smaller stride"
            if any(modes.stride > 1 for modes in frames.modes)
            else "it leaves out the values at walls and the dispersion of a PowerLaw; use run.energy"
        )
        warn(f"the density's integral is off the run's energy by {gap:.1e} of it, because {cause}")


def _on_demand(energy: Energy, name: str, dims: tuple[str, ...], shape: tuple[int, ...]) -> xr.Variable:
    """The density or the flux of a long run, computed for the frames that are asked for."""

    def compute(box: tuple[slice, ...]) -> np.ndarray:
        result = np.empty(np.broadcast_to(0, shape)[box].shape)
        for row, frame in enumerate(range(shape[0])[box[0]]):
            result[row] = getattr(energy(slice(frame, frame + 1)), name)[(0, *box[1:])]
        return result

    return lazy(dims, compute, shape, float)
