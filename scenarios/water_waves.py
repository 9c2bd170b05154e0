"""A stone in a pond: rings whose long waves outrun the short ones, in SI units.

Gravity and surface tension give ω² = (g k + σ k³) tanh(k h). The script measures that relation back from
the frames, and the figure shows the rings around the calm centre that no wave is slow enough to stay in.
"""

from pathlib import Path

import numpy as np

import wavesolve as ws

OUTPUT = Path(__file__).resolve().parents[1] / "output"
OUTPUT.mkdir(exist_ok=True)

GRAVITY, TENSION, DEPTH = 9.81, 7.3e-5, 0.5  # m/s², m³/s², m
equation = ws.Dispersive(f"({GRAVITY}*k + {TENSION}*k^3) * tanh({DEPTH}*k)")
grid = ws.Grid(x=(-0.8, 0.8, 192), y=(-0.8, 0.8, 192))
splash = "0.005 * ((x^2 + y^2)/0.03^2 - 1) * exp(-(x^2 + y^2)/0.03^2)"
output = ws.Output(units={"x": "m", "time": "s", "u": "m"})
run = ws.solve(equation, grid, u0=splash, t_end=2.1, save_every=0.1, output=output)

relation = ws.dispersion(run)
error = abs(relation.omega - relation.omega_exact).max() / relation.omega_exact.max()
print(f"Largest error of the measured ω(k): {float(error):.1e}")
print(f"Slowest group velocity: {equation.group_velocity(np.linspace(10, 400, 2000)).min():.3f} m/s")

ws.plot(run, OUTPUT / "water_waves.png", variable="u", times=[0.7, 1.4, 2.1])
print(f"Wrote {OUTPUT / 'water_waves.png'}")
