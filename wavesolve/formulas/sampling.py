"""Whether samples of a formula may miss something that happens between them.

Every subexpression gets a range in each gap between neighbouring samples. It is *rough* if it jumps, has a
kink, or applies a function to an argument that crosses one of the function's features within a gap. It
*hides* something if a range reaches well beyond the two samples at its ends, or if two rough operands meet,
since their edges may cancel in every sample. Each is judged on its own scale, so a weak pulse counts
whatever it is added to.

Plain interval arithmetic overestimates t² − 2t or sin² + cos² by as much as they vary, however small the
panel. So where smooth operands are combined, the ranges come from the curvature of the samples instead.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy import pi

from wavesolve.formulas.evaluation import apply, evaluate
from wavesolve.formulas.intervals import (
    EPSILON,
    Box,
    Interval,
    combine,
    holds,
    hull,
    magnitude,
    operands,
    select,
)
from wavesolve.formulas.tree import COMPARISONS, ZERO, Node, call, negative

_NO = np.zeros((), bool)
_OVERSHOOT = 0.25  # of a subexpression's sampled range
_ROUND_OFF = 64 * EPSILON
_LARGEST = 1 << 17  # samples times points looked at in one go

_LINEAR = ("neg", "sum", "product", "re", "im", "conj")
_STEPS = (*COMPARISONS, "heaviside", "sign", "floor", "ceil", "mod")
# Functions with a feature everywhere, and how far the argument may move in one gap.
_STRIDE = {
    **dict.fromkeys(("exp", "expm1", "sin", "cos", "sinh", "cosh", "j0", "j1"), 2.0),
    **dict.fromkeys(("tan", "cot", "sec", "csc", "tanh", "coth", "sech", "csch", "erf", "erfc"), 1.0),
    "sinc": 2 / pi,
}
# The points near which a function is not like a polynomial.
_SINGULAR: dict[str, tuple[complex, ...]] = {
    **dict.fromkeys(("log", "log2", "log10", "sqrt", "cbrt", "abs", "arg", "coth", "csch", "over"), (0,)),
    **dict.fromkeys(("asin", "acos", "acosh", "atanh", "acoth"), (-1, 1)),
    **dict.fromkeys(("atan", "asinh"), (-1j, 1j)),
    "asech": (-1, 0, 1),
    "acsch": (-1j, 0, 1j),
    "log1p": (-1,),
}
_POLES = {"tan": pi / 2, "sec": pi / 2, "cot": 0.0, "csc": 0.0}


class Trace(NamedTuple):
    """A subexpression on a panel. Axis 0 runs over the samples in `values`, over the gaps in `box`."""

    values: np.ndarray
    box: Box
    moves: np.ndarray = _NO
    rough: np.ndarray = _NO
    hides: np.ndarray = _NO


def _either(flags: Iterable[np.ndarray]) -> np.ndarray:
    return reduce(np.logical_or, flags, _NO)


def _width(box: Box) -> np.ndarray:
    return reduce(np.maximum, (np.asarray(hi - lo) for lo, hi in box.parts))


def _distance(box: Box, point: complex) -> np.ndarray:
    (a, b), (c, d) = box.re, box.im or (0.0, 0.0)
    return np.hypot(
        magnitude((a - point.real, b - point.real))[0], magnitude((c - point.imag, d - point.imag))[0]
    )


def _parts(values: np.ndarray) -> list[np.ndarray]:
    return [values.real, values.imag] if np.iscomplexobj(values) else [values]


def _spread(values: np.ndarray) -> np.ndarray:
    return reduce(np.maximum, (np.fmax.reduce(part) - np.fmin.reduce(part) for part in _parts(values)))


def _near_chords(values: np.ndarray, gaps: np.ndarray) -> Interval:
    """The ranges of a smooth function: the chords, widened by twice the bulge where it may turn round."""
    steps = np.diff(values, axis=0)
    bend = np.abs(np.diff(steps / gaps, axis=0)) / (gaps[1:] + gaps[:-1])
    bulge = np.maximum(np.concatenate([bend[:1], bend]), np.concatenate([bend, bend[-1:]])) * gaps**2 / 2
    margin = np.where(np.abs(steps) < 4 * bulge, bulge, 0)
    lo, hi = hull(values[:-1], values[1:])
    return lo - margin, hi + margin


def _inside(box: Box) -> Box:
    """The box without its ends: a jump exactly at a sample is no part of the gap."""
    lo, hi = box.re
    inner = np.nextafter(lo, hi)
    return Box((inner, np.maximum(inner, np.nextafter(hi, lo))), box.im)


def _has_removable_zero(divisor: Trace, factors: Sequence[Trace]) -> np.ndarray:
    """Whether a divisor vanishes on the panel, and only where a factor does, as in sin(t)/t."""
    if divisor.box.im is not None:
        return _NO
    sign = np.sign(divisor.values)
    vanishes = (sign[:-1] != sign[1:]) | (divisor.box.re[0] == 0)
    matched = _either(factor.moves & (_distance(factor.box, 0) == 0) for factor in factors)
    return vanishes.any(axis=0) & (matched | ~vanishes).all(axis=0)


def _meets_feature(node: Node, traces: Sequence[Trace], box: Box) -> np.ndarray:
    """For each gap, whether the node's own operation is unresolved there."""
    op, first, last = node.op, traces[0].box, traces[-1].box

    def nears(box: Box, point: complex = 0) -> np.ndarray:
        return _width(box) > _distance(box, point)

    if op == "product":
        factors = [trace for arg, trace in zip(node.args, traces, strict=True) if arg.op != "over"]
        divisors = [trace for arg, trace in zip(node.args, traces, strict=True) if arg.op == "over"]
        return _either(nears(d.box) & ~_has_removable_zero(d, factors) for d in divisors if np.any(d.moves))
    if op == "power":
        n, size = traces[1].values, np.abs(traces[0].values)
        natural = ~traces[1].moves & (n == np.abs(np.round(n.real))).all(axis=0)
        scale = np.where(natural, 4 * size.max(axis=0), _distance(first, 0))
        by_base = _width(first) * np.maximum(np.abs(n).max(axis=0), 1) > scale
        return by_base | (_width(last) * np.abs(np.log(size)).max(axis=0) > _STRIDE["exp"])
    if op in ("hypot", "atan2"):
        return nears(Box(first.re, last.re)) | ((op == "atan2") & (_width(box) > pi))
    if op in ("min", "max"):  # more than one operand may be the extreme one
        rivals = sum((trace.box.re[0] <= box.re[1]) & (trace.box.re[1] >= box.re[0]) for trace in traces)
        return np.greater(rivals, 1)
    if op == "mod":
        turns = np.floor_divide(traces[0].values, traces[1].values)
        return (turns[1:] != turns[:-1]) | (_width(box) >= _distance(last, 0))
    if op == "where":
        return (_distance(first, 0) == 0) & (_width(first) > 0)
    if op in _STEPS:
        return _width(box) > 0
    features = [nears(first, point) for point in _SINGULAR.get(op, ())]
    if op in _STRIDE:
        features.append(_width(first) > _STRIDE[op])
    if op in _POLES:
        features.append(holds((first.re[0] - _width(first), first.re[1] + _width(first)), _POLES[op], pi))
    return _either(features)


def _combined(node: Node, traces: list[Trace], gaps: np.ndarray) -> Trace:
    sampled = {id(operand): trace.values for operand, trace in zip(operands(node), traces, strict=True)}
    is_sum = node.op == "sum"
    terms = (trace.values for trace in traces)
    values = reduce(np.add, terms) if is_sum else apply(node, lambda arg: sampled[id(arg)])
    boxes = [trace.box for trace in traces]
    if node.op in _STEPS:
        boxes[0] = _inside(boxes[0])
    box = combine(node, boxes)

    if node.op == "where":  # a branch that is never taken does not count
        taken = ((_distance(boxes[0], 0) + _width(boxes[0]) > 0), _distance(boxes[0], 0) == 0)
        for index, used in enumerate((gap.any(axis=0) for gap in taken), start=1):
            branch = traces[index]
            traces[index] = Trace(*branch[:2], *(flag & used for flag in branch[2:]))

    rough_operands = sum(trace.rough.astype(int) for trace in traces)
    feature = _meets_feature(node, traces, box)
    rough = (rough_operands > 0) | (feature.any(axis=0) if feature.ndim else feature)
    moving = sum(trace.moves.astype(int) for trace in traces)
    inexact = (moving > 1) | any(trace.box.im is not None for trace in traces)
    estimated = inexact & ~rough & (len(gaps) > 1)
    if estimated.any():
        smooth = (_near_chords(part, gaps) for part in _parts(values))
        box = Box(*(select(estimated, *pair) for pair in zip(smooth, box.parts, strict=True)))

    size = np.abs(values).max(axis=0)
    if is_sum:  # what is left after cancellation may be round-off alone
        size = reduce(np.maximum, (np.abs(trace.values).max(axis=0) for trace in traces))
    noise = _ROUND_OFF * np.where(np.isfinite(size), size, 0) + np.finfo(float).tiny
    extent = reduce(np.maximum, (np.max(hi, axis=0) - np.min(lo, axis=0) for lo, hi in box.parts))
    moves = (moving > 0) & ~(extent <= noise)

    hides = _either(trace.hides for trace in traces) | (rough_operands > 1)
    judged = rough if node.op in _LINEAR else ~estimated
    if judged.any():
        allowed = _OVERSHOOT * _spread(values) + noise
        for (lo, hi), part in zip(box.parts, _parts(values), strict=True):
            low, high = hull(part[:-1], part[1:])
            hides = hides | (judged & ((low - lo > allowed) | (hi - high > allowed)).any(axis=0))
    return Trace(values, box, moves, moves & (rough | hides), moves & hides)


def may_hide(tree: Node, name: str, points: np.ndarray, others: Mapping[str, np.ndarray]) -> np.ndarray:
    """Whether the samples of `name` along axis 0 of `points`, which increase, may miss a feature.

    The other axes of `points` broadcast with `others`, and give the shape of the answer.
    """
    shape = np.broadcast_shapes(points.shape[1:], *(value.shape for value in others.values()))
    if np.prod(shape) > max(1, _LARGEST // len(points)):
        axis = int(np.argmax(shape)) - len(shape)
        halves = [{name: points, **others}, {name: points, **others}]
        for key, value in list(halves[0].items()):
            if value.ndim >= -axis and value.shape[axis] > 1:
                halves[0][key], halves[1][key] = np.array_split(value, 2, axis)
        return np.concatenate([may_hide(tree, name, half.pop(name), half) for half in halves], axis)

    length = points[-1] - points[0]
    divisible = length > 8 * np.spacing(np.abs(points).max(axis=0))
    if not divisible.any():
        return np.zeros(shape, bool)[()]

    def trace(node: Node) -> Trace:
        if name not in node.names:
            value = np.asarray(evaluate(node, {key: others[key] for key in node.names}))
            value = value.reshape((1,) * (points.ndim - value.ndim) + value.shape)
            return Trace(value, Box.between(value, value))
        if node.op == "variable":
            return Trace(points, Box((points[:-1], points[1:])), ~_NO)
        if node.op in COMPARISONS and all(name in arg.names for arg in node.args):
            node = call(node.op, call("sum", node.args[0], negative(node.args[1])), ZERO)
        return _combined(node, [trace(operand) for operand in operands(node)], gaps)

    with np.errstate(all="ignore"):
        gaps = np.diff(points, axis=0) / length
        return np.array(np.broadcast_to(trace(tree).hides & divisible, shape))[()]
