"""What a well-formed formula may still be refused for: its size, and constants that have no value."""

from __future__ import annotations

import numpy as np

from wavesolve.formulas.evaluation import apply
from wavesolve.formulas.mistakes import Mistake, shorten
from wavesolve.formulas.tree import Node, spell

MAX_LENGTH = 10_000
MAX_DEPTH = 32
MAX_EXPONENT = 1000

_SIMPLIFY = "simplify it, or pass a function or an array instead"


def check_length(length: int) -> None:
    if length > MAX_LENGTH:
        raise Mistake(f"the formula is longer than the limit of {MAX_LENGTH} characters; {_SIMPLIFY}")


def check_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise Mistake(f"the formula is nested deeper than the limit of {MAX_DEPTH} levels; {_SIMPLIFY}")


def check_size(node: Node) -> Node:
    check_depth(node.depth)
    # A chained comparison repeats its middle, so a short text can make a huge tree.
    check_length(node.size // 2)
    return node


def check_values(tree: Node) -> None:
    """Refuse constants that are not finite, huge exponents, and complex numbers where order matters."""

    def value(node: Node) -> np.ndarray:
        # A variable counts as a real NaN: only the types of what depends on it matter.
        result = np.array(np.nan) if node.op == "variable" else apply(node, operand)
        if node.op == "product":
            for divisor in (arg.args[0] for arg in node.args if arg.op == "over" and not arg.names):
                if seen[id(divisor)] == 0:
                    raise Mistake(f"{shorten(spell(node))} divides by zero; change the divisor")
        if not node.names and not np.isfinite(result):
            cure = (
                "a root or logarithm of a negative number needs 1j"
                if np.isnan(result)
                else "keep its size below 1e308"
            )
            raise Mistake(f"the constant {shorten(spell(node))} is not a finite number; {cure}")
        if node.op == "power" and node.args[0].names and not node.args[1].names:
            exponent = seen[id(node.args[1])]
            if abs(exponent) > MAX_EXPONENT:
                raise Mistake(
                    f"the exponent {exponent:g} is beyond the limit of ±{MAX_EXPONENT}; use a smaller power"
                )
        return result

    def operand(node: Node) -> np.ndarray:
        seen[id(node)] = value(node)
        return seen[id(node)]

    seen: dict[int, np.ndarray] = {}
    with np.errstate(all="ignore"):
        value(tree)
