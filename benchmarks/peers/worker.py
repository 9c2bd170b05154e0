"""Time one solver in this process. Takes the job as JSON, and leaves the result in the working folder.

A solver's file has `prepare(problem, threads, **settings)`, which does what need be done only once and
returns `run()`, which goes from the formula for the initial data to (x, y, u) at the final time.
"""

import importlib
import json
import sys
import time

import numpy as np

from .problems import PROBLEMS

WARM_SECONDS = 3.0  # runs are repeated until this has passed


def work(solver, problem, threads, settings, launched):
    module = importlib.import_module(f".with_{solver}", __package__)
    run = module.prepare(PROBLEMS[problem], threads, **settings)
    x, y, cold = run()
    first = time.time() - launched

    times = []
    deadline = time.perf_counter() + WARM_SECONDS
    while not times or time.perf_counter() < deadline:
        began = time.perf_counter()
        _, _, warm = run()
        times.append(time.perf_counter() - began)
    np.savez("result.npz", x=x.ravel(), y=y.ravel(), ends=[cold, warm], first=first, warm=min(times))


if __name__ == "__main__":
    work(**json.loads(sys.argv[1]))
