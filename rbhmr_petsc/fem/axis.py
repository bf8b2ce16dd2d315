"""Linear elements on a uniform mesh of an interval, with two Gauss points a cell."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..arrays import Array

GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
SHAPES = np.stack([1 - GAUSS, GAUSS], axis=1)  # [Gauss point, node of the cell]

# A coefficient at the Gauss points, whether the test function is differentiated, and whether
# the trial function is.
Term = tuple[Array, bool, bool]


class Axis:
    """One direction of the mesh. `fixed` says which ends have a Dirichlet condition.

    The methods act along the first array axis, on any run of consecutive cells. Pass a
    transposed view to act along the last.
    """

    def __init__(self, start: float, stop: float, cells: int, fixed: tuple[bool, bool]) -> None:
        self.cells, self.fixed = cells, fixed
        self.length = stop - start
        self.step = self.length / cells
        self.weight = self.step / 2
        self.nodes = np.linspace(start, stop, cells + 1)
        self.points = (self.nodes[:-1, None] + self.step * GAUSS).ravel()
        self.free = slice(int(fixed[0]), cells + 1 - int(fixed[1]))
        self.free_count = self.free.stop - self.free.start
        self._shapes = (SHAPES, np.array([[-1.0, 1.0], [-1.0, 1.0]]) / self.step)

    def values(self, nodal: Array) -> Array:
        """(n+1, ...) nodal values → (2n, ...) values at the Gauss points."""
        rise = nodal[1:] - nodal[:-1]
        out = np.empty_like(nodal, shape=(2 * len(rise), *nodal.shape[1:]))
        for index, offset in enumerate(GAUSS):
            np.add(nodal[:-1], offset * rise, out=out[index::2])
        return out

    def slopes(self, nodal: Array) -> Array:
        """(n+1, ...) nodal values → (2n, ...) derivatives at the Gauss points."""
        out = np.empty_like(nodal, shape=(2 * (len(nodal) - 1), *nodal.shape[1:]))
        out[0::2] = out[1::2] = (nodal[1:] - nodal[:-1]) / self.step
        return out

    def test(self, by_value: Array | None, by_slope: Array | None = None) -> Array:
        """∫ f ξ_i + g ξ_i′ for each node i, from f and g (2n, ...); either may be None."""
        left: Array | float = 0.0
        right: Array | float = 0.0
        for values, shapes in zip((by_value, by_slope), self._shapes, strict=True):
            if values is not None:
                weights = self.weight * shapes
                left = left + weights[0, 0] * values[0::2] + weights[1, 0] * values[1::2]
                right = right + weights[0, 1] * values[0::2] + weights[1, 1] * values[1::2]
        left = np.asarray(left)
        out = np.zeros_like(left, shape=(len(left) + 1, *left.shape[1:]))
        out[:-1] = left
        out[1:] += right
        return out

    def couple(self, terms: Iterable[Term]) -> Array:
        """The tridiagonal matrices Σ ∫ c ξ_i ξ_j, with derivatives as each term says.

        Coefficients are (2n, k); the result is (n+1, 3, k), for j = i−1, i, i+1.
        """
        local = _total(
            self._pairs(test, trial) @ values.reshape(len(values) // 2, 2, -1)
            for values, test, trial in terms
        )
        bands = np.empty((len(local) + 1, 3, local.shape[2]))
        bands[:-1, 1:], bands[1:, 0] = local[:, :2], local[:, 2]
        bands[0, 0] = bands[-1, 1:] = 0
        bands[1:, 1] += local[:, 3]
        return bands

    def couple_rows(self, terms: Iterable[Term]) -> Array:
        """As `couple`, along the last axis: coefficients (k, 2n) give (k, n+1, 3)."""
        local = _total(
            (values.reshape(-1, 2) @ self._pairs(test, trial).T).reshape(len(values), -1, 4)
            for values, test, trial in terms
        )
        bands = np.zeros((len(local), local.shape[1] + 1, 3))
        bands[:, :-1, 1], bands[:, :-1, 2] = local[..., 0], local[..., 1]
        bands[:, 1:, 0] = local[..., 2]
        bands[:, 1:, 1] += local[..., 3]
        return bands

    def padded(self, free: Array) -> Array:
        """Values at the free nodes, extended by zero to all nodes."""
        out = np.zeros((self.cells + 1, *free.shape[1:]))
        out[self.free] = free
        return out

    def _pairs(self, test: bool, trial: bool) -> Array:
        products = np.einsum("ga,gb->abg", self._shapes[test], self._shapes[trial])
        return self.weight * products.reshape(4, 2)


def _total(arrays: Iterable[Array]) -> Array:
    total, *others = arrays
    for other in others:
        total += other
    return total
