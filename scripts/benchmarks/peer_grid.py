"""The matrix-free peer's elements on a box, applied one direction at a time."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np
from true_error import lobatto_nodes, tables

from rbhmr_petsc.arrays import Array


def first_axis(matrix: Array, array: Array) -> Array:
    """Apply a matrix along the first axis, which becomes the last. It is one matrix product."""
    return (array.reshape(len(array), -1).T @ matrix.T).reshape(*array.shape[1:], -1)


def last_axis_back(matrix: Array, array: Array) -> Array:
    """The transpose of `first_axis`."""
    return (matrix.T @ array.reshape(-1, array.shape[-1]).T).reshape(-1, *array.shape[:-1])


def kronecker(matrices: Sequence[Array], array: Array) -> Array:
    """Apply one matrix along each axis."""
    return reduce(lambda done, matrix: first_axis(matrix, done), matrices, array)


def kronecker_back(matrices: Sequence[Array], array: Array) -> Array:
    """The transpose of `kronecker`."""
    return reduce(lambda done, matrix: last_axis_back(matrix, done), reversed(matrices), array)


class Grid:
    """Gauss-Lobatto elements with K + 1 Gauss points. A function is its inner nodes' values."""

    def __init__(self, edges: Sequence[Sequence[float]], degree: int) -> None:
        places, shares = np.polynomial.legendre.leggauss(degree + 1)
        lines = [np.array(each, float) for each in edges]
        points = [(e[:-1, None] + np.outer(np.diff(e), places + 1) / 2).ravel() for e in lines]
        self.degree, self.points = degree, np.ix_(*points)
        self.nodes = [lobatto_nodes(each, degree) for each in lines]
        self.shape = tuple(len(each) - 2 for each in self.nodes)
        self.line_weights = [np.outer(np.diff(each), shares).ravel() / 2 for each in lines]
        self.weights = reduce(np.multiply.outer, self.line_weights)
        self.values, self.slopes = zip(*self._tables(points), strict=True)

    def at_points(self, p: Array) -> tuple[Array, list[Array]]:
        """p and its gradient. Products that several of them need are made once."""
        value, gradient = p, []
        for values, slopes in zip(self.values, self.slopes, strict=True):
            gradient = [*(first_axis(values, each) for each in gradient), first_axis(slopes, value)]
            value = first_axis(values, value)
        return value, gradient

    def divergence(self, flux: Sequence[Array]) -> Array:
        """The sums over the points of flux · ∇v, for each basis function v."""
        (vx, vy, vz), (dx, dy, dz), back = self.values, self.slopes, last_axis_back
        result = back(vx, back(vy, back(dz, flux[2])) + back(dy, back(vz, flux[1])))
        result += back(dx, back(vy, back(vz, flux[0])))
        return result

    def seminorm(self, gradient: Sequence[Array]) -> float:
        """The H¹ seminorm, from a gradient at the points."""
        return float(np.sqrt(sum(np.vdot(each, self.weights * each) for each in gradient)))

    def interpolated(self, p: Array, target: Grid) -> Array:
        """The same function on a richer grid."""
        return kronecker([each[1:-1] for each, _ in self._tables(target.nodes)], p)

    def _tables(self, points: Sequence[Array]) -> list[list[Array]]:
        return [
            [np.ascontiguousarray(table[:, 1:-1]) for table in tables(nodes, at, self.degree)]
            for nodes, at in zip(self.nodes, points, strict=True)
        ]
