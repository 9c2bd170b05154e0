"""How often `dispersion` is wrong on the random driven records and windows of tests/random_problems.

python benchmarks/drives.py               # seeds 120,000 to 126,499
python benchmarks/drives.py 5000 5100     # another range
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from timing import table

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from random_problems.records import KINDS, judge


def row(title, verdicts):
    errors, wrong = (np.concatenate([getattr(one, name) for one in verdicts]) for name in ("errors", "wrong"))
    return [
        title,
        str(len(verdicts)),
        f"{errors.size / sum(one.modes for one in verdicts):.0%}",
        f"{np.median(errors):.0e}",
        f"{sum(one.covered for one in verdicts) / errors.size:.2%}",
        str(sum(one.wrong.size > 0 for one in verdicts)),
        f"{wrong.max():.1%}" if wrong.size else "",
        f"{max(one.worst for one in verdicts):.1f}",
    ]


def main(first=120_000, stop=126_500):
    seeds = range(first, stop)
    kinds = [list(KINDS)[seed % len(KINDS)] for seed in seeds]
    with ProcessPoolExecutor() as pool:
        verdicts = list(pool.map(judge, kinds, seeds, chunksize=10))
    groups = {"All": verdicts} | {kind: [] for kind in KINDS}
    for kind, seed, verdict in zip(kinds, seeds, verdicts, strict=True):
        groups[kind].append(verdict)
        if verdict.wrong.size:
            print(
                f"{kind}, seed {seed}: {verdict.wrong.size} off by up to {verdict.wrong.max():.1e}",
                file=sys.stderr,
            )
    header = ["Records", "Count", "Modes measured", "Median error", "Covered", "With a miss", "Worst miss"]
    header.append("Largest error / uncertainty")
    table("Driven records and windows", header, (row(*group) for group in groups.items()))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
