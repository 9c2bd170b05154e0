"""The commands' options, and how their values are read."""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Callable
from typing import Any, NoReturn

from wavesolve._version import __version__
from wavesolve.cli import commands
from wavesolve.errors import InputError

_EXAMPLES = """examples:
  wavesolve info run.nc
  wavesolve plot run.nc -o figure.pdf
  wavesolve animate run.nc
  wavesolve dispersion other.nc --theory "sqrt(k^2 + 1)" --tolerance 1e-3
  wavesolve frequency-spectrum snapshots/ --theory "sqrt(k^2 + 1)"
  wavesolve resonances trace.csv

`wavesolve COMMAND --help` lists a command's options."""
_STATUS = """exit status:
  0  done; with --tolerance, the relation is met
  1  the relation is missed
  2  a mistake in the command or the file
  3  the frames can neither confirm the relation nor refute it"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:  # which ones argparse passes depends on Python's version
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **options)
        # So that "--frames -12:", "--times -1e-3" and "--theory -kx" are values, not options.
        self._negative_number_matcher = re.compile(r"^-(\.?\d|k|\(|sqrt|sin)")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def parser() -> tuple[argparse.ArgumentParser, list[str]]:
    """The parser, and the names of its commands."""
    whole = _Parser(
        prog="wavesolve",
        description="Look at the output of wavesolve, or of any other wave solver.",
        epilog=_EXAMPLES,
    )
    whole.add_argument("--version", action="version", version=f"wavesolve {__version__}")
    choices = whole.add_subparsers(dest="command", metavar="COMMAND", title="commands")

    def command(
        action: Callable[[argparse.Namespace], int], output: str | None, epilog: str | None = None
    ) -> Callable[..., object]:
        text, name = str(action.__doc__), action.__name__.replace("_", "-")
        one = choices.add_parser(name, help=text[0].lower() + text[1:-1], description=text, epilog=epilog)
        one.set_defaults(action=action, frames=None)
        add = one.add_argument
        add(
            "files",
            nargs="+",
            metavar="FILE",
            help="netCDF, HDF5, zarr, numpy, MATLAB or a table; or a series of them, or its folder",
        )
        if output:
            add("-o", "--output", metavar="PATH", help=output)
            add("--frames", type=_frames, metavar="START:STOP:STEP", help="use these frames, counted from 0")
        add(
            "-v",
            "--variable",
            action="append",
            metavar="NAME",
            help="the field; repeat it for several (default: all of a run's)",
        )
        add("--time", metavar="NAME", help="the dimension that is time, where that is not plain")
        add(
            "--spacing",
            type=_steps,
            nargs="+",
            metavar="STEP",
            help="dt, dx, ... of data without coordinates",
        )
        return add

    command(commands.info, None)
    add = command(commands.plot, "the picture: .png, .pdf, .svg or a folder (default: a .png beside FILE)")
    add("--times", type=_number, nargs="+", metavar="T", help="show the frames nearest to these times")
    add("--energy", action="store_true", help="draw the energy's density, flux and centroid instead")
    add = command(
        commands.animate, "the film: .gif, .mp4 (needs ffmpeg) or a folder (default: a .gif beside FILE)"
    )
    add("--fps", type=_positive, default=15, help="frames a second (default: 15)")

    also = "also save the result: a picture such as .png or .pdf, or .nc for the numbers"
    add = command(commands.dispersion, also, epilog=_STATUS)
    add("--plot", action="store_true", help="also draw the result, beside FILE unless -o is given")
    _add_theory(add)
    add(
        "--tolerance",
        type=_positive,
        metavar="REL",
        help="exit with 1 if the relative error of omega is larger",
    )
    add(
        "--max-uncertainty",
        type=_positive,
        metavar="REL",
        help="leave out modes with a larger relative uncertainty (default: set by the noise)",
    )
    add("--signed", action="store_true", help="tell the directions apart, by the sign of omega")
    add(
        "--method",
        default="auto",
        metavar="NAME",
        help="fit, ridge (thermal or driven fields) or auto (default)",
    )
    add("--branches", type=int, metavar="N", help="how many waves a mode may hold")
    add(
        "--derivative",
        action="append",
        metavar="NAME",
        help="the field's time derivative, if not named like u_t",
    )
    _add_boundary(add)

    either = "a picture such as .png or .pdf, or .nc for the numbers (default: a .png beside FILE)"
    add = command(commands.frequency_spectrum, either)
    _add_theory(add)
    add("--segment", type=int, metavar="N", help="average the spectra of stretches of N frames")
    _add_boundary(add)
    add = command(commands.power_spectrum, either)
    add("--times", type=_number, nargs="+", metavar="T", help="show the frames nearest to these times")
    _add_boundary(add)
    add = command(commands.resonances, also)
    add("--probe", type=int, metavar="N", help="which of a run's probes, counted from 0")
    return whole, list(choices.choices)


def _add_theory(add: Callable[..., object]) -> None:
    add(
        "--theory",
        action="append",
        metavar="FORMULA",
        help="omega in terms of kx, ky, kz and k; repeat it for each branch (default: the run's equation)",
    )


def _add_boundary(add: Callable[..., object]) -> None:
    add(
        "--boundary",
        type=_boundary,
        action="append",
        metavar="KIND",
        help="of another solver's box: periodic (default), dirichlet, neumann or a pair LOW,HIGH; "
        "x=KIND sets one axis",
    )


def _steps(text: str) -> list[float]:
    return [_positive(part) for part in text.strip("(), ").split(",")]


def _number(text: str) -> float:
    try:
        value = float(text.replace("−", "-").strip("\ufeff"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 0.5 or 1e-6")
    return value


def _positive(text: str) -> float:
    if not (value := _number(text)) > 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not above zero")
    return value


def _frames(text: str) -> slice:
    try:
        ends = [int(part) if part.strip() else None for part in text.replace("−", "-").split(":")]
    except ValueError:
        ends = []
    if len(ends) not in (2, 3) or ends[2:] == [0]:
        raise argparse.ArgumentTypeError(f"{text!r} is not a range such as 10:50, 100: or ::2")
    return slice(*ends)


def _boundary(text: str) -> tuple[str | None, str | tuple[str, ...]]:
    axis, _, kind = text.rpartition("=")
    walls = kind.lower().replace(",", " ").split()
    return axis.strip() or None, walls[0] if len(walls) == 1 else tuple(walls)
