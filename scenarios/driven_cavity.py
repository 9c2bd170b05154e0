"""A damped string between two walls, shaken at one point, rings at its resonances.

For each driving frequency the run jumps to the steady state in a single step. The amplitude at a probe is
set against the string's Green's function.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import wavesolve as ws

OUTPUT = Path(__file__).resolve().parents[1] / "output"
OUTPUT.mkdir(exist_ok=True)

DAMPING, SOURCE, PROBE, LATE = 0.15, 0.23, 0.81, 200.0
grid = ws.Grid(x=(0, 1, 128), boundary="dirichlet")


def measured(frequency):
    """With a complex drive, the modulus of the field is its amplitude."""
    equation = ws.Wave(damping=DAMPING, source=ws.Source(ws.Point(SOURCE), f"exp(-1j * {frequency} * t)"))
    run = ws.solve(equation, grid, t_end=LATE, probes=ws.Probes([PROBE], every=LATE))
    return abs(run.u_probe.values[-1, 0])


def exact(frequency):
    k = np.sqrt(frequency**2 + 2j * DAMPING * frequency)
    return np.abs(np.sin(k * SOURCE) * np.sin(k * (1 - PROBE)) / (k * np.sin(k)))


frequencies = np.pi * np.arange(2, 45) / 8
amplitudes = np.array([measured(frequency) for frequency in frequencies])
print(
    f"Largest error of the amplitude: {np.abs(amplitudes - exact(frequencies)).max() / amplitudes.max():.1e}"
)

figure, axes = plt.subplots(figsize=(7, 3.8), layout="constrained")
dense = np.linspace(frequencies[0], frequencies[-1], 2000)
axes.semilogy(dense / np.pi, exact(dense), "k", linewidth=0.8, label="Green's function")
axes.semilogy(frequencies / np.pi, amplitudes, "o", markersize=4, label="wavesolve")
axes.set(xlabel="driving frequency / π", ylabel="amplitude at the probe", ylim=(1e-3, 2))
axes.legend()
figure.savefig(OUTPUT / "driven_cavity.png", dpi=130)
print(f"Wrote {OUTPUT / 'driven_cavity.png'}")
