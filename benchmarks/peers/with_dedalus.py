"""Dedalus: Fourier bases, with extrapolated Crank–Nicolson or fourth-order backward differences in time."""

import logging
import math

import dedalus.public as d3

from .problems import HI, LO, T_END, points


def prepare(problem, threads, shape, stepper, steps):
    logging.disable(logging.INFO)
    coords = d3.CartesianCoordinates("x", "y")
    domain = d3.Distributor(coords, dtype=float)
    bases = [d3.RealFourier(coords[name], n, bounds=(LO, HI)) for name, n in zip("xy", shape, strict=True)]
    u, v = (domain.Field(name=name, bases=bases) for name in "uv")
    equations = d3.IVP([u, v], namespace={"u": u, "v": v})
    force = f"-{problem.coupling} * u*u*u" if problem.coupling else "0"
    equations.add_equation("dt(u) - v = 0")
    equations.add_equation(f"dt(v) - lap(u) + u = {force}")
    # One sparse matrix for all modes saves a Python loop over the wavenumbers of x at every step.
    solver = equations.build_solver(stepper, matrix_coupling=[True, True])
    x, y = points(shape)

    def solve(lengths):
        solver.timestepper = type(solver.timestepper)(solver)  # forget the steps of the run before
        u["g"], v["g"] = problem.u0(x, y), 0
        for dt in lengths:
            solver.step(dt)
        return u["g"].copy()

    def extrapolated():
        """Richardson's extrapolation from several step counts, for an error in even powers of the step."""
        weights = {n: math.prod(n**2 / (n**2 - m**2) for m in steps if m != n) for n in steps}
        return x, y, sum(weight * solve([T_END / n] * n) for n, weight in weights.items())

    def ramped():
        """A multistep method starts at first order, so its first steps must be short."""
        ramp = [T_END / steps / 1.3**k for k in range(24, 0, -1)]
        return x, y, solve(ramp + [(T_END - sum(ramp)) / steps] * steps)

    return {"CNAB2": extrapolated, "SBDF4": ramped}[stepper]
