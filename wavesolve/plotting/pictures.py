"""`plot`: choose the picture that suits what is given."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping, Sequence

import matplotlib
import xarray as xr
from matplotlib.figure import Figure

from wavesolve.analysis.frames import Frames, NoFieldError
from wavesolve.errors import InputError
from wavesolve.plotting import display
from wavesolve.plotting.energy import draw_transport
from wavesolve.plotting.records import kind_of
from wavesolve.plotting.relations import draw_relations
from wavesolve.plotting.runs import draw_run
from wavesolve.plotting.spectra import draw_frequencies, draw_resonances
from wavesolve.readers import Data, Spacing, read


def plot(
    run: Data | Mapping[str, xr.Dataset],
    path: str | os.PathLike[str] | None = None,
    *,
    variable: str | Sequence[str] | None = None,
    times: float | Sequence[float] | None = None,
    time: str | None = None,
    spacing: Spacing = None,
) -> Figure:
    """Draw a run, or the result of any analysis.

    Parameters
    ----------
    run : Dataset, DataArray, path, list of paths, array or dict
        A run gives its fields, and below them its energy, probes and reductions. It may be in any format
        that `dispersion` reads. The results of `dispersion`, `power_spectrum`, `frequency_spectrum`,
        `resonances` and `energy_transport` each have their own picture. A dict of results of `dispersion`
        draws them together, with its keys in the legend.
    path : str or Path, optional
        A file to save the picture in, such as "run.png" or "run.pdf". Without it the picture appears in a
        notebook, or in a window when a script ends that has neither saved nor shown it.
    variable : str or list of str, optional
        What to draw: fields, reductions, "energy" or the probes' traces. By default all of them.
    times : float or list of float, optional
        The moments to show. By default 1-D gives a space-time diagram, 2-D four snapshots, 3-D slices, and
        a spectrum up to 48 curves coloured by time.
    time, spacing : optional
        For another program's data, as for `dispersion`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import wavesolve as ws
    >>> run = ws.solve(ws.Wave(), ws.Grid(x=(-10, 10, 96)), "exp(-x^2)", t_end=5, save_every=0.5)
    >>> figure = ws.plot(run, "run.png")
    >>> figure.axes[0].get_xlabel()
    'x'
    """
    figure = display.new_figure()
    target = None if path is None else display.destination(path, figure.canvas.get_supported_filetypes())
    with matplotlib.rc_context(display.STYLE):
        if isinstance(run, Mapping) and not isinstance(run, xr.Dataset):
            if not run or not all(
                isinstance(one, xr.Dataset) and kind_of_result(one) == "dispersion" for one in run.values()
            ):
                raise InputError("run is a dict, so each of its values must be a result of dispersion()")
            draw_relations(figure, run)
        else:
            _draw(figure, read(run, spacing, time), variable, times, time)
        # Ticks are made when first asked for, and would otherwise miss the style.
        for axes in figure.axes:
            axes.tick_params(labelsize=8)
    if target is None:
        display.offer(figure, sys._getframe(1).f_globals.get("__name__") == "__main__")
    else:
        with display.writing(target) as file:
            figure.savefig(file, dpi=170)
    return figure


def kind_of_result(dataset: xr.Dataset) -> str | None:
    """The analysis that a Dataset is the result of, if any."""
    if "omega_uncertainty" in dataset and "aliased" in dataset:
        return "dispersion"
    if all(name in dataset for name in ("density", "flux", "centroid", "velocity")):
        return "energy_transport"
    if "power" in dataset and "omega" in dataset["power"].dims:
        return "frequency_spectrum"
    if "mode" in dataset.dims and all(name in dataset for name in ("omega", "decay_rate", "amplitude")):
        return "resonances"
    spectra = [
        name for name in ("power", "occupation") if name in dataset and "how" not in dataset[name].attrs
    ]
    return "power_spectrum" if spectra and kind_of(dataset[spectra[0]]) == "spectrum" else None


def _draw(
    figure: Figure, dataset: xr.Dataset, variable: str | Sequence[str] | None, times: object, time: str | None
) -> None:
    match kind_of_result(dataset):
        case "dispersion":
            return draw_relations(figure, {"": dataset})
        case "frequency_spectrum":
            return draw_frequencies(figure, dataset)
        case "resonances":
            return draw_resonances(figure, dataset)
        case "energy_transport" if variable is None:
            return draw_transport(figure, dataset, times)
        case "power_spectrum" if variable is None:
            variable = [name for name in ("power", "occupation") if name in dataset and dataset[name].count()]
    if (
        variable is None
        and len(dataset.data_vars) == 1
        and kind_of(dataset[(only := str(*dataset.data_vars))])
    ):
        variable = only
    wanted = (
        list(variable) if isinstance(variable, list | tuple) else [str(variable)] * (variable is not None)
    )
    records = [
        name for name in wanted if isinstance(name, str) and name in dataset and kind_of(dataset[name])
    ]
    if records:
        fields = [name for name in wanted if name not in records]
        return draw_run(figure, dataset, Frames(dataset, fields, time) if fields else None, records, times)
    try:
        frames = Frames(dataset, variable, time)
    except NoFieldError:
        frames = None
    return draw_run(figure, dataset, frames, None, times)
