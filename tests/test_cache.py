"""The cache's limit and keys, its use by several processes, and the limits of other systems."""

import importlib.util
import os
import subprocess
import sys

import numpy as np
import pyfftw
import pytest
from scipy.special import ellipj
from support import error, ring

from wavesolve import cache
from wavesolve.native import jit, plans
from wavesolve.parallel import threads
from wavesolve.parallel.communicator import Communicator
from wavesolve.space.transform import Transform


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("WAVESOLVE_CACHE", str(tmp_path / "cache"))
    return cache.cache_dir()


def test_the_entries_unused_for_longest_are_evicted(folder, monkeypatch):
    monkeypatch.setenv("WAVESOLVE_CACHE_MB", "0.0035")
    (folder / "thesis.tex").write_bytes(bytes(9000))
    for age, name in enumerate("abc"):
        cache.save(name, bytes(1000))
        os.utime(next(folder.glob(f"{name}.*")), (age, age))
    assert cache.load("a") == bytes(1000)
    cache.save("d", bytes(1000))
    assert cache.names("") == ["a", "c", "d"]
    assert (folder / "thesis.tex").exists()


def test_machine_code_is_reused_until_it_or_a_helper_changes(folder, tmp_path, monkeypatch):
    def load(name, text):
        (tmp_path / f"{name}.py").write_text(text)
        spec = importlib.util.spec_from_file_location(f"wavesolve.{name}", tmp_path / f"{name}.py")
        monkeypatch.setitem(sys.modules, spec.name, module := importlib.util.module_from_spec(spec))
        exec(compile(text, spec.origin, "exec"), vars(module))
        return module

    def run(factor):
        jit._file_digest.cache_clear()
        load("helper", f"from wavesolve.native.jit import inline\n@inline\ndef factor(): return {factor}")
        module = load("user", "from wavesolve.helper import factor\ndef times(x): return factor() * x")
        times = jit.kernel(module.times)(module.times)
        assert times(7) == 7 * factor
        return bool(times.stats.cache_hits)

    assert [run(2), run(2), run(3)] == [False, True, False]
    for path in folder.iterdir():
        path.write_bytes(path.read_bytes()[:-9])
    assert [run(3), run(3)] == [False, True]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cache", "helper.py", "user.py"]


def test_a_new_process_runs_cached_kernels_without_the_compiler():
    script = """
import sys, wavesolve as ws
run = ws.solve(ws.KleinGordon(potential="u^4/4"), ws.Grid((0, 1, 8)), 1, t_end=1)
print(float(run.u[-1, 0]), "numba.np.arraymath" in sys.modules, "sympy" in sys.modules)
"""
    for _ in range(2):  # the first may have to fill the cache
        u, *loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
        if "True" not in loaded:
            break
    assert float(u) == pytest.approx(ellipj(np.sqrt(2), 0.25)[1], abs=1e-6)
    assert loaded == ["False", "False"]


def test_a_kernel_with_no_source_is_compiled_and_not_kept(folder):
    double = eval("lambda x: 2 * x")
    assert jit.kernel(double)(double)(21) == 42
    assert not cache.names("")


def test_workers_keep_each_others_wisdom(folder, monkeypatch):
    def plan(n):
        array = plans.aligned([n], complex)
        with plans.remembered_wisdom():
            plans.Plan(array, array, [0], "FFTW_FORWARD", True)
        return array

    def as_a_new_process():
        pyfftw.forget_wisdom()
        monkeypatch.setattr(plans, "_wisdom", plans._Wisdom())

    as_a_new_process()
    slow_worker = plans._wisdom
    slow_worker.recall("it starts first, and ends last")
    as_a_new_process()
    first = plan(24)
    pyfftw.forget_wisdom()
    monkeypatch.setattr(plans, "_wisdom", slow_worker)
    second = plan(20)
    as_a_new_process()
    plan(18)
    for array in (first, second):
        pyfftw.FFTW(array, array, flags=["FFTW_WISDOM_ONLY", "FFTW_DESTROY_INPUT"], planning_timelimit=1.0)
    assert len(cache.names("wisdom")) == 1


@pytest.mark.parametrize("boundary", ["periodic", "neumann"])
@pytest.mark.parametrize("shape", [(40, 30), (5, 8, 6)])
def test_strides_too_long_for_pyfftw(shape, boundary, monkeypatch):
    """The limit of 2³¹ elements is lowered to one that a small grid exceeds."""
    values, grid = np.random.default_rng(0).normal(size=(2, *shape)), ring(*shape, boundary=boundary)
    expected, plan = Transform(grid, Communicator(), 2).forward(values), pyfftw.FFTW

    def limited(*arguments, **options):
        assert all(max(array.strides) < 20 * array.itemsize for array in arguments[:2])
        return plan(*arguments, **options)

    monkeypatch.setattr(pyfftw, "FFTW", limited)
    monkeypatch.setattr(plans, "_STRIDE_LIMIT", 20)
    transform = Transform(grid, Communicator(), 2)
    assert error(transform.forward(values), expected) < 1e-14
    assert error(transform.backward(expected), values) < 1e-14


def test_a_system_without_affinity(monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 3)
    assert threads.thread_count(None, 10**9) == 3
