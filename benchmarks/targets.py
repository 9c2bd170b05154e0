"""Realistic jobs with `method` and `dt` left alone, beside the released commit and a tuned fixed step."""

import numpy as np
from processes import RELEASED, apart
from timing import duration, table

JOBS = {
    "sine_gordon": "2-D sine-Gordon, 256², 20 frames",
    "nonlinear_line": "1-D cubic Klein–Gordon, 512 points, with layers",
    "shot_3d": "3-D shot, 48³, `tol=1e-3`",
    "fifty_sources": "50 point sources with their own delays, in an open box of 160²",
    "sweep": "Five runs with new numbers in the formula, 128 points",
}


def timed(name, released=False, **options):
    """The job's result, and its times on one and two threads."""
    runs = [
        apart("jobs.measure", name, options | {"threads": n}, released=released, threads=n) for n in (1, 2)
    ]
    return runs[0][0], [seconds for _, seconds in runs]


def beside_the_release():
    for name, title in JOBS.items():
        (new, ours), (old, theirs) = timed(name), timed(name, released=True)
        gains = [f"{before / now:.1f}×" for now, before in zip(ours, theirs, strict=True)]
        yield [title, duration(ours[0]), *gains, f"{np.abs(new - old).max() / np.abs(old).max():.0e}"]


def preheating():
    unit = None
    settings = {'`method="split4", dt=0.125`': {"method": "split4", "dt": 0.125}, "`tol=1e-3`": {"tol": 1e-3}}
    for title, options in (settings | {"Defaults": {}}).items():
        drift, times = timed("preheating", **options)
        unit = unit or times
        yield [
            title,
            f"{drift:.1e}",
            *(f"{duration(t)} ({t / u:.2f}×)" for t, u in zip(times, unit, strict=True)),
        ]


def main():
    header = ["Job", "Time", "Quicker, 1 thread", "Quicker, 2 threads", "Results differ by"]
    table(f"Beside commit {RELEASED}", header, beside_the_release())
    table("`preheating`", ["Settings", "Change of energy", "1 thread", "2 threads"], preheating())
