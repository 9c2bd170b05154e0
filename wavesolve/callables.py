"""Users' callables, read by the names of their parameters.

A parameter with a name that formulas know, such as `y` or `t`, is given that variable. The others are given
what is left of the usual arguments, in order.
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from wavesolve.errors import InputError, warn

#: The names that mean something somewhere. Where one of them has no meaning, it is refused.
RESERVED = frozenset({"x", "y", "z", "t", "k", "kx", "ky", "kz"})
# These call any argument x, as in numpy.sinc(x) and a spline's __call__(x), so their names say nothing.
_LIBRARIES = ("numpy", "scipy", "mpmath", "math", "cmath", "builtins")
_Parameter = inspect.Parameter


@dataclass(frozen=True)
class NamedCall:
    """A callable that is called as a `Formula` is, with variables by name. It takes those in `names`."""

    function: Callable[..., Any]
    #: The variables that are passed in order, and then those that are passed as (parameter, variable).
    ordered: tuple[str, ...]
    keywords: tuple[tuple[str, str], ...] = ()

    @property
    def names(self) -> frozenset[str]:
        return frozenset(self.ordered) | {variable for _, variable in self.keywords}

    def __call__(self, /, **values: object) -> Any:
        keywords = {parameter: values[variable] for parameter, variable in self.keywords}
        return self.function(*(values[name] for name in self.ordered), **keywords)


def by_name(
    function: Callable[..., object],
    usual: Sequence[str],
    others: Sequence[str],
    argument: str,
    *,
    optional: Collection[str] = (),
    reserved: Collection[str] = (),
) -> NamedCall:
    """Match the parameters of `function` to variables. An InputError starts with `argument`.

    `usual` are the variables that parameters of any other name are given, in order; `others` must be asked
    for by name. A parameter with a default keeps it, as in `lambda x, k=3:`, unless it stands for one of
    `usual` or is named in `optional`. `reserved` are further names to refuse.
    """
    known, refused = {*usual, *others}, RESERVED.union(reserved)
    cure = f"it is called as f({', '.join(usual)})"
    if others or len(usual) > 1:
        cure += f", or with those of {', '.join([*usual, *others])} that its parameters are named after"
    misfit = InputError(f"{argument} does not take {len(usual)} argument(s); {cure}")
    parameters = _parameters(function)
    if parameters is None:
        if not _accepts(function, len(usual)):
            raise misfit
        return NamedCall(function, tuple(usual))

    given = {
        p.name: p.name
        for p in parameters
        if p.name in known and (_is_required(p) or (_is_single(p) and p.name in (*usual, *optional)))
    }
    left = [name for name in usual if name not in given]
    for parameter in parameters:
        name = parameter.name
        if name in given or not _is_single(parameter):
            continue
        if name in refused and _is_required(parameter):
            raise InputError(f"{argument} has a parameter named {name}, which has no meaning there; {cure}")
        if left and parameter.kind is not _Parameter.KEYWORD_ONLY and name not in refused | known:
            # After parameters that were all named, one with a default is the user's own.
            if _is_required(parameter) or list(given.values()) == list(usual[: len(given)]):
                given[name] = left.pop(0)
        elif _is_required(parameter):
            raise misfit
    takes_rest = any(p.kind is _Parameter.VAR_POSITIONAL for p in parameters)
    if left and not takes_rest and (not given or any(name != variable for name, variable in given.items())):
        raise misfit

    ordered = []
    for parameter in parameters:
        if parameter.kind is _Parameter.VAR_POSITIONAL:
            ordered += left
        if parameter.name not in given or parameter.kind is _Parameter.KEYWORD_ONLY:
            break
        ordered.append(given.pop(parameter.name))
    return NamedCall(function, tuple(ordered), tuple(given.items()))


def check_names(function: object, fields: Sequence[str], argument: str, usable: Collection[str] = ()) -> None:
    """Refuse a parameter that is named after a field or a derivative of one, unless it is `usable`.

    By position it would be given something else, such as x.
    """
    for name in sorted(required_names(function) - RESERVED - {*usable}) if callable(function) else ():
        if name in fields or re.sub(r"_[txyz]+$", "", name) in fields:
            cure = (
                f"it may use {', '.join(usable)}"
                if usable
                else "a term that depends on the fields goes in force or potential"
            )
            raise InputError(f"{argument} has a parameter named {name}, which has no meaning there; {cure}")
        if name in ("time", "tau"):
            warn(f"{argument} has a parameter named {name}, which is read by its position; name the time t")


def check_default_time(function: object, argument: str) -> None:
    """Warn that `lambda x, t=0:` is constant in time. As in `lambda x, t=t:`, that may be what is meant."""
    parameters = _parameters(function) if callable(function) and not isinstance(function, partial) else None
    if any(p.name == "t" and _is_single(p) and not _is_required(p) for p in parameters or ()):
        warn(
            f"{argument} has a default for its parameter t, and keeps it, so it does not change in time; "
            "remove the default, or give the parameter another name"
        )


def required_names(function: Callable[..., object]) -> frozenset[str]:
    """The names of the parameters that have no default, as far as they were the user's choice."""
    return frozenset(p.name for p in _parameters(function) or () if _is_required(p))


def _parameters(function: Callable[..., object]) -> list[inspect.Parameter] | None:
    function = function.pyfunc if isinstance(function, np.vectorize) else function
    if isinstance(function, np.ufunc) or str(getattr(function, "__module__", "")).split(".")[0] in _LIBRARIES:
        return None
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return None


def _is_single(parameter: inspect.Parameter) -> bool:
    return parameter.kind not in (_Parameter.VAR_POSITIONAL, _Parameter.VAR_KEYWORD)


def _is_required(parameter: inspect.Parameter) -> bool:
    return _is_single(parameter) and parameter.default is _Parameter.empty


def _accepts(function: Callable[..., object], count: int) -> bool:
    """Whether `function` can be called with `count` positional arguments, as far as can be told."""
    if isinstance(function, np.ufunc):  # it would take a further argument for its output
        return function.nin == count
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return True
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True
