"""Redraws the manual's pictures: the README's example, and a small copy of each scenario's figure."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]


def shrink(source, name, box):
    with Image.open(source) as image:
        image.thumbnail(box, Image.Resampling.LANCZOS)
        image.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(
            HERE / f"{name}.png", optimize=True
        )


with tempfile.TemporaryDirectory() as folder:
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[1]
    subprocess.run([sys.executable, "-c", example], cwd=folder, check=True)
    shrink(Path(folder) / "pulse.png", "readme", (800, 560))
for script in sorted((ROOT / "scenarios").glob("*.py")):
    subprocess.run([sys.executable, script], check=True)
    shrink(ROOT / "output" / f"{script.stem}.png", script.stem, (480, 360))
