"""The tree of a formula, and its canonical spelling.

Sums and products hold any number of operands, taken from left to right, so a long one is not deep.
`a - b` is sum(a, neg(b)) and `a/b` is product(a, over(b)).
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

CONSTANTS = {"pi": math.pi, "e": math.e}
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
CONDITIONS = (*COMPARISONS, "and", "or", "not")


@dataclass(frozen=True)
class Node:
    """A "number", "constant" or "variable", or else an operator or function `op` applied to `args`."""

    op: str
    args: tuple[Node, ...] = ()
    value: complex = 0.0
    name: str = ""
    is_complex: bool = field(init=False, repr=False)  # compared, since 0j == 0.0
    names: frozenset[str] = field(init=False, compare=False, repr=False)
    depth: int = field(init=False, compare=False, repr=False)
    size: int = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        imaginary = isinstance(self.value, complex) or any(arg.is_complex for arg in self.args)
        object.__setattr__(self, "is_complex", imaginary)
        own = frozenset([self.name] if self.op == "variable" else [])
        object.__setattr__(self, "names", own.union(*(arg.names for arg in self.args)))
        object.__setattr__(self, "depth", max((arg.depth + 1 for arg in self.args), default=0))
        object.__setattr__(self, "size", 1 + sum(arg.size for arg in self.args))


ZERO = Node("number", value=0.0)
ONE = Node("number", value=1.0)


def call(op: str, *args: Node) -> Node:
    return Node(op, args)


def negative(node: Node) -> Node:
    return node.args[0] if node.op == "neg" else call("neg", node)


def add(terms: Iterable[Node]) -> Node:
    first, *others = list(terms) or [ZERO]
    if not others:
        return first
    return call("sum", *(first.args if first.op == "sum" else [first]), *others)


def multiply(factors: Iterable[Node]) -> Node:
    """The product of the factors, with the sign of the first moved in front."""
    first, *others = list(factors) or [ONE]
    if first.op == "over":
        return call("product", ONE, first, *others)
    if not others:
        return first
    if first.op == "neg":
        return negative(multiply([first.args[0], *others]))
    return call("product", *(first.args if first.op == "product" else [first]), *others)


def spell(node: Node, variables: Collection[str] = ()) -> str:
    """Text that parses back to `node`. A built-in name that one of `variables` shadows gets `np.`."""
    binding = {"sum": 1, "neg": 2, "product": 3, "over": 3, "power": 4} | dict.fromkeys(CONDITIONS, 0)

    def built_in(name: str) -> str:
        return f"np.{name}" if name in variables else name

    def text(node: Node, least: int = 0) -> str:
        return bare(node) if binding.get(node.op, 5) >= least else f"({bare(node)})"

    def bare(node: Node) -> str:
        op, args = node.op, node.args
        if op == "number":
            imaginary = isinstance(node.value, complex)
            digits = repr(node.value.imag if imaginary else node.value).removesuffix(".0")
            return digits + ("" if not imaginary else "J" if "j" in variables else "j")
        if op == "variable":
            return node.name
        if op == "constant":
            return built_in(node.name)
        if op == "sum":
            terms = (f" - {text(a.args[0], 3)}" if a.op == "neg" else f" + {text(a, 3)}" for a in args[1:])
            return text(args[0], 2) + "".join(terms)
        if op == "product":
            factors = (f"/{text(a.args[0], 4)}" if a.op == "over" else f"*{text(a, 4)}" for a in args[1:])
            return text(args[0], 4) + "".join(factors)
        if op == "neg":
            return "-" + text(args[0], 3)
        if op == "over":
            return "1/" + text(args[0], 4)
        if op == "power":
            return f"{text(args[0], 5)}**{text(args[1], 4)}"
        if op == "not":
            return "~" + text(args[0], 0 if args[0].op == "not" else 5)
        if op in CONDITIONS:
            return f" { ({'and': '&', 'or': '|'}.get(op, op)) } ".join(text(arg, 1) for arg in args)
        return f"{built_in(op)}({', '.join(map(text, args))})"

    return text(node)
