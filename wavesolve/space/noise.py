"""Gaussian random fields, in which each mode's random number depends only on the seed and on the mode."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from wavesolve._types import UserFunction
from wavesolve.callables import NamedCall, by_name
from wavesolve.errors import InputError, brief, real_number
from wavesolve.formulas import Formula, parse
from wavesolve.parallel.communicator import Communicator
from wavesolve.space import bases
from wavesolve.space.grid import Grid

WAVENUMBERS = ("k", "kx", "ky", "kz")
_CHUNK = 2**15  # modes at a time, so that temporaries stay in the cache
# The increment and the two multipliers of the SplitMix64 generator (Steele, Lea and Flood, 2014).
_STEP, _MIX = 0x9E3779B97F4A7C15, (0xBF58476D1CE4E5B9, 0x94D049BB133111EB)


@dataclass(frozen=True)
class Noise:
    """A real Gaussian random field of zero mean, wherever a field is wanted.

    Its modes are independent, and in a box of volume V its variance is::

        ⟨u²⟩ = Σ P(k) / V    over the grid's modes with k ≠ 0

    Between walls the modes are the standing waves. A seed gives the same modes on a finer grid of the same
    box, and on any number of ranks.

    Parameters
    ----------
    power : float, str or callable
        The power spectrum P, zero or more: a number, or a function of `k`, `kx`, `ky` and `kz`. It is not
        needed at k = 0.
    seed : int, default 0
        Which realisation to take. Two fields are independent only if their seeds differ.

    Examples
    --------
    White noise of unit variance, on 4096 modes in a box of volume 4096:

    >>> import wavesolve as ws
    >>> grid = ws.Grid(x=(0, 64, 64), y=(0, 64, 64))
    >>> u = ws.Simulation(ws.Wave(), grid, u0=ws.Noise(1.0, seed=7)).u
    >>> round(float(u.var()), 1)
    1.0
    """

    power: float | str | UserFunction
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "power", checked_spectrum(self.power, WAVENUMBERS, "Noise power"))
        object.__setattr__(self, "seed", checked_seed(self.seed, "Noise seed"))


def checked_seed(seed: object, argument: str) -> int:
    if isinstance(seed, float) and seed.is_integer():
        seed = int(seed)
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"{argument} is {brief(seed)}; give a whole number, 0 or more")
    return int(seed)


def checked_spectrum(given: object, variables: Sequence[str], argument: str) -> float | str | UserFunction:
    """A callable, canonical text, or a number that is not negative."""
    if isinstance(given, str):
        formula = parse(given, variables, argument)
        if formula.names:
            return formula.text
        given = formula()
    if callable(given):
        return given
    if (number := real_number(given, argument)) < 0:
        raise InputError(f"{argument} is {number:g}; it must be zero or more")
    return number


class Spectrum:
    """A user's function of the wavenumbers, and of `others` by name, on the modes of a grid."""

    def __init__(self, given: object, grid: Grid, argument: str, others: Sequence[str] = ()) -> None:
        self._parts, self._argument = [f"k{name}" for name in grid.names], argument
        names = [*self._parts, *others]
        if callable(given):
            self._call: Formula | NamedCall = by_name(given, ["k"], names, argument, reserved=["omega"])
        else:
            self._call = parse(given if isinstance(given, str) else repr(given), ["k", *names], argument)

    def __call__(self, modes: Modes, wanted: np.ndarray, **others: np.ndarray) -> np.ndarray:
        """Its values where `wanted`, and 0 elsewhere. k and −k are one real mode, and share a mean."""
        values = self._at(modes.k, wanted, others)
        if self._call.names.intersection(self._parts):
            values = (values + self._at(modes.opposite_k, wanted, others)) / 2
        return values

    def _at(self, k: Sequence[np.ndarray], wanted: np.ndarray, others: dict[str, np.ndarray]) -> np.ndarray:
        variables = dict(zip(self._parts, k, strict=True), k=np.sqrt(sum(part**2 for part in k)), **others)
        used = {name: np.broadcast_to(variables[name], wanted.shape)[wanted] for name in self._call.names}
        try:
            with np.errstate(all="ignore"):
                result = np.broadcast_to(self._call(**used), int(np.count_nonzero(wanted)))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{self._argument} failed ({error}); it is called with numpy arrays, and must return "
                "a number for each entry"
            ) from error
        if result.dtype.kind not in "biuf":
            raise InputError(f"{self._argument} gives {result.dtype} values; it must be real")
        if (bad := ~(np.isfinite(result) & (result >= 0))).any():
            place = "".join(f"{name} = {part[bad][0]:g}, " for name, part in sorted(used.items()))
            raise InputError(
                f"{self._argument} is {result[bad][0]:g} at {place[:-2] or 'every k'}; it must be finite, "
                "and zero or more, at every mode of the grid but k = 0"
            )
        values = np.zeros(wanted.shape)
        values[wanted] = result
        return values


class Modes:
    """Some of a grid's modes, given by their wavenumbers along each axis, which broadcast."""

    def __init__(self, grid: Grid, k: Sequence[np.ndarray]) -> None:
        # At the Nyquist wavenumber k and −k are one mode, which gets one name.
        edges = [bases.is_nyquist(axis, part) for axis, part in zip(grid.axes, k, strict=True)]
        self.k = [np.where(edge, np.abs(part), part) for edge, part in zip(edges, k, strict=True)]
        #: The mode whose coefficient is the conjugate of this one's, in a real field.
        self.opposite_k = [
            part if axis.walls else np.where(edge, part, -part)
            for axis, edge, part in zip(grid.axes, edges, self.k, strict=True)
        ]
        self.is_wave: np.ndarray = np.sum(np.broadcast_arrays(*(part != 0 for part in k)), axis=0) > 0
        keys = [_key(grid, parts) for parts in (self.k, self.opposite_k)]
        self._key, self._is_real = np.minimum(*keys), keys[0] == keys[1]
        self._turn = np.where(self._is_real, 2 * np.pi, np.where(keys[0] < keys[1], 2 * np.pi, -2 * np.pi))
        # A standing wave's coefficient counts twice in the mean square, for each axis with walls.
        standing = (
            1.0 + ((part != 0) & ~edge) for a, edge, part in zip(grid.axes, edges, k, strict=True) if a.walls
        )
        self._variance = (1.0 + self._is_real) / math.prod(
            standing, start=math.prod(a.length for a in grid.axes)
        )

    def white(self, seed: int, *stream: int) -> np.ndarray:
        """The coefficients of a field with P = 1. Each `stream` is independent of the others."""
        start = np.random.SeedSequence(seed, spawn_key=stream).generate_state(1, np.uint64)
        first = _scramble(self._key + start)
        second = _scramble(first + np.uint64(_STEP))
        # Box and Muller's transform. A mode that is its own opposite takes the real part.
        size = np.sqrt(-np.log(_uniform(first)) * self._variance) * self.is_wave
        angle = _uniform(second) * self._turn
        return size * np.cos(angle) + 1j * np.where(self._is_real, 0, size * np.sin(angle))


def _key(grid: Grid, k: Sequence[np.ndarray]) -> np.ndarray:
    """A number for each mode that does not depend on how many points the grid has."""
    key = np.zeros((1, 1), np.uint64)
    for index, (axis, part) in enumerate(zip(grid.axes, k, strict=True)):
        quarter_waves = np.rint(part * (2 * axis.length / np.pi)).astype(np.int64)
        key = key + _scramble((4 * quarter_waves + index + 1).view(np.uint64) * np.uint64(_STEP))
    return key


def _scramble(state: np.ndarray) -> np.ndarray:
    """SplitMix64's output function, a one-to-one map in which each bit changes half of the others."""
    for shift, factor in zip((30, 27), _MIX, strict=True):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return state ^ (state >> np.uint64(31))


def _uniform(bits: np.ndarray) -> np.ndarray:
    """Strictly between 0 and 1."""
    return ((bits >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52


def synthesise(
    grid: Grid, comm: Communicator, count: int, coefficients: Callable[[Modes], Sequence[np.ndarray]]
) -> Iterator[np.ndarray]:
    """`count` real fields on this rank's slab, from a function that gives their coefficients."""
    from wavesolve.space.transform import Transform

    transform = Transform(grid, comm, 1)
    first, *others = transform.spread(bases.wavenumbers)
    spectra = [np.empty((1, *transform.mode_shape), transform.mode_dtype) for _ in range(count)]
    rows, columns = transform.mode_shape
    step = max(1, _CHUNK // columns)
    for start in range(0, rows, step):
        some = slice(start, start + step)
        parts = coefficients(Modes(grid, [first, *(part[some] for part in others)]))
        for spectrum, part in zip(spectra, parts, strict=True):
            spectrum[0, some] = part if spectrum.dtype.kind == "c" else part.real
    while spectra:
        yield transform.backward(spectra.pop(0))[0]


def sample_noise(noise: Noise, grid: Grid, comm: Communicator, argument: str) -> np.ndarray:
    """The field on this rank's slab."""
    power = Spectrum(noise.power, grid, f"{argument}: the Noise power")

    def coefficients(modes: Modes) -> list[np.ndarray]:
        return [np.sqrt(power(modes, modes.is_wave)) * modes.white(noise.seed)]

    return next(synthesise(grid, comm, 1, coefficients))
