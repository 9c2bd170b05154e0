import base64

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.quiver import Quiver
from PIL import Image

import wavesolve as ws
from wavesolve.plotting import display, movies


def field(*sizes, frames=6):
    """A foreign field that is time + 10 x + 100 y + 1000 z − 3, stored with its axes reversed."""
    coords = {"time": np.arange(float(frames))} | {
        a: np.arange(float(n)) for a, n in zip("xyz", sizes, strict=False)
    }
    values = sum(10**i * xr.DataArray(one, {name: one}) for i, (name, one) in enumerate(coords.items())) - 3
    return values.T.rename("p")


def images(figure):
    return [axes.images[0] for axes in figure.axes if axes.images]


@pytest.fixture(scope="module")
def run():
    output = ws.Output(units={"x": "m", "time": "s", "u": "Pa"})
    return ws.solve(
        ws.KleinGordon(), ws.Grid(x=(-16, 16, 96)), ws.WavePacket(2, center=8, width=1.5),
        t_end=12, save_every=1, probes=ws.Probes([1.5, -3], every=0.1), output=output,
    )  # fmt: skip


def test_one_dimension_gives_a_space_time_diagram_the_energy_and_the_probes(run, tmp_path):
    figure = ws.plot(run, tmp_path / "new" / "run.png")
    diagram, energy, probes = figure.axes
    assert (diagram.get_xlabel(), diagram.get_ylabel()) == ("x (m)", "time (s)")
    (image,) = images(figure)
    np.testing.assert_array_equal(image.get_array(), run.u)
    assert image.norm.vmin == -image.norm.vmax
    assert image.colorbar.ax.get_ylabel() == "u (Pa)"
    assert np.abs(energy.lines[0].get_ydata()).max() < 1e-14
    np.testing.assert_array_equal(probes.lines[1].get_ydata(), run.u_probe[:, 1])
    assert np.asarray(Image.open(tmp_path / "new" / "run.png")).std() > 10


def test_two_dimensions_give_snapshots_with_x_across():
    data = field(5, 3)
    shown = images(ws.plot(data.isel(y=slice(None, None, -1))))
    assert [image.axes.get_title() for image in shown] == ["t = 0", "t = 2", "t = 3", "t = 5"]
    np.testing.assert_array_equal(shown[-1].get_array(), data.isel(time=-1).transpose("y", "x"))
    assert (shown[0].origin, shown[0].axes.get_xlim(), shown[0].axes.get_xlabel()) == (
        "lower",
        (-0.5, 4.5),
        "x",
    )


def test_three_dimensions_give_slices_through_the_wave():
    data = 0 * field(7, 6, 5)
    data.loc[{"x": 1, "y": 4, "z": 2}] = 1
    shown = images(ws.plot(data, times=3.2))
    assert [image.axes.get_title() for image in shown] == ["t = 3, z = 2", "t = 3, y = 4", "t = 3, x = 1"]


def test_few_frames_and_complex_fields_give_lines(run):
    real, size = ws.plot(1j * run.u.isel(time=-1)).axes
    assert (real.get_ylabel()[:4], size.get_ylabel()[:3]) == ("Re u", "|u|")
    np.testing.assert_array_equal(size.lines[0].get_ydata(), abs(run.u[-1]))


def test_a_run_that_saved_only_probes(run):
    (axes,) = ws.plot(run[["u_probe"]]).axes
    assert [line.get_label() for line in axes.lines] == ["x = 1.5", "x = −3"]


def test_dispersion_is_drawn_over_the_theory_with_the_error_below(run):
    omega, _, error, _ = ws.plot(ws.dispersion(run)).axes
    lines = {line.get_label(): line for line in omega.lines}
    for name in ("theory", "measured"):
        k, values = lines[name].get_data()
        assert k.size > 10
        np.testing.assert_allclose(values, np.hypot(k, 1), rtol=1e-9)
    assert omega.get_ylabel().endswith("(rad s⁻¹)")
    assert error.get_yscale() == "log"
    assert error.lines[0].get_ydata().max() < 1e-9


def test_the_centroid_is_drawn_inside_the_box(run):
    result = ws.energy_transport(run)
    density, flux, centroid, _ = ws.plot(result).axes
    assert result.centroid[-1] > 16
    assert np.nanmax(np.abs(density.lines[0].get_xdata())) < 16
    np.testing.assert_array_equal(flux.images[0].get_array(), result.flux)
    np.testing.assert_array_equal(centroid.lines[0].get_ydata(), result.centroid)


def test_pyplot_finds_the_figure_and_figures_do_not_pile_up(run):
    ws.plot(run.u[0])
    before = len(pyplot.get_fignums())
    assert ws.plot(run.u[0]) is pyplot.gcf()
    assert len(pyplot.get_fignums()) == before


def test_a_script_without_a_display_is_told_how_to_save(run, capsys):
    figure = ws.plot(run.u[0])
    display._show_unseen()
    assert "no display" in capsys.readouterr().err
    assert figure._repr_png_().startswith(b"\x89PNG")
    display._show_unseen()
    assert not capsys.readouterr().err


def test_a_gif_needs_no_other_program(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(movies, "MOST_GIF_FRAMES", 3)
    with Image.open(ws.animate(field(2, 2) % 7 - 3, tmp_path / "run.gif", fps=10)) as film:
        assert (film.n_frames, film.info["duration"]) == (3, 100)
        first = np.asarray(film.convert("RGB"))
        film.seek(2)
        assert (np.asarray(film.convert("RGB")) != first).mean() > 0.2
    with pytest.raises(ws.InputError, match="needs ffmpeg"):
        ws.animate(field(4), tmp_path / "run.mp4")


def test_mistakes(run, tmp_path):
    for call, message in [
        (lambda: ws.plot(run, "u_t"), "ends in"),
        (lambda: ws.plot(run, times=99), "from 0 to 12"),
        (lambda: ws.plot(run, variable="v"), "not in the dataset"),
        (lambda: ws.plot({"a": run}), "result of dispersion"),
        (lambda: ws.animate(run, tmp_path / "run.avi"), ".gif, .mp4"),
        (lambda: ws.animate(run, tmp_path / "run.gif", fps=0), "fps"),
    ]:
        with pytest.raises(ws.InputError, match=message):
            call()


def test_reductions_are_drawn_without_frames():
    reduce = {
        "peak": ws.Reduce("abs(u)", "max", over="time"),
        "top": ws.Reduce("u", "max"),
        "shells": ws.Reduce("u", "spectrum"),
    }
    grid, output = ws.Grid(x=(0, 2 * np.pi, 8), y=(0, 2 * np.pi, 6)), ws.Output(variables=[])
    run = ws.solve(ws.Wave(), grid, "cos(x)*cos(y)", t_end=1, save_every=0.5, reduce=reduce, output=output)
    figure = ws.plot(run)
    by_label = {axes.get_ylabel(): axes for axes in figure.axes}
    np.testing.assert_array_equal(images(figure)[0].get_array(), run.peak.T)
    np.testing.assert_array_equal(by_label["top: max of u"].lines[0].get_ydata(), run.top)
    assert len(by_label["shells: spectrum of u"].lines) == 3


def test_spectra_are_coloured_by_time(run):
    result = ws.power_spectrum(run)
    power, occupation = ws.plot(result, times=[0, 6, 12]).axes
    colours = pyplot.get_cmap("viridis")([0.0, 0.5, 1.0])
    np.testing.assert_array_equal([line.get_color() for line in power.lines], colours)
    np.testing.assert_array_equal(occupation.lines[1].get_ydata(), result.occupation[6, 1:])


def test_the_theory_is_drawn_over_the_frequency_spectrum(run):
    (axes,) = ws.plot(ws.frequency_spectrum(run)).axes
    k, omega = axes.lines[-1].get_data()
    np.testing.assert_allclose(omega, np.hypot(k, 1))
    (image,) = axes.images
    row, column = np.unravel_index(image.get_array().argmax(), image.get_array().shape)
    left, right, bottom, top = image.get_extent()
    assert left + (right - left) * (column + 0.5) / image.get_array().shape[1] == pytest.approx(2, abs=0.3)
    assert bottom + (top - bottom) * (row + 0.5) / image.get_array().shape[0] == pytest.approx(
        5**0.5, abs=0.3
    )


def test_a_notebook_gets_the_film_itself(tmp_path):
    film = ws.animate(field(4, frames=2), tmp_path / "run.gif")
    assert film == tmp_path / "run.gif"
    assert base64.b64encode(film.read_bytes()).decode() in film._repr_html_()


def test_one_mode_of_a_frequency_spectrum_is_a_curve(run):
    mode = ws.frequency_spectrum(run).sel(kx=2, method="nearest")
    curve, *theory = ws.plot(mode).axes[0].lines
    np.testing.assert_array_equal(curve.get_ydata(), mode.power)
    np.testing.assert_allclose([line.get_xdata()[0] for line in theory], mode.omega_exact)


def test_resonances_are_drawn_against_their_frequencies():
    t = 0.1 * np.arange(100)
    upper, lower = ws.plot(ws.resonances(3 * np.exp(-t / 4) * np.cos(2 * t), spacing=0.1)).axes
    np.testing.assert_allclose(
        [upper.lines[0].get_xydata(), lower.lines[0].get_xydata()], [[[2, 3]], [[2, 0.25]]]
    )


def test_arrows_show_the_flux_in_two_dimensions():
    t, x, y = np.ogrid[:2:0.5, : 2 * np.pi : np.pi / 8, : 2 * np.pi : np.pi / 8]
    phase, dims = 3 * x + 4 * y - 5 * t, ("time", "x", "y")
    data = xr.Dataset({"u": (dims, np.cos(phase)), "u_t": (dims, 5 * np.sin(phase))})
    transport = ws.energy_transport(data, equation=ws.Wave(), spacing=(0.5, np.pi / 8, np.pi / 8))
    (arrows,) = [one for one in ws.plot(transport).axes[0].collections if isinstance(one, Quiver)]
    assert arrows.U.max() > 0
    np.testing.assert_allclose(4 * arrows.U, 3 * arrows.V, atol=1e-9)
