"""What the matrix-free peer solves: −div(d ∇p) = s in a box, with p = 0 on its sides."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from rbhmr_petsc.arrays import Array

Points = Sequence[Array]  # x, y and z, which broadcast together
LENS = str(Path(__file__).with_name("lens.toml"))


@dataclass(frozen=True)
class Case:
    """The peer's hand-made mesh and settings; `problem` states the same on our command line.

    `law` gives d and its derivative by p.
    """

    problem: tuple[str, ...]
    law: Callable[[Points, Array], tuple[Array, Array]]
    source: Callable[[Points], Array | float]
    edges: Sequence[Sequence[float]]
    degree: int
    tolerance: float
    nearly_separable: bool

    def mesh_options(self) -> list[str]:
        """Our options for the same mesh lines and degree."""
        lines = (",".join(str(float(at / each[-1])) for at in each) for each in self.edges)
        nodes = [f"--nodes={axis}={text}" for axis, text in zip("xyz", lines, strict=True)]
        return [*nodes, "--degree", str(self.degree)]


def _inside(points: Points, *spans: tuple[float, float]) -> Array:
    x, y, z = (1.0 * (a < at) * (at < b) for at, (a, b) in zip(points, spans, strict=True))
    return x * y * z


def _duct_law(_: Points, p: Array) -> tuple[Array, Array]:
    mixed = p * (1 - p)
    cubes = 1 - 3 * mixed  # p³ + (1 − p)³
    ratio = mixed / cubes
    return 3 * ratio**2 + 0.075, 6 * ratio * (1 - 2 * p) / cubes**2


def _duct_source(points: Points) -> Array:
    return 2 * (
        _inside(points, (0.8, 1.2), (0.2, 0.4), (0.2, 0.4))
        + _inside(points, (1, 1.4), (0.6, 0.8), (0.4, 0.8))
        + _inside(points, (2.8, 3.2), (0.4, 0.6), (0.4, 0.6))
    )


def _duct(offsets: list[float], tolerance: float) -> Case:
    """With mesh lines at these `offsets` from each face of a source."""
    along = np.add.outer([0.8, 1, 1.2, 1.4, 2.8, 3.2], offsets)
    x = np.union1d(along, [0, 0.55, 1.65, 2.1, 2.55, 3, 3.45, 4])
    y = np.union1d(np.add.outer([0.2, 0.4, 0.6, 0.8], offsets), [0, 1])
    return Case(("duct-sources",), _duct_law, _duct_source, [x, y, y], 6, tolerance, True)


def _lens_law(contrast: float, points: Points, p: Array) -> tuple[Array, Array]:
    material = 1 + (contrast - 1) * _inside(points, (1, 2), (0.4, 0.6), (0.2, 0.6))
    return material * (1 + p**2), material * 2 * p


def _lens(contrast: float) -> Case:
    x = [0, 0.7, 0.95, 1, 1.05, 1.5, 1.95, 2, 2.05, 2.3, 4]
    y, z = [0, 0.35, 0.4, 0.45, 0.55, 0.6, 0.65, 1], [0, 0.15, 0.2, 0.25, 0.55, 0.6, 0.65, 1]
    problem = LENS, "--set", f"contrast={contrast:g}"
    return Case(problem, partial(_lens_law, contrast), lambda _: 1.0, [x, y, z], 5, 1e-3, False)


CASES = {
    "duct": _duct([0], 2e-4),
    "duct-fine": _duct([-0.04, 0, 0.04], 2e-5),
    "stiff-lens": _lens(1e4),
    "soft-lens": _lens(1e-3),
}
