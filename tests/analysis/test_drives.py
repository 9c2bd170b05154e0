"""`dispersion` on driven fields and on windows: the free frequencies, or NaN."""

import itertools

import numpy as np
import pytest
import scipy.signal
from analysis.modal import covered, from_modes
from random_problems.records import FORMS, KINDS, judge

import wavesolve as ws


def driven(drive, count, decay=0, step=0.1):
    """Klein–Gordon waves from rest, under a source with this time course. The profile is rough."""
    force, k = drive(step / 10 * np.arange(10 * count)), np.pi / 20 * np.arange(65)
    responses = [
        scipy.signal.lfilter([1 / omega], [1, -np.exp((1j * omega - decay) * step / 10)], force)[::10].imag
        for omega in np.hypot(k, 1)
    ]
    return from_modes(np.transpose(responses) * np.exp(-13j * k), step, 40)


def sinc(cut_off, delay):
    return lambda t: np.sinc(cut_off * (t - delay) / np.pi)


DRIVES = {
    "a sinc that fills the record": (sinc(3, 0), 12),
    "the far tail of a sinc": (sinc(10, 20), 12),
    "the front of a sinc": (sinc(2, 10), 40),
    "half a sinc": (sinc(2, 10), 40, 0, 0.3),
    "the edge of a sinc's band": (sinc(8, 2), 400),
    "noise": (lambda t: np.random.default_rng(0).normal(size=t.size), 8),
    "a sweep": (lambda t: np.sin(t + 2 * t**2), 16, 0, 0.2),
    "a slow start": (lambda t: np.sin(5.4 * t) * (1 - np.exp(-((t / 6) ** 2))), 100, 0, 0.28),
    "a burst": (lambda t: np.sin(3.5 * t) * np.exp(-(((t - 20) / 2) ** 2)), 160, 0.1, 0.2),
}


@pytest.mark.filterwarnings("ignore:dispersion measured")
@pytest.mark.parametrize("name", DRIVES)
def test_a_drive_gives_no_confident_wrong_value(name):
    result = ws.dispersion(driven(*DRIVES[name]))
    assert not (abs(result.omega - np.hypot(result.kx, 1)) > 2 * result.omega_uncertainty).any()


@pytest.mark.filterwarnings("ignore:dispersion measured")
def test_an_overtone_that_few_modes_show_is_no_wave_unless_the_theory_has_one_there():
    k, t = np.arange(17), 0.2 * np.arange(60)[:, None]
    noise, is_free = 1e-6 * np.random.default_rng(0).normal(size=(60, 17)), (k > 0) & (k != 9)

    def measured(drive, **theory):
        series = np.where(is_free, np.sin(k * t / 2), np.sin(3 * drive * t)) * (k > 0) + np.sin(drive * t)
        return ws.dispersion(from_modes(series * np.exp(1j * k) + noise, 0.2, 2 * np.pi), **theory).omega

    omega = measured(1.23)
    assert omega.sel(kx=9, method="nearest").isnull() and omega.count() > 20
    assert abs(omega - abs(omega.kx) / 2).max() < 1e-4
    assert abs(measured(1.25, theory="k/2").sel(kx=5, method="nearest") - 2.5) < 1e-4


def test_the_free_waves_are_found_beside_several_steady_drives():
    result = ws.dispersion(driven(lambda t: np.sin(2.3 * t) + np.sin(7.1 * t) + np.sin(0.4 * t), 100, 0, 0.2))
    assert result.omega.notnull().mean() > 0.9
    assert abs(result.omega - np.hypot(result.kx, 1)).max() < 1e-9


@pytest.mark.parametrize("decay", [0, 0.2])
def test_four_frames_of_a_standing_wave_are_borne_out_by_its_decay(decay):
    t, k = 0.2 * np.arange(4)[:, None], np.arange(17)
    result = ws.dispersion(
        from_modes(np.exp(-decay * t - k / 4) * np.cos(np.hypot(k, 1) * t), 0.2, 2 * np.pi)
    )
    assert result.omega.count() > 28
    assert abs(result.omega - np.hypot(result.kx, 1)).max() < 1e-10


@pytest.mark.parametrize(("count", "cut_off", "delay", "decay"), [(400, 5, 5, 0), (300, 3, 15, 0.01)])
def test_a_sinc_pulse_gives_free_frequencies_or_none(count, cut_off, delay, decay):
    result = ws.dispersion(driven(sinc(cut_off, delay), count, decay), theory="sqrt(1 + k^2)")
    assert covered(result) == 1
    assert abs(result.error).max() < 0.03
    assert result.omega.notnull().where(result.omega_exact < 0.8 * cut_off).mean() > 0.5


@pytest.mark.parametrize(("count", "band"), [(24, 2), (200, 2), (12, np.inf), (100, np.inf)])
def test_a_window_cut_from_a_larger_domain_has_no_flat_branch(count, band):
    t, k = 0.1 * np.arange(count), np.pi / 40 * np.arange(129)
    modes = np.exp(2j * np.pi * np.random.default_rng(1).random(129) - (k / band) ** 2) * np.cos(
        np.outer(t, np.hypot(k, 1))
    )
    with pytest.warns(ws.WavesolveWarning, match="does not join up"):
        result = ws.dispersion(from_modes(modes, 0.1, 80)[:, 50:120])
    assert not (abs(result.omega - np.hypot(result.kx, 1)) > result.omega_uncertainty).any()


#: Records that show a drive in only a few modes, or are windows that leak little.
HARD = [
    *((FORMS[seed % 10], seed) for seed in (75, 471, 825, 1030, 1336, 3990, 4266, 4999, 10621, 12709, 13209)),
    *((FORMS[seed % 10], seed) for seed in (21119, 21852, 22218, 22860, 32859, 33191, 44649)),
    *(("Tones in noise", 2_000_000 + seed) for seed in (324, 663, 736, 1083, 2083)),
    ("A window on plane waves", 112656),
]


@pytest.mark.parametrize(("kind", "seed"), [*zip(3 * list(KINDS), itertools.count()), *HARD])
def test_a_random_record_has_no_wrong_value(kind, seed):
    assert not judge(kind, seed).wrong.size


BROAD = {
    "a sinc": sinc(12, 5),
    "a sweep": lambda t: np.sin(t**2 / 5),
    "noise": lambda t: np.random.default_rng(0).normal(size=t.size),
}


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("name", BROAD)
def test_a_drive_that_never_ends_is_taken_out(name, signed):
    result = ws.dispersion(driven(BROAD[name], 300, 0.1), signed=signed)
    assert result.estimator == "ridge" and result.omega.notnull().mean() > 0.9
    assert abs(abs(result.omega) / np.hypot(result.kx, 1) - 1).max() < 1e-5
    assert abs(result.decay_rate - 0.1).max() < 1e-4


def test_three_sources_with_signals_of_their_own():
    parts = [driven(drive, 300, 0.1).roll(x=20 * place) for place, drive in enumerate(BROAD.values())]
    result = ws.dispersion(sum(part / part.std() for part in parts), theory="sqrt(1 + k^2)")
    assert result.omega.notnull().mean() > 0.8 and covered(result) == 1


def test_a_pulse_in_noise():
    data = driven(BROAD["a sinc"], 300, 0.1)
    data += 1e-3 * float(abs(data).max()) * np.random.default_rng(0).normal(size=data.shape)
    result = ws.dispersion(data, theory="sqrt(1 + k^2)")
    assert result.omega.notnull().mean() > 0.5 and covered(result) == 1


@pytest.mark.parametrize("boundary", ["periodic", "dirichlet", "neumann"])
def test_a_swept_run_between_any_walls(boundary):
    grid, pulse = ws.Grid(x=(-8, 8, 64), boundary=boundary), "exp(-3*(x - 1)^2) * sin(t^2 / 8)"
    equation = ws.KleinGordon(mass=1, damping=0.05, source=pulse)
    result = ws.dispersion(ws.solve(equation, grid, t_end=40, save_every=0.2))
    assert result.omega.notnull().mean() > 0.6
    assert abs(result.error).max() < 1e-4


@pytest.mark.filterwarnings("ignore:dispersion measured")
@pytest.mark.parametrize("drive", [lambda t: np.exp(6 * t - 38), lambda t: np.exp(-20 * (t - 8) ** 2)])
def test_a_drive_that_only_grows_is_no_wave_of_zero_frequency(drive):
    assert not (ws.dispersion(driven(drive, 32, step=0.2)).omega == 0).any()


def test_an_instability_whose_rate_varies_is_no_drive():
    t, k = 0.1 * np.arange(20)[:, None], np.arange(17)
    result = ws.dispersion(from_modes(np.exp((2 - k**2 / 200) * t + 1j * k**2) * (k < 16), 0.1, 2 * np.pi))
    assert (result.omega == 0).sum() == 31
    assert abs(result.decay_rate + 2 - result.kx**2 / 200).max() < 1e-9


def test_a_window_on_a_driven_line_gives_the_free_frequencies():
    with pytest.warns(ws.WavesolveWarning, match="does not join up"):
        result = ws.dispersion(driven(BROAD["a sweep"], 300, 0.1)[:, 10:100])
    assert result.omega.notnull().mean() > 0.5
    assert not (abs(result.omega - np.hypot(result.kx, 1)) > 2 * result.omega_uncertainty).any()


def test_a_source_in_a_window_does_not_hide_its_edge():
    with pytest.warns(ws.WavesolveWarning, match="does not join up"):
        ws.dispersion(driven(BROAD["a sinc"], 100, 0.1)[:, 30:55])


def test_both_branches_of_coupled_fields_under_a_sweep():
    equation = ws.Coupled(
        ("a", "b"), mass2=[[5, 4], [4, 5]], damping=0.05, source={"a": "exp(-3*x^2) * sin(t^2 / 10)"}
    )
    result = ws.dispersion(ws.solve(equation, ws.Grid(x=(-8, 8, 48)), t_end=60, save_every=0.2))
    assert result.omega.notnull().mean() > 0.6 and covered(result) == 1
