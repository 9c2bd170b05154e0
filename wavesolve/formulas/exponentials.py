"""A formula in time as Σ c (t − origin)^p exp(rate (t − origin)): the forces with a closed-form response."""

from __future__ import annotations

import cmath
import itertools
import math
from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

from wavesolve.formulas.evaluation import constant
from wavesolve.formulas.formula import Formula
from wavesolve.formulas.tree import Node

_MOST_PRODUCTS = 1024  # of terms, in multiplying out two sums
_HIGHEST_POWER = 32
_HIGHEST_EXPANDED = 8  # a polynomial that is multiplied out loses up to a digit for each two degrees
_SAFE_EXPONENT = 300
_SAFE_PHASE = 4000  # rounding a phase of this size costs 1e-12

# Each function as Σ weight·exp(factor·x).
_EXPONENTIALS: dict[str, list[tuple[complex, complex]]] = {
    "exp": [(1, 1)],
    "sin": [(-0.5j, 1j), (0.5j, -1j)],
    "cos": [(0.5, 1j), (0.5, -1j)],
    "sinh": [(0.5, 1), (-0.5, -1)],
    "cosh": [(0.5, 1), (0.5, -1)],
}


class Term(NamedTuple):
    coefficient: complex
    power: int = 0
    rate: complex = 0j
    origin: float = 0.0


class _OtherKind(Exception):
    pass


def exponential_terms(formula: Formula, name: str = "t") -> list[Term] | None:
    """The terms (coefficient, power, rate, origin) of a formula in `name`. Zero has no terms.

    None if the formula is of another kind, or if its terms would overflow or lose many digits.
    """
    return terms_of(formula.tree, name)


def terms_of(node: Node, name: str) -> list[Term] | None:
    try:
        return _terms(node) if node.names <= {name} else None
    except (_OtherKind, OverflowError):
        return None


def _collected(terms: Iterable[Term]) -> list[Term]:
    totals: dict[tuple[int, complex, float], complex] = {}
    for coefficient, power, rate, origin in terms:
        key = (power, complex(rate) + 0, origin + 0.0 if power or rate else 0.0)
        totals[key] = totals.get(key, 0j) + coefficient
        if power > _HIGHEST_POWER or not all(map(cmath.isfinite, (totals[key], rate, origin))):
            raise _OtherKind
    return [Term(coefficient, *key) for key, coefficient in totals.items() if coefficient]


def _scaled(terms: list[Term], factor: complex) -> list[Term]:
    return _times(terms, [Term(factor)])


def _terms(node: Node) -> list[Term]:
    if not node.names:
        return _collected([Term(complex(constant(node)))])
    if node.op == "variable":
        return [Term(1 + 0j, 1)]
    if node.op == "power":
        return _power(*node.args)
    first, *others = map(_terms, node.args)
    match node.op:
        case "neg":
            return _scaled(first, -1)
        case "sum":
            return _centred(_collected(itertools.chain(first, *others)))
        case "product":
            return reduce(_times, others, first)
        case "over":
            return _raised(first, -1)
        case "sqrt":
            return _raised(first, 0.5)
        case "conj" | "re" | "im":
            mirror = [Term(c.conjugate(), p, rate.conjugate(), origin) for c, p, rate, origin in first]
            own, mirrored = {"conj": (0, 1), "re": (0.5, 0.5), "im": (-0.5j, 0.5j)}[node.op]
            return _collected(_scaled(first, own) + _scaled(mirror, mirrored))
        case op if op in _EXPONENTIALS:
            return _collected(_exp(_scaled(first, factor), weight) for weight, factor in _EXPONENTIALS[op])
    raise _OtherKind


def _line(terms: list[Term]) -> tuple[complex, float, complex] | None:
    """(slope, origin, offset), if the terms add up to slope·(t − origin) + offset."""
    if any(term.rate or term.power > 1 for term in terms):
        return None
    origin = min((term.origin for term in terms if term.power), key=abs, default=0.0)
    slope = sum((term.coefficient for term in terms if term.power), 0j)
    return slope, origin, sum((c * (origin - own) ** power for c, power, _, own in terms), 0j)


def _centred(terms: list[Term]) -> list[Term]:
    """A straight line as one term about its zero, so that its powers need no multiplying out."""
    line = _line(terms)
    if line is None:
        return terms
    slope, origin, offset = line
    if not slope or not offset:
        return _collected([Term(slope, 1, 0j, origin), Term(offset)])
    shift = offset / slope
    return _collected([Term(slope, 1, 0j, origin - shift.real), Term(slope * 1j * shift.imag)])


def _exp(exponent: list[Term], weight: complex = 1) -> Term:
    line = _line(exponent)
    if line is None:
        raise _OtherKind
    rate, origin, offset = line
    if abs(rate * origin) <= 2 * math.pi:  # a mere phase
        origin, offset = 0.0, offset - rate * origin
    elif abs(offset.real) > _SAFE_EXPONENT and rate.real:
        shift = offset.real / rate.real
        origin, offset = origin - shift, offset - rate * shift
    if abs(offset.real) > _SAFE_EXPONENT:
        raise _OtherKind
    return Term(weight * cmath.exp(offset), 0, rate, origin)


def _power(base: Node, exponent: Node) -> list[Term]:
    if not exponent.names:
        return _raised(_terms(base), complex(constant(exponent)))
    if base.names:
        raise _OtherKind
    value = constant(base)
    if value == 0 or (not isinstance(value, complex) and value < 0):
        raise _OtherKind
    return _collected([_exp(_scaled(_terms(exponent), cmath.log(value)))])


def _raised(terms: list[Term], n: complex) -> list[Term]:
    whole = n == round(n.real)
    if len(terms) == 1:
        c, power, rate, origin = terms[0]
        positive = not (power or c.imag or rate.imag) and c.real > 0
        if positive or (whole and (n.real >= 0 or not power)):
            coefficient = c.real**n if positive else c ** round(n.real)
            if abs(coefficient) < 1e-300:
                raise _OtherKind
            return _collected([Term(coefficient, power * round(n.real), rate * n, origin)])
    if not whole or not 0 <= n.real <= _HIGHEST_POWER:
        raise _OtherKind
    return reduce(_times, [terms] * round(n.real), [Term(1 + 0j)])


def _times(left: list[Term], right: list[Term]) -> list[Term]:
    degrees = [max((term.power for term in terms), default=0) for terms in (left, right)]
    if min(len(left), len(right)) > 1 and (
        len(left) * len(right) > _MOST_PRODUCTS or (all(degrees) and sum(degrees) > _HIGHEST_EXPANDED)
    ):
        raise _OtherKind
    return _collected(term for a in left for b in right for term in _term_product(a, b))


def _term_product(a: Term, b: Term) -> Iterable[Term]:
    """The product, about the origin of one of the two.

    A polynomial keeps its own origin if it can. Of two origins the one nearer zero is safer: a run starts
    there, so the terms are never much larger than the force has already been.
    """
    if not a.coefficient or not b.coefficient:
        return
    varying = sorted((t for t in (a, b) if t.power or t.rate), key=lambda t: (not t.power, abs(t.origin)))
    for origin in [term.origin for term in varying] or [0.0]:
        exponent = a.rate * (origin - a.origin) + b.rate * (origin - b.origin)
        keeps_phase = abs(exponent.imag) <= _SAFE_PHASE or abs(origin) <= min(abs(a.origin), abs(b.origin))
        if abs(exponent.real) <= _SAFE_EXPONENT and keeps_phase:
            break
    else:
        raise _OtherKind
    kept, moved = (a, b) if a.origin == origin else (b, a)
    shift = origin - moved.origin
    scale = a.coefficient * b.coefficient * cmath.exp(exponent)
    if abs(scale) < 1e-300 or (shift and moved.power and a.power + b.power > _HIGHEST_EXPANDED):
        raise _OtherKind
    for j in range(0 if shift else moved.power, moved.power + 1):
        weight = math.comb(moved.power, j) * shift ** (moved.power - j)
        yield Term(scale * weight, kept.power + j, a.rate + b.rate, origin)
