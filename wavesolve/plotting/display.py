"""Make a figure, and get it in front of the user: in a notebook, a window or a file."""

from __future__ import annotations

import atexit
import contextlib
import io
import os
import sys
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from wavesolve.errors import InputError
from wavesolve.io.opening import as_path
from wavesolve.parallel import launch

if TYPE_CHECKING:
    from matplotlib.typing import RcKeyType

STYLE: dict[RcKeyType, object] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.linewidth": 0.7,
    "axes.formatter.limits": (-3, 4),
    "axes.grid": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.2,
    "text.usetex": False,
}
#: Told apart also by the colour-blind.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#882255")
_FILE_BACKENDS = ("agg", "cairo", "pdf", "pgf", "ps", "svg", "template")
_latest: list[Picture] = []


class Picture(Figure):
    """A Figure that knows whether anyone has seen it, and appears only once in a notebook."""

    seen = False

    def draw(self, renderer: RendererBase) -> None:
        self.seen = True
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()

    def _repr_html_(self) -> str | None:
        """A notebook asks for this whenever it shows the figure as a cell's value."""
        pyplot = sys.modules.get("matplotlib.pyplot")
        if pyplot and "inline" in pyplot.get_backend():
            pyplot.close(self)  # or the end of the cell would show it again
        return super()._repr_html_()


def new_figure() -> Picture:
    figure = Picture(layout=ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.06))
    FigureCanvasAgg(figure)
    return figure


def offer(figure: Picture, from_script: bool) -> None:
    """Hand a figure to pyplot, so that notebooks show it and `plt.show()` and `plt.savefig()` find it."""
    if threading.current_thread() is not threading.main_thread():
        return
    from matplotlib import pyplot

    with contextlib.suppress(ImportError, RuntimeError):  # a backend that was asked for cannot start
        if pyplot.get_backend().lower() in _FILE_BACKENDS:
            for earlier in _latest:  # no window will ever close them
                pyplot.close(earlier)
        pyplot.figure(FigureClass=lambda *args, **kwargs: figure)  # type: ignore[arg-type]
        _latest[:] = [figure]
    if from_script and not hasattr(sys, "ps1") and "IPython" not in sys.modules:
        atexit.unregister(_show_unseen)
        atexit.register(_show_unseen)
    elif from_script and hasattr(sys, "ps1") and figure.canvas.required_interactive_framework:
        figure.show()


def _show_unseen() -> None:
    """A script has ended without saving or showing its last figure, which its author surely wants to see."""
    from matplotlib import pyplot

    failed = hasattr(sys, "last_value")
    if failed or not _latest or _latest[0].seen or not pyplot.fignum_exists(_latest[0].number):
        return
    if _latest[0].canvas.required_interactive_framework:
        pyplot.show()
    else:
        print(
            'wavesolve: there is no display for the figure; save it with plot(run, "run.png")',
            file=sys.stderr,
        )


@contextlib.contextmanager
def writing(target: Path) -> Iterator[Path]:
    """Where to write `target`. Ranks may all draw one picture, so each puts a whole file in its place."""
    target.parent.mkdir(parents=True, exist_ok=True)
    if launch.launched() == 1 and not launch.running_world():
        yield target
        return
    draft = target.with_name(f".{os.urandom(8).hex()}{target.suffix}")
    try:
        yield draft
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def destination(path: object, formats: Iterable[str]) -> Path:
    """Where a picture is to go, if its ending is one of `formats`."""
    target, formats = as_path(path, "path"), sorted(formats)
    if target.suffix[1:].lower() not in formats or target.is_dir():
        raise InputError(f"path is {str(path)!r}; give a file name that ends in .{', .'.join(formats)}")
    return target
