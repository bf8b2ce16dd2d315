"""Integrals of formulas of an expansion, over the domain or a side. This needs NumPy alone.

The integral along x is taken first. On a large mesh it may use an empirical quadrature, so that
the cost is the sum of the two spaces' sizes and not their product.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays import Array
from ...formulas.graph import Node, substitute
from ...problem.geometry import Geometry
from ...ranges import TILE_POINTS, evenly, runs, some
from ..forms.region import directions, grid
from ..forms.weak_form import ENDS, STATE, Integrands, surface, to_reference
from ..spaces.expansion import Expansion
from ..spaces.space import PointSet, Space

if TYPE_CHECKING:
    from ...runtime.team import Team

_TILE_ROWS = 64  # enough for the matrix products to run at full speed
_SLICES = 48  # evenly spaced points of the empirical quadrature: about twice a solution's rank
_LINES = 112  # on which its weights are fitted: more than it has points, against overfitting
_FIT_CUTOFF = 1e-7  # smaller singular values would magnify what the slices miss
_FEW_POINTS = 500_000  # all of these cost less than the fit
_GRADING = 3  # between the distances of samples from an end, where layers usually lie


class Integral:
    """The Gauss points of an expansion's domain, or of one of its sides."""

    def __init__(
        self, p: Expansion, side: str | None = None, team: Team | None = None, exact: bool = True
    ) -> None:
        x, section = p.spaces
        self.along: PointSet = x.boundary(side) if side in ENDS else x
        self.across: PointSet = section if side in (None, *ENDS) else section.boundary(side)
        self._p, self._team = p, team
        self._shape = rows, columns = len(self.along.weights), len(self.across.weights)
        sampled = 2 * _SLICES * columns + 2 * _LINES * rows
        self._exact = exact or rows * columns <= max(sampled, _FEW_POINTS)
        self._factors: dict[tuple[int, int], Array] = {}

    def of(self, formulas: Mapping[Any, Node]) -> dict[Any, float]:
        """The integrals of formulas in the reference coordinates and the state. Collective."""
        found = self.moments(formulas, dict.fromkeys(formulas, np.ones((self._shape[0], 1))))
        totals = self._sum([found[key][0] @ self.across.weights for key in formulas])
        return dict(zip(formulas, map(float, totals), strict=True))

    def moments(self, formulas: Mapping[Any, Node], tests: Mapping[Any, Array]) -> dict[Any, Array]:
        """This rank's part of ∫ formula · test dx, shape (t, points across). Collective.

        `tests` has for each formula t functions at the points along x, shape (points, t).
        """
        integrands, (rows, columns) = Integrands(dict(formulas), derivatives=True), self._shape
        weights = {key: tests[key].T * self.along.weights for key in formulas}
        slices = np.arange(rows)
        if not self._exact and integrands.formulas:
            slices, weights = self._fitted(integrands, weights)
        return self._weighted(integrands, weights, slices, np.arange(columns))

    def _fitted(
        self, integrands: Integrands, weights: dict[Any, Array]
    ) -> tuple[Array, dict[Any, Array]]:
        """A few points along x, with weights that give the true moments on a sample of lines."""
        slices, lines = self._sample(0, _SLICES), self._sample(1, _LINES)
        truth = self._weighted(integrands, weights, np.arange(self._shape[0]), lines)
        values, fitted = self._values(integrands, slices, lines), {}
        groups = np.r_[0, (slices[:-1] + slices[1:]) // 2 + 1]
        for key, each in weights.items():
            fitted[key] = np.add.reduceat(each, groups, axis=1)
            misfit = self._sum(truth[key])
            if key in values and np.isfinite(values[key]).all():
                misfit = misfit - fitted[key] @ values[key]
                sizes = np.abs(values[key]).max(axis=1)
                sizes = np.maximum(sizes, _FIT_CUTOFF * (sizes.max() or 1.0))
                inverse = np.linalg.pinv(values[key] / sizes[:, None], _FIT_CUTOFF)
                fitted[key] += misfit @ inverse / sizes
        return slices, fitted

    def _sample(self, axis: int, count: int) -> Array:
        """Points spread evenly, graded towards both ends, and where the terms of p peak."""
        total = self._shape[axis]
        graded = _GRADING ** np.arange(int(np.log(max(total / count, 1)) / np.log(_GRADING)) + 1)
        peaks = np.unique([np.abs(self._factor(axis, k)).argmax(axis=0) for k in (0, 1)])
        chosen = np.r_[evenly(count, total), graded, total - 1 - graded, some(peaks, count // 2)]
        return np.unique(np.clip(chosen, 0, total - 1))

    def _weighted(
        self, integrands: Integrands, weights: Mapping[Any, Array], rows: Array, columns: Array
    ) -> dict[Any, Array]:
        sums = {key: np.zeros((len(each), len(columns))) for key, each in weights.items()}
        for down, across in self._tiles(len(rows), len(columns)):
            for key, values in self._values(integrands, rows[down], columns[across]).items():
                sums[key][:, across] += weights[key][:, down] @ np.ascontiguousarray(values)
        return sums

    def _tiles(self, rows: int, columns: int) -> Iterator[tuple[slice, slice]]:
        mine = self._team.share(rows) if self._team else slice(0, rows)
        height = min(max(_TILE_ROWS, TILE_POINTS // columns), rows)
        for down in runs(mine, height):
            for across in runs(slice(0, columns), TILE_POINTS // height):
                yield down, across

    def _values(self, integrands: Integrands, rows: Array, columns: Array) -> dict[Any, Array]:
        inputs = grid(self.along, self.across, rows, columns)
        used = frozenset().union(*(each.variables for each in integrands.formulas.values()))
        for channel, name in enumerate(STATE):
            if name in used:
                i, j = directions(channel)
                inputs[name] = self._factor(0, i)[rows] @ self._factor(1, j)[columns].T
        values = integrands(inputs)
        if self._team:
            self._team.monitor.count_points(len(rows) * len(columns))
        return {key: np.broadcast_to(f, (len(rows), len(columns))) for key, f in values.items()}

    def _factor(self, axis: int, derivative: int) -> Array:
        """The terms of p along x (axis 0) or across, at the points."""
        if (axis, derivative) not in self._factors:
            nodal, space = (self._p.x, self._p.y)[axis], self._p.spaces[axis]
            points = (self.along, self.across)[axis]
            self._factors[axis, derivative] = _at(points, space, nodal, derivative)
        return self._factors[axis, derivative]

    def _sum(self, values: Any) -> Any:
        return self._team.sum(values) if self._team else values


def integrate(integral: Integral, geometry: Geometry, formula: Node, side: str | None) -> Array:
    """[∫ formula, ∫ 1] over the domain or the `side` that `integral` was made for.

    The formula is in the physical coordinates, p and ∇p.
    """
    measure = geometry.volume if side is None else surface(geometry, side)
    mapped = substitute(formula, to_reference(geometry))
    return np.array(list(integral.of({0: mapped * measure, 1: measure}).values()))


def _at(points: PointSet, space: Space, nodal: Array, derivative: int) -> Array:
    if points is space or not derivative:
        return points.at_points(nodal, derivative)
    # A boundary of one point knows only the value there, so probe the space itself.
    place = [points.variables[name] for name in space.node_variables]
    if "x" in points.variables:
        place = [np.array([float(points.variables["x"][0] > space.node_variables["x"][0])])]
    return space.probe(nodal, place, derivative)
