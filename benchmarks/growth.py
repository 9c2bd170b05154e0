"""How time and memory grow with the grid. Each size runs in a process of its own."""

import json
import math
import resource
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import psutil
from floor import CUBIC, frame, simulation
from timing import best_times, label, table

import wavesolve as ws

SHAPES = [(1024,), (32,) * 3, (256,) * 2, (64,) * 3, (1024,) * 2, (128,) * 3, (256,) * 3, (384,) * 3]


def peak_arrays(shape, frames):
    """The peak of a linear run that writes u and u_t, in grid arrays, above what a tiny run needs."""
    with tempfile.TemporaryDirectory() as folder:

        def run(shape, name):
            grid = ws.Grid(*((-20, 20, n) for n in shape))
            pulse = f"exp(-({' + '.join(f'{axis}^2' for axis in 'xyz'[: len(shape)])})/30)"
            ws.solve(
                ws.KleinGordon(), grid, pulse, t_end=frames - 1, save_every=1, output=Path(folder) / name
            )

        run((4,) * len(shape), "tiny.nc")
        before = psutil.Process().memory_info().rss
        run(shape, "run.nc")
    return (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 - before) / (8 * math.prod(shape))


def seconds(shape, threads):
    """Of a linear frame, and of a nonlinear stage."""
    (linear,) = best_times(frame(ws.KleinGordon(), shape, threads=threads), seconds=0.5)
    steps = 1 if math.prod(shape) > 10**5 else 20
    run = simulation(CUBIC, shape, method="split4", dt=0.01, threads=threads)
    (stages,) = best_times(lambda: run.advance(run.t + 0.01 * steps), seconds=0.5)
    return linear, stages / (6 * steps)


def apart(function, *arguments):
    command = [sys.executable, __file__, function.__name__, json.dumps(arguments)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def rows():
    unit = None
    for shape in SHAPES:
        points = math.prod(shape)
        if psutil.virtual_memory().available < 14 * 8 * points:
            yield [label(shape), "skipped: too little memory"]
            continue
        one, two = (apart(seconds, shape, threads) for threads in (1, 2))
        unit = unit or one[1] / points
        memory = f"{apart(peak_arrays, shape, 3):.1f}" if points > 10**6 else ""
        times = [f"{1e3 * value:.3g}" for pair in zip(one, two, strict=True) for value in pair]
        yield [label(shape), *times, f"{one[1] / points / unit:.2f}", memory]


def main():
    header = [
        "Grid",
        "Frame (ms)",
        "on 2 threads",
        "Stage (ms)",
        "on 2 threads",
        "Stage per point, over the first row's",
    ]
    table("Growth with the grid", [*header, "Peak memory, in grid arrays"], rows())
    counts = ([str(frames), f"{apart(peak_arrays, (256,) * 3, frames):.1f}"] for frames in (3, 24))
    table("Memory of a 256³ run", ["Frames written", "Peak, in grid arrays"], counts)


if __name__ == "__main__":
    if len(sys.argv) == 3:
        warnings.simplefilter("ignore", ws.WavesolveWarning)  # coarse grids cost the same, resolved or not
        print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
    else:
        main()
