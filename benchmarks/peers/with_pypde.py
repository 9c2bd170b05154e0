"""py-pde: its spectral Laplacian, compiled by numba, under its wrapper of scipy's DOP853."""

import numpy as np
import pde

from .problems import HI, LENGTH, LO, T_END, points


class KleinGordon(pde.PDEBase):
    def __init__(self, coupling):
        super().__init__()
        self.coupling = coupling

    def evolution_rate(self, state, t=0):
        u, v = state
        return pde.FieldCollection(
            [v.copy(), u.laplace("periodic", spectral=True) - u - self.coupling * u**3]
        )

    def make_evolution_rate(self, state, backend):
        # The spectral operator ignores the ghost cells, so no boundary code needs compiling.
        laplace = state.grid.make_operator_no_bc("laplace", backend=backend, spectral=True)
        coupling, (nx, ny) = self.coupling, state.grid.shape

        def rate(data, t):
            padded, result = np.empty((nx + 2, ny + 2)), np.empty_like(data)
            for i, j in np.ndindex(nx, ny):
                padded[i + 1, j + 1] = data[0, i, j]
            laplace(padded, result[1])
            for i, j in np.ndindex(nx, ny):
                u = data[0, i, j]
                result[0, i, j] = data[1, i, j]
                result[1, i, j] -= u + coupling * u**3
            return result

        return rate


def prepare(problem, threads, shape, tol):
    x, y = points(shape)
    # py-pde's points are the centres of cells.
    bounds = [(LO - LENGTH / n / 2, HI - LENGTH / n / 2) for n in shape]
    grid = pde.CartesianGrid(bounds, shape, periodic=True)

    def start():
        return pde.FieldCollection([pde.ScalarField(grid, problem.u0(x, y)), pde.ScalarField(grid)])

    # `solve` would compile at every call; a stepper that is kept compiles once.
    solver = pde.ScipySolver(
        KleinGordon(problem.coupling), backend="numba", method="DOP853", rtol=tol, atol=tol
    )
    stepper = solver.make_stepper(start())

    def run():
        state = start()
        stepper(state, 0, T_END)
        return x, y, state[0].data

    return run
