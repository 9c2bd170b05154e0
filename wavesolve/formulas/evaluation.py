"""The value of a tree on numpy arrays."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from types import EllipsisType

import numpy as np
from numpy.typing import ArrayLike

from wavesolve.formulas.functions import FUNCTIONS, OPERATORS, REAL_ONLY
from wavesolve.formulas.mistakes import not_real
from wavesolve.formulas.tree import Node

_SLAB = 1 << 15  # elements evaluated at a time: the temporaries stay in the cache
_NUMPY = FUNCTIONS | OPERATORS


def as_floats(value: ArrayLike) -> np.ndarray:
    array = np.asarray(value)
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def apply(node: Node, operand: Callable[[Node], np.ndarray]) -> np.ndarray:
    """The value of a node that is not a variable, given a function for the values of its operands."""
    op, args = node.op, node.args
    if not args:
        return np.array(node.value, complex if isinstance(node.value, complex) else float)[()]
    if op == "sum":
        total = operand(args[0])
        for arg in args[1:]:
            total = total - operand(arg.args[0]) if arg.op == "neg" else total + operand(arg)
        return total
    if op == "product":
        total = operand(args[0])
        for arg in args[1:]:
            total = total / operand(arg.args[0]) if arg.op == "over" else total * operand(arg)
        return total
    if op == "power" and args[0].op == "constant" and args[0].name == "e":
        return np.exp(operand(args[1]))
    operands = [operand(arg) for arg in args]
    if op in REAL_ONLY and any(map(np.iscomplexobj, operands)):
        raise not_real(node)
    return _NUMPY[op](*operands)


def constant(node: Node) -> np.ndarray:
    """The value of a tree without variables."""
    with np.errstate(all="ignore"):
        return _value(node, {}, {})


def _value(node: Node, values: Mapping[str, np.ndarray], known: Mapping[int, np.ndarray]) -> np.ndarray:
    # Not a closure that calls itself: that cycle would keep the arrays until the garbage collector runs.
    if node.op == "variable":
        return values[node.name]
    return known[id(node)] if id(node) in known else apply(node, lambda part: _value(part, values, known))


def evaluate(node: Node, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """A new array with the broadcast shape of `values`, which holds float or complex arrays.

    A large result is filled slab by slab, so that it is the only array of its size.
    """
    shapes = {value.shape for value in values.values()}
    shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    with np.errstate(all="ignore"):
        if math.prod(shape) > 2 * _SLAB:
            return _by_slabs(node, values, shape)
        return np.array(_value(node, values, {}))[()]


def _by_slabs(node: Node, values: Mapping[str, np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    axis = next(i for i, n in enumerate(shape) if n >= min(16, max(shape))) - len(shape)
    cut = {name for name, value in values.items() if value.ndim >= -axis and value.shape[axis] > 1}

    known, pending = {}, [node]
    while pending:  # what is the same in every slab is computed once
        part = pending.pop()
        if part.names & cut or part.op in ("neg", "over"):
            pending.extend(part.args)
        else:
            known[id(part)] = _value(part, values, {})

    result, rest = np.empty(0), (slice(None),) * (-axis - 1)
    thickness = max(1, _SLAB * shape[axis] // math.prod(shape))
    for start in range(0, shape[axis], thickness):
        slab: tuple[EllipsisType | slice, ...] = (..., slice(start, start + thickness), *rest)
        piece = _value(node, {**values, **{name: values[name][slab] for name in cut}}, known)
        if start == 0:
            result = np.empty(shape, piece.dtype)
        result[slab] = piece
    return result
