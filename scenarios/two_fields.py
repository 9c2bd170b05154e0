"""Two fields with mixed masses trade their energy back and forth, as neutrino flavours do.

A plane wave starts in field a. The share found in b follows sin²(2θ) sin²((ω₂ − ω₁) t / 2).
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import wavesolve as ws

OUTPUT = Path(__file__).resolve().parents[1] / "output"
OUTPUT.mkdir(exist_ok=True)

THETA, MASSES, K = 0.5, np.array([1.0, 1.5]), 3
mixing = np.array([[np.cos(THETA), np.sin(THETA)], [-np.sin(THETA), np.cos(THETA)]])
equation = ws.Coupled(fields=("a", "b"), mass2=mixing @ np.diag(MASSES**2) @ mixing.T)
grid = ws.Grid(x=(0, 2 * np.pi, 16))

# Each mass state gets its own frequency: u_t = −iΩu.
omega = equation.omega(K)
wave = np.exp(1j * K * grid.coords[0])
a_t, b_t = -1j * (mixing @ np.diag(omega) @ mixing.T)[:, :1] * wave
run = ws.solve(equation, grid, u0={"a": wave}, v0={"a": a_t, "b": b_t}, t_end=80, save_every=2)


def conversion(t):
    return np.sin(2 * THETA) ** 2 * np.sin((omega[1] - omega[0]) * t / 2) ** 2


in_a, in_b = ((abs(run[name]) ** 2).mean("x") for name in equation.fields)
print(f"Largest error of the conversion: {float(abs(in_b - conversion(run.time)).max()):.1e}")
print(f"Relative change of the charge:   {float(abs(run.charge / run.charge[0] - 1).max()):.1e}")

figure, axes = plt.subplots(figsize=(7, 3.8), layout="constrained")
t = np.linspace(0, 80, 400)
axes.plot(t, conversion(t), "k", t, 1 - conversion(t), "k", linewidth=0.8)
axes.plot(run.time, in_a, "o", label="in a")
axes.plot(run.time, in_b, "s", label="in b")
axes.set(xlabel="time", ylabel="share of the wave", title="Frames against the conversion formula")
figure.legend(loc="outside right upper")
figure.savefig(OUTPUT / "two_fields.png", dpi=130)
print(f"Wrote {OUTPUT / 'two_fields.png'}")
