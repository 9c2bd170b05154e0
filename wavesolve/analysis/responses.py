"""The free waves in modes that answer one drive, whatever its time course. Frequencies are in bins of 2π/T.

A mode that is driven by F has the spectrum Y = (F + a polynomial) / (z − p), with z = exp(iωΔt). The pole p
is its free wave, and the polynomial comes from the two ends of the record. Other modes, the witnesses W, obey
the same law with their own poles, so F is one of them times a polynomial. Hence

    (z − p) Y = Σ W · polynomial + polynomial,

which is linear in all that is unknown, and in which F does not appear. What the least-squares fit leaves,
over the part of Y that the right side cannot make, bounds the error of p as a Ritz residual does. A peak of
the drive's own spectrum is in the witnesses too, so it gives no pole.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wavesolve.analysis.lorentzians import SIGMAS, wrapped

GROUPS = 4  # of witnesses, which are tried one by one. Three must agree
SOURCES = 3  # witnesses in a group, and so the independent drives that can be taken out
_TERMS = 4  # of a polynomial
_REACH = 20  # bins on either side of a peak, or strides for a wide one
_BATCH = 128  # modes
#: The witnesses' noise comes in too, so a residual of up to so many times a mode's own noise is noise.
_NOISE = 10


class Pole(NamedTuple):
    """For each mode. `doubt` holds for the centre and for the half-width."""

    centre: np.ndarray
    width: np.ndarray
    doubt: np.ndarray
    common: np.ndarray  # the share of what kicks the mode there that the witnesses feel too, beyond chance

    def if_clear(self, size: int) -> Pole:
        """With a NaN centre where the fit shows nothing, in a spectrum of `size` bins."""
        # Anything fits to within a few bins. And at 0 and π, a wave cannot be parted from its mirror image.
        is_clear = self.doubt < np.maximum(1, np.abs(self.width)) / 3
        is_clear &= np.abs(wrapped(self.centre, size / 2)) > 0.5 + self.doubt
        return self._replace(centre=np.where(is_clear, self.centre, np.nan))


def poles(spectrum: np.ndarray, witnesses: np.ndarray, centre: np.ndarray, width: np.ndarray) -> Pole:
    """The pole of each `spectrum` near a peak. `centre` is NaN where there is none to look at."""
    size, each = spectrum.shape[1], min(SOURCES, len(witnesses) // GROUPS)
    groups = witnesses[: len(witnesses) // each * each].reshape(each, -1, size).transpose(1, 2, 0)
    pole, todo = centre + 1j * width, np.flatnonzero(np.isfinite(centre))
    doubt, common = np.full(len(spectrum), np.inf), np.zeros(len(spectrum))
    for first in range(0, todo.size, _BATCH):
        rows = todo[first : first + _BATCH]
        with np.errstate(all="ignore"):
            band = _Band(spectrum[rows], groups, pole[rows], is_weighted=False)
            common[rows] = band.common()
            pole[rows], doubt[rows] = _Band(spectrum[rows], groups, band.pole()[0], is_weighted=True).pole()
    return Pole(pole.real, pole.imag, doubt, common)


class _Band:
    """The fit of each group of witnesses to the bins about `start`, which is centre + i · half-width.

    Multiplying by z − p magnifies the noise far from the pole. A fit that `is_weighted` undoes that.
    """

    def __init__(
        self, spectrum: np.ndarray, groups: np.ndarray, start: np.ndarray, is_weighted: bool
    ) -> None:
        size, width = spectrum.shape[1], np.abs(start.imag)[:, None]
        reach, self.unit = min(_REACH, size // 2 - 1), 2 * np.pi / size
        stride = np.clip(np.ceil(3 * width / reach), 1, max(size // (2 * reach + 2), 1))
        offsets = np.arange(-reach, reach + 1) * stride
        self.spectrum, self.start, self.half = spectrum, start, offsets[:, -1]
        bins = (np.rint(start.real)[:, None] + offsets).astype(int) % size
        # In place of z, a variable that runs from about −1 to 1. The mean was taken out of bin 0.
        variable = np.expm1(1j * self.unit * offsets) / (1j * self.unit * self.half[:, None])
        weight = (bins != 0) / (np.hypot(offsets, 2 + width) if is_weighted else 1)
        self.powers = powers = weight[..., None] * variable[..., None] ** np.arange(_TERMS)
        own = np.take_along_axis(spectrum, bins, 1)[..., None] * powers[..., :3]
        driven = (groups[:, bins, :, None] * powers[:, :, None]).reshape(len(groups), *bins.shape, -1)
        smooth, own = (np.broadcast_to(part, (len(groups), *part.shape)) for part in (powers, own))
        triangle = np.asarray(np.linalg.qr(np.concatenate([smooth, driven, own], axis=3), mode="r"))

        self.root, other, self.miss = _roots(triangle[..., -3:, -3:])
        # This polynomial times Y is what kicks the mode. `parts` is its power in each witness, then the rest.
        self.filter = np.stack([self.root * other, -self.root - other, np.ones(other.shape)], -1)
        self.parts = np.abs(np.einsum("gmrc,gmc->gmr", triangle[..., _TERMS:, -3:], self.filter)) ** 2
        self.left, self.freedom = self.parts[..., -3:].sum(axis=2), 2 * reach - _TERMS - 1

    def common(self) -> np.ndarray:
        by_chance = 1 - (self.parts.shape[2] - 3) / self.freedom
        return 1 - np.median(np.nan_to_num(self.left / self.parts.sum(axis=2)), axis=0) / by_chance

    def pole(self) -> tuple[np.ndarray, np.ndarray]:
        """The pole on which three groups agree best, and its doubt."""
        z = 1 + 1j * self.unit * self.half * self.root
        pole = np.rint(self.start.real) + np.log(z) / (1j * self.unit)
        # The bound is for a residual that all pulls one way, and noise averages out over the bins.
        miss = self.miss * self.half / np.minimum(np.abs(z), 1) / np.where(self._is_noise(), 4, 1)
        # An error that looks like a second pole close by leaves only its square in the residual.
        miss = np.nan_to_num(SIGMAS * np.sqrt(miss * (miss + 0.1)), nan=np.inf)
        pairs = np.maximum(np.maximum(miss[:, None], miss), SIGMAS * np.abs(pole[:, None] - pole))
        doubts = np.sort(np.nan_to_num(pairs, nan=np.inf), axis=1)[:, 2]
        doubt = doubts.min(axis=0)
        best = np.where(doubts == doubt, miss, np.inf).argmin(axis=0)
        found = pole[best, np.arange(len(best))]
        return np.where(np.isfinite(found), found, self.start), doubt

    def _is_noise(self) -> np.ndarray:
        # Differences take out what is smooth. For white noise, their lower quartile is 4.5 times its size.
        noise = np.quantile(np.abs(np.diff(self.spectrum, 4)), 0.25, axis=1) / 4.5
        gain = np.linalg.norm(np.einsum("mbc,gmc->gmb", self.powers[..., :3], self.filter), axis=2)
        return np.sqrt(self.left) < _NOISE * noise * gain


def _roots(triangle: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From R in the QR factors of Y, zY and z²Y: the nearest pole, another, and the residual of the first.

    The other takes up the mirror image of the wave or a second branch, and is far away if it does not help.
    """
    (y, zy, zzy), (_, z_rest, zz_rest), (_, _, rest) = np.moveaxis(triangle, (-2, -1), (0, 1))
    total = zz_rest / z_rest
    spread = np.sqrt(total**2 + 4 * (zzy - total * zy) / y)
    pair = np.stack([total + spread, total - spread]) / 2
    near, far = np.take_along_axis(pair, np.abs(pair).argsort(axis=0), 0)
    alone, together = np.abs(z_rest / y), np.abs(rest) / np.hypot(np.abs(zy - far * y), np.abs(z_rest))
    # One pole may also stand for two that are close, and then it seems surer than it is.
    helps = (together < alone) | (np.abs(rest) < 0.2 * np.abs(z_rest))
    return np.where(helps, near, zy / y), np.where(helps, far, 1e8), np.where(helps, together, alone)
