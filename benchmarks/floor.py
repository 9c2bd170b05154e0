"""The cost of a frame and of a nonlinear stage, against FFTW's own measured plans."""

import itertools
from functools import partial

import numpy as np
from timing import best_times, fftw_plans, label, table

import wavesolve as ws

SHAPES = [(1024, 1024), (128, 128, 128)]
CUBIC = ws.KleinGordon(potential="u^4/4")


def simulation(equation, shape, **options):
    grid = ws.Grid(*((-20, 20, n) for n in shape))
    pulse = np.exp(-sum(x**2 for x in grid.coords) / 8)
    return ws.Simulation(equation, grid, dict.fromkeys(equation.fields, pulse), **options)


def frame(equation, shape, **options):
    """Advance, then read the energy and u."""
    run, count = simulation(equation, shape, **options), itertools.count(1)

    def one():
        run.advance(0.1 * next(count))
        return run.energy, run.u

    return one


def frame_cost(shape, threads, precision="double"):
    floor = fftw_plans(shape, threads)[1]
    ours, theirs = best_times(frame(ws.KleinGordon(), shape, threads=threads, precision=precision), floor)
    return ours / theirs


def stage_cost(shape, threads, precision="double"):
    """Whole calls of `advance` with "split6", over the number of stages in them."""
    steps = 200 if len(shape) == 1 else 4
    run = simulation(CUBIC, shape, method="split6", dt=0.01, threads=threads, precision=precision)
    forward, inverse = fftw_plans(shape, threads if len(shape) > 1 else 1)  # a line is quickest on one
    count, pairs = itertools.count(1), 11 * steps if len(shape) == 1 else 4

    def floor():
        for _ in range(pairs):
            forward()
            inverse()

    ours, theirs = best_times(lambda: run.advance(0.01 * steps * next(count)), floor)
    return (ours / (11 * steps)) / (theirs / pairs)


def coupled_cost(count, shape, threads):
    equation = ws.Coupled(tuple("abc"[:count]), np.eye(count) + 0.3, speed=(1, 1.5, 2)[:count])
    several, one = best_times(*(frame(each, shape, threads=threads) for each in (equation, ws.KleinGordon())))
    return several / (count * one)


def rows():
    def row(work, unit, shape, cost):
        return [work, label(shape), unit, *(f"{cost(shape, threads):.2f}" for threads in (1, 2))]

    for shape in SHAPES:
        yield row("Linear frame", "inverse transforms", shape, frame_cost)
    for shape in [*SHAPES, (1024,)]:
        yield row("Nonlinear stage", "transform pairs", shape, stage_cost)
    for shape in SHAPES:
        single = partial(stage_cost, precision="single")
        yield row("Nonlinear stage, single precision", "pairs in double precision", shape, single)
    for count, shape in itertools.product((2, 3), SHAPES):
        yield row(
            f"Frame of {count} coupled fields", f"{count} single frames", shape, partial(coupled_cost, count)
        )


def main():
    table("Cost against FFTW", ["Work", "Grid", "In units of", "1 thread", "2 threads"], rows())


if __name__ == "__main__":
    main()
