"""Kernels made from formulas. Each is cached without its numbers, so a sweep needs no sympy or compiler."""

from __future__ import annotations

import contextlib
import functools
import sys
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np

from wavesolve import cache
from wavesolve._types import Reals
from wavesolve._version import __version__
from wavesolve.formulas import Formula
from wavesolve.formulas.mistakes import Mistake
from wavesolve.formulas.template import template
from wavesolve.formulas.tree import spell
from wavesolve.native.terms import Layout, Term

#: The gradient of cos|u| or u² log u² is 0/0 at u = 0, and has its limit this far to either side.
NUDGE = 1e-100
_building = threading.Lock()


class ForceKernel(NamedTuple):
    #: `loop(block, start, t, numbers, sums, x, ...)` replaces u by the force. See `plain_loop`.
    loop: Callable[..., None]
    #: The formulas' constants, after a first entry that multiplies the potential's force.
    numbers: np.ndarray
    #: The force's degree in its inputs, or None if it is not a polynomial.
    degree: int | None
    #: `point(*rows, t, *numbers, x, ...)` gives the force on each component, in numpy.
    point: Callable[..., tuple[Reals, ...]]


def plain_loop(
    point: Callable[..., tuple[Reals, ...]],
    layout: Layout,
    singular: bool,
    block: np.ndarray,
    start: int,
    t: float,
    *rest: np.ndarray,
) -> None:
    """Replace u by −∇V + forces in a block of points that begins at the local index `start` of x."""
    numbers, sums, x, *others = rest
    inputs = block.astype(float)
    where = (np.float64(t), *numbers, *np.ix_(x[start : start + block.shape[1]], *others))
    force = np.array(np.broadcast_arrays(*point(*inputs, *where), inputs[0])[:-1])
    if singular and (bad := np.isnan(force).any(axis=0)).any():
        above, below = (point(*(inputs + nudge), *where) for nudge in (NUDGE, -NUDGE))
        for part, a, b in zip(force, above, below, strict=True):
            np.copyto(part, np.where(np.isnan(b), a, (a + b) / 2), where=bad)
    block[: layout.components] = force[: layout.components]
    if layout.sums_potential:
        sums[start] = force[-1].sum()


def force_kernel(
    layout: Layout, inputs: Sequence[str], formulas: Sequence[tuple[int | None, Formula]]
) -> ForceKernel:
    """The kernel of forces on the fields with these indices, and of a potential, whose index is None.

    `inputs` names the fields and then the derivatives.
    """
    names = {name: name for name in ("t", *layout.axes)} | {name: f"f{i}" for i, name in enumerate(inputs)}
    numbers, terms = [1.0], []
    for field, formula in formulas:
        try:
            terms.append(Term(field, template(formula.tree, names, numbers), formula))
        except Mistake as mistake:
            raise formula.error(mistake) from None
    key = (_generator(), layout, [(term.field, spell(term.tree)) for term in terms])
    name = f"wavesolve_force_{cache.digest(repr(key))}"
    with _building:
        if name not in sys.modules:
            source = (cache.load(name) or b"").decode()
            if not source:
                from wavesolve.native.codegen import kernel_source

                try:
                    source = kernel_source(layout, terms, len(numbers))
                except Mistake as mistake:
                    raise terms[0].formula.error(mistake) from None
                cache.save(name, source.encode())
            sys.modules[name] = _module(name, source, layout)
        module = sys.modules[name]
    return ForceKernel(module.loop, np.array(numbers), module.DEGREE, module.plain_point)


def _module(name: str, source: str, layout: Layout) -> ModuleType:
    from wavesolve.native import elementary, jit

    # The source holds only what sympy printed of a checked formula, never the user's text.
    code = compile(source, f"<{name}>", "exec")
    plain, module = ModuleType(name), ModuleType(name)
    vars(plain).update(elementary.PLAIN, np=np)
    vars(module).update(elementary.COMPILED, np=np, NUDGE=NUDGE, add=elementary.add)
    for each in (plain, module):
        exec(code, vars(each))
    twin = functools.partial(plain_loop, plain.point, layout, plain.SINGULAR)
    loop = jit.kernel(twin, allocates=False, source=source)(module.loop)
    vars(module).update(
        plain_point=plain.point,
        point=jit.inline(module.point),
        loop=vars(loop)["plain"] if "besselj" in source else loop,
    )
    return module


@functools.cache
def _generator() -> str:
    """Changes whenever the generated code might."""
    files = "native/codegen native/compiled native/elementary native/terms formulas/symbolic"
    with contextlib.suppress(OSError):
        paths = (
            Path(__file__).parents[1] / f"{file}.py"
            for file in [*files.split(), "formulas/symbolic_functions"]
        )
        return cache.digest("".join(path.read_text("utf-8") for path in paths))
    return __version__
