"""An expansion's state on any subgrid of a region's points."""

from __future__ import annotations

from typing import Any

from ...arrays import Array
from ...ranges import ALL
from ..spaces.expansion import Expansion
from .region import Region, directions, grid
from .weak_form import Integrands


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
