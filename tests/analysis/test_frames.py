"""`dispersion` on other programs' data, made here from closed forms."""

import numpy as np
import pytest
import xarray as xr

import wavesolve as ws


def massive(*k):
    return np.sqrt(sum(part**2 for part in k) + 1)


def error(result, omega=massive):
    return float(abs(result.omega / omega(*(result[name] for name in result.omega.dims)) - 1).max())


def test_other_names_order_and_direction(waves, tmp_path):
    def skewed(kx, ky):
        return np.sqrt(kx**2 + 4 * ky**2 + kx * ky + 1)

    data = waves(skewed, (15, 11))[["u"]].rename(u="Pressure", time="T", x="X", y="lat")
    data = data.isel(lat=slice(None, None, -1)).transpose("lat", "T", "X").expand_dims(level=[500.0])
    data.to_netcdf(tmp_path / "other.nc")
    result = ws.dispersion(tmp_path / "other.nc", theory="sqrt(kx^2 + 4*ky^2 + kx*ky + 1)")
    assert result.omega.count() == 15 * 11
    assert error(result, skewed) < 1e-12
    assert abs(result.group_velocity - result.group_velocity_exact).max() < 1e-9
    assert "omega_exact" not in ws.dispersion(data, "pressure")


def test_coordinates_that_are_plain_variables(waves):
    data = waves(massive)
    other = xr.Dataset(
        {"U": (("nt", "nx"), data.u.values), "t": ("nt", data.time.values), "x": ("nx", data.x.values)}
    )
    assert error(ws.dispersion(other)) < 1e-12


@pytest.mark.parametrize(
    ("encoding", "tolerance"),
    [
        ({"dtype": "float32"}, 1e-5),
        ({"dtype": "int16", "scale_factor": 2e-5, "add_offset": 5.0, "_FillValue": -32768}, 1e-3),
    ],
)
def test_single_precision_and_packed_data(waves, tmp_path, encoding, tolerance):
    data = waves(massive, frames=40, step=0.2)[["u"]] + 5
    data.to_netcdf(
        tmp_path / "small.nc", encoding={"u": encoding, "time": {"dtype": "f4"}, "x": {"dtype": "f4"}}
    )
    result = ws.dispersion(tmp_path / "small.nc")
    assert result.omega.count() >= 47
    assert error(result) < tolerance


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_dates_count_in_seconds(waves, tmp_path, calendar):
    data = waves(lambda k: massive(k) / 36000, step=3600).rename(time="when")
    hours = {"units": "hours since 2001-02-28 20:00", "calendar": calendar}
    data = data.assign_coords(when=("when", np.arange(12), hours))
    data.to_netcdf(tmp_path / "dated.nc")
    for given in (data, tmp_path / "dated.nc"):
        assert error(ws.dispersion(given), lambda k: massive(k) / 36000) < 1e-12


@pytest.mark.parametrize("last", [0.04, 0.0999, 1e-7])
def test_a_last_frame_off_the_beat_is_left_out(last):
    t, x = np.append(0.1 * np.arange(12), 1.1 + last), np.arange(16) * np.pi / 8
    result = ws.dispersion(xr.DataArray(np.cos(2 * x - 3 * t[:, None]), {"t": t, "x": x}))
    assert result.frames == 12
    assert result.omega.sel(kx=2, method="nearest") == pytest.approx(3, rel=1e-12)


@pytest.mark.parametrize("step", [0.02, 0.2])
def test_noise_of_a_thousandth_over_400_frames(waves, step):
    u = waves(massive, frames=400, step=step).u
    u += 1e-3 * abs(u).max().item() * np.random.default_rng(2).normal(size=u.shape)
    result = ws.dispersion(u)
    assert result.omega.count() == 48
    assert error(result) < 1e-3
    assert (abs(result.omega - massive(result.kx)) < result.omega_uncertainty).all()


def test_pure_noise_gives_nothing(waves):
    u = waves(massive, (256,)).u
    with pytest.warns(ws.WavesolveWarning, match="measured 0%"):
        assert ws.dispersion(u.copy(data=np.random.default_rng(3).normal(size=u.shape))).omega.count() == 0


def test_an_unclear_time_axis_takes_an_option(waves):
    data = waves(massive).u.rename(time="a", x="b").T
    with pytest.raises(ws.InputError, match=r"cannot tell .* time=NAME"):
        ws.dispersion(data)
    assert error(ws.dispersion(data, time="a")) < 1e-12


def test_missing_coordinates_and_values_are_named(waves):
    u = waves(massive).u
    with pytest.warns(ws.WavesolveWarning, match="x has no coordinate"):
        ws.dispersion(u.drop_vars("x"))
    with pytest.raises(ws.InputError, match="x is not evenly spaced"):
        ws.dispersion(u.assign_coords(x=u.x**1.1))
    with pytest.raises(ws.InputError, match="name one of 'p', 'q'"):
        ws.dispersion(xr.Dataset({"p": u, "q": u}))
    u[5, 4] = np.nan
    with pytest.raises(ws.InputError, match="frame 5, at x = 1;"):
        ws.dispersion(u)


def test_aliasing_is_resolved_by_the_derivative_or_else_flagged(waves):
    data = waves(massive, step=0.7)
    resolved = ws.dispersion(data.rename(u_t="v"), derivative="v")
    assert resolved.omega.count() == 48
    assert error(resolved) < 1e-12
    for theory in (None, "sqrt(k^2 + 1)"):
        with pytest.warns(ws.WavesolveWarning, match="resolve ω only below 4.48"):
            flagged = ws.dispersion(data.u, theory=theory)
        assert flagged.aliased[massive(flagged.kx) > np.pi / 0.7].all()
        assert flagged.omega.count() >= 15
        assert error(flagged) < 1e-12


def test_a_frequency_that_falls_from_the_start_is_suspect_unless_the_theory_agrees(waves):
    u = waves(lambda k: 3 - k**2 / 100, step=0.5).u
    with pytest.warns(ws.WavesolveWarning, match="truly falls"):
        assert ws.dispersion(u).aliased.all()
    assert ws.dispersion(u, theory=lambda k: 3 - k**2 / 100).omega.count() == 48


def test_a_rough_derivative_does_not_pick_a_wrong_turn(waves):
    def leapfrog(k):
        return 20 * np.arcsin(massive(k) / 20)

    data = waves(leapfrog, step=3.0)
    data["u_t"] = xr.zeros_like(data.u)
    k = 2 * np.pi * np.fft.fftfreq(48, 0.25)
    data["u_t"].values[:] = np.fft.ifft(
        np.fft.fft(waves(leapfrog, step=3.0).u_t) * np.sinc(leapfrog(k) / 10 / np.pi)
    ).real
    with pytest.warns(ws.WavesolveWarning):
        result = ws.dispersion(data)
    assert result.omega.count() >= 13
    assert error(result, leapfrog) < 1e-12


@pytest.mark.parametrize("branches", [2, None])
def test_branches_without_a_theory(waves, branches):
    u = waves(massive, frames=20).u + waves(lambda k: 2 * massive(k), frames=20, decay=0.1, seed=1).u
    result = ws.dispersion(u, branches=branches)
    assert result.omega.count() >= 94
    assert abs(result.omega / massive(result.kx) / (1 + result.branch) - 1).max() < 1e-9
    assert abs(result.decay_rate - 0.1 * result.branch).max() < 1e-8


def test_three_branches_are_found_and_a_driving_frequency_is_none(waves):
    one, two, three = (waves(lambda k, m=m: np.hypot(k, m), frames=60, step=0.1, seed=m).u for m in (1, 4, 7))
    result = ws.dispersion(one + two + three)
    assert result.omega.count() >= 130
    assert abs(result.omega / np.hypot(result.kx, 1 + 3 * result.branch) - 1).max() < 1e-6
    driven = ws.dispersion(one + 0.01 * np.cos(2.345 * one.time) * two.isel(time=0, drop=True))
    assert driven.omega.dims == ("kx",)


def test_a_static_background_is_no_wave(waves):
    u = waves(massive, frames=24, step=0.2).u
    result = ws.dispersion(u + 50 * np.exp(np.sin(np.pi * u.x / 6)))
    assert result.omega.count() == 48
    assert error(result) < 1e-9


@pytest.mark.parametrize(
    ("boundary", "points"),
    [
        *(
            (walls, points)
            for walls in ("periodic", "dirichlet", "neumann")
            for points in ("ends", "centres")
        ),
        ("dirichlet", "inside"),
        (("neumann", "dirichlet"), "ends"),
        (("dirichlet", "neumann"), "ends"),
    ],
)
def test_where_the_outermost_points_lie_is_detected(boundary, points):
    x = {
        "ends": np.linspace(0, 5, 33),
        "inside": np.linspace(0, 5, 33)[1:-1],
        "centres": (np.arange(32) + 0.5) * 5 / 32,
    }[points]
    low = boundary if isinstance(boundary, str) else boundary[0]
    k = np.pi / 5 * (2 * np.arange(1, 7) if low == "periodic" else np.arange(1, 7) - 0.5 * (low != boundary))
    t = 0.1 * np.arange(12)
    u = np.cos(np.outer(t, massive(k))) @ (np.sin if low == "dirichlet" else np.cos)(np.outer(k, x))
    data = xr.DataArray(u, {"time": t, "x": x})
    result = ws.dispersion(data, boundary=boundary).dropna("kx", subset=["omega"]).sel(kx=slice(0, None))
    np.testing.assert_allclose(result.kx, k)
    np.testing.assert_allclose(result.omega, massive(k), rtol=1e-11)


def test_the_derivative_resolves_aliasing_through_noise(waves):
    data = waves(massive, frames=400, step=1.0)
    data["u"] = data.u + 0.01 * np.random.default_rng(4).normal(size=data.u.shape)
    result = ws.dispersion(data)
    assert result.omega.count() >= 44
    assert error(result) < 1e-4
