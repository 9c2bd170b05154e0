import numpy as np
import pytest

from wavesolve.analysis import fitting
from wavesolve.analysis.slopes import slope


def fitted(phase, frames, noise, decay=0.0, channels=2):
    """The fitted exponents nearest to the true ones, and their uncertainties."""
    rng = np.random.default_rng(1)
    exponent = 1j * phase - decay
    amplitude = np.exp(2j * np.pi * rng.random((len(phase), 1, channels)))
    series = (np.exp(np.outer(exponent, np.arange(frames)))[..., None] * amplitude).real
    series += noise * rng.normal(size=series.shape)
    fit = fitting.fit(series, 4, max(fitting.noise_level(series, 4), 1e-16))
    place = np.nanargmin(np.abs(fit.exponent - exponent[:, None]), axis=1)[:, None]
    found, doubt = (np.take_along_axis(part, place, 1)[:, 0] for part in fit[:2])
    return found - exponent, doubt


@pytest.mark.parametrize("decay", [0, 0.4, -0.4])
@pytest.mark.parametrize("noise", [1e-15, 1e-6])
def test_the_uncertainty_bounds_the_error_without_being_idle(decay, noise):
    error, doubt = fitted(np.linspace(0.05, 3.09, 500), 12, noise, decay)
    assert 0.1 < (np.abs(error) / doubt).max() < 1


def test_noise_does_not_bias_a_slow_wave():
    # Plain linear prediction would be off by about noise² / phase = 0.25 here.
    error, _ = fitted(np.full(300, 0.04), 400, 0.1)
    for part in (error.real, error.imag):
        assert abs(part.mean()) < 4 * part.std() / 300**0.5
    assert error.imag.std() < 1.2 * 0.1 * np.sqrt(24 / 400**3 / 2)  # the Cramér–Rao bound


def test_slopes_beat_a_second_order_difference_by_far():
    k = np.linspace(-8, 8, 101)
    omega, exact = 4 * np.arctan(np.hypot(k, 1) / 4), k / np.hypot(k, 1) / (1 + (k**2 + 1) / 16)
    found, doubt = slope(omega, 1e-15 * omega, 0, k[1] - k[0])
    assert np.abs(found - exact).max() < 1e-4 * np.abs(np.gradient(omega, k, edge_order=2) - exact).max()
    assert (np.abs(found - exact) <= doubt + 1e-15).all()


def test_slopes_stay_clear_of_gaps_and_crossings():
    k = np.linspace(0.1, 6, 60)
    omega = np.maximum(np.sqrt(k**2 + 28), 2 * k)
    omega[[10, 12]] = np.nan
    found, _ = slope(omega, 1e-15 * omega, 0, 0.1)
    assert np.flatnonzero(np.isnan(found)).tolist() == [10, 11, 12]
    assert np.nanmax(np.abs(found - np.where(3 * k**2 > 28, 2, k / omega))) < 1e-11
