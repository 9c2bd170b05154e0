"""A kink meets an antikink in φ⁴ theory, V = (u² − 1)²/4.

What happens depends finely on their speed: they are trapped, or bounce twice and part, or reflect at once.
The energy is that of two kinks, 2γ · 2√2/3.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import wavesolve as ws

OUTPUT = Path(__file__).resolve().parents[1] / "output"
OUTPUT.mkdir(exist_ok=True)

GAP = 7.0
equation = ws.Wave(potential="(u^2 - 1)^2 / 4")
grid = ws.Grid(x=(-80, 80, 1024))
(x,) = grid.coords

figure, panels = plt.subplots(1, 3, figsize=(10, 4), sharey=True, layout="constrained")
print(f"{'speed':>6}{'energy':>12}{'two kinks':>12}{'its change':>12}")
for axes, (speed, fate) in zip(
    panels, {0.17: "trapped", 0.2: "two bounces", 0.3: "reflected"}.items(), strict=True
):
    gamma = (1 - speed**2) ** -0.5
    left, right = gamma * (x + GAP) / np.sqrt(2), gamma * (x - GAP) / np.sqrt(2)
    u0 = np.tanh(left) - np.tanh(right) - 1
    v0 = -speed * gamma / np.sqrt(2) * (np.cosh(left) ** -2 + np.cosh(right) ** -2)
    run = ws.solve(equation, grid, u0, v0, t_end=110, save_every=0.5)
    energy = run.energy.values
    print(f"{speed:6}{energy[0]:12.7f}{4 * np.sqrt(2) / 3 * gamma:12.7f}{np.ptp(energy) / energy[0]:12.1e}")
    image = axes.pcolormesh(run.x, run.time, run.u, cmap="RdBu_r", vmin=-1.7, vmax=1.7, rasterized=True)
    axes.set(xlabel="x", xlim=(-25, 25), title=f"speed {speed}: {fate}")
panels[0].set_ylabel("time")
figure.colorbar(image, label="u")
figure.savefig(OUTPUT / "kink_collision.png", dpi=130)
print(f"Wrote {OUTPUT / 'kink_collision.png'}")
