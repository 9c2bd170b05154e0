"""What the benchmarks share: fair timing, FFTW's own floor, and Markdown tables."""

import time

import numpy as np


def best_times(*functions, seconds=1.5, rounds=4):
    """The shortest time of each function. They take turns, so that a slow spell of the machine hits all."""
    best, end = [np.inf] * len(functions), None
    while rounds > 0 or time.perf_counter() < end:
        for index, function in enumerate(functions):
            # The other functions have just emptied the caches, which take a few calls to fill again.
            turn_ends, calls = time.perf_counter() + 0.05, 0
            while (start := time.perf_counter()) < turn_ends or calls < 2:
                function()
                best[index], calls = min(best[index], time.perf_counter() - start), calls + 1
        end, rounds = end or time.perf_counter() + seconds, rounds - 1
    return best


def fftw_plans(shape, threads=1, dtype="float64"):
    """FFTW's measured forward and inverse real transforms of a whole array, as functions."""
    import pyfftw  # which the peers need not have

    real = pyfftw.zeros_aligned(shape, dtype)
    modes = pyfftw.zeros_aligned((*shape[:-1], shape[-1] // 2 + 1), np.result_type(dtype, np.complex64))
    options = {"axes": range(len(shape)), "flags": ["FFTW_MEASURE", "FFTW_DESTROY_INPUT"], "threads": threads}
    forward = pyfftw.FFTW(real, modes, **options)
    inverse = pyfftw.FFTW(modes, real, direction="FFTW_BACKWARD", **options)
    real[...], modes[...] = 0, 0  # repeated unscaled transforms of anything else would overflow
    return forward.execute, inverse.execute


def label(shape):
    return f"{shape[0]}{' ²³'[len(shape) - 1]}".strip()


def table(title, header, rows):
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def warm_time(function, seconds=1.0):
    """The result of a first call, and the shortest time of the later ones."""
    result, times = function(), []
    end = time.perf_counter() + seconds
    while not times or time.perf_counter() < end:
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return result, min(times)


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"
