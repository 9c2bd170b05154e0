"""What a file records of its run's input, and the comparison of that with a call that would resume it.

The attributes `equation` and `grid` hold the descriptions. The attribute `identity` holds the rest, in the
schema that docs/file-format.md lays out: the settings, and a sketch of each array and each callable.
"""

from __future__ import annotations

import contextlib
import json
import math
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavesolve._types import Record
from wavesolve.callables import NamedCall, by_name, required_names
from wavesolve.errors import brief
from wavesolve.io.descriptions import Describer, Place, spell
from wavesolve.model.problem import Problem
from wavesolve.running.reduce import Reduce
from wavesolve.running.sketches import are_alike, condense, condense_table, sketch, trial_field
from wavesolve.space.bases import wavenumbers

SCHEMA = 2
# Trial times, in units of the grid's shortest period: from a fraction of one up to thousands, either way.
# Each row is sketched apart, so that a function which grows cannot hide a change early on.
_TRIAL_TIMES = [np.arange(2**n // 2, 2**n) ** 2 / 256 for n in range(11)] + [-(np.arange(1, 64) ** 2) / 4]
# For what depends on more than the time, and so costs a whole grid at each.
_FEW_TIMES = (0.0, 0.7, 11.3, 97.1, 811.0)


@dataclass(frozen=True)
class Settings:
    """The arguments of `solve`, other than descriptions, that decide its result."""

    method: str
    dt: float | None
    tol: float
    dealias: bool
    precision: str
    t_start: float


class Fingerprint:
    """A run's input, as a file records it. All ranks make it together."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        initial: Mapping[str, tuple[object, list[float]]],
        reductions: Mapping[str, Reduce],
        time_unit: float,
    ) -> None:
        """`initial` has u0 and v0, as given and as sketches. `time_unit` spaces the trials of callables."""
        self.problem, self.settings = problem, settings
        describer, domain = Describer(problem.medium), problem.domain
        self.equation, self.grid = describer.equation(problem.equation), describer.grid(domain.grid)
        self.fields, self.opaque = describer.fields, describer.opaque
        self.initial_data = json.dumps(
            {k: Describer().part(given, (), k) for k, (given, _) in initial.items()}
        )
        sketches = {name: found for name, (_, found) in initial.items()}
        sketches |= {name: sketch(values, domain) for name, values in self.fields.items()}
        for place, (argument, value) in self.opaque.items():
            sketches[spell(place)] = _sketch_of(value, argument, place, problem, time_unit)
        self.identity: Record = {
            "schema": SCHEMA,
            "settings": {
                "method": settings.method,
                "dt": settings.dt,
                "tol": settings.tol,
                "dealias": settings.dealias,
                "precision": settings.precision,
                "t_start": settings.t_start,
                "complex": problem.unknowns.is_complex,
            },
            "reduce": Describer().part(reductions, (), ""),
            "time_unit": time_unit,
            "sketches": sketches,
            "checksum": zlib.crc32((self.equation + self.grid).encode()),
        }

    def differences(self, equation: Record, grid: Record, identity: Record) -> list[str]:
        """In words, what differs from a file's three attributes, which have been read as JSON."""

        def whole(equation: Record, grid: Record, identity: Record) -> Record:
            parts = {"equation": equation["class"]} | {k: v for k, v in equation.items() if k != "class"}
            spans = {name: f"({axis['lo']}, {axis['hi']}, {axis['n']})" for name, axis in grid.items()}
            parts |= {"grid": spans, "boundary": {name: axis["boundary"] for name, axis in grid.items()}}
            return dict(_leaves(parts | identity["settings"] | {"reduce": identity["reduce"]}, ()))

        old = whole(equation, grid, identity)
        new = whole(json.loads(self.equation), json.loads(self.grid), self.identity)
        found = [
            _change(key, old.get(key), new.get(key))
            for key in old | new
            if _differ(old.get(key), new.get(key))
        ]
        ours = self.identity["sketches"]
        theirs = {name: values for name, values in identity["sketches"].items() if name in ours}
        return found + [
            f"{name} has other values" for name in theirs if not are_alike(theirs[name], ours[name])
        ]


def is_same_run(first: Record, second: Record) -> bool:
    """Whether the identities of a checkpoint and of a file, in any schema, are those of one run."""

    def alike(a: object, b: object) -> bool:
        if isinstance(a, dict) and isinstance(b, dict):
            return a.keys() == b.keys() and all(alike(a[key], b[key]) for key in a)
        return bool(a == b or (isinstance(a, list) and isinstance(b, list) and are_alike(a, b)))

    return alike(first, second)


def _leaves(node: object, place: Place) -> Iterator[tuple[str, object]]:
    """The numbers, texts and lists of numbers in a description, each with its place."""
    if isinstance(node, dict):
        if isinstance(node.get("variable"), str) or node.keys() in ({"callable"}, {"array"}):
            yield spell(place), "an array or a function"  # which its sketch stands for
            return
        for key, part in node.items():
            yield from _leaves(part, place if key == "class" else (*place, key))
    elif isinstance(node, list) and not all(isinstance(item, int | float) for item in node):
        for index, part in enumerate(node):
            yield from _leaves(part, (*place, index))
    elif node is not None:
        yield spell(place), node


def _differ(old: object, new: object) -> bool:
    if isinstance(old, list) and isinstance(new, list) and old != new and len(old) == len(new):
        return not are_alike(condense(old), condense(new))
    return bool(old != new)


def _change(key: str, old: object, new: object) -> str:
    if isinstance(old, list) and isinstance(new, list):
        return f"{key} has other values"
    was, now = ("not given" if v is None else v if isinstance(v, str) else brief(v) for v in (old, new))
    return f"{key} was {was} and is now {now}"


def _sketch_of(value: Any, argument: str, place: Place, problem: Problem, unit: float) -> list[float]:
    domain = problem.domain
    if argument == "profile":
        return sketch(domain.sample(value, spell(place)), domain)
    if not callable(value):
        labels = getattr(value, "coords", {}).values()  # a record of probes carries its own times
        return [
            number
            for part in (value, *labels)
            if np.ndim(part) and np.asarray(part).dtype.kind in "biufcO"
            for number in condense_table(part)
        ]
    trial = _trial_values(problem)
    call = by_name(
        value, _usual(value, argument, problem), [*trial, "t"], spell(place), optional=_optional(argument)
    )
    if call.names == {"t"}:
        rows = (problem.t_start + unit * row for row in _TRIAL_TIMES)
        return [number for row in rows for number in condense(_in_time(call, row))]
    given = {name: trial[name]() for name in call.names - {"t"}}
    found = []
    for offset in _FEW_TIMES if "t" in call.names else (0.0,):
        values = np.zeros(())
        with contextlib.suppress(Exception), np.errstate(all="ignore"):  # it need not be defined everywhere
            values = _stacked(call(**given, t=np.float64(problem.t_start + unit * offset)), domain.shape)
        found += sketch(np.nan_to_num(values, posinf=0, neginf=0), domain)
    return found


def _usual(function: Callable[..., object], argument: str, problem: Problem) -> list[str]:
    """The variables that a callable takes in order, if its parameters' names say nothing."""
    axes, named = list(problem.domain.points), required_names(function)
    if argument == "force":
        return list(problem.unknowns.fields)
    if argument == "omega2" or (argument == "damping" and named & {"k", "kx", "ky", "kz"}):
        return [f"k{axis}" for axis in axes]
    return ["t"] if argument in ("time", "a", "value") or named == {"t"} else axes


def _optional(argument: str) -> tuple[str, ...]:
    return ("t", "x", "y", "z") if argument == "force" else ()


def _trial_values(problem: Problem) -> dict[str, Callable[[], np.ndarray]]:
    """For each variable that a callable may take, other than t: what makes values of it on this rank."""
    domain, fields = problem.domain, problem.unknowns.fields
    k = {f"k{a.name}": domain.spread(i, wavenumbers(a)) for i, a in enumerate(domain.grid.axes)}

    def whole(values: np.ndarray) -> Callable[[], np.ndarray]:
        return lambda: np.broadcast_to(values, domain.shape)

    def field(number: int) -> Callable[[], np.ndarray]:
        def make() -> np.ndarray:
            values = trial_field(domain, 1, number)[0]
            return values + 0.3j * values**2 if problem.unknowns.is_complex else values

        return make

    names = [*fields, *(f"{name}_{along}" for along in ("t", *domain.points) for name in fields)]
    trial = {name: whole(values) for name, values in (domain.points | k).items()}
    trial["k"] = lambda: np.sqrt(sum(part**2 for part in k.values()))
    return trial | {name: field(number) for number, name in reversed(list(enumerate(names)))}


def _stacked(result: object, shape: tuple[int, ...]) -> np.ndarray:
    """A result that may be a matrix of arrays, as one array."""
    if isinstance(result, list | tuple):
        return np.stack([_stacked(part, shape) for part in result])
    values = np.asarray(result, complex)
    return np.broadcast_to(values, np.broadcast_shapes(values.shape, shape))


def _in_time(call: NamedCall, times: np.ndarray) -> np.ndarray:
    """A function at many times, with 0 where it has no value: it need not be defined beyond the run."""
    with np.errstate(all="ignore"):
        with contextlib.suppress(Exception):
            if (values := np.asarray(call(t=times), complex)).shape == times.shape:
                return values
        found = []
        for t in times:
            with contextlib.suppress(Exception):
                found.append(np.asarray(call(t=t), complex).ravel())
    return np.concatenate([[0], *found])


def time_unit(omega_max: float) -> float:
    """A power of two near the shortest period."""
    return 2.0 ** round(-math.log2(omega_max)) if 0 < omega_max < math.inf else 1.0
