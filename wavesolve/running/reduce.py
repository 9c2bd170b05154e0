"""Reduce: a few numbers, a spectrum or a map that a run saves in place of its frames."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

from wavesolve.errors import InputError, brief, choice, real_number
from wavesolve.formulas import Formula, parse
from wavesolve.io.output import netcdf_name
from wavesolve.running.schedule import Schedule, even_times
from wavesolve.space.grid import Grid

_HOW = ("mean", "integral", "max", "min", "rms", "spectrum")


@dataclass(frozen=True)
class Reduce:
    """A quantity reduced over space or over time while a run goes on, so that no frames need be stored.

    ``solve(..., reduce={name: Reduce(...)})`` adds the variable `name` to the Dataset. Over space it is a
    series on ``time``, or a spectrum on ``(time, k)``. Over time it is a map on the grid.

    Parameters
    ----------
    quantity : str
        A formula q in the fields, their first derivatives (``u_t``, ``u_x``, ...), the coordinates and ``t``.
    how : {"mean", "integral", "max", "min", "rms", "spectrum"}
        ``"rms"`` is the root of the mean of ``|q|²``. ``"max"`` and ``"min"`` need a real quantity.
        ``"spectrum"``, over space only, is the mean power in each shell of ``|k|``, as `power_spectrum` gives
        it. Over time, the mean weighs all samples alike and the integral follows the trapezoid rule.
    over : {"space", "time"}
        Over space it is taken at each frame, on the whole grid with any absorbing layers.
    every : float, optional
        Over time, the interval between samples. By default the samples are the frames. If the run has only
        `t_end`, a linear equation is sampled eight times in the shortest period that the grid can hold.
    start : float, optional
        Over time, the time of the first sample. By default, the start of the run.

    Examples
    --------
    >>> import wavesolve as ws
    >>> reduce = {
    ...     "variance": ws.Reduce("u^2", "mean"),
    ...     "peak": ws.Reduce("abs(u)", "max", over="time", every=0.01),
    ... }
    >>> run = ws.solve(ws.Wave(), ws.Grid(x=(0, 1, 16)), v0="2*pi*cos(2*pi*x)", t_end=0.5, save_every=0.25,
    ...                reduce=reduce, output=ws.Output(variables=[]))
    >>> run.variance.values.round(6)
    array([0. , 0.5, 0. ])
    >>> round(float(run.peak.max()), 6)
    1.0
    """

    quantity: str
    how: str
    over: str = "space"
    every: float | None = None
    start: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.quantity, str):
            raise InputError(f"Reduce: quantity is {brief(self.quantity)}; give a formula, such as 'u^2'")
        choice(self.how, _HOW, "Reduce: how")
        choice(self.over, ("space", "time"), "Reduce: over")
        if self.how == "spectrum" and self.over == "time":
            raise InputError(
                "Reduce: how='spectrum' is taken over space; leave out over='time', or for frequencies use "
                "Probes or frequency_spectrum"
            )
        for name in ("every", "start"):
            if (value := getattr(self, name)) is None:
                continue
            if self.over == "space":
                raise InputError(
                    f"Reduce: {name} is given, but over space a quantity is taken at each frame; "
                    f"give over='time', or leave {name} out and set save_every"
                )
            object.__setattr__(self, name, real_number(value, f"Reduce: {name}", positive=name == "every"))


def formula_of(name: str, quantity: str, fields: tuple[str, ...], grid: Grid) -> Formula:
    axes = [axis.name for axis in grid.axes]
    derivatives = [f"{field}_{along}" for field in fields for along in ("t", *axes)]
    variables = dict.fromkeys([*fields, *derivatives, *axes, "t"])
    return parse(quantity, list(variables), f"reduce[{name!r}]: quantity")


def checked_reductions(
    reduce: object, fields: tuple[str, ...], grid: Grid, schedule: Schedule, *, may_extend: bool
) -> dict[str, Reduce]:
    """`solve`'s argument, with each quantity in its canonical spelling."""
    if reduce is None:
        return {}
    if not isinstance(reduce, Mapping) or not all(isinstance(one, Reduce) for one in reduce.values()):
        raise InputError(
            f"reduce is {brief(reduce)}; give a dict such as {{'variance': wavesolve.Reduce('u^2', 'mean')}}"
        )
    checked = {}
    for name, one in reduce.items():
        if netcdf_name(name, "reduce") != name:
            raise InputError(f"reduce: netCDF cannot hold the name {name!r}; spell it with plain letters")
        checked[name] = dataclasses.replace(one, quantity=formula_of(name, one.quantity, fields, grid).text)
        first, last = schedule.leg
        if one.start is not None and not schedule.same(one.start, first):
            is_late = schedule.direction * (one.start - last) > 0 and not schedule.same(one.start, last)
            if schedule.direction * (one.start - first) < 0 or (is_late and not may_extend):
                raise InputError(
                    f"reduce[{name!r}]: start is {one.start:g}, but the run goes from {first:g} to {last:g}; "
                    "give a time between them"
                )
        if one.every is not None:
            even_times(first, last, one.every, f"reduce[{name!r}]: every", first)
    return checked
