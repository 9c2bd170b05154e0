"""Whether a formula may have a jump or a kink."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from wavesolve.formulas.evaluation import constant
from wavesolve.formulas.intervals import Box, enclose
from wavesolve.formulas.tree import CONDITIONS, Node

_ROUGH = {"abs", "sign", "heaviside", "floor", "ceil", "mod", "min", "max", "hypot", "arg", "atan2"}
_ANYTHING = Box((np.float64(-np.inf), np.float64(np.inf)))


def is_rough(node: Node, names: Collection[str]) -> bool:
    """Whether it may, as a function of the variables `names`. √u² has a kink, but |u|² and √(1 + u²) none."""
    if node.names.isdisjoint(names):
        return False
    args, is_root = node.args, node.op in ("sqrt", "cbrt")
    if node.op == "power" and not args[1].names:
        exponent = constant(args[1]).real
        is_root = exponent % 1 != 0
        if args[0].op == "abs" and exponent % 2 == 0:
            args = args[0].args
    if is_root and enclose(args[0], dict.fromkeys(node.names, _ANYTHING)).re[0] <= 0:
        return True
    return node.op in (*_ROUGH, *CONDITIONS) or any(is_rough(argument, names) for argument in args)
