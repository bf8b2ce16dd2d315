"""Redraw docs/gallery.md and its pictures: .venv/bin/python scripts/draw_gallery.py [NAME ...]"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

import rbhmr_petsc as rb
from rbhmr_petsc.cli.arguments import DEFAULT_PROBLEM
from rbhmr_petsc.problem import catalogue

DOCS = Path(__file__).resolve().parents[1] / "docs"
ACCURACY = 1e-3  # for the problems whose files give a mesh
INTRODUCTION = """# Gallery

The `summary.png` of each built-in problem, with its command. `scripts/run --show NAME` prints a
problem's file, and `scripts/draw_gallery.py` redraws this page.

A picture shows p, the mesh if the solver chose it, and the leading *modes*: the functions on the
cross-section of which the solution is a sum. Under an accuracy, the error is drawn for each
*round*, or mesh that was tried. On a given mesh it is drawn against the number of modes.
"""


def options_of(name: str) -> tuple[dict[str, float], str]:
    """For Python and for the command line. One problem shows a run on a given mesh."""
    if name == DEFAULT_PROBLEM:
        return {"compare": True}, " --compare"
    if rb.Problem.load(name).accuracy is None:
        return {"accuracy": ACCURACY}, f" --accuracy {ACCURACY:g}"
    return {}, ""


def shrink(source: Path, target: Path) -> None:
    """Fewer pixels and a palette make a picture about a fifth of the size."""
    with Image.open(source) as picture:
        small = picture.convert("RGB").resize((1120, 630), Image.Resampling.LANCZOS)
    small.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1).save(target, optimize=True)


def page() -> str:
    """The problems in three dimensions first."""
    parts = [INTRODUCTION]
    dimensions = {n: rb.Problem.load(n)._equation.geometry.dimension for n in catalogue.names()}
    for dimension, title in ((3, "Three dimensions"), (2, "Two dimensions")):
        parts.append(f"## {title}\n")
        parts.extend(
            f"### {name}\n\n{catalogue.description(name)}\n\n"
            f"`scripts/run {name}{options_of(name)[1]}`\n\n![{name}](gallery/{name}.png)\n"
            for name in dimensions
            if dimensions[name] == dimension
        )
    return "\n".join(parts)


if __name__ == "__main__":
    (DOCS / "gallery.md").write_text(page(), encoding="utf-8")
    for name in sys.argv[1:] or catalogue.names():
        with TemporaryDirectory() as folder:
            rb.solve(name, out=folder, verbose=True, **options_of(name)[0])
            shrink(Path(folder, "summary.png"), DOCS / "gallery" / f"{name}.png")
