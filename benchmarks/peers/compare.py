"""Run each solver in a fresh process, check its answer, and print the tables."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .problems import PROBLEMS, TARGET, error
from .settings import SOLVERS

INTERPRETER = "WAVESOLVE_PEERS_PYTHON"
TIME_LIMIT = 300  # seconds for one process
THREADS = (1, 2)
CACHES = ("TMPDIR", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "WAVESOLVE_CACHE")  # Devito's is in TMPDIR
POOLS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_MAX_THREADS",
)
COLUMNS = [
    "Solver",
    "Method",
    "Grid",
    "Error",
    "Warm, 1 thread",
    "Warm, 2 threads",
    "First run, 1 thread",
    "First run, 2 threads",
]


class Result(NamedTuple):
    error: float
    warm: float
    first: float


def interpreter(solver):
    """The absolute path of the solver's Python. Links are kept, or it would leave its environment."""
    chosen = os.environ.get(INTERPRETER)
    if not chosen or solver in ("wavesolve", "numpy"):
        return sys.executable
    found = shutil.which(chosen)
    if not found:
        raise SystemExit(f"{INTERPRETER} is {chosen!r}, which is not a program; name the peers' python")
    return os.path.abspath(found)


def version(solver, package):
    """The version of a package in the solver's environment, or None if it is absent."""
    code = f"from importlib.metadata import version; print(version({package!r}))"
    done = subprocess.run([interpreter(solver), "-c", code], capture_output=True, text=True)
    return None if done.returncode else done.stdout.strip()


def measure(solver, problem, threads, settings):
    """A Result, or None after a failure, whose reason goes to stderr."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [str(Path(__file__).resolve().parents[1]), os.environ.get("PYTHONPATH")]
        environment = {
            **os.environ,
            **dict.fromkeys(CACHES, folder),
            **dict.fromkeys(POOLS, str(threads)),
            "PYTHONPATH": os.pathsep.join(filter(None, paths)),
        }
        job = {"solver": solver, "problem": problem, "threads": threads, "settings": settings}
        command = [interpreter(solver), "-m", "peers.worker", json.dumps({**job, "launched": time.time()})]
        try:
            subprocess.run(
                command,
                cwd=folder,
                env=environment,
                stdout=subprocess.DEVNULL,
                timeout=TIME_LIMIT,
                check=True,
            )
        except subprocess.SubprocessError as failure:
            print(failure, file=sys.stderr)
            return None
        with np.load(Path(folder) / "result.npz") as saved:
            worst = error(problem, saved["x"], saved["y"], saved["ends"])
            return Result(worst, float(saved["warm"]), float(saved["first"]))


def figure(value):
    """Three significant digits, with no exponent."""
    return np.format_float_positional(value, precision=3, fractional=False, trim="-")


def cells(results, baseline):
    """The error and the times of one row. Both arguments map a thread count to a Result or None."""
    errors = [result.error for result in results.values() if result]
    worst = np.max(errors) if errors else None
    yield "" if worst is None else f"{worst:.1e}" + ("" if worst <= TARGET else " **(misses)**")
    for kind in ("warm", "first"):
        for threads in THREADS:
            result, base = results.get(threads), baseline.get(threads)
            if not result:
                yield "failed" if threads in results else "no threads"
                continue
            seconds = getattr(result, kind)
            text = f"{figure(seconds)} s" if seconds >= 1 else f"{figure(1000 * seconds)} ms"
            yield f"{text} ({figure(seconds / getattr(base, kind))}×)" if base else text


def print_row(row):
    print("| " + " | ".join([*row, *[""] * (len(COLUMNS) - len(row))]) + " |", flush=True)


def print_table(problem, versions):
    print(f"\n### `{problem}` to {TARGET:.0e}\n")
    print_row(COLUMNS)
    print_row(["---"] * len(COLUMNS))
    baseline = {}
    for name, found in versions.items():
        solver = SOLVERS[name]
        if absent := [package for package in solver.packages if not found[package]]:
            print_row([solver.title, f"skipped: needs {' and '.join(absent)}"])
            continue
        for method, settings in solver.methods[problem].items():
            results = {threads: measure(name, problem, threads, settings) for threads in solver.threads}
            baseline = baseline or results
            grid = " × ".join(map(str, settings["shape"]))
            print_row([solver.title, method, grid, *cells(results, baseline)])


def compare(names):
    known = [*SOLVERS, *PROBLEMS]
    if unknown := [name for name in names if name not in known]:
        raise SystemExit(f"unknown name {unknown[0]!r}; choose from {', '.join(known)}")
    solvers = [name for name in SOLVERS if name in names] or SOLVERS
    # wavesolve always runs, and runs first: the ratios need it.
    versions = {
        name: {package: version(name, package) for package in SOLVERS[name].packages}
        for name in ("wavesolve", *solvers)
    }
    installed = [
        f"{package} {number}" for found in versions.values() for package, number in found.items() if number
    ]
    print(f"In brackets: the time over wavesolve's in the same column. Versions: {', '.join(installed)}.")
    for problem in [name for name in PROBLEMS if name in names] or PROBLEMS:
        print_table(problem, versions)
