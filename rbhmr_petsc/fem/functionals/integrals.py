"""Integrals of formulas of an expansion, over the domain or a side. This needs NumPy alone.

The integral along x is taken first. On a large mesh it may use an empirical quadrature, so that
the cost is the sum of the two spaces' sizes and not their product.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays import Array
from ...formulas.graph import Node
from ...ranges import ALL, TILE_POINTS, evenly, runs, shifted, some
from ..forms.region import directions, grid
from ..forms.sampling import values_at
from ..forms.weak_form import ENDS, STATE, Integrands
from ..spaces.expansion import Expansion
from ..spaces.space import PointSet

if TYPE_CHECKING:
    from ...runtime.team import Team

_SLICES = 48  # evenly spaced points of the empirical quadrature: about twice a solution's rank
_FIT_CUTOFF = 1e-7  # smaller singular values would magnify what the slices miss
_SUM_FACTORISATION = 100  # costs as much at a point as so many terms of a matrix product

# Some of the points along x, some of those across, and the state there by name.
_Tile = tuple[slice, slice, dict[str, Array]]


class Integral:
    """The Gauss points of an expansion's domain, or of one of its sides."""

    def __init__(
        self, p: Expansion, side: str | None = None, team: Team | None = None, exact: bool = True
    ) -> None:
        x, section = p.spaces
        self.along: PointSet = x.boundary(side) if side in ENDS else x
        self.across: PointSet = section if side in (None, *ENDS) else section.boundary(side)
        self._p, self._team, self._is_domain = p, team, side is None
        self._shape = rows, columns = len(self.along.weights), len(self.across.weights)
        # The fit visits up to twice its slices and lines, and then costs as much again.
        self._exact = exact or rows * columns <= 4 * _SLICES * (columns + 2 * rows)
        self._factors: dict[tuple[int, int], Array] = {}
        self._nodal = p.x, p.y
        if side in ENDS:  # two terms are enough there: the values, and the slopes along x
            self._nodal = p.x, p.y @ np.vstack([self._factor(0, 0), self._factor(0, 1)]).T
            self._factors = {(0, 0): np.eye(2)[:1], (0, 1): np.eye(2)[1:]}

    def of(self, formulas: Mapping[Any, Node]) -> dict[Any, float]:
        """The integrals of formulas in the reference coordinates and the state. Collective."""
        found = self.moments(formulas, dict.fromkeys(formulas, np.ones((self._shape[0], 1))))
        totals = self._sum([found[key][0] @ self.across.weights for key in formulas])
        return dict(zip(formulas, map(float, totals), strict=True))

    def moments(self, formulas: Mapping[Any, Node], tests: Mapping[Any, Array]) -> dict[Any, Array]:
        """This rank's part of ∫ formula · test dx, shape (t, points across). Collective.

        `tests` has for each formula t functions at the points along x, shape (points, t).
        """
        formulas, (rows, columns) = dict(formulas), map(np.arange, self._shape)
        weights = {key: tests[key].T * self.along.weights for key in formulas}
        careful = Integrands(formulas, derivatives=True)
        if not self._exact and careful.formulas:
            rows, weights = self._fitted(careful, weights)
        sums = self._weighted(Integrands(formulas), weights, rows, columns)
        if all(np.isfinite(each).all() for each in sums.values()):
            return sums
        return self._weighted(careful, weights, rows, columns)

    def _fitted(
        self, integrands: Integrands, weights: dict[Any, Array]
    ) -> tuple[Array, dict[Any, Array]]:
        """A few points along x, with weights that give the true moments on a sample of lines.

        There are more lines than points, against overfitting.
        """
        slices, lines = self._sample(0, _SLICES), self._sample(1, 2 * _SLICES)
        truth = self._weighted(integrands, weights, np.arange(self._shape[0]), lines)
        state, fitted = self._state(_used(integrands), slices, lines), {}
        values = self._values(integrands, slices, lines, state)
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
        graded = 2 ** np.arange((total // count).bit_length())
        peaks = np.unique([np.abs(self._factor(axis, k)).argmax(axis=0) for k in (0, 1)])
        chosen = np.r_[evenly(count, total), graded, total - 1 - graded, some(peaks, count // 2)]
        return np.unique(np.clip(chosen, 0, total - 1))

    def _weighted(
        self, integrands: Integrands, weights: Mapping[Any, Array], rows: Array, columns: Array
    ) -> dict[Any, Array]:
        sums = {key: np.zeros((len(each), len(columns))) for key, each in weights.items()}
        for down, across, state in self._tiles(_used(integrands), rows, columns):
            for key, f in self._values(integrands, rows[down], columns[across], state).items():
                if len(live := np.flatnonzero(weights[key][:, down].any(axis=1))):
                    tests, f = slice(live[0], live[-1] + 1), np.ascontiguousarray(f)
                    with np.errstate(all="ignore"):
                        sums[key][tests, across] += weights[key][tests, down] @ f
        return sums

    def _tiles(self, used: list[int], rows: Array, columns: Array) -> Iterator[_Tile]:
        is_whole = (len(rows), len(columns)) == self._shape and self._is_domain
        if is_whole and (len(used) - 1) * self._p.x.shape[1] > _SUM_FACTORISATION:
            yield from self._sum_factorised()
            return
        mine = self._share(len(rows))
        height = max(math.isqrt(TILE_POINTS), TILE_POINTS // len(columns))
        for down in runs(mine, height):
            for across in runs(slice(0, len(columns)), TILE_POINTS // (down.stop - down.start)):
                yield down, across, self._state(used, rows[down], columns[across])

    def _sum_factorised(self) -> Iterator[_Tile]:
        """Runs of x-cells, on which only the values cost a product with all the terms."""
        (x, section), terms = self._p.spaces, np.ascontiguousarray(self._p.y.T)
        points = len(section.weights) * (x.degree + 1)
        # A product with few rows is bound by reading the terms, so it serves several runs.
        for many in runs(self._share(x.cells), max(TILE_POINTS // points, len(terms) // x.degree)):
            nodal = self._factor(0, 0)[x.points_of(many)] @ terms
            for cells in runs(many, TILE_POINTS // points):
                rows = nodal[shifted(x.points_of(cells), x.points_of(many))]
                if level := np.clip(0.0, rows.min(), rows.max()):  # it would cost the slopes digits
                    rows -= level
                values, *across = section.evaluated(rows)
                slopes = x.part(cells).differentiated(values[None])[0]
                state = values + level if level else values, slopes, *across
                yield x.points_of(cells), ALL, dict(zip(STATE, state, strict=False))

    def _state(self, used: list[int], rows: Array, columns: Array) -> dict[str, Array]:
        return {
            STATE[channel]: self._factor(0, i)[_run(rows)] @ self._factor(1, j)[_run(columns)].T
            for channel, (i, j) in zip(used, map(directions, used), strict=True)
        }

    def _values(
        self, integrands: Integrands, rows: Array, columns: Array, state: dict[str, Array]
    ) -> dict[Any, Array]:
        if self._team:
            self._team.monitor.count_points(len(rows) * len(columns))
        return integrands(grid(self.along, self.across, _run(rows), _run(columns)) | state)

    def _share(self, count: int) -> slice:
        return self._team.share(count) if self._team else slice(0, count)

    def _factor(self, axis: int, derivative: int) -> Array:
        """The terms of p along x (axis 0) or across, at the points."""
        if (axis, derivative) not in self._factors:
            nodal, space = self._nodal[axis], self._p.spaces[axis]
            points = (self.along, self.across)[axis]
            self._factors[axis, derivative] = values_at(points, space, nodal, derivative)
        return self._factors[axis, derivative]

    def _sum(self, values: Any) -> Any:
        return self._team.sum(values) if self._team else values


def _used(integrands: Integrands) -> list[int]:
    """The components of the state that the formulas read."""
    names = frozenset().union(*(each.variables for each in integrands.formulas.values()))
    return [channel for channel, name in enumerate(STATE) if name in names]


def _run(indices: Array) -> Any:
    """Rising indices as a slice if they have no gap, which saves a copy."""
    is_run = indices[-1] - indices[0] == len(indices) - 1
    return slice(indices[0], indices[-1] + 1) if is_run else indices
