"""The initial data on a rank's slab."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from wavesolve.callables import check_names
from wavesolve.errors import InputError
from wavesolve.formulas import Formula, parse
from wavesolve.model.equations import Equation, by_field
from wavesolve.model.fluctuations import Fluctuations, fluctuate
from wavesolve.model.medium import Medium
from wavesolve.model.packets import WavePacket, launch
from wavesolve.model.unknowns import Unknowns
from wavesolve.space.noise import Noise


@dataclass(frozen=True, eq=False)
class InitialData:
    """u and u_t as components that broadcast to the slab. They may share memory with the caller's arrays."""

    u: np.ndarray
    v: np.ndarray
    #: The parts that were given as formulas: name, formula and samples.
    formulas: tuple[tuple[str, Formula, np.ndarray], ...] = ()
    #: Whether a part is a random field, which is rough on purpose.
    is_random: bool = False
    #: u without its `Fluctuations`, if it has any.
    mean: np.ndarray | None = None


def sample_initial(
    u0: object, v0: object, equation: Equation, medium: Medium, unknowns: Unknowns, t: float
) -> tuple[InitialData, Unknowns]:
    """The data at time `t`, and the unknowns again, since complex data makes the run complex."""
    domain, fields = medium.domain, unknowns.fields
    zero = np.zeros((1,) * len(domain.shape))
    u, v, formulas = [zero] * len(fields), [zero] * len(fields), []
    fluctuating: dict[int, tuple[Fluctuations, str]] = {}
    is_random = False

    def add(total: list[np.ndarray], index: int, part: np.ndarray) -> None:
        total[index] = part if total[index] is zero else total[index] + part

    for given, argument, total in ((u0, "u0", u), (v0, "v0", v)):
        for index, part, label in _parts(given, fields, argument):
            if isinstance(part, WavePacket | Fluctuations) and total is v:
                kind = "a WavePacket" if isinstance(part, WavePacket) else "Fluctuations"
                raise InputError(f"{label} is {kind}; give it as u0, and it sets the velocity too")
            is_random |= isinstance(part, Noise | Fluctuations)
            if isinstance(part, Fluctuations):
                fluctuating[index or 0] = part, label
                part, label = part.mean, f"the mean of {label}"
            if isinstance(part, WavePacket):
                positions, velocities = launch(part, medium, unknowns, index, label)
                for each in range(len(fields)):
                    add(u, each, positions[each])
                    add(v, each, velocities[each])
            else:
                check_names(part, fields, label)
                add(total, index or 0, values := domain.sample(part, label))
                if isinstance(part, str):
                    formulas.append((label, parse(part, domain.grid.names, label), values))
    is_complex = domain.anywhere(unknowns.is_complex or any(map(np.iscomplexobj, u + v)))
    unknowns = dataclasses.replace(unknowns, is_complex=is_complex)
    mean = unknowns.split(u)
    data = [mean, unknowns.split(v)]
    if fluctuating:
        means = np.array([domain.total(part) for part in mean]) / math.prod(domain.grid.shape)
        random = fluctuate(fluctuating, unknowns.join(means), equation, medium, unknowns, t)
        data = [np.broadcast_to(part, (len(part), *domain.shape)).copy() for part in data]
        for which, component, values in random:
            data[which][component] += values
    return InitialData(data[0], data[1], tuple(formulas), is_random, mean if fluctuating else None), unknowns


def _parts(given: object, fields: Sequence[str], argument: str) -> Iterator[tuple[int | None, object, str]]:
    """(the field, or None for all of them; its data; its name in messages)."""
    if len(fields) > 1 and isinstance(given, WavePacket):
        yield None, given, argument
    elif isinstance(given, Fluctuations):
        for index in range(len(fields)):
            yield index, _for_field(given, fields, index, argument), argument
    elif not (isinstance(given, int | float) and given == 0):
        for name, (part, label) in by_field(given, fields, argument).items():
            index = fields.index(name)
            yield (
                index,
                _for_field(part, fields, index, label) if isinstance(part, Fluctuations) else part,
                label,
            )


def _for_field(given: Fluctuations, fields: Sequence[str], index: int, argument: str) -> Fluctuations:
    """With one field's entry in place of each dict. A field that a dict leaves out gets the default."""
    parts = {}
    for name in ("occupation", "mean"):
        value = getattr(given, name)
        if isinstance(value, Mapping):
            entry = by_field(value, fields, f"{argument}: the {name}").get(fields[index])
            value = entry[0] if entry else getattr(Fluctuations(), name)
        parts[name] = value
    return dataclasses.replace(given, **parts)
