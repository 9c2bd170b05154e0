"""The package's exceptions and warnings, and the small checks that raise them."""

from __future__ import annotations

import difflib
import math
import numbers
import os
import warnings
from collections.abc import Iterable
from inspect import currentframe
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr


class InputError(ValueError):
    """An argument is wrong. The message names it and gives the cure.

    It is a `ValueError`, and comes before a run starts wherever the fault can be seen then.

    Examples
    --------
    >>> import wavesolve as ws
    >>> try:
    ...     ws.Wave(speed=-1)
    ... except ws.InputError as error:
    ...     print(error)
    speed is -1; it must be above zero
    """


class SolverError(RuntimeError):
    """A run cannot go on: the solution blew up, a coefficient lost its value, or a step did not converge.

    It is a `RuntimeError`. The message gives the time.

    Attributes
    ----------
    dataset : xarray.Dataset or None
        The frames so far, when `solve` raised it.

    Examples
    --------
    The solution of u_tt = 2u³ from u = u_t = 1 is 1 / (1 − t):

    >>> import wavesolve as ws
    >>> try:
    ...     ws.solve(ws.Wave(force="2*u^3"), ws.Grid(x=(0, 9, 1)), u0=1, v0=1, t_end=2, save_every=0.4)
    ... except ws.SolverError as error:
    ...     print(error.dataset.u.values.ravel().round(3))
    [1.    1.667 5.   ]
    """

    dataset: xr.Dataset | None = None


class WavesolveWarning(UserWarning):
    """The run goes on, but its result may not be what was meant.

    It is a `UserWarning`. `warnings.simplefilter("error", wavesolve.WavesolveWarning)` stops a run at it.

    Examples
    --------
    A pulse that is narrower than the grid's cells:

    >>> import warnings
    >>> import wavesolve as ws
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     run = ws.solve(ws.Wave(), ws.Grid(x=(-8, 8, 16)), u0="exp(-9*x^2)", t_end=1)
    >>> caught[0].category is ws.WavesolveWarning
    True
    """


def warn(message: str) -> None:
    """Issue a WavesolveWarning that points at the first caller outside the package."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, WavesolveWarning, stacklevel=level)


def brief(value: object) -> str:
    """A value for a message, on one short line."""
    if shape := getattr(value, "shape", None):
        return f"an array of shape {shape}"
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else text[:57] + "..."


def suggest(word: object, options: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest option, then all of them."""
    options = list(options)
    by_lower = {option.lower(): option for option in options}
    nearest = difflib.get_close_matches(str(word).lower().strip(), by_lower, n=1, cutoff=0.5)
    guess = f"did you mean {by_lower[nearest[0]]!r}? " if nearest else ""
    return f"{guess}{'Choose' if guess else 'choose'} from {', '.join(map(repr, options))}"


def choice(value: object, options: Iterable[str], argument: str) -> str:
    """`value`, if it is one of `options`."""
    options = list(options)
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{argument} {value!r} is unknown; {suggest(value, options)}")
    return value


def unwrapped(value: object) -> object:
    """The Python number in a numpy scalar or a zero-dimensional array of any library, or else `value`."""
    return value.item() if getattr(value, "shape", None) == () else value  # type: ignore[attr-defined]


def real_number(value: object, argument: str, *, positive: bool = False) -> float:
    """`value` as a finite float. Numpy scalars and zero-dimensional arrays count; booleans do not."""
    value = unwrapped(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{argument} is {brief(value)}; give a finite real number")
    if positive and not float(value) > 0:
        raise InputError(f"{argument} is {brief(value)}; give a number above zero")
    return float(value)


def whole_number(value: object, argument: str, *, least: int = 1) -> int:
    """`value` as an int of at least `least`."""
    number = real_number(value, argument)
    if number != int(number) or number < least:
        raise InputError(f"{argument} is {brief(value)}; give a whole number, {least} or more")
    return int(number)
