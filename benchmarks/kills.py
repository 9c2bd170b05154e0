"""Kill a run with SIGKILL at random moments, and check its file after each: python benchmarks/kills.py [N]

After every kill the file must open in the netCDF library, hold no fewer frames than before, and every
frame and probe sample in it must equal that of an unbroken run. The next victim resumes the same file.
The runs take turns: small frames, large frames written in the background, and compressed output.
"""

import multiprocessing
import random
import sys
import tempfile
import time
from pathlib import Path

import netCDF4
import numpy as np

import wavesolve as ws

CASES = {
    "small frames": {"points": 24, "frames": 1500, "compression": None},
    "large frames": {"points": 192, "frames": 100, "compression": None},
    "compressed": {"points": 96, "frames": 30, "compression": "zlib"},
}


def run(path, points, frames, compression):
    grid = ws.Grid(x=(-4, 4, points), y=(-4, 4, points))
    output = None if path is None else ws.Output(path, compression=compression, checkpoint_every=0.02)
    return ws.solve(
        ws.KleinGordon(potential="u^4/4"),
        grid,
        u0="0.1 + 0.1*cos(pi*x/4)*sin(pi*y/4)",
        method="split2",
        dt=0.01,
        t_end=0.02 * frames,
        save_every=0.02,
        probes=ws.Probes([(0.1, 0.2), (1, -1)], every=0.01),
        output=output,
        resume=path is not None,
        threads=1,
    )


def check(path, whole):
    """The number of frames in the file, all of which are right."""
    with netCDF4.Dataset(path) as file:
        frames = len(file["time"])
        for name in ("time", "u", "u_t", "energy"):
            np.testing.assert_allclose(file[name][:].filled(np.nan), whole[name][:frames], rtol=0, atol=1e-11)
    with ws.open_dataset(path) as found:
        samples = found.sizes["probe_time"]
        assert samples >= 2 * frames - 1
        np.testing.assert_allclose(found.u_probe, whole.u_probe[:samples], rtol=0, atol=1e-11)
    return frames


def kill_repeatedly(path, case, kills, chance):
    """Returns how many runs were completed along the way."""
    whole = run(None, **case)
    began = time.perf_counter()
    run(path, **case).close()
    duration = time.perf_counter() - began
    completed = frames = 0
    path.unlink()
    while kills:
        # A forked victim starts warm, so the kill falls in the run and not in the imports.
        victim = multiprocessing.get_context("fork").Process(target=run, args=(path,), kwargs=case)
        victim.start()
        victim.join(chance.uniform(0, 0.8 * duration))
        victim.kill()
        victim.join()
        assert victim.exitcode in (0, -9), f"the run failed with exit code {victim.exitcode}"
        kills -= victim.exitcode == -9
        before, frames = frames, check(path, whole) if path.exists() else 0
        assert frames >= before, "frames were lost"
        if victim.exitcode == 0 or not kills:
            run(path, **case).close()
            assert check(path, whole) == whole.sizes["time"]
            completed, frames = completed + 1, 0
            path.unlink()
    return completed


def main(kills=100):
    chance = random.Random(1)
    print("| Output | Kills survived | Runs resumed to their end |\n| --- | --- | --- |")
    for index, (name, case) in enumerate(CASES.items()):
        share = len(range(index, kills, len(CASES)))
        with tempfile.TemporaryDirectory() as folder:
            completed = kill_repeatedly(Path(folder) / "run.nc", case, share, chance)
        print(f"| {name} | {share} | {completed} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
