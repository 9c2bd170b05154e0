"""A formula as a sum of products of a function of space and a function of time."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from wavesolve.formulas.evaluation import constant
from wavesolve.formulas.exponentials import terms_of
from wavesolve.formulas.formula import Formula, Range, as_box
from wavesolve.formulas.intervals import enclose
from wavesolve.formulas.tree import ONE, ZERO, Node, add, call, multiply, negative

Pair = tuple[Node, Node]

_MOST_PAIRS = 32  # that one product may be multiplied out into
_HIGHEST_POWER = 8
_SAFE_EXPONENT = 100


class _Inseparable(Exception):
    pass


def separate(
    formula: Formula, name: str = "t", **ranges: Range
) -> tuple[list[tuple[Formula, Formula]], Formula | None]:
    """Pairs (profile without `name`, signal in `name` alone) and a rest: formula = Σ profile·signal + rest.

    A term stays in the rest if its factors could overflow or cancel where the term itself does not:
    exp(x - t), cosh(x - t), (x - t)^2. `ranges` gives variables' (lo, hi) where they are known, which lets
    more exponentials separate. The variables are taken to be real.
    """
    splitter = _Splitter(name, {key: ranges.get(key, (-np.inf, np.inf)) for key in formula.names})
    profiles: dict[Node, list[Node]] = {}
    rest = []
    for term in (
        _summands(formula.tree) if name in formula.names and len(formula.names) > 1 else [formula.tree]
    ):
        try:
            pairs = splitter.pairs(term)
        except _Inseparable:
            rest.append(term)
            continue
        for profile, signal in pairs:
            if signal.op == "neg":
                profile, signal = negative(profile), negative(signal)
            for part in _by_kind(signal, name):
                profiles.setdefault(part, []).append(profile)
    found = [
        (replace(formula, tree=add(parts)), replace(formula, tree=signal))
        for signal, parts in profiles.items()
    ]
    return found, replace(formula, tree=add(rest)) if rest else None


def _summands(node: Node) -> list[Node]:
    if node.op == "neg":
        return [negative(term) for term in _summands(node.args[0])]
    return [term for arg in node.args for term in _summands(arg)] if node.op == "sum" else [node]


def _by_kind(signal: Node, name: str) -> list[Node]:
    """The terms of a signal that have a closed-form response, apart from those that need quadrature."""
    kinds: dict[bool, list[Node]] = {}
    for term in _summands(signal):
        kinds.setdefault(terms_of(term, name) is None, []).append(term)
    # A constant stays with the others: 1 - tanh(t) dies out, and its two terms do not.
    if len(kinds) == 1 or not any(term.names for term in kinds[False]):
        return [signal]
    constants = [term for term in kinds[False] if not term.names]
    return [add(term for term in kinds[False] if term.names), add(constants + kinds[True])]


def _product(factors: Iterable[Node]) -> Node:
    return multiply(factor for factor in factors if factor != ONE)


def _apply(op: str, node: Node, *more: Node) -> Node:
    return ONE if node == ONE and op in ("over", "power", "abs", "conj") else call(op, node, *more)


def _is_wave(node: Node) -> bool:
    """Whether the node's pairs are no larger than its own crest, so that products of them lose nothing."""
    return node.op in ("sin", "cos") or (node.op in ("neg", "power") and _is_wave(node.args[0]))


class _Splitter:
    def __init__(self, name: str, ranges: dict[str, Range]) -> None:
        self.name = name
        self.boxes = {key: as_box(value) for key, value in ranges.items()}

    def is_mixed(self, node: Node) -> bool:
        return self.name in node.names and len(node.names) > 1

    def pairs(self, node: Node) -> list[Pair]:
        if not self.is_mixed(node):
            return [(ONE, node) if self.name in node.names else (node, ONE)]
        op, first = node.op, node.args[0]
        match op:
            case "sum":
                return [pair for arg in node.args for pair in self.pairs(arg)]
            case "neg":
                return [(negative(profile), signal) for profile, signal in self.pairs(first)]
            case "product" | "and":
                return self.multiplied(node.args)
            case "over" | "abs":
                profile, signal = self.single(first)
                return [(_apply(op, profile), _apply(op, signal))]
            case "conj":
                return [(_apply(op, profile), _apply(op, signal)) for profile, signal in self.pairs(first)]
            case "re" | "im":
                return self.component(op, first)
            case "exp":
                profile, signal = self.exponents(first, ONE)
                return [(call("exp", profile), call("exp", signal))]
            case "power":
                return self.power(*node.args)
            case "sin" | "cos":
                return self.wave(op, first)
            case "where" if not self.is_mixed(first):
                return self.branches(*node.args)
        raise _Inseparable

    def single(self, node: Node) -> Pair:
        first, *others = self.pairs(node)
        if others:
            raise _Inseparable
        return first

    def multiplied(self, factors: Iterable[Node]) -> list[Pair]:
        rows: list[list[Pair]] = [[]]
        sums = 0
        for factor in factors:
            pairs = self.pairs(factor)
            sums += len(pairs) > 1 and not _is_wave(factor)
            if sums > 1 or len(rows) * len(pairs) > _MOST_PAIRS:
                raise _Inseparable
            rows = [[*row, pair] for row in rows for pair in pairs]
        return [(_product(pair[0] for pair in row), _product(pair[1] for pair in row)) for row in rows]

    def component(self, op: str, node: Node) -> list[Pair]:
        pairs = []
        for profile, signal in self.pairs(node):
            a, b, c, d = (call(part, factor) for factor in (profile, signal) for part in ("re", "im"))
            pairs += [(a, c), (negative(b), d)] if op == "re" else [(a, d), (b, c)]
        if len(pairs) > _MOST_PAIRS:
            raise _Inseparable
        return pairs

    def power(self, base: Node, exponent: Node) -> list[Pair]:
        if not base.names and constant(base).imag == 0 and constant(base).real > 0:
            profile, signal = self.exponents(exponent, call("log", base))
            return [(call("power", base, profile), call("power", base, signal))]
        n = None if exponent.names else constant(exponent)
        if n is None or np.iscomplexobj(n) or n != int(n) or abs(n) > _HIGHEST_POWER:
            raise _Inseparable
        if base.op in ("sin", "cos") and n > 0:
            return self.multiplied([base] * int(n))
        profile, signal = self.single(base)
        return [(_apply("power", profile, exponent), _apply("power", signal, exponent))]

    def wave(self, op: str, phase: Node) -> list[Pair]:
        a, b = self.addends(phase)
        if enclose(phase, self.boxes).im is not None:  # a complex phase makes cosh and sinh, which cancel
            raise _Inseparable
        if op == "sin":
            return [(call("sin", a), call("cos", b)), (call("cos", a), call("sin", b))]
        return [(call("cos", a), call("cos", b)), (negative(call("sin", a)), call("sin", b))]

    def branches(self, condition: Node, yes: Node, no: Node) -> list[Pair]:
        pairs = []
        for branch, order in ((yes, 1), (no, -1)):
            for profile, signal in self.pairs(branch) if branch != ZERO else []:
                if self.name in condition.names:
                    pairs.append((profile, call("where", condition, *(signal, ZERO)[::order])))
                else:
                    pairs.append((call("where", condition, *(profile, ZERO)[::order]), signal))
        return pairs or [(ZERO, ONE)]

    def exponents(self, node: Node, scale: Node) -> Pair:
        """The addends of an exponent, if the exponential of one of them peaks near 1.

        The other then overflows only where the whole does at that peak.
        """
        addends = self.addends(node)
        peaks = [np.max(enclose(call("product", scale, part), self.boxes).re[1]) for part in addends]
        if min(map(abs, peaks)) > _SAFE_EXPONENT:
            raise _Inseparable
        return addends

    def addends(self, node: Node) -> Pair:
        """(a, b) with node = a + b, a without the time and b in the time alone, for a mixed node."""
        if node.op == "neg":
            a, b = self.addends(node.args[0])
            return negative(a), negative(b)
        if node.op == "product":
            varying = [arg for arg in node.args if arg.names]
            if len(varying) == 1:
                a, b = (
                    multiply(part if arg.names else arg for arg in node.args)
                    for part in self.addends(varying[0])
                )
                return a, b
        if node.op != "sum":
            raise _Inseparable
        sides: tuple[list[Node], list[Node]] = ([], [])
        # A constant stays with the term before it, as in x - 1000 - t, where it may cancel most of x.
        timed = self.name in next(arg for arg in node.args if arg.names).names
        for arg in node.args:
            timed = self.name in arg.names if arg.names else timed
            if self.is_mixed(arg):
                for side, part in zip(sides, self.addends(arg), strict=True):
                    side.append(part)
            else:
                sides[timed].append(arg)
        return add(sides[0]), add(sides[1])
