"""A formula with its numbers taken out, so that one compiled kernel serves a whole sweep."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from wavesolve.formulas.evaluation import constant
from wavesolve.formulas.mistakes import Mistake
from wavesolve.formulas.tree import Node, call, multiply

_I = Node("number", value=1j)


def template(node: Node, names: Mapping[str, str], numbers: list[float]) -> Node:
    """`node` with its variables renamed by `names`, and its constants appended to `numbers` as p0, p1, ...

    The constants of a product become one, which takes its sign too. A whole exponent or ±½ stays, since
    products and roots are many times quicker than a general power.
    """

    def parameter(value: np.ndarray) -> Node:
        if np.iscomplexobj(value):
            return call("sum", parameter(value.real), call("product", _I, parameter(value.imag)))
        numbers.append(float(value))
        return Node("variable", name=f"p{len(numbers) - 1}")

    def visit(node: Node) -> Node:
        if not node.names:
            return parameter(constant(node))
        if node.op == "variable":
            return Node("variable", name=names[node.name])
        if node.op == "power":
            base, exponent = node.args
            if base.op == "constant" and base.name == "e":
                return call("exp", visit(exponent))
            n = np.nan if exponent.names else constant(exponent)
            if n.imag == 0 and (n.real % 1 == 0 or abs(n) == 0.5):
                return call("power", visit(base), Node("number", value=float(n.real)))
        sign, inner = (-1, node.args[0]) if node.op == "neg" else (1, node)
        if inner.op == "product" and (fixed := [arg for arg in inner.args if not arg.names]):
            factor = sign * constant(multiply(fixed))
            if not np.isfinite(factor) or (factor == 0 and all(constant(arg) != 0 for arg in fixed)):
                raise Mistake("its constant factors multiply to a size outside 1e-308 to 1e308; rescale it")
            return call("product", parameter(factor), *(visit(arg) for arg in inner.args if arg.names))
        return call(node.op, *map(visit, node.args))

    return visit(node)
