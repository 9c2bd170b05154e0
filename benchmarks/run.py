"""Measures the tables of the manual and writes them into its pages. Name some to measure only those.

Run it on a machine that is doing nothing else.
"""

import re
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
SPEED = [
    "peers",
    "shot",
    "targets",
    "acoustics",
    "expansion",
    "floor",
    "writing",
    "startup",
    "growth",
    "ranks",
]
PAGES = dict.fromkeys(SPEED, "performance.md") | dict.fromkeys(
    ["known_answers", "accuracy", "drives"], "validation.md"
)
PAGES["combinations"] = "combinations.md"


def measure(name):
    """What a benchmark prints. It gets a process of its own, to inherit no plans or memory."""
    command, lines = [sys.executable, "-c", f"import {name}; {name}.main()"], []
    with subprocess.Popen(command, cwd=HERE, stdout=subprocess.PIPE, encoding="utf-8") as process:
        for line in process.stdout:
            print(line, end="", flush=True)
            lines.append(line)
    if process.returncode:
        sys.exit(f"{name} failed, so its table stays as it was")
    return "".join(lines).strip()


if unknown := set(sys.argv[1:]) - set(PAGES):
    sys.exit(f"unknown: {', '.join(unknown)}; choose from {', '.join(PAGES)}")
for name in sys.argv[1:] or SPEED:
    text, page = measure(name), HERE.parent / "docs" / PAGES[name]
    marks = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    before, _, after = re.split("|".join(marks), page.read_text("utf-8"))
    page.write_text(f"{before}{marks[0]}\n{text}\n{marks[1]}{after}", "utf-8")
