"""Solutions of x'' + 2γx' + Ω²x = f in 40-digit arithmetic, from mpmath's matrix exponential."""

import mpmath as mp
import numpy as np


def flow(omega2, h, damping=0.0, power=0, rate=0.0):
    """Blocks xx, xv, vx, vv and the response (x, v) from rest to f = t^power exp(rate t)."""
    stiffness = np.atleast_2d(omega2)
    n = len(stiffness)
    with mp.workdps(40):
        generator = mp.zeros(n * (3 + power))
        for i in range(n):
            generator[i, n + i] = 1
            generator[n + i, n + i] = -2 * mp.mpf(damping)
            for j in range(n):
                generator[n + i, j] = -mp.mpmathify(stiffness[i, j].item())
            for k in range(power + 1):
                generator[(1 + k) * n + i, (2 + k) * n + i] = max(k, 1)
                generator[(2 + k) * n + i, (2 + k) * n + i] = mp.mpmathify(rate)
        whole = np.array(mp.expm(generator * mp.mpf(h)).tolist(), dtype=complex)
    x, v, f = slice(0, n), slice(n, 2 * n), slice(-n, None)
    blocks = [whole[x, x], whole[x, v], whole[v, x], whole[v, v], whole[x, f], whole[v, f]]
    return [block.reshape(np.shape(omega2)) for block in blocks]


def error(value, expected):
    """The largest difference, relative to the largest expected entry."""
    return np.abs(np.asarray(value) - expected).max() / (np.abs(expected).max() or 1.0)


MATRICES = {
    "symmetric": np.array([[2.0, -1.0], [-1.0, 3.0]]),
    "singular": np.array([[1.0, -1.0], [-1.0, 1.0]]),
    "indefinite": np.array([[1.0, 2.0], [2.0, 1.0]]),
    "non-symmetric": np.array([[2.0, 1.0], [-0.5, 3.0]]),
    "defective": np.array([[4.0, 1.0], [0.0, 4.0]]),
    "nearly defective": np.array([[4.0, 1.0], [1e-14, 4.0]]),
    "nilpotent": np.array([[0.0, 1.0], [0.0, 0.0]]),
    "hermitian": np.array([[2.0, 1j], [-1j, 3.0]]),
    "complex": np.array([[2.0 + 0.1j, 1j], [0.5, 3.0]]),
}
