"""Prints the tables of docs/performance.md. Name some of the benchmarks to run only those.

Run it on a machine that is doing nothing else.
"""

import subprocess
import sys
from pathlib import Path

NAMES = ["peers", "floor", "writing", "startup", "growth", "ranks"]

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"unknown: {', '.join(unknown)}; choose from {', '.join(NAMES)}")
for name in sys.argv[1:] or NAMES:
    print(f"\n## {name}", flush=True)
    # A process for each, so that none inherits another's plans or memory.
    subprocess.run(
        [sys.executable, "-c", f"import {name}; {name}.main()"], cwd=Path(__file__).parent, check=True
    )
