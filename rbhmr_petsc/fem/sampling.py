"""An expansion's state u = (p, ∂p/∂x, ∂p/∂η) on any subgrid of the Gauss points."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array
from .discretisation import Discretisation
from .expansion import Expansion
from .weak_form import Integrands

ALL = slice(None)
TILE_POINTS = 3 << 14  # a few arrays of this size stay in a core's cache


class Sampler:
    """Subgrids are given as indices or slices into `x.points` and `y.points`."""

    def __init__(self, space: Discretisation, p: Expansion) -> None:
        self.space = space
        self.x_values, self.x_slopes = space.x.values(p.x), space.x.slopes(p.x)
        self.y_values, self.y_slopes = space.y.values(p.y), space.y.slopes(p.y)

    def state(self, rows: Any, columns: Any) -> tuple[Array, Array, Array]:
        """u, as three arrays of shape (rows, columns)."""
        along, across = self.x_values[rows], self.y_values[columns].T
        return along @ across, self.x_slopes[rows] @ across, along @ self.y_slopes[columns].T

    def __call__(self, integrands: Integrands, rows: Any, columns: Any) -> dict[Any, Array]:
        """A family of integrands on the subgrid."""
        x, eta = self.space.x.points[rows, None], self.space.y.points[columns]
        return integrands(x, eta, self.state(rows, columns))


def evenly(count: int, total: int) -> Array:
    """Up to `count` indices, spread evenly over range(total) with both ends."""
    return np.unique(np.linspace(0, total - 1, count).round().astype(int))


def some(indices: Array, most: int) -> Array:
    """At most `most` of the indices, evenly picked."""
    return indices[evenly(most, len(indices))] if len(indices) else indices


def runs(whole: slice, length: int) -> list[slice]:
    """A range cut into consecutive pieces of at most `length`."""
    length = max(length, 1)
    return [slice(i, min(i + length, whole.stop)) for i in range(whole.start, whole.stop, length)]


def points_of(cells: slice) -> slice:
    """The Gauss points of a run of cells."""
    return slice(2 * cells.start, 2 * cells.stop)
