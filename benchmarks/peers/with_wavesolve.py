"""wavesolve as a user calls it: the method and the step are its own choice."""

import wavesolve as ws

from .problems import HI, LO, T_END, TARGET


def prepare(problem, threads, shape):
    def run():
        equation = ws.KleinGordon(
            mass=1, potential=f"{problem.coupling} * u**4 / 4" if problem.coupling else None
        )
        grid = ws.Grid(x=(LO, HI, shape[0]), y=(LO, HI, shape[1]))
        result = ws.solve(equation, grid, u0=problem.u0, t_end=T_END, tol=TARGET, threads=threads)
        return result.x.values, result.y.values, result.u.values[-1]

    return run
