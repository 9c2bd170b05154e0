"""Frames that are made from the time series of their modes."""

import numpy as np
import xarray as xr


def from_modes(series, step, length):
    u = np.fft.irfft(series)
    return xr.DataArray(
        u, {"time": step * np.arange(len(u)), "x": np.linspace(0, length, u.shape[1] + 1)[:-1]}
    )


def covered(result):
    """The share of the measured modes whose uncertainty reaches the truth."""
    return (abs(result.omega - result.omega_exact) <= result.omega_uncertainty).sum() / result.omega.count()
