"""A measurement of ω(k) as the Dataset that `dispersion` returns, and a warning if it falls short."""

from __future__ import annotations

import numpy as np
import xarray as xr

from wavesolve.analysis.frames import Frames, quotient
from wavesolve.analysis.measurement import Measurement
from wavesolve.analysis.slopes import slope
from wavesolve.analysis.theory import Formulas
from wavesolve.errors import warn
from wavesolve.io.metadata import dropped

_LABELS = {
    "omega": "angular frequency",
    "omega_uncertainty": "uncertainty of the frequency",
    "decay_rate": "decay rate of the amplitude",
    "decay_rate_uncertainty": "uncertainty of the decay rate",
    "group_velocity": "group velocity",
    "group_velocity_uncertainty": "uncertainty of the group velocity",
    "amplitude": "root mean square of the wave",
    "aliased": "the saved frames cannot resolve the wave",
    "omega_exact": "angular frequency in theory",
    "group_velocity_exact": "group velocity in theory",
    "error": "relative error of the frequency",
    "decay_rate_exact": "decay rate in theory",
}


def tabulate(measured: Measurement, signed: bool) -> xr.Dataset:
    frames, reference = measured.frames, measured.request.reference
    found = _on_grid(measured)
    if signed:
        found = _ascending(found)
    elif measured.series.signed:
        assert isinstance(reference, Formulas)
        found = _as_the_theory_has_them(found, reference, frames)

    lengths = {one.units for one in frames.space.values()}
    units = {
        "omega": quotient("rad", frames.time.units),
        "decay": quotient("1", frames.time.units),
        "group": quotient(lengths.pop() if len(lengths) == 1 else None, frames.time.units),
        "amplitude": quotient(frames.units(frames.fields[0]), "1"),
        "error": {"units": "1"},
    }
    dims = ("component", *(f"k{name}" for name in frames.space), "branch")
    coords = {
        f"k{name}": (
            f"k{name}",
            modes.k,
            {"long_name": f"wavenumber along {one.dimension}", **quotient("rad", one.units)},
        )
        for (name, one), modes in zip(frames.space.items(), frames.modes, strict=True)
    }
    result = xr.Dataset(
        {
            name: (
                dims[-values.ndim :],
                values,
                {"long_name": _LABELS[name], **units.get(name.split("_")[0], {})},
            )
            for name, values in found.items()
        },
        {**coords, "branch": np.arange(found["omega"].shape[-1]), "component": list(frames.space)},
        measured.summary() | ({"theory": reference.text} if reference else {}),
    )
    if measured.series.signed:
        result.attrs["directed"] = 1
    lone = [name for name in ("component", *["branch"] * (not signed)) if result.sizes[name] == 1]
    return result.squeeze(lone, drop=True)


def _on_grid(measured: Measurement) -> dict[str, np.ndarray]:
    frames, reference, signed = measured.frames, measured.request.reference, measured.series.signed
    on_grid = measured.series.on_grid
    omega, uncertainty = on_grid(measured.omega, odd=True), on_grid(measured.uncertainty)
    found = {
        "omega": omega,
        "omega_uncertainty": uncertainty,
        "decay_rate": on_grid(measured.decay_rate),
        "decay_rate_uncertainty": on_grid(measured.decay_uncertainty),
    }
    found["group_velocity"], found["group_velocity_uncertainty"] = _group_velocity(omega, uncertainty, frames)
    found |= {
        "amplitude": on_grid(measured.amplitude, 0.0),
        "aliased": on_grid(measured.aliased, False),
    }
    if reference is not None:
        exact, decay, velocity = reference.on_grid([modes.k for modes in frames.modes], signed)
        with np.errstate(all="ignore"):
            error = np.where(omega == exact, 0, (omega - exact) / np.where(exact != 0, exact, omega))
        found |= {"omega_exact": exact, "group_velocity_exact": velocity, "error": error}
        found |= {} if decay is None else {"decay_rate_exact": decay}
    return found


def _picked(found: dict[str, np.ndarray], order: np.ndarray) -> dict[str, np.ndarray]:
    return {
        name: np.take_along_axis(values, order if values.ndim == order.ndim else order[None], -1)
        for name, values in found.items()
    }


def _ascending(found: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each mode's waves first. A theory's other branches follow them, and without one the rest is dropped."""
    shown = np.isfinite(found["omega"])
    order = np.lexsort((~found["aliased"], found["omega"]))
    count = shown.shape[-1] if "error" in found else max(1, (shown | found["aliased"]).sum(axis=-1).max())
    return _picked(found, order[..., :count])


def _as_the_theory_has_them(
    found: dict[str, np.ndarray], theory: Formulas, frames: Frames
) -> dict[str, np.ndarray]:
    """Of the signed waves, the one for each of the theory's formulas. Only `error` keeps the sign of ω."""
    given = theory.as_given(np.meshgrid(*(modes.k for modes in frames.modes), indexing="ij", sparse=True))
    given = np.take_along_axis(given, np.argsort(np.abs(given)), -1)
    distance = np.abs(given[..., None] - found["omega_exact"][..., None, :])
    found = _picked(found, np.nan_to_num(distance, nan=np.inf).argmin(axis=-1))
    return found | {name: np.abs(found[name]) for name in ("omega", "omega_exact")}


def _group_velocity(
    omega: np.ndarray, uncertainty: np.ndarray, frames: Frames
) -> tuple[np.ndarray, np.ndarray]:
    velocity, doubt = np.empty((2, len(frames.modes), *omega.shape))
    for along, modes in enumerate(frames.modes):
        velocity[along], doubt[along] = slope(omega, uncertainty, along, modes.spacing)
    # One that is uncertain by a fifth of a typical speed says nothing.
    speeds = np.fmax.reduce(np.abs(velocity), axis=0)
    known = speeds[np.isfinite(speeds)]
    vague = doubt > 0.2 * np.fmax(speeds, np.median(known) if known.size else 0)
    velocity[vague] = doubt[vague] = np.nan
    return velocity, doubt


def explain(measured: Measurement, result: xr.Dataset) -> None:
    """Say why, if most of the signal gave no frequency or the theory is incomplete."""
    share, frames, request = measured.shares, measured.frames, measured.request
    is_own = request.own is not None and request.own is request.reference
    if is_own and "force" in dropped(frames.dataset) and (abs(result["error"]) > 1e-6).any():
        warn(
            "the run's force was a callable, which omega_exact and error leave out; give the linearised "
            "relation with theory="
        )
    if measured.leakage:
        cause = (
            f"the field does not join up at the ends of {' and '.join(measured.leakage)}, so waves leak "
            "into other modes, which were left out. For a box with walls give boundary=; for a window cut "
            "from a larger domain, look at frequency_spectrum; for a source at the edge of a periodic box, "
            'give boundary="periodic"'
        )
    elif share["measured"] > (0.25 if request.method == "ridge" else 0.5):
        return
    elif share["shared"] > 0.25:
        omega = ", ".join(f"{line / abs(measured.clock.step):.4g}" for line in sorted(measured.lines)[:4])
        if share["measured"] > 0.1 * (1 - share["shared"]) and result["omega"].count() >= 4:
            return
        cause = (
            f"most modes share ω = {omega}, which is taken to be a drive's or to leak from a wave that "
            "does not fit the box. If the branch truly is flat, say so with theory="
        )
    elif share["spread"] > 0.25:
        cause = (
            "neighbouring modes hold the same frequencies, which are taken to be a drive's or to leak from "
            "waves that do not fit the box. If the branch truly is flat, say so with theory="
        )
    elif share["aliased"] > 0.25:
        interval = abs(measured.clock.step)
        cause = (
            f"frames {interval:g} apart resolve ω only below {np.pi / interval:g}, or the points are too "
            "far apart. Save more often, or save the time derivative. If ω truly falls as k grows, say so "
            "with theory="
        )
    elif share["other"] > 0.25 and measured.frames.equation is None:
        cause = "the modes hold more waves than were asked for. Raise branches="
    elif not measured.series.index.size:
        cause = "the frames are zero"
    elif frames.equation is not None and request.own is None:
        cause = "the run's equation varies in space or in time, so a mode has no single frequency"
    elif share["vague"] > 0.25:
        cause = (
            f"the frames do not give ω to {measured.limit:.0e}. Save over a longer time, or accept less "
            "with max_uncertainty="
        )
    else:
        cause = (
            "the modes are static, noisy or not free waves. Look for a source, a nonlinear term, a varying "
            "medium, an open or misstated boundary, more branches, or an ωΔt near a multiple of π"
        )
    warn(f"dispersion measured {share['measured']:.0%} of the signal: {cause}")
