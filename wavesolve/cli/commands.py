"""What each command does. The libraries are imported only once one runs, so that --help is quick."""

from __future__ import annotations

import functools
import os
import re
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from wavesolve.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

MISSED, MISTAKE, UNDECIDED = 1, 2, 3


def info(options: Namespace) -> int:
    """Say what a file holds."""
    from wavesolve.analysis.overview import overview
    from wavesolve.readers.reading import files_of

    text, paths = overview(_open(options), options.variable, options.time), files_of(options.files)
    size = sum(one.stat().st_size for path in paths for one in (path.rglob("*") if path.is_dir() else [path]))
    name = options.files[0] if len(paths) == 1 else f"{len(paths)} from {paths[0]} to {paths[-1]}"
    print(f"{'file' + 's' * (len(paths) > 1):<11}{name}, {size / 1e6:.3g} MB\n{text}")
    return 0


def plot(options: Namespace) -> int:
    """Draw the fields, the energy, the probes and the reductions."""
    from wavesolve import analysis, plotting

    run, target = _open(options), _target(options, "_energy.png" if options.energy else ".png")
    if options.energy:
        transport = analysis.energy_transport(run, variable=options.variable or "u", time=options.time)
        plotting.plot(transport, target, times=options.times)
    else:
        variable = options.variable[0] if len(options.variable or ()) == 1 else options.variable
        plotting.plot(run, target, variable=variable, times=options.times, time=options.time)
    print(target)
    return 0


def animate(options: Namespace) -> int:
    """Write the frames as a film."""
    from wavesolve import plotting

    run, target = _open(options), _target(options, ".gif")
    plotting.animate(run, target, variable=options.variable, fps=options.fps, time=options.time)
    print(target)
    return 0


def dispersion(options: Namespace) -> int:
    """Measure the dispersion relation, and compare it with the theory."""
    from wavesolve import analysis
    from wavesolve.analysis import report

    run = _open(options)
    target = _target(options, "_dispersion.png") if options.output or options.plot else None
    no_theory = InputError(
        f"--tolerance needs a relation to check, and {options.files[0]} records none; "
        'add one, as in --theory "340 * k"'
    )
    if options.tolerance and not options.theory and "equation" not in run.attrs:
        raise no_theory
    measure = functools.partial(
        analysis.dispersion,
        run,
        options.variable or "u",
        theory=options.theory,
        branches=options.branches,
        time=options.time,
        derivative=options.derivative,
        boundary=_boundary(options),
        signed=options.signed,
        method=options.method,
    )
    result = measure(max_uncertainty=options.max_uncertainty)
    if options.tolerance and "error" not in result:
        raise no_theory
    stricter = (
        options.tolerance and not options.max_uncertainty and result.max_uncertainty < options.tolerance
    )
    if stricter and not result["omega"].count():  # the frames may still be good enough for the tolerance
        result = measure(max_uncertainty=options.tolerance)
    print(report.table(result) + (f"\n{_save(result, target)}" if target else ""))
    if not options.tolerance:
        return 0
    verdict = report.judge(result, options.tolerance)
    print({True: "PASS", False: "FAIL", None: "UNDECIDED"}[verdict.met] + f": {verdict.text}")
    return {True: 0, False: MISSED, None: UNDECIDED}[verdict.met]


def frequency_spectrum(options: Namespace) -> int:
    """Draw the power over wavenumber and frequency, under the theory."""
    from wavesolve import analysis

    run, target = _open(options), _target(options, "_frequency_spectrum.png")
    result = analysis.frequency_spectrum(
        run,
        options.variable or "u",
        theory=options.theory,
        segment=options.segment,
        time=options.time,
        boundary=_boundary(options),
    )
    print(_save(result, target))
    return 0


def power_spectrum(options: Namespace) -> int:
    """Draw the power and the occupation numbers in shells of |k|, coloured by time."""
    from wavesolve import analysis

    run, target = _open(options), _target(options, "_power_spectrum.png")
    result = analysis.power_spectrum(
        run, options.variable or "u", time=options.time, boundary=_boundary(options)
    )
    print(_save(result, target, options.times))
    return 0


def resonances(options: Namespace) -> int:
    """List the frequencies and decay rates at which one trace rings."""
    from wavesolve import analysis
    from wavesolve.analysis import report

    run, target = _open(options), _target(options, "_resonances.png") if options.output else None
    if options.probe is not None:
        if options.probe not in range(count := run.sizes.get("probe", 0)):
            raise InputError(f"--probe is {options.probe}, but the file has {count} probe(s), counted from 0")
        run = run.isel(probe=options.probe)
    if len(options.variable or ()) > 1:
        raise InputError("--variable is given more than once, but resonances takes one trace")
    result = analysis.resonances(run, options.variable and options.variable[0], time=options.time)
    print(report.resonance_table(result) + (f"\n{_save(result, target)}" if target else ""))
    return 0


def _open(options: Namespace) -> xr.Dataset:
    from wavesolve.readers import dimensions, read

    spacing = options.spacing and [step for steps in options.spacing for step in steps]
    run = read(options.files, spacing, options.time)
    if options.frames is None:
        return run
    if "wavesolve_format" in run.attrs:
        time = "probe_time" if options.command == "resonances" and "probe_time" in run.dims else "time"
    else:
        field = dimensions.largest_variable(run)
        time = dimensions.time_dimension(run, field, options.time, or_first=field.ndim == 1)
    if not range(count := run.sizes.get(time, 0))[options.frames]:
        raise InputError(f"--frames selects none of the file's {count} frames, which are counted from 0")
    return run.isel({time: options.frames})


def _boundary(options: Namespace) -> object:
    boundary = dict(options.boundary or ())
    if None in boundary and len(boundary) > 1:
        raise InputError(
            "--boundary is given both for all axes and for one; name each axis, as in x=dirichlet"
        )
    return boundary.get(None, boundary or None)


def _save(result: xr.Dataset, target: Path, times: list[float] | None = None) -> Path:
    if target.suffix.lower() == ".nc":
        target.parent.mkdir(parents=True, exist_ok=True)
        result.to_netcdf(target)
    else:
        from wavesolve import plotting

        plotting.plot(result, target, times=times)
    return target


def _target(options: Namespace, ending: str) -> Path:
    from wavesolve.readers.reading import ENDINGS, files_of

    source = Path(options.files[0]).expanduser()
    source = source if source.name not in ("", "..") else source.resolve()
    stem = source.stem if source.suffix.lower() in ENDINGS else source.name
    name = (re.sub(r"[_-]?[*?]+", "", stem) or "run") + ending
    target = source.with_name(name) if options.output is None else Path(options.output).expanduser()
    if options.output and (target.is_dir() or options.output.endswith(("/", os.sep))):
        target /= name
    if target.exists() and any(target.samefile(path) for path in files_of(options.files)):
        raise InputError(f"-o {options.output} is the file being read; give another name")
    return target
