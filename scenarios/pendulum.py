"""A pendulum, x'' = −sin x, by the discrete gradient scheme and its locally exact modifications.

All four conserve energy to round-off and differ only in the number δ that stands in for the step. The
table and the figure show their errors against Jacobi's elliptic functions: orders 2, 2, 3 and 4, and a
gain over the plain scheme that is largest for small swings.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import ellipj

from wavesolve.oscillators import discrete_gradient

OUTPUT = Path(__file__).resolve().parents[1] / "output"
OUTPUT.mkdir(exist_ok=True)

AMPLITUDES = (0.1, 1.0, 2.5)
STEPS = (0.8, 0.4, 0.2, 0.1)
T_END = 20
SCHEMES = {"plain": None, "equilibrium": "equilibrium", "start": "start", "midpoint": "midpoint"}


def errors(amplitude, step, linearize):
    """The largest relative errors in the angle and in the energy."""
    t, k = step * np.arange(round(T_END / step) + 1), np.sin(amplitude / 2)
    x, v = discrete_gradient("1 - cos(x)", 0, 2 * k, t, linearize=linearize)
    exact = 2 * np.arcsin(k * ellipj(t, k**2)[0])
    energy = v**2 / 2 + 2 * np.sin(x / 2) ** 2
    return np.abs(x - exact).max() / amplitude, np.abs(energy / (2 * k**2) - 1).max()


figure, axes = plt.subplots(1, len(AMPLITUDES), figsize=(10, 3.6), sharey=True, layout="constrained")
print(f"Errors up to t = {T_END} with a step of {STEPS[-1]}")
print(f"{'amplitude':>9}  {'scheme':<12}{'angle':>9}{'gain':>11}{'order':>7}{'energy':>9}")
for amplitude, ax in zip(AMPLITUDES, axes, strict=True):
    results = {name: np.array([errors(amplitude, h, at) for h in STEPS]) for name, at in SCHEMES.items()}
    for name, result in results.items():
        angle, energy = result.T
        gain = results["plain"][-1, 0] / angle[-1]
        order = np.log(angle[-2] / angle[-1]) / np.log(STEPS[-2] / STEPS[-1])
        print(f"{amplitude:9}  {name:<12}{angle[-1]:9.1e}{gain:11,.1f}{order:7.1f}{energy[-1]:9.0e}")
        ax.loglog(STEPS, angle, "o-", label=name)
    ax.set(title=f"amplitude {amplitude} rad", xlabel="step")
    ax.set_xticks(STEPS, [str(step) for step in STEPS])
    ax.set_xticks([], minor=True)
axes[0].set_ylabel("relative error in the angle")
axes[-1].legend(loc="lower right")
figure.savefig(OUTPUT / "pendulum.png", dpi=130)
print(f"Wrote {OUTPUT / 'pendulum.png'}")
