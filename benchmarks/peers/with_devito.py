"""Devito: high-order differences, with leapfrog (order 2) or a Nyström method (order 6) in time."""

import devito as dv
import numpy as np

from .problems import LENGTH, T_END, points
from .schemes import stages


def prepare(problem, threads, shape, space_order, order, steps, wrap_x=False):
    dv.configuration["log-level"] = "ERROR"
    dv.configuration["language"] = "openmp" if threads > 1 else "C"
    x, y = points(shape)
    # Arrays are indexed (y, x), which puts the longer axis in the vectorised loop.
    sizes = shape[::-1]
    grid = dv.Grid(shape=sizes, extent=[LENGTH * (n - 1) / n for n in sizes], dtype=np.float64)
    u = dv.TimeFunction(name="u", grid=grid, space_order=space_order, time_order=1)
    v = dv.Function(name="v", grid=grid, space_order=0)

    # One pass of Devito's time loop is one stage.
    weights = np.array(stages(order, steps)) * T_END / steps
    count = len(weights)
    kick, drift = (
        dv.Function(name=name, dimensions=(grid.time_dim,), shape=(count,), dtype=grid.dtype)
        for name in ("kick", "drift")
    )
    kick.data[:], drift.data[:] = weights.T

    equations = []
    if wrap_x:  # the halo is zero unless it is filled
        now, row = grid.stepping_dim, grid.dimensions[0]
        for j in range(space_order // 2):
            equations.append(dv.Eq(u[now, row, -1 - j], u[now, row, shape[0] - 1 - j]))
            equations.append(dv.Eq(u[now, row, shape[0] + j], u[now, row, j]))
    equations.append(dv.Eq(v, v + kick * (u.laplace - u - problem.coupling * u**3)))
    equations.append(dv.Eq(u.forward, u + drift * v))
    operator = dv.Operator(equations, subs=grid.spacing_map)

    def run():
        u.data[0], v.data[:] = problem.u0(x, y).T, 0
        operator.apply(time_m=0, time_M=count - 1)
        return x, y, np.array(u.data[count % 2]).T

    return run
