"""`animate`: a run as a GIF or an MP4 file."""

from __future__ import annotations

import base64
import os
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.animation import FFMpegWriter
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from wavesolve.analysis.frames import Frames
from wavesolve.errors import InputError, real_number
from wavesolve.plotting import display, panels
from wavesolve.plotting.pictures import kind_of_result
from wavesolve.plotting.views import Quantity, View, quantities, spread, views
from wavesolve.readers import Data, Spacing, read

MOST_GIF_FRAMES = 400  # they are all held in memory while the file is written
_LARGEST_SHOWN = 2**26  # bytes of a film that a notebook will hold


class Film(type(Path())):  # type: ignore[misc]
    """The path of a film, which a notebook plays."""

    def _repr_html_(self) -> str | None:
        kind = self.suffix.lower()
        if kind not in (".gif", ".mp4") or not self.is_file() or self.stat().st_size > _LARGEST_SHOWN:
            return None
        # The film goes into the page: a browser may not read files, and would keep an old one in its cache.
        data = base64.b64encode(self.read_bytes()).decode()
        if kind == ".gif":
            return f'<img src="data:image/gif;base64,{data}" alt="film">'
        return f'<video src="data:video/mp4;base64,{data}" width="640" controls autoplay loop muted></video>'

    def __repr__(self) -> str:
        return repr(Path(self))


def animate(
    run: Data,
    path: str | os.PathLike[str],
    *,
    variable: str | Sequence[str] | None = None,
    fps: float = 15,
    time: str | None = None,
    spacing: Spacing = None,
) -> Path:
    """Write a run as a film. In a notebook, the film also plays as the value of the cell.

    Parameters
    ----------
    run : Dataset, DataArray, path, list of paths or array
        The frames, in any format that `dispersion` reads, or a result of `energy_transport`.
    path : str or Path
        Ends in .gif, or in .mp4, which needs ffmpeg. A GIF skips frames evenly to keep to 400.
    variable : str or list of str, optional
        What to show, by default every field.
    fps : float, default 15
        Frames a second.
    time, spacing : optional
        For another program's data, as for `dispersion`.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> import wavesolve as ws
    >>> run = ws.solve(ws.Wave(), ws.Grid(x=(-10, 10, 96)), "exp(-x^2)", t_end=3, save_every=1)
    >>> ws.animate(run, "run.gif", fps=2).name
    'run.gif'
    """
    target, fps = display.destination(path, ("gif", "mp4")), real_number(fps, "fps", positive=True)
    is_gif = target.suffix.lower() == ".gif"
    if is_gif and not 0.01 <= fps <= 50:
        raise InputError(f"fps is {fps:g}; a GIF plays from 0.01 to 50 frames a second")
    if not is_gif and not FFMpegWriter.isAvailable():
        raise InputError(
            f"path is {str(path)!r}, but MP4 needs ffmpeg, which was not found; install it, or write a .gif"
        )
    dataset = read(run, spacing, time)
    if (kind := kind_of_result(dataset)) not in (None, "energy_transport"):
        raise InputError(f"run is a result of {kind}, which does not move; draw it with plot()")
    frames = Frames(dataset, variable or ("density" if kind else None), time)
    count = len(frames.time.values)
    chosen = range(0, count, -(-count // MOST_GIF_FRAMES) if is_gif else 1)
    with display.writing(target) as file, matplotlib.rc_context(display.STYLE):
        figure = display.new_figure()
        show = _stage(figure, frames)
        (_write_gif if is_gif else _write_mp4)(figure, show, chosen, file, fps)
    return Film(target)


def _stage(figure: Figure, frames: Frames) -> Callable[[int], list[Artist]]:
    """Lay the picture out. The result moves it to a frame, and returns the artists to draw again."""
    count = len(frames.time.values)
    shown, cuts = quantities(frames), views(frames, count // 2)
    is_line = len(cuts[0].shown) == 1
    rows, columns = (1, len(shown)) if len(cuts) == 1 and not is_line else (len(shown), len(cuts))
    width = 6.4 if columns == 1 else min(4.2 * columns, 11.0)
    across = width / columns - (0.5 if len(cuts) == 3 else 1.5)
    height = 2.6 if is_line else min(across * cuts[0].height + 0.7, 5.0)
    # Video codecs want an even number of pixels.
    figure.set_dpi(100)
    figure.set_size_inches(round(25 * width) / 25, round(25 * (rows * height + 0.3)) / 25)
    ratios = [1, 1, cuts[0].height] if len(cuts) == 3 else None  # xy, xz and yz to one scale
    places = iter(figure.subplots(rows, columns, squeeze=False, width_ratios=ratios).flat)
    moving: list[tuple[Axes, Line2D | panels.Image, View, Quantity]] = []
    for quantity in shown:
        samples = [[view.read(quantity, frame) for view in cuts] for frame in spread(count, 24)]
        scale = _colours(samples, quantity.signed)
        for view, first in zip(cuts, samples[0], strict=True):
            axes = next(places)
            if is_line:
                (artist,) = axes.plot(view.axes[0].values, first, color=display.COLOURS[0])
                axes.set(
                    xlabel=panels.axis_label(view.axes[0]), ylabel=quantity.text, ylim=_limits(view, quantity)
                )
                axes.margins(x=0)
                view.mark_layers(axes)
            else:
                artist = view.draw(axes, first, scale)
                axes.set_title(view.title)
                if view is cuts[-1]:
                    panels.colour_bar(artist, axes, quantity.text, scale.extend)
            moving.append((axes, artist, view, quantity))
    clock = figure.suptitle("t = 0", fontsize=10)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")

    def show(frame: int) -> list[Artist]:
        clock.set_text(panels.position(frames.time, frame, "t"))
        changed: list[Artist] = [clock]
        for axes, artist, view, quantity in moving:
            values = view.read(quantity, frame)
            artist.set_ydata(values) if isinstance(artist, Line2D) else artist.set_array(values.T)
            changed += [
                artist,
                *(
                    one
                    for one in (*axes.lines, *axes.collections, *axes.spines.values())
                    if one is not artist
                ),
            ]
        return changed

    return show


def _colours(samples: list[list[np.ndarray]], signed: bool) -> panels.Scale:
    """One scale for the whole film, which suits its typical frame and not its brightest."""
    centre, _, largest = panels.reach([plane for planes in samples for plane in planes], signed)
    limits = [limit for planes in samples if (limit := panels.reach(planes, signed)[1])]
    return panels.colours(centre, min(largest, 1.3 * float(np.median(limits or [0]))), largest, signed)


def _limits(view: View, quantity: Quantity) -> tuple[float, float]:
    low, high = np.inf, -np.inf
    for chunk in view.frames.chunks(slice(None)):
        values = view.read(quantity, chunk)
        finite = values[np.isfinite(values)]
        low, high = min(low, finite.min(initial=np.inf)), max(high, finite.max(initial=-np.inf))
    if low > high:
        return -1, 1
    margin = 0.05 * (high - low) or abs(high) or 1
    return low - margin, high + margin


def _write_gif(
    figure: Figure, show: Callable[[int], list[Artist]], chosen: range, target: Path, fps: float
) -> None:
    canvas = FigureCanvasAgg(figure)
    for artist in show(0):
        artist.set_visible(False)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)

    def render(frame: int) -> Image.Image:
        canvas.restore_region(background)
        for artist in show(frame):
            artist.set_visible(True)
            figure.draw_artist(artist)
        return Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3].copy())

    # One palette for all frames, so that nothing flickers.
    some = np.concatenate([np.asarray(render(chosen[index])) for index in spread(len(chosen), 3)])
    pixels = np.unique(some.reshape(-1, 3) @ np.array([2**16, 2**8, 1]))
    distinct = Image.fromarray((pixels[None, :, None] >> np.array([16, 8, 0]) & 255).astype(np.uint8))
    palette = distinct.quantize(254)
    entries = np.reshape(palette.getpalette() or [], (-1, 3))[:254]
    others = [0, 0, 0, *entries[entries.min(axis=1) < 250].ravel().tolist()]
    palette.putpalette([252, 252, 252, *others])  # Pillow rounds white down to this before it matches

    def indexed(frame: int) -> Image.Image:
        picture = render(frame).quantize(palette=palette, dither=Image.Dither.NONE)
        picture.putpalette([255, 255, 255, *others])
        return picture

    pictures = map(indexed, chosen)
    next(pictures).save(
        target, save_all=True, append_images=pictures, duration=round(1000 / fps), loop=0, optimize=False
    )


def _write_mp4(
    figure: Figure, show: Callable[[int], list[Artist]], chosen: range, target: Path, fps: float
) -> None:
    target.touch()  # a folder that cannot be written to is named here, not deep in ffmpeg's output
    writer = FFMpegWriter(fps=fps, extra_args=["-pix_fmt", "yuv420p"])  # type: ignore[arg-type]
    try:
        with writer.saving(figure, str(target), dpi=150):
            for frame in chosen:
                show(frame)
                writer.grab_frame()
    except (subprocess.CalledProcessError, BrokenPipeError) as error:
        reason = str(getattr(error, "stderr", None) or error).strip().splitlines()[-1]
        raise OSError(f"ffmpeg could not write {target} ({reason}); write a .gif") from None
