"""A Klein–Gordon packet tunnels through a barrier in the mass.

With m² = 1 + V sech²(x / a) the transmission has a closed form, Eckart's. Most of this packet has too low a
frequency to cross the top, yet part of it gets through. The figure shows it split. The energy that passes a
probe behind the barrier is compared with the closed form, averaged over the packet's spectrum.
"""

from pathlib import Path

import numpy as np

import wavesolve as ws

OUTPUT = Path(__file__).resolve().parents[1] / "output"
OUTPUT.mkdir(exist_ok=True)

K, WIDTH, A = 1.5, 6.0, 0.7
grid = ws.Grid(x=(-100, 60, 640), boundary=ws.Absorbing(16))
packet = ws.WavePacket(k=K, center=-45, width=WIDTH)


def eckart(k, height):
    """The transmitted fraction for a wavenumber k."""
    free = np.sinh(np.pi * k * A) ** 2
    return free / (free + np.cosh(np.pi * np.sqrt(height * A**2 - 0.25)) ** 2)


print(f"{'V':>4}{'measured':>14}{'exact':>14}")
for height in (6.0, 4.0, 3.0):
    equation = ws.KleinGordon(mass=f"sqrt(1 + {height} * sech(x / {A})^2)")
    run = ws.solve(equation, grid, u0=packet, t_end=130, save_every=1, probes=ws.Probes([20.0], every=0.25))

    # At each frequency the flux of energy is ωk |û|².
    spectrum = np.fft.rfft(run.u_probe.values[:, 0], 4096) * 0.25
    omega = 2 * np.pi * np.fft.rfftfreq(4096, 0.25)
    flux = omega * np.sqrt(np.maximum(omega**2 - 1, 0)) * abs(spectrum) ** 2
    measured = flux.sum() * omega[1] / np.pi / float(run.energy[0])

    k = np.linspace(0, 2 * K, 601)
    exact = np.average(eckart(k, height), weights=(1 + k**2) * np.exp(-((WIDTH * (k - K)) ** 2)))
    print(f"{height:4.0f}{measured:14.8f}{exact:14.8f}")

ws.plot(run, OUTPUT / "tunnelling.png")
print(f"Wrote {OUTPUT / 'tunnelling.png'}")
