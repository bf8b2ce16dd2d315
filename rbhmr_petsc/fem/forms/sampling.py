"""An expansion's state on any subgrid of a region's points."""

from __future__ import annotations

from collections.abc import Collection
from functools import cache
from typing import Any

import numpy as np

from ...arrays import Array
from ...ranges import ALL
from ..spaces.element import Element
from ..spaces.expansion import Expansion
from ..spaces.line import Line
from ..spaces.space import PointSet, Space, Vertex
from .region import Region, directions, grid
from .weak_form import STATE, Integrands


class Sampler:
    """Subgrids are given as indices or slices into the points along x and across.

    `along[d]` and `across[d]` are the factors' derivatives at those points, shape (points, r).
    """

    def __init__(self, region: Region, p: Expansion) -> None:
        self.region, self._sets = region, (region.along, region.across)
        self._directions = [directions(i) for i in range(region.channels)]
        self.along, self.across = (
            [points.at_points(factor, order) for order in range(max(orders) + 1)]
            for points, factor, orders in zip(
                self._sets, (p.x, p.y), zip(*self._directions, strict=True), strict=True
            )
        )

    def state(self, rows: Any = ALL, columns: Any = ALL) -> list[Array]:
        """p and its reference derivatives, each of shape (rows, columns)."""
        along, across = [a[rows] for a in self.along], [a[columns].T for a in self.across]
        return [along[i] @ across[j] for i, j in self._directions]

    def __call__(
        self, integrands: Integrands, rows: Any = ALL, columns: Any = ALL
    ) -> dict[Any, Array]:
        """A family of integrands on the subgrid, each of shape (rows, columns)."""
        return integrands(grid(*self._sets, rows, columns), self.state(rows, columns))


class Factors:
    """p's terms on the points `along` x and `across`, which may be a side's, made when needed."""

    def __init__(self, p: Expansion) -> None:
        self._p, self._known = p, dict[tuple[PointSet, int], Array]()

    def __call__(
        self, names: Collection[str], along: PointSet, rows: Any, across: PointSet, columns: Any
    ) -> dict[str, Array]:
        """The coordinates and the `names` among the state, which broadcast to (rows, columns)."""
        values = grid(along, across, rows, columns)
        for name, (i, j) in zip(STATE, map(directions, range(len(STATE))), strict=True):
            if name in names:
                values[name] = self._of(0, along, i)[rows] @ self._of(1, across, j)[columns].T
        return values

    def _of(self, axis: int, points: PointSet, derivative: int) -> Array:
        if (points, derivative) not in self._known:
            nodal, space = (self._p.x, self._p.y)[axis], self._p.spaces[axis]
            self._known[points, derivative] = values_at(points, space, nodal, derivative)
        return self._known[points, derivative]


def values_at(points: PointSet, space: Space, nodal: Array, derivative: int) -> Array:
    """As `at_points`, and also for the slope at the end of a line."""
    if not (derivative and isinstance(points, Vertex) and isinstance(space, Line)):
        return points.at_points(nodal, derivative)
    end = -int(points.nodes[0] > 0)  # a boundary of one point knows only the value there
    local = space.by_cell(nodal)[end]
    return _end_slopes(space.element)[[end]] @ (local - local[0]) / space.widths[end]


@cache
def _end_slopes(element: Element) -> Array:
    return element.shapes_at(np.array([0.0, 1.0]), 1)
