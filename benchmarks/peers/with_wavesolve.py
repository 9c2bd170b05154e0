"""wavesolve as a user calls it: the method is its own choice, and so is the step unless `steps` is given."""

import wavesolve as ws

from .problems import HI, LO, T_END, TARGET


def prepare(problem, threads, shape, steps=None):
    accuracy = {"dt": T_END / steps} if steps else {"tol": TARGET}

    def run():
        equation = ws.KleinGordon(
            mass=1, potential=f"{problem.coupling} * u**4 / 4" if problem.coupling else None
        )
        grid = ws.Grid(x=(LO, HI, shape[0]), y=(LO, HI, shape[1]))
        result = ws.solve(equation, grid, u0=problem.u0, t_end=T_END, threads=threads, **accuracy)
        return result.x.values, result.y.values, result.u.values[-1]

    return run
