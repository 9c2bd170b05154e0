"""`dispersion` on waves with a direction, and on thermal, nonlinear and unevenly sampled data."""

import tracemalloc

import numpy as np
import pytest
import scipy.signal
import xarray as xr
from analysis.modal import covered, from_modes

import wavesolve as ws
from wavesolve.analysis import frames, report, series

X = np.arange(32) * np.pi / 16
PHASES = np.random.default_rng(0).uniform(0, 6, (2, 8))


def travelling(t, *relations):
    """For each relation and k from 1 to 7, the wave cos(kx − ω(k) t)."""
    parts = [
        np.cos(k * X - omega(k) * t[:, None] + phases[k]) * 0.8**index
        for index, (omega, phases) in enumerate(zip(relations, PHASES, strict=False))
        for k in range(1, 8)
    ]
    return xr.DataArray(sum(parts), {"time": t, "x": X}, name="u")


def standing(t):
    return travelling(t, lambda k: np.hypot(k, 1), lambda k: -np.hypot(k, 1))


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize(
    ("speeds", "theory", "met"),
    [
        ([-1], "kx", False),
        ([-1], "-kx", True),
        ([-1], "k", True),
        ([2.5], "2.5*kx", True),
        ([1.3, -0.7], "k + 0.3*kx", True),
        ([1.3, -0.7], "k - 0.3*kx", False),
        ([3, 1], ["3*kx", "kx"], True),
        ([3, 1], ["3*kx", "-kx"], False),
        ([1.5, -2.5], "2*k - kx/2", True),
    ],
)
def test_a_theory_is_judged_with_its_direction(speeds, theory, met, signed):
    data = travelling(0.05 * np.arange(30), *(lambda k, c=c: c * k for c in speeds))
    assert report.judge(ws.dispersion(data, theory=theory, signed=signed), 1e-8).met is met


def test_signed_frequencies_ascend_and_have_signed_group_velocities():
    result = ws.dispersion(
        travelling(0.05 * np.arange(30), lambda k: 1.3 * k, lambda k: -0.7 * k), signed=True
    )
    some = result.sel(kx=[-3, 3, 12], method="nearest")
    np.testing.assert_allclose(some.omega, [[-3.9, 2.1], [-2.1, 3.9], [np.nan] * 2], rtol=1e-12)
    np.testing.assert_allclose(some.group_velocity[:2], [[1.3, -0.7], [-0.7, 1.3]], rtol=1e-10)


def test_a_one_way_equation_whose_short_waves_turn_round():
    result = ws.dispersion(travelling(0.1 * np.arange(20), lambda k: k - k**3 / 20), signed=True)
    some = result.sel(kx=slice(0.5, 7.5)).isel(branch=0)
    np.testing.assert_allclose(some.omega, some.kx - some.kx**3 / 20, rtol=1e-11)
    np.testing.assert_allclose(some.group_velocity[2:5], 1 - 0.15 * some.kx[2:5] ** 2, rtol=0.05)


@pytest.mark.parametrize(
    ("theory", "omega", "step", "length"),
    [
        ("sqrt(1 + k^2)", lambda k: np.hypot(k, 1), 0.15, 50),
        ("3 + 4*sin(k/2)^2", lambda k: 3 + 4 * np.sin(k / 2) ** 2, 0.2, 200),
    ],
)
def test_a_thermal_field(theory, omega, step, length):
    rng, phases = np.random.default_rng(3), step * omega(2 * np.pi / length * np.arange(101))
    kicked = [
        scipy.signal.lfilter([1], np.poly(np.exp((-0.02 + np.array([1j, -1j])) * phase)).real, kicks)[-2000:]
        for phase, kicks in zip(phases, rng.normal(size=(101, 3000, 2)) @ [1, 1j], strict=True)
    ]
    data = from_modes(np.transpose(kicked), step, length)
    result = ws.dispersion(data, theory=theory)
    assert result.estimator == "ridge"
    assert (abs(result.error) < 0.02).mean() > 0.95
    assert covered(result) > 0.95
    assert (result.omega_uncertainty / result.omega).median() < 0.02
    assert (result.decay_rate / result.omega).median() == pytest.approx(0.02, rel=0.1)
    gap = abs(result.group_velocity - result.group_velocity_exact)
    assert (gap <= result.group_velocity_uncertainty).sum() > max(0.95 * gap.count(), 100)
    np.testing.assert_allclose(ws.dispersion(data, method="ridge").omega, result.omega, rtol=0.01)


@pytest.mark.parametrize("shift", [0, 1e-6, 1e-3])
def test_a_last_point_that_is_like_the_first_is_no_repeat(shift):
    t = 0.1 * np.arange(12)
    u = sum(np.outer(np.cos(k * t), np.cos(k * (X + X[1] / 2 + shift))) for k in range(1, 6))
    result = ws.dispersion(xr.DataArray(u, {"time": t, "x": X}), theory="k")
    assert (result.kx.size, int(result.omega.count())) == (32, 10)
    assert abs(result.error).max() < 1e-10


@pytest.mark.parametrize(("start", "step", "count"), [(0, 0.1, 30), (1000, 0.013, 200), (1e4, 1 / 30, 50)])
def test_times_in_single_precision(start, step, count):
    t = start + step * np.arange(count)
    result = ws.dispersion(standing(t).assign_coords(time=t.astype(np.float32)), theory="sqrt(1 + k^2)")
    assert (result.frames, int(result.omega.count()), covered(result)) == (count, 14, 1)
    assert abs(result.error).max() < 1e-5


TIMES = {
    "jittered": 0.1 * np.arange(20) + np.random.default_rng(0).uniform(-0.03, 0.03, 20),
    "random": np.sort(np.random.default_rng(0).uniform(0, 5, 60)),
    "a gap": np.r_[0:2:0.1, 7:9:0.1],
    "slowing": np.cumsum(0.02 * 1.05 ** np.arange(50)),
    "long": 0.1 * np.arange(5000),
    "long and jittered": 0.1 * np.arange(4200) + np.random.default_rng(0).uniform(-0.03, 0.03, 4200),
}


@pytest.mark.parametrize("name", TIMES)
def test_all_frames_are_used_whenever_they_were_saved(name):
    result = ws.dispersion(standing(TIMES[name]), theory="sqrt(1 + k^2)")
    assert (result.frames, int(result.omega.count())) == (len(TIMES[name]), 14)
    assert abs(result.error).max() < 1e-12


def test_memory_is_flat_in_the_number_of_frames(tmp_path, monkeypatch):
    monkeypatch.setattr(series, "MEMORY", 2**19)
    monkeypatch.setattr(frames, "_CHUNK_BYTES", 2**18)
    peaks = []
    for count in (4096, 16384):
        np.save(tmp_path / "u.npy", np.tile(standing(0.1 * np.arange(count)), 8))
        tracemalloc.start()
        result = ws.dispersion(tmp_path / "u.npy", spacing=(0.1, X[1]), theory="sqrt(1 + k^2)")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert (result.frames, int(result.omega.count())) == (count, 14)
    assert peaks[1] - peaks[0] < 0.1 * 8 * 256 * (16384 - 4096)  # a tenth of the further frames' bytes


@pytest.mark.parametrize(
    ("potential", "rest", "mass2"),
    [("4*(1 - cos(u))", 0, 4), ("4*(1 - cos(u))", 2 * np.pi, 4), ("(u^2 - 1)^2/4", -1, 2)],
)
def test_a_weak_wave_is_held_to_the_linearised_equation(potential, rest, mass2):
    data = rest + 1e-3 * travelling(0.1 * np.arange(12), lambda k: np.sqrt(k**2 + mass2))
    result = ws.dispersion(data, theory=ws.Wave(potential=potential))
    np.testing.assert_allclose(result.omega_exact, np.sqrt(result.kx**2 + mass2), rtol=1e-12)
    assert abs(result.error).max() < 1e-9


def test_the_sidebands_of_a_weak_nonlinear_term_do_not_hide_the_waves():
    now = before = np.random.default_rng(0).normal(size=64)
    saved = []
    for _ in range(160):  # leapfrog for u_tt = u_xx − u − u³/1000, with Δx = 1 and Δt = 0.1
        saved.append(now)
        force = np.roll(now, 1) + np.roll(now, -1) - 3 * now - 1e-3 * now**3
        now, before = 2 * now - before + 0.01 * force, now
    result = ws.dispersion(saved[::4], spacing=(0.4, 1), theory="20*arcsin(sqrt(3 - 2*cos(k))/20)")
    assert result.omega.notnull().mean() > 0.5
    assert abs(result.error).max() < 5e-3


def test_a_run_is_linearised_by_default():
    grid = ws.Grid(x=(0, 2 * np.pi, 16))
    run = ws.solve(
        ws.Wave(potential="4*(1 - cos(u))"), grid, "1e-4*cos(x)", t_end=3, save_every=0.25, tol=1e-9
    )
    assert abs(ws.dispersion(run).error.sel(kx=1)) < 1e-7


def kicked(omega, step, count, seed):
    """For each frequency a one-way wave that is damped by 2% of it and kicked at random."""
    kicks = np.random.default_rng(seed).normal(size=(len(omega), count + 1000, 2)) @ [1, 1j]
    turns = np.exp((-1j * omega - 0.02 * abs(omega)) * step)
    return np.transpose(
        [scipy.signal.lfilter([1], [1, -turn], row)[-count:] for turn, row in zip(turns, kicks, strict=True)]
    )


def test_thermal_peaks_near_each_other_are_parted():
    k = np.pi / 25 * np.arange(41)
    parts = [kicked(omega, 0.15, 2000, seed) for seed, omega in enumerate([np.hypot(k, 1), 0.4 + k / 2])]
    result = ws.dispersion(from_modes(sum(parts), 0.15, 50), theory=["0.4 + k/2", "sqrt(1 + k^2)"])
    assert result.omega.notnull().mean() > 0.9
    assert covered(result) > 0.95


@pytest.mark.parametrize(("lowest", "weaker"), [(1, 1), (2.5, 1), (2, 0.4)])
def test_thermal_branches_that_are_25_bins_apart(lowest, weaker):
    k, gap = np.pi / 25 * np.arange(31), 25 * 2 * np.pi / 300
    parts = [weaker**i * kicked(lowest + i * gap + k / 10, 0.15, 2000, i) for i in (0, 1)]
    theory = [f"{lowest} + k/10", f"{lowest + gap} + k/10"]
    result = ws.dispersion(from_modes(sum(parts), 0.15, 50), theory=theory)
    assert (abs(result.error) < 0.02).mean() > 0.9
    assert covered(result) > 0.95


def test_a_turbulent_peak_without_wings_is_one_wave():
    k, omega = np.pi / 25 * np.arange(41), 2 * np.pi * np.fft.fftfreq(4000, 0.2)[:, None]
    shape = np.exp(-(((omega / np.hypot(k, 1) - 1) / 0.06) ** 2))
    waves = np.fft.fft(shape * (np.random.default_rng(0).normal(size=(*shape.shape, 2)) @ [1, 1j]), axis=0)
    result = ws.dispersion(from_modes(waves[:2000], 0.2, 50), theory="sqrt(1 + k^2)")
    assert (abs(result.error) < 0.02).mean() > 0.9
    assert covered(result) > 0.95


def test_the_thermal_group_velocity_on_a_coarse_grid():
    k, inside = np.pi / 20 * np.arange(21), []
    for seed in range(4):
        data = from_modes(kicked(2.2 - 2 * np.cos(k), 0.5, 2000, seed), 0.5, 40)
        result = ws.dispersion(data, theory="2.2 - 2*cos(k)", method="ridge")
        gap = abs(result.group_velocity - result.group_velocity_exact) / result.group_velocity_uncertainty
        inside += list(gap.dropna("kx").values <= 1)
    assert len(inside) > 80
    assert np.mean(inside) > 0.95


def test_aliasing_is_seen_when_the_modes_about_the_nyquist_frequency_are_missing():
    t, k = 0.3 * np.arange(12)[:, None], np.arange(17)
    modes = np.cos(k * t) * (np.abs(k - 10.5) > 2) * np.exp(1j * k)
    result = ws.dispersion(from_modes(modes, 0.3, 2 * np.pi)).sel(kx=slice(0.5, None))
    np.testing.assert_allclose(result.omega.dropna("kx"), np.arange(1, 9), rtol=1e-10)
    assert result.aliased.sel(kx=slice(12.5, None)).all()


def test_a_ridge_beyond_the_nyquist_frequency_is_flagged_without_a_theory():
    k = np.pi / 25 * np.arange(101)
    result = ws.dispersion(from_modes(kicked(np.hypot(k, 1), 0.4, 1000, 0), 0.4, 50))
    assert abs(result.omega / np.hypot(result.kx, 1) - 1).max() < 0.04
    assert result.omega.count() > 90
    assert result.aliased.sum() > 60


@pytest.mark.parametrize("wall", ["dirichlet", "neumann"])
@pytest.mark.parametrize("offset", [0, 0.5, 1])
def test_the_place_of_the_walls_is_found_in_a_rough_field(wall, offset):
    offset = offset if wall == "dirichlet" else offset % 1
    x, t = offset + np.arange(20), 0.5 * np.arange(14)
    k = np.pi / (19 + 2 * offset) * np.arange(1, 19)
    shapes = (np.sin if wall == "dirichlet" else np.cos)(np.outer(k, x))
    u = np.cos(np.outer(t, k) + np.random.default_rng(0).uniform(0, 6, 18)) @ shapes
    result = ws.dispersion(u, spacing=(0.5, 1), boundary=wall, theory="k")
    assert result.omega.count() == 18
    assert abs(result.error).max() < 1e-10


def test_a_few_waves_among_many_noisy_modes_are_fitted():
    t, x = 0.1 * np.arange(300)[:, None], np.arange(256) * np.pi / 128
    u = np.cos(x - 2 * t) + np.cos(2 * x - 3 * t) + np.random.default_rng(0).normal(0, 1e-6, (300, 256))
    result = ws.dispersion(u, spacing=(0.1, x[1]), theory="1 + k")
    assert (result.estimator, int(result.omega.count())) == ("fit", 4)
    assert abs(result.error).max() < 1e-8


def test_the_time_derivative_unfolds_a_ridge():
    omega = np.hypot(np.pi / 5 * np.arange(17), 1)
    waves = kicked(omega, 0.5, 1000, 0)
    run = xr.Dataset({"u": from_modes(waves, 0.5, 10), "u_t": from_modes(-1j * omega * waves, 0.5, 10)})
    result = ws.dispersion(run, method="ridge").sel(kx=slice(7, 9.5))  # where ωΔt > π
    np.testing.assert_allclose(result.omega, np.hypot(result.kx, 1), rtol=0.01)
