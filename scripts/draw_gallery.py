"""Redraw the pictures of docs/gallery.md: .venv/bin/python scripts/draw_gallery.py"""

from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

import rbhmr_petsc as rb
from rbhmr_petsc.problem import catalogue

GALLERY = Path(__file__).resolve().parents[1] / "docs" / "gallery"

if __name__ == "__main__":
    GALLERY.mkdir(exist_ok=True)
    for name in catalogue.names():
        with TemporaryDirectory() as folder:
            rb.solve(name, compare=True, out=folder, verbose=True)
            with Image.open(Path(folder, "summary.png")) as picture:
                small = picture.convert("RGB").resize((1120, 630), Image.Resampling.LANCZOS)
        # A palette makes the file about a quarter of the size.
        small.quantize(256, Image.Quantize.MAXCOVERAGE).save(GALLERY / f"{name}.png", optimize=True)
