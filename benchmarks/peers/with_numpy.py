"""A script in numpy and scipy.fft: exact for a linear problem, and a splitting around that otherwise."""

import numpy as np
from scipy import fft

from .problems import LENGTH, T_END, points
from .schemes import stages


def prepare(problem, threads, shape, order=None, steps=None):
    def run():
        x, y = points(shape)
        kx = 2 * np.pi * fft.fftfreq(shape[0], LENGTH / shape[0])[:, None]
        ky = 2 * np.pi * fft.rfftfreq(shape[1], LENGTH / shape[1])
        omega = np.sqrt(1 + kx**2 + ky**2)
        with fft.set_workers(threads):
            modes = fft.rfft2(problem.u0(x, y))
            modes = split(modes, omega) if problem.coupling else modes * np.cos(omega * T_END)
            return x, y, fft.irfft2(modes, shape)

    def split(modes, omega):
        dt = T_END / steps
        weights = stages(order, steps)
        turns = {}
        for drift in {drift for _, drift in weights}:
            cos, sin = np.cos(omega * drift * dt), np.sin(omega * drift * dt)
            # Stored complex, so that numpy does not convert them at every product.
            turns[drift] = np.array([cos, sin / omega, -sin * omega], complex)
        rates = np.zeros_like(modes)
        for kick, drift in weights:
            u = fft.irfft2(modes, shape)
            rates -= fft.rfft2(problem.coupling * kick * dt * u * u * u)
            cos, forth, back = turns[drift]
            modes, rates = cos * modes + forth * rates, cos * rates + back * modes
        return modes

    return run
