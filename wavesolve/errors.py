"""The package's exceptions and warnings, and the small checks that raise them."""

from __future__ import annotations

import difflib
import math
import numbers
import os
import warnings
from collections.abc import Iterable
from inspect import currentframe
from typing import Any


class InputError(ValueError):
    """An argument is wrong. The message names it and gives the cure."""


class SolverError(RuntimeError):
    """A run cannot go on: the solution blew up, or an implicit step did not converge.

    When `solve` raises it, `dataset` holds the frames so far.
    """

    dataset: Any = None


class WavesolveWarning(UserWarning):
    """The run goes on, but its result may not be what was meant."""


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


def real_number(value: Any, argument: str, *, positive: bool = False) -> float:
    """`value` as a finite float. Numpy scalars and zero-dimensional arrays count; booleans do not."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{argument} is {brief(value)}; give a finite real number")
    if positive and not float(value) > 0:
        raise InputError(f"{argument} is {brief(value)}; give a number above zero")
    return float(value)


def whole_number(value: Any, argument: str, *, least: int = 1) -> int:
    """`value` as an int of at least `least`."""
    number = real_number(value, argument)
    if number != int(number) or number < least:
        raise InputError(f"{argument} is {brief(value)}; give a whole number, {least} or more")
    return int(number)
