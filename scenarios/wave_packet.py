"""A Klein–Gordon packet carries its energy at the group velocity.

The exact recurrence gets that speed right to round-off, with any step. Leapfrog runs ahead and the implicit
midpoint rule lags behind, each by what its numerical frequency predicts. The figure shows the packet in
space and time, and the three packets at the end.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import hilbert

import wavesolve as ws

OUTPUT = Path(__file__).resolve().parents[1] / "output"
OUTPUT.mkdir(exist_ok=True)

MASS, DT, T_END = 2.0, 0.125, 100.0
equation = ws.KleinGordon(mass=MASS)
grid = ws.Grid(x=(-70, 70, 600))
packet = ws.WavePacket(k=2, center=-40, width=4)

# The centroid moves at the mean of dω/dk over the packet's spectrum, weighted by energy.
k = packet.k + np.linspace(-8, 8, 401) / packet.width
omega = equation.omega(k)
energy = omega**2 * np.exp(-(((k - packet.k) * packet.width) ** 2))
half_turn = omega * DT / 2
factors = {"recurrence": 1, "leapfrog": (1 - half_turn**2) ** -0.5, "midpoint": 1 / (1 + half_turn**2)}
exact = np.average(equation.group_velocity(k), weights=energy)

print(f"Exact group velocity of the packet: {exact:.12f}  (dt = {DT})")
print(f"{'method':<12}{'measured':>16}{'error':>11}{'predicted error':>17}")
runs = {}
for method, factor in factors.items():
    path = OUTPUT / "wave_packet.nc" if method == "recurrence" else None
    runs[method] = ws.solve(
        equation,
        grid,
        u0=packet,
        t_end=T_END,
        save_every=0.25,
        method=method,
        dt=DT,
        output=path,
        overwrite=True,
    )
    centroid = ws.energy_transport(runs[method]).centroid.values.ravel()
    measured = (centroid[-1] - centroid[0]) / T_END
    predicted = np.average(equation.group_velocity(k) * factor, weights=energy)
    print(f"{method:<12}{measured:16.12f}{measured - exact:11.1e}{predicted - exact:17.1e}")

figure, (above, below) = plt.subplots(2, figsize=(8, 6.5), height_ratios=(3, 2), layout="constrained")
run = runs["recurrence"]
image = above.pcolormesh(run.x, run.time, run.u, cmap="RdBu_r", vmin=-1, vmax=1, rasterized=True)
above.plot(packet.center + exact * run.time, run.time, "k--", linewidth=1, label="group velocity")
above.set(xlabel="x", ylabel="time", title="A Klein–Gordon packet")
above.legend(loc="upper left")
figure.colorbar(image, label="u")
for method, run in runs.items():
    below.plot(run.x, np.abs(hilbert(run.u[-1])), label=method)
end = packet.center + exact * T_END
below.axvline(end, color="k", linestyle="--", linewidth=1)
below.set(xlabel="x", ylabel="envelope", xlim=(end - 20, end + 20), title=f"At t = {T_END:g}, with dt = {DT}")
below.legend()
figure.savefig(OUTPUT / "wave_packet.png", dpi=130)
print(f"Wrote {OUTPUT / 'wave_packet.nc'} and {OUTPUT / 'wave_packet.png'}")
