"""Random windows on a few plane waves or on wave packets, in one to three dimensions, from closed forms."""

import numpy as np
import xarray as xr

_SPACING = 0.32
_SHAPES = [(32,), (64,), (100,), (16, 12), (24, 24), (10, 8, 8)]


def cutout(waves, relations, rng):
    """As `records.record`, for `waves` that are `plane_waves` or `packets`."""
    theory = rng.choice(list(relations))
    shape = _SHAPES[rng.integers(len(_SHAPES) - (waves is packets))]
    count = rng.choice([8, 12, 20, 40, 100] + [300] * (len(shape) == 1))
    t, decay = rng.choice([0.05, 0.1, 0.2]) * np.arange(count), rng.choice([0, 0, 0.02, 0.1])
    if rng.random() < 0.1:
        t = t + rng.uniform(0, 0.4 * t[1], count)
    coords = {"time": t} | {name: _SPACING * np.arange(n) for name, n in zip("xyz", shape, strict=False)}
    t, *x = np.meshgrid(*coords.values(), indexing="ij", sparse=True)
    u = waves(t, x, np.array(shape), relations[theory], rng) * np.exp(-decay * t)
    u = u if rng.random() < 0.15 else u.real
    u = u + rng.choice([0, 0, 1e-7, 1e-4, 1e-2, 5e-2]) * np.abs(u).max() * rng.normal(size=u.shape)
    options = {"theory": theory} if rng.random() < 0.4 else {}
    options |= {"signed": True} if rng.random() < 0.2 else {}
    return xr.Dataset({"u": (list(coords), u)}, coords), options, relations[theory], 0


def plane_waves(t, x, shape, omega, rng):
    """One to nine, travelling or standing. Most do not fit the window, along one axis or more."""
    is_cut, u = rng.random(shape.size) < 0.6, 0
    is_cut[rng.integers(shape.size)] = True
    for _ in range(rng.choice([1, 1, 2, 3, 5, 9])):
        turns = rng.uniform(-0.4, 0.4, shape.size) * shape * rng.choice([0.3, 1])
        k = 2 * np.pi / (_SPACING * shape) * np.where(is_cut & (rng.random() < 0.8), turns, np.rint(turns))
        phase, size = omega(np.linalg.norm(k)) * t + rng.uniform(0, 7), 10 ** rng.uniform(-2, 0)
        wave = np.exp(
            1j * sum(part * place for part, place in zip(k, x, strict=True)) + 1j * rng.uniform(0, 7)
        )
        u = u + size * wave * (np.exp(-1j * phase) if rng.random() < 0.6 else np.cos(phase))
    return u


def packets(t, x, shape, omega, rng):
    """One or two, which start in or near the window, in a box four times as wide."""
    axes = (2 * np.pi * np.fft.fftfreq(4 * n, _SPACING) for n in shape)
    k, spectrum = np.stack(np.meshgrid(*axes, indexing="ij"), -1), 0
    for _ in range(rng.integers(1, 3)):
        carrier, width = rng.uniform(-4, 4, shape.size) * (rng.random() < 0.7), rng.uniform(0.3, 3)
        centre = rng.uniform(-0.2, 1.2, shape.size) * _SPACING * shape
        spectrum = spectrum + np.exp(-(width**2) / 2 * np.sum((k - carrier) ** 2, axis=-1) - 1j * k @ centre)
    phase = omega(np.linalg.norm(k, axis=-1)) * t
    modes = spectrum * (np.exp(-1j * phase) if rng.random() < 0.5 else np.cos(phase))
    return np.fft.ifftn(modes, axes=range(1, 1 + shape.size))[(..., *map(slice, shape))]
