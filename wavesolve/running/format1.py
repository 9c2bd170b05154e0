"""Reading the `identity` of a format 1 file as one of today's schema.

Its descriptions, settings and most sketches carry over as they are. Callables and the arrays of sources were
sketched by other recipes, which are kept here for checking them.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wavesolve._types import Record
from wavesolve.model import symbols
from wavesolve.model.equations import by_field
from wavesolve.model.forces import Force
from wavesolve.model.problem import Problem
from wavesolve.model.sources import Point, Source
from wavesolve.running.fingerprint import Fingerprint
from wavesolve.running.sketches import are_alike, condense, sketch, trial_field
from wavesolve.signals.ricker import Ricker
from wavesolve.space.bases import wavenumbers
from wavesolve.space.interfaces import points_in_medium

_MEDIA = ("speed", "density", "mass", "damping")
_NOTICEABLE = 0.01


def migrated(identity: Record) -> Record:
    """Format 1 had neither t_start nor reductions, and it recorded the method that ran, not "auto"."""
    settings = {
        "method": identity["method"],
        "dt": None if identity["dt"] == "None" else float(identity["dt"]),
        "tol": float(identity["tol"]),
        "dealias": identity["dealias"] == "True",
        "precision": identity["precision"],
        "t_start": 0.0,
        "complex": identity["fields"].endswith("(complex)"),
    }
    sketches = {
        name: identity[name] for name in ("u0", "v0", *_MEDIA) if isinstance(identity.get(name), list)
    }
    return {"schema": 1, "settings": settings, "reduce": {}, "time_unit": 1.0, "sketches": sketches}


def automatic_methods(tol: float) -> tuple[str, ...]:
    """What "auto" could stand for."""
    return "recurrence", "chebyshev", "split4" if tol > 2e-4 else "split6"


def migrated_equation(node: Any) -> Any:
    """A Point was recorded as its position, and a profile that was a short list in full."""
    if isinstance(node, list):
        return [migrated_equation(part) for part in node]
    if isinstance(node, dict) and node.get("class") == "Source" and isinstance(node["profile"], list):
        node = node | {"profile": {"array": [len(node["profile"])]}}
    if isinstance(node, dict) and node.get("class") == "Point":
        return {"class": "Point"} | dict(zip("xyz", node["position"], strict=False))
    return {key: migrated_equation(part) for key, part in node.items()} if isinstance(node, dict) else node


def differences(identity: Record, given: Fingerprint) -> list[str]:
    """What differs among the callables and the sources' arrays, in a run that is the same otherwise."""

    def is_held(key: str, values: list[float]) -> bool:
        held = (part for name, part in identity.items() if name.startswith(key) and isinstance(part, list))
        return any(are_alike(part, values) for part in held)

    return [f"{name} has other values" for name, key, values in _sketches(given) if not is_held(key, values)]


def has_corrected_points(problem: Problem) -> bool:
    """Whether a source or a probe is so near a jump in the medium that it is now treated otherwise."""
    medium, domain = problem.medium, problem.domain
    sources = [term.positions for term in problem.sources.terms if term.positions is not None]
    for positions, as_sources in (*((each, True) for each in sources), (problem.probes, False)):
        if positions is not None and medium.varies("density", "speed"):
            now, then = weights = np.zeros((2, 1, *domain.shape))
            for out, parts in zip(weights, ((medium.density, medium.speed), (1.0, 1.0)), strict=True):
                points = points_in_medium(domain, positions, parts, as_sources=as_sources)
                points.spread(np.ones((1, len(positions))), out)
            if domain.comm.largest(now - then) > _NOTICEABLE * domain.comm.largest(then):
                return True
    return False


def _sketches(given: Fingerprint) -> Iterator[tuple[str, str, list[float]]]:
    """The name in messages, the start of the key in the file, and the sketch."""
    problem = given.problem
    domain, arguments = problem.domain, {argument for argument, _ in given.opaque.values()}
    if "omega2" in arguments:
        axes = enumerate(domain.grid.axes)
        k = [np.resize(np.roll(wavenumbers(a), i)[:: a.n // 61 + 1], 61 + i) for i, a in axes]
        table = symbols.omega2_matrix(problem.equation, np.meshgrid(*k, indexing="ij", sparse=True))
        yield "omega2", "omega2", condense(table)
    if "force" in arguments:
        force = Force(problem, given.settings.dealias)
        values = force(trial_field(domain, problem.unknowns.components), 0.7)
        yield "force", "force", sketch(np.nan_to_num(values, posinf=0, neginf=0), domain)
    if arguments & {"profile", "time"}:
        yield from _sources(problem)


def _sources(problem: Problem) -> Iterator[tuple[str, str, list[float]]]:
    """The profiles that share a function of time were added up. A Point's delta is no longer the same."""
    domain, fields = problem.domain, problem.unknowns.fields
    groups: dict[object, list[tuple[int, Source]]] = {}
    for name, (terms, _) in by_field(problem.equation.source, fields, "source").items():
        for term in terms if isinstance(terms, tuple) else (terms,):
            if isinstance(term, Source):
                is_named = isinstance(term.time, str | Ricker)
                groups.setdefault(term.time if is_named else id(term.time), []).append(
                    (fields.index(name), term)
                )
    for group in groups.values():
        time = group[0][1].time
        if isinstance(time, list | tuple | np.ndarray):
            yield "the time of a source", "the time of", [value for part in time for value in condense(part)]
        elif callable(time) and not isinstance(time, Ricker):
            yield "the time of a source", "the time of", condense([_at(time, t) for t in _times(problem)])
        if not any(isinstance(term.profile, Point) for _, term in group):
            profiles = [np.zeros((1,) * len(domain.shape))] * len(fields)
            for index, term in group:
                profiles[index] = profiles[index] + domain.sample(term.profile, "the profile of a source")
            yield (
                "the profile of a source",
                "the profile of",
                sketch(problem.unknowns.split(profiles), domain),
            )


def _times(problem: Problem) -> list[float]:
    nyquist = [np.pi / axis.spacing for axis in problem.domain.grid.axes]
    highest = np.abs(symbols.omega2_matrix(problem.medium.frozen_at(), nyquist)).max()
    unit = 2.0 ** round(-0.5 * math.log2(highest or 1.0))
    return [unit * (j / 16) ** 2 for j in range(1, 1024)]


def _at(function: Callable[..., ArrayLike], t: float) -> complex:
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        return complex(np.ravel(function(np.float64(t)))[0])
    return 0
