"""solve: check the input, set the run up, and see it to its end."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from wavesolve.checks.memory import check_grid_fits
from wavesolve.errors import InputError, brief
from wavesolve.io.output import Output
from wavesolve.model.equations import Equation, check_kinds
from wavesolve.parallel.communicator import Communicator, communicator_for, ranks_of
from wavesolve.running.destination import Destination
from wavesolve.running.fingerprint import Fingerprint, Settings, time_unit
from wavesolve.running.interrupts import Interrupts
from wavesolve.running.probes import Probes, sampling_of
from wavesolve.running.reduce import Reduce, checked_reductions
from wavesolve.running.reductions import Reductions
from wavesolve.running.resuming import Earlier
from wavesolve.running.run import Run, state_bytes
from wavesolve.running.schedule import schedule_of
from wavesolve.running.sharing import SharedDestination, run_on_first
from wavesolve.running.variables import Variables
from wavesolve.space.agreement import agree
from wavesolve.space.grid import Grid

if TYPE_CHECKING:
    import xarray as xr
    from mpi4py import MPI
    from numpy.typing import ArrayLike

    from wavesolve.running.engine import Engine


def solve(
    equation: Equation,
    grid: Grid,
    u0: object = 0,
    v0: object = 0,
    *,
    t_end: float | None = None,
    t_start: float = 0.0,
    save_every: float | None = None,
    times: ArrayLike | None = None,
    method: str = "auto",
    dt: float | None = None,
    tol: float | None = None,
    dealias: bool = False,
    output: str | os.PathLike[str] | Output | None = None,
    probes: Probes | None = None,
    reduce: Mapping[str, Reduce] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
    comm: MPI.Intracomm | None = None,
    precision: str = "double",
) -> xr.Dataset:
    """Solve a wave equation on a grid, and return its frames.

    The equation is, for `KleinGordon`::

        u_tt + 2γ u_t = c² ρ ∇·(∇u / ρ) − m² u − V′(u) + force + source

    Space is treated spectrally. The linear part is advanced exactly in time, so there is no step to choose
    for stability. Where there is more, the step is chosen to meet `tol`.

    Parameters
    ----------
    equation : KleinGordon, Wave, Coupled or Dispersive
        For example ``KleinGordon(mass=1, potential="u^4/4")``.
    grid : Grid
        The box, its points and its boundaries, such as ``Grid(x=(-20, 20, 256))``, which is periodic.
    u0, v0 : field, default 0
        u and u_t at the start. A field is a number, a formula such as ``"exp(-x^2)"``, a callable of the
        coordinates, an array indexed (x, y, z), a DataArray or `Noise`. It may be complex. With several
        fields, give dicts by name. `u0` may also be a `WavePacket` or `Fluctuations`, which set u_t too.
    t_end : float
        The time to run to, which may lie before the start. Alone, it saves the start and the end.
    t_start : float, default 0
        The time of the initial data.
    save_every : float, optional
        The time between frames. They fall on ``t_start + j * save_every``, and on `t_end`.
    times : list of float, optional
        The times of the frames, rising or falling, in place of `t_end` and `save_every`.
    method : str, default "auto"
        "auto" picks the cheapest method that meets `tol`. Others can be named, such as the symplectic
        "split2", "split4" and "split6", the energy-conserving "discrete-gradient", and the classical
        "leapfrog" and "midpoint". An unknown name raises an error that lists them all.
    dt : float, optional
        The longest step, in place of `tol`. It is shortened so that whole steps fit between frames.
    tol : float, optional
        The relative error in the max norm that the steps in time may make. By default 1e-6, or 1e-4 in single
        precision. The error in space is set by the grid, and a warning tells when that is too coarse.
    dealias : bool, default False
        Remove the aliasing of polynomial terms, by evaluating them on a finer grid.
    output : path or Output, optional
        A netCDF file, to which the frames stream. By default they stay in memory. An `Output` also chooses
        what is saved.
    probes : Probes, optional
        ``Probes(points, every)`` records the field at any points, more often than the frames.
    reduce : dict of Reduce, optional
        Means, extremes, spectra and maps to take during the run, by the names that they are saved under. For
        example ``{"variance": Reduce("u^2", "mean")}``.
    overwrite : bool, default False
        Replace the output file if it exists.
    resume : bool, default False
        Start the run in the output file, continue it after an interruption, extend it to a later `t_end`, or
        just return it if it is complete.
    threads : int, optional
        The most threads to compute on. By default, as many of the free cores as suit the size of the grid.
    progress : bool, optional
        Show a progress bar. By default, long runs do on a terminal or in a notebook.
    comm : mpi4py communicator, optional
        The ranks that share the run. By default, all that the script was launched on.
    precision : {"double", "single"}
        The floating-point type of the computation.

    Returns
    -------
    xarray.Dataset
        ``u(time, x, ...)``, ``u_t`` and ``energy(time)``. Named fields stand under their names. Probes add
        ``u_probe(probe_time, probe)``, an `Expansion` adds ``scale_factor`` and ``hubble``, and each
        reduction adds its variable. With an output file, numbers are read when they are used. `plot` draws
        it.

    Raises
    ------
    InputError
        If an argument is wrong, or the run cannot fit in memory or on the disk.
    FileExistsError
        If the output exists, and neither `overwrite` nor `resume` is set.
    SolverError
        If the run cannot go on, as when the solution blows up. Its `dataset` holds the frames so far.

    See Also
    --------
    Simulation : The same solver, for a loop of your own.

    Examples
    --------
    A pulse splits into two halves that travel apart:

    >>> import wavesolve as ws
    >>> grid = ws.Grid(x=(-20, 20, 320))
    >>> run = ws.solve(ws.Wave(), grid, u0="exp(-x^2)", t_end=10, save_every=0.5)
    >>> run.u.shape
    (21, 320)
    >>> round(float(run.u.sel(time=10, x=10)), 9)
    0.5

    A sine-Gordon kink rests between open ends, with its energy of 8:

    >>> grid = ws.Grid(x=(-30, 30, 256), boundary=ws.Absorbing(8))
    >>> run = ws.solve(ws.Wave(potential="1 - cos(u)"), grid, u0="4*atan(exp(x))", t_end=1)
    >>> round(float(run.energy[-1]), 4)
    8.0
    """
    ranks = ranks_of(comm)
    options: dict[str, Any] = {"method": method, "dt": dt, "tol": tol, "dealias": dealias}
    options["precision"] = precision
    flags = {"overwrite": overwrite, "resume": resume}
    with ranks.together():
        check_kinds(equation, grid)
        _check_flags(**flags, progress=progress or False)
        schedule = schedule_of(t_end, save_every, times, t_start)
        options["t_start"] = origin = schedule.origin
        sampling = sampling_of(probes, grid, schedule)
        output = output if isinstance(output, Output) else Output(output)
        wanted = checked_reductions(reduce, equation.fields, grid, schedule, may_extend=resume)
        variables_of = functools.partial(
            Variables, equation, grid, output, len(schedule), sampling, precision, wanted
        )
        least = variables_of()
        if ranks.size > 1:
            agree(ranks, grid=grid, **options, **flags)
            agree(ranks, len(grid.axes) == 1, equation=equation, u0=u0, v0=v0)
            agree(ranks, t_end=t_end, save_every=save_every, times=schedule.array(), reduce=wanted)
            # Only the first rank's attributes are saved, and they may well hold the time of day.
            agree(ranks, output=dataclasses.replace(output, attrs=None))
            agree(ranks, probes=sampling and (sampling.points.ravel(), sampling.every))
        shared = communicator_for(ranks, grid)

    def run() -> xr.Dataset:
        destination = (
            SharedDestination(output, shared, **flags) if shared.size > 1 else Destination(output, **flags)
        )
        with destination:
            from wavesolve.running.engine import Engine

            check_grid_fits(equation, grid, shared, dealias, precision)
            destination.claim(make_folder=False)
            destination.check_space(least.layout, 0)
            earlier = shared.first(destination.earlier_input)

            points = None if sampling is None else sampling.points
            build = functools.partial(Engine, equation, grid, u0, v0, **options, threads=threads)
            build = functools.partial(build, comm=shared, probes=points, poll=interrupts.poll)
            engine = _engine(build, method, earlier, shared)
            first, last = schedule.ends
            for target in {first, last, origin + min(last - first, 0.0)} - {origin}:
                engine.check_target(target)
            engine.check_sources(np.linspace(first, last, 257))
            reductions = Reductions(wanted, engine, schedule)
            fingerprint = Fingerprint(
                engine.problem,
                Settings(method, dt and float(dt), engine.tol, bool(dealias), precision, origin),
                {"u0": (u0, engine.initial_sketch["u0"]), "v0": (v0, engine.initial_sketch["v0"])},
                wanted,
                earlier.time_unit if earlier else time_unit(engine.omega_max),
            )
            variables = variables_of(engine, reductions, fingerprint)
            destination.check_space(variables.layout, state_bytes(engine))
            destination.claim(make_folder=True)
            if destination.path or shared.size > 1:
                advice = f"Run again with resume=True to continue {destination.path}"
                interrupts.arm(advice if destination.path else "")
            checked = Run(engine, variables, reductions, destination, interrupts, probes, schedule, progress)
            if earlier is None:
                return checked.start()
            earlier.check_same_input(fingerprint, engine.method)
            return checked.resume(earlier)

    with Interrupts(output.checkpoint_every, shared, speaks=ranks.rank == 0) as interrupts, ranks.together():
        return run() if shared is ranks else run_on_first(ranks, run, interrupts, output)


def _engine(build: Callable[..., Engine], method: str, earlier: Earlier | None, comm: Communicator) -> Engine:
    """The engine, with the method that the earlier part of its run has used."""
    if earlier is not None and earlier.method != method and earlier.goes_on_with(method):
        # If that method does not suit this problem, the fingerprint will say how the problem has changed.
        with contextlib.suppress(InputError), comm.together():
            return build(method=earlier.method)
    return build()


def _check_flags(**flags: object) -> None:
    for name, flag in flags.items():
        if not isinstance(flag, int | np.bool_) or flag not in (0, 1):
            raise InputError(f"{name} is {brief(flag)}; give True or False")
