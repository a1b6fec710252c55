"""Redraw the gallery's pictures: `python docs/gallery/draw.py`, or with the names of some examples."""

import contextlib
import runpy
import sys
import tempfile
from pathlib import Path

from PIL import Image

GALLERY = Path(__file__).resolve().parent
EXAMPLES = GALLERY.parents[1] / "examples"
PIXELS = 900
COLOURS = 64


def draw(example):
    """Run an example, and keep its picture as a small file."""
    name = f"{example.stem}.png"
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        runpy.run_path(str(example), run_name="__main__")
        with Image.open(name) as drawn:
            picture = drawn.convert("RGB")
    picture.thumbnail((PIXELS, PIXELS), Image.Resampling.LANCZOS)
    picture.quantize(COLOURS, Image.Quantize.FASTOCTREE).save(GALLERY / name, optimize=True)


if __name__ == "__main__":
    for example in [EXAMPLES / f"{name}.py" for name in sys.argv[1:]] or sorted(EXAMPLES.glob("*.py")):
        draw(example)
