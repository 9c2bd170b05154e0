"""A blow to an elastic solid sends out a fast pressure wave and a slower shear wave.

The displacement obeys Ω²(k) = c_S² k² + (c_P² − c_S²) k kᵀ. Its divergence is the P wave alone and its curl
the S wave alone, so each must equal a scalar wave at its own speed. The figure shows both rings.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import wavesolve as ws

OUTPUT = Path(__file__).resolve().parents[1] / "output"
OUTPUT.mkdir(exist_ok=True)

C_P, C_S, T_END = 2.0, 1.0, 8.0


def omega2(kx, ky):
    shear, extra = C_S**2 * (kx**2 + ky**2), C_P**2 - C_S**2
    return [[shear + extra * kx * kx, extra * kx * ky], [extra * kx * ky, shear + extra * ky * ky]]


grid = ws.Grid(x=(-20, 20, 192), y=(-20, 20, 192))
equation = ws.Dispersive(omega2, fields=("ux", "uy"))
run = ws.solve(equation, grid, v0={"ux": "exp(-x^2 - y^2)"}, t_end=T_END, save_every=T_END / 4)

k = 2 * np.pi * np.fft.fftfreq(192, 40 / 192)
kx, ky = k[:, None], k[None, :]
ux, uy = np.fft.fft2(run.ux[-1]), np.fft.fft2(run.uy[-1])
waves = {
    "P wave: divergence": (1j * (kx * ux + ky * uy), C_P, "-2*x*exp(-x^2 - y^2)"),
    "S wave: curl": (1j * (kx * uy - ky * ux), C_S, "2*y*exp(-x^2 - y^2)"),
}
figure, panels = plt.subplots(1, 2, figsize=(9, 3.9), sharey=True, layout="constrained")
for axes, (name, (modes, speed, v0)) in zip(panels, waves.items(), strict=True):
    found = np.fft.ifft2(modes).real
    scalar = ws.solve(ws.Wave(speed), grid, v0=v0, t_end=T_END).u[-1].values
    limit = np.abs(scalar).max()
    error = np.abs(found - scalar).max() / limit
    print(f"{name:<20} differs from a scalar wave at speed {speed} by {error:.1e}")
    figure.colorbar(axes.pcolormesh(run.x, run.y, found.T, cmap="RdBu_r", vmin=-limit, vmax=limit))
    axes.set(title=f"{name} at t = {T_END:g}", xlabel="x", aspect="equal")
panels[0].set_ylabel("y")
figure.savefig(OUTPUT / "elastic_waves.png", dpi=130)
print(f"Wrote {OUTPUT / 'elastic_waves.png'}")
