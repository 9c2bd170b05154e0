"""Random records of driven waves and of windows, with known free frequencies, as another program saves them.

Each Fourier mode is a damped oscillator that is integrated by a recurrence, so nothing comes from the solver.
"""

import warnings
from typing import NamedTuple

import numpy as np
import scipy.signal
import xarray as xr

import wavesolve as ws
from random_problems.cutouts import cutout, packets, plane_waves

RELATIONS = {
    "sqrt(1 + k^2)": lambda k: np.hypot(k, 1),
    "0.1 + 1.3*k": lambda k: 0.1 + 1.3 * k,
    "0.5 + 8*sin(0.15*k)^2": lambda k: 0.5 + 8 * np.sin(0.15 * k) ** 2,
    "sqrt(0.01 + 4*k)": lambda k: np.sqrt(0.01 + 4 * k),
}
#: Of the time since some moment, a frequency and a duration.
SIGNALS = {
    "sinc": lambda t, w, s: np.sinc(w * t / np.pi),
    "Ricker": lambda t, w, s: (1 - (w * t) ** 2 / 2) * np.exp(-((w * t / 2) ** 2)),
    "Lorentzian": lambda t, w, s: 1 / (1 + (w * t) ** 2),
    "two pulses": lambda t, w, s: np.exp(-((w * t) ** 2)) - 0.7 * np.exp(-((w * (t - 2 * s)) ** 2)),
    "burst": lambda t, w, s: np.sin(w * t) * np.exp(-((t / s) ** 2)),
    "gate": lambda t, w, s: np.sin(w * t) * (np.abs(t) < s),
    "tone": lambda t, w, s: np.sin(w * t),
    "two tones": lambda t, w, s: np.sin(w * t) + 0.7 * np.cos(s * t),
    "ramp": lambda t, w, s: np.sin(w * t) * (1 + np.tanh(t / s)),
    "modulated": lambda t, w, s: np.sin(w * t) * (1 + 0.6 * np.sin(t / s)),
    "square": lambda t, w, s: np.tanh(4 * np.sin(w * t / 3)),
    "sweep": lambda t, w, s: np.sin(w * t * (1 + t / np.ptp(t)) / 3),
    "smooth step": lambda t, w, s: 1 + np.tanh(w * t),
    "step": lambda t, w, s: 1.0 * (t > 0),
    "growth": lambda t, w, s: np.exp(4 * s * t / np.ptp(t)),
    "noise": lambda t, w, s: np.random.default_rng(int(1e6 * s)).normal(size=t.size),
}
FORMS = [
    *("One source", "Three sources", "An array with delays", "A plane", "A flow, signed", "A complex field"),
    *("A thermal background", "Uneven frames", "A window, driven", "A window, free"),
]
TONES = ["tone", "two tones", "square", "modulated", "ramp", "gate", "burst", "growth"]
#: For each kind of record, what makes one from a seed and its generator.
KINDS = {form: lambda seed, rng, form=form: record(form, rng) for form in FORMS} | {
    "Tones in noise": lambda seed, rng: record(FORMS[[*range(8), 6, 1][seed % 10]], rng, faint=True),
    "A window on plane waves": lambda seed, rng: cutout(plane_waves, RELATIONS, rng),
    "A window on packets": lambda seed, rng: cutout(packets, RELATIONS, rng),
}
_SPACING, _SUBSTEPS = 0.32, 8


class Verdict(NamedTuple):
    modes: int
    covered: int  # values within their uncertainty of the truth
    errors: np.ndarray  # relative, of each value
    wrong: np.ndarray  # those of them that are above 1e-4 and twice the uncertainty
    worst: float  # the largest error above 1e-4, in units of its uncertainty


def judge(kind, seed):
    data, options, omega, flow = KINDS[kind](seed, np.random.default_rng(seed))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ws.WavesolveWarning)
        result = ws.dispersion(data, **options)
    free = omega(np.sqrt(sum(result[name] ** 2 for name in ("kx", "ky", "kz") if name in result.dims)))
    miss = abs(abs(result.omega - flow * result.kx) - free)
    errors, doubt = (miss / free).values.ravel(), (result.omega_uncertainty / free).values.ravel()
    return Verdict(
        data.u[0].size * (2 if "signed" in options else 1),
        int(np.sum(errors <= doubt + 1e-12)),
        errors[np.isfinite(errors)],
        errors[errors > np.maximum(2 * doubt, 1e-4)],
        float(np.max(errors[errors > 1e-4] / doubt[errors > 1e-4], initial=0)),
    )


def record(form, rng, faint=False):
    """The Dataset, the arguments for `dispersion`, ω(|k|) at rest, and the speed of the flow.

    A `faint` one has so much noise that the lines of its drive stand out in only a few modes.
    """
    theory, flow = rng.choice(list(RELATIONS)), rng.uniform(0.1, 0.5) * ("flow" in form)
    is_plane = form == "A plane" or ("window" in form and rng.random() < 0.3)
    shape = (16, 12) if is_plane else (rng.choice([32, 48, 96]),)
    counts = [20, 50, 80, 128, 200] if faint else [8, 12, 20, 32, 50, 80, 128, 200]
    count = rng.choice(counts + [400, 1000] * (not is_plane and "Uneven" not in form))
    step, decay = (
        rng.choice([0.05, 0.1, 0.2]) / _SUBSTEPS,
        rng.choice([0.005, 0.02, 0.1, 0][: 3 + ("thermal" not in form)]),
    )
    saved = _SUBSTEPS * np.arange(count) + rng.integers(0, 5 if "Uneven" in form else 1, count)
    whole = [n * (3 if "window" in form else 1) for n in shape]
    k = np.array(np.meshgrid(*(2 * np.pi * np.fft.fftfreq(n, _SPACING) for n in whole), indexing="ij"))
    t, omega = step * np.arange(saved[-1] + 1), RELATIONS[theory](np.linalg.norm(k, axis=0)).ravel()

    force, modes = (
        _force(form, t, k.reshape(len(k), -1), np.array(whole), TONES if faint else list(SIGNALS), rng),
        0,
    )
    for sense in (1, -1):
        rates = -1j * (sense * omega + flow * k[0].ravel()) - decay
        turns = np.exp(rates * step)
        part = np.array(
            [scipy.signal.lfilter([1, a], [1, -a], f)[saved] for a, f in zip(turns, force.T, strict=True)]
        )
        modes = modes + np.array([part.T, part.T * rates]) * (sense * 1j / omega)
    fields = np.fft.ifftn(modes.reshape(2, count, *whole), axes=range(2, 2 + len(whole)))
    fields = fields[(..., *map(slice, shape))]
    fields = fields if "complex" in form else fields.real
    levels = [1e-3, 3e-3, 1e-2, 3e-2, 1e-1] if faint else [0, 0, 0, 1e-7, 1e-4, 1e-2]
    noise = rng.choice(levels) * rng.normal(size=fields.shape)
    coords = {"time": t[saved]} | {
        name: _SPACING * np.arange(n) for name, n in zip("xy", shape, strict=False)
    }
    names = ["u", "u_t"] if rng.random() < 0.3 else ["u"]
    data = {
        name: (list(coords), fields[i] + noise[i] * np.abs(fields[i]).max()) for i, name in enumerate(names)
    }
    options = {"signed": True} if flow else {"theory": theory} if rng.random() < 0.3 else {}
    return xr.Dataset(data, coords), options, RELATIONS[theory], flow


def _force(form, t, k, points, signals, rng):
    """On (times, modes)."""
    norm = np.linalg.norm(k, axis=0)

    def source(delays=(0,)):
        signal, moment = SIGNALS[rng.choice(signals)], rng.choice([0, 0.3, 1]) * rng.uniform(0, t[-1])
        shape = rng.uniform(1.5, 9), rng.uniform(0.3, 4)
        profile = np.exp(-((norm * rng.uniform(0.05, 0.4)) ** 2) - 1j * rng.uniform(0, _SPACING * points) @ k)
        return sum(
            np.outer(signal(t - moment - delay, *shape), profile * np.exp(-0.6j * place * k[0]))
            for place, delay in enumerate(delays)
        )

    if form == "A window, free":  # a kick at the start, which is a point, a rough field or a few waves
        phases = np.exp(2j * np.pi * rng.random(norm.size))
        spectrum = [1, phases, phases * (rng.random(norm.size) < 0.05)][rng.integers(3)]
        return np.outer(t == 0, spectrum * np.exp(-((norm * rng.uniform(0.05, 0.4)) ** 2) - 2j * k[0]))
    force = source(np.arange(6) * rng.uniform(0.05, 1)) if "delays" in form else source()
    if form == "Three sources":
        force = force + source() + source()
    if "thermal" in form:
        force = force + 10 ** rng.uniform(-2, 0.5) * (rng.normal(size=(*force.shape, 2)) @ [1, 1j])
    return force * np.exp(1j * rng.uniform(0, 2) * t)[:, None] if "complex" in form else force
