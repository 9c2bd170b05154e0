"""A comet of eccentricity 0.99, as two harmonic oscillators and by a Runge–Kutta method.

`binet` draws the ellipse from Binet's equation, and `kepler` follows it in time through the
Kustaanheimo–Stiefel oscillator. Its energy, angular momentum and Runge–Lenz vector stay at round-off for
1,000 orbits, while those of scipy's DOP853 drift at every pass of the Sun.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp

from wavesolve.oscillators import binet, kepler

OUTPUT = Path(__file__).resolve().parents[1] / "output"
OUTPUT.mkdir(exist_ok=True)

E = 0.99  # with semi-major axis 1 and GM = 1, so the period is 2π
r0, v0 = np.array([-1 - E, 0, 0]), np.array([0, -np.sqrt((1 - E) / (1 + E)), 0])


def drifts(r, v):
    """Relative errors in the three invariants."""
    radius, momentum = np.linalg.norm(r, axis=1), np.cross(r, v)
    lenz = np.cross(v, momentum) - r / radius[:, None]
    return {
        "energy": np.abs((v**2).sum(axis=1) - 2 / radius + 1),
        "angular momentum": np.abs(momentum[:, 2] / np.sqrt(1 - E**2) - 1),
        "Runge-Lenz vector": np.linalg.norm(lenz - [E, 0, 0], axis=1) / E,
    }


def newton(t, y):
    return np.concatenate([y[3:], -y[:3] / np.linalg.norm(y[:3]) ** 3])


orbits = np.arange(1, 4001) / 4  # every perihelion is among these
few = orbits[orbits <= 30]
exact = drifts(*kepler(r0, v0, 2 * np.pi * orbits))
span = 2 * np.pi * few
y = solve_ivp(newton, (0, span[-1]), [*r0, *v0], "DOP853", span, rtol=1e-10, atol=1e-12).y.T
stepped = drifts(y[:, :3], y[:, 3:])

print(f"{'largest relative error':<24}{'kepler, 1000 orbits':>21}{'DOP853, 30 orbits':>19}")
for name in exact:
    print(f"{name:<24}{exact[name].max():21.1e}{stepped[name].max():19.1e}")
ellipse, _ = binet(r0, v0, np.linspace(0, 2 * np.pi, 2001))
print(f"Perihelion from Binet's equation: {np.linalg.norm(ellipse, axis=1).min():.15f} (exact {1 - E:.15f})")

figure, (left, right) = plt.subplots(2, figsize=(7, 5.5), height_ratios=(1, 2.2), layout="constrained")
comet, _ = kepler(r0, v0, 2 * np.pi * np.arange(24) / 24)
left.plot(*ellipse.T[:2], color="0.6", label="binet")
left.plot(*comet.T[:2], "o", markersize=4, label="kepler, at equal times")
left.set(aspect="equal", xlabel="x", ylabel="y", ylim=(-0.2, 0.2))
left.legend(loc="center", ncols=2, frameon=False)
right.loglog(few, stepped["energy"], ".", color="C1", label="DOP853, rtol = 1e-10")
right.loglog(orbits, np.maximum(exact["energy"], 1e-16), ".", color="C0", label="kepler")
right.set(xlabel="orbits", ylabel="relative error in the energy")
right.legend(loc="upper right")
figure.savefig(OUTPUT / "kepler.png", dpi=130)
print(f"Wrote {OUTPUT / 'kepler.png'}")
