"""A frequency that the next modes hold too is no free wave's, unless a smooth branch explains that."""

import numpy as np
import pytest
import scipy.signal
import xarray as xr
from analysis.modal import from_modes

import wavesolve as ws
from wavesolve.analysis import continuity

X, Y = (2 * np.pi / n * np.arange(n) for n in (16, 12))


def noisy(values, size):
    return values + size * np.random.default_rng(0).normal(size=values.shape)


def plane(field, count=40):
    coords = {"time": 0.1 * np.arange(count), "x": X, "y": Y}
    return xr.DataArray(field(*np.meshgrid(*coords.values(), indexing="ij")), coords)


@pytest.mark.parametrize(
    ("values", "doubt", "places"),
    [
        ([1, 2, 3, 4, 5], 0.01, "12221"),
        ([1, 2, 3, 4], 0.01, "0000"),
        ([1, 2, np.nan, 4, 5, 6], 0.01, "120221"),
        ([1, 2, 3, 4, 5, 5, 5, 5, 5], 0.01, "122210000"),
        ([1, 2, 3, 4, 5, 9, 7, 8], 0.01, "12221000"),
        ([1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 4], 0.01, "0" * 12),
        (np.arange(-6, 7) ** 2, 2, "1" + "2" * 11 + "1"),
        (np.arange(13) / 10, 1, "0" * 13),
    ],
)
def test_what_counts_as_a_branch(values, doubt, places):
    values = np.array(values, float)[:, None]
    assert "".join(map(str, continuity.places(values, 0 * values + doubt).ravel())) == places


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_two_oblique_waves_that_do_not_fit_the_box(noise, signed):
    data = plane(
        lambda t, x, y: np.cos(1.3 * x + 4 * y) * np.cos(7 * t) + np.cos(6.4 * x + y) * np.cos(4 * t)
    )
    data = noisy(data, noise)
    with pytest.warns(ws.WavesolveWarning, match="leak"):
        assert ws.dispersion(data, signed=signed).omega.isnull().all()


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("times", ["even", "uneven", "backwards"])
def test_of_two_waves_in_noise_only_the_one_that_fits_the_box_is_measured(times, signed):
    t, x = 0.1 * np.arange(100)[:, None], 2 * np.pi / 48 * np.arange(48)
    t = {"even": t, "uneven": t + 0.03 * np.sin(t**2), "backwards": t[::-1]}[times]
    u = noisy(np.cos(2 * (x - t)) + 0.02 * np.cos(15.25 * (x - t)), 0.01)
    result = ws.dispersion(xr.DataArray(u, {"time": t[:, 0], "x": x}), signed=signed, max_uncertainty=0.01)
    omega = abs(result.omega).squeeze().dropna("kx")
    assert np.allclose(omega.kx, [-2, 2]) and np.allclose(omega, 2, atol=0.003)


@pytest.mark.filterwarnings("ignore:dispersion measured")
@pytest.mark.parametrize("boundary", ["periodic", "dirichlet"])
def test_a_steady_tone_that_stands_out_in_two_modes(boundary):
    t, x, k = (
        0.1 * np.arange(100),
        np.linspace(0, 2 * np.pi, 48, endpoint=False) + np.pi / 48,
        np.arange(1, 20),
    )
    u = np.outer(np.cos(7.4 * t), np.sin(np.outer(x, k)) @ (1 / (k**2 - 7.4**2)))
    data = xr.DataArray(noisy(u, 0.1), {"time": t, "x": x})
    assert ws.dispersion(data, boundary=boundary).omega.isnull().all()


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_few_free_waves_in_adjacent_modes_are_all_measured(noise):
    waves = {(1, 0): 1.0, (2, 0): 2.5, (3, 0): 2.5, (2, 1): 3.1}
    data = plane(
        lambda t, x, y: noisy(sum(np.cos(p * x + q * y - w * t) for (p, q), w in waves.items()), noise)
    )
    omega = ws.dispersion(data).omega
    assert omega.count() == 8
    for (p, q), w in waves.items():
        assert abs(omega.sel(kx=p, ky=q, method="nearest") - w) < 1e-12 + noise


@pytest.mark.parametrize(("count", "noise"), [(12, 0.005), (40, 0.05)])
def test_three_rough_waves_that_are_less_than_a_bin_apart(count, noise):
    t, x = 0.1 * np.arange(count)[:, None], np.pi / 16 * np.arange(32)
    u = noisy(sum(np.cos(k * x - np.hypot(k, 1) * t + k**2) for k in (1, 2, 3)), noise)
    result = ws.dispersion(u, spacing=(0.1, x[1]))
    assert (abs(result.omega - np.hypot(result.kx, 1)) < result.omega_uncertainty).sum() == 6


@pytest.mark.filterwarnings("ignore:dispersion measured")
@pytest.mark.parametrize(
    ("other", "theory", "is_kept"), [(0, None, True), (0.1, None, False), (0.1, "1.5*k", True)]
)
def test_one_growing_wave_beside_an_unsure_one_may_be_a_resonance(other, theory, is_kept):
    t, x = 0.1 * np.arange(60)[:, None], np.pi / 16 * np.arange(32)
    u = noisy(np.exp(0.2 * t) * np.cos(2 * x - 3 * t) + other * np.cos(x - 1.5 * t), 0.1)
    omega = ws.dispersion(u, spacing=(0.1, x[1]), theory=theory, method="fit").omega
    assert (abs(omega.sel(kx=2, method="nearest") - 3) < 0.005) == is_kept


def test_a_branch_may_be_level_along_one_axis():
    modes = [(p, q) for p in range(1, 7) for q in range(-3, 4)]
    omega = ws.dispersion(
        plane(lambda t, x, y: sum(np.cos(p * (x - t) + q * y + p * q * q) for p, q in modes))
    ).omega
    assert omega.count() == 2 * len(modes) and abs(omega - abs(omega.kx)).max() < 1e-12


def test_a_theory_vouches_for_a_short_level_branch():
    data = plane(
        lambda t, x, y: sum(np.cos(p * (x - t) + q * y + q * q) for p in (2, 5) for q in range(-2, 3))
    )
    with pytest.warns(ws.WavesolveWarning, match="neighbouring modes hold the same.*theory="):
        assert ws.dispersion(data).omega.isnull().all()
    assert ws.dispersion(data, theory="kx").omega.count() == 20


@pytest.mark.parametrize("spread", [0, 0.01, 0.3])
def test_a_thermal_branch_that_is_nearly_level_needs_no_theory(spread):
    omega = np.sqrt(4 + spread * (np.pi / 20 * np.arange(41)) ** 2)
    kicks = np.random.default_rng(0).normal(size=(41, 3000, 2)) @ [1, 1j]
    turns = np.exp((-1j - 0.02) * omega * 0.2)
    modes = [
        scipy.signal.lfilter([1], [1, -turn], row)[-2000:] for turn, row in zip(turns, kicks, strict=True)
    ]
    found = ws.dispersion(from_modes(np.transpose(modes), 0.2, 40)).omega
    assert (abs(found / np.sqrt(4 + spread * found.kx**2) - 1) < 0.02).mean() > 0.9
