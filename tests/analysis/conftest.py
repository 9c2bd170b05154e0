import numpy as np
import pytest
import xarray as xr


def _waves(omega, shape=(48,), frames=12, step=0.1, length=12.0, decay=0.0, seed=0):
    """u and u_t of a random periodic field whose every mode obeys `omega(kx, ...)`, from the closed form."""
    rng = np.random.default_rng(seed)
    names, t = list("xyz"[: len(shape)]), step * np.arange(frames)
    k = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(n, length / n) for n in shape), indexing="ij")
    exponent = -decay - 1j * omega(*k)
    spectrum = np.exp(2j * np.pi * rng.random(shape)) * np.exp(np.multiply.outer(t, exponent))
    axes = range(1, len(shape) + 1)
    u, u_t = (np.fft.ifftn(part, axes=axes).real for part in (spectrum, exponent * spectrum))
    coords = {"time": t} | {name: length * np.arange(n) / n for name, n in zip(names, shape, strict=True)}
    return xr.Dataset({"u": (list(coords), u), "u_t": (list(coords), u_t)}, coords)


@pytest.fixture
def waves():
    return _waves
