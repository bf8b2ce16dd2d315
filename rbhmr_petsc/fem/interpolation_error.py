"""The error of bilinear elements on a fine mesh, from the solution's second differences."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .discretisation import Discretisation
from .expansion import Expansion
from .line import Line

_LINES = 64  # across each direction: enough for two digits of a mean
_FINE_CELLS = 16  # on fewer, a difference may span a whole feature


def is_estimable(space: Discretisation) -> bool:
    """Whether `interpolation_errors` applies."""
    return isinstance(space.section, Line) and space.degree == 1 and min(space.mesh) >= _FINE_CELLS


def interpolation_errors(space: Discretisation, p: Expansion) -> Array:
    """h‖p″‖/√12 along x and across it: the H¹ errors of interpolation, shape (2,).

    Each cell takes the smaller second difference of its two nodes, so that a kink on a mesh
    line, which the elements resolve, does not count.
    """
    assert isinstance(space.section, Line)
    lines, factors, energies = (space.x, space.section), (p.x, p.y), np.zeros(2)
    for this, other in ((0, 1), (1, 0)):
        widths, metric = lines[this].widths, space.metric[this + 1, this + 1]
        samples, weights = _samples(lines[other])
        slopes = np.diff(factors[this], axis=0) / widths[:, None]
        bends = np.diff(slopes, axis=0) * (2 / (widths[1:] + widths[:-1]))[:, None]
        bends = np.abs(lines[other].at_points(factors[other])[samples] @ bends.T)
        bends = np.minimum(np.c_[bends[:, :1], bends], np.c_[bends, bends[:, -1:]])
        density = metric[other][samples] @ metric[this][::2].T
        energies[this] = weights @ (density * bends**2) @ widths**3 / 12
    return np.sqrt(energies)


def _samples(line: Line) -> tuple[Array, Array]:
    """The middle Gauss points of equally long runs of them, and the runs' weights."""
    starts = np.unique(np.arange(_LINES) * len(line.weights) // _LINES)
    return (starts + np.append(starts[1:], len(line.weights))) // 2, np.add.reduceat(
        line.weights, starts
    )
