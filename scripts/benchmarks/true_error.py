"""The relative H¹ error of any solver's answer in a straight box, against a much better answer."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from pathlib import Path

import numpy as np
from numpy.polynomial import legendre

import rbhmr_petsc as rb
from rbhmr_petsc.arrays import Array

EXTRA_POINTS = 3  # beyond the degree: at K Gauss points a gradient is far better than elsewhere
SLAB = 2_000_000  # points at a time

Gradient = Callable[[list[Array]], Sequence[Array]]


def lobatto_nodes(edges: Array, degree: int) -> Array:
    """The Gauss-Lobatto nodes of the cells between `edges`."""
    inner = legendre.Legendre.basis(degree).deriv().roots()
    nodes = edges[:-1, None] + np.diff(edges)[:, None] * np.r_[0, (inner + 1) / 2]
    return np.r_[nodes.ravel(), edges[-1]]


def solution_error(solution: rb.Solution, truth: rb.Solution) -> float:
    """The error of one of our solutions."""
    return _error(_gradient(solution), solution.edges, solution.report["degree"], truth)


def peer_error(path: Path, degree: int, truth: rb.Solution) -> float:
    """The error of the values that a peer saved on a grid of Gauss-Lobatto nodes."""
    with np.load(path) as saved:
        values = saved["values"]
        nodes = [saved[f"arr_{axis}"] for axis in range(values.ndim)]

    def gradient(points: list[Array]) -> list[Array]:
        pairs = [tables(*pair, degree) for pair in zip(nodes, points, strict=True)]
        return [
            reduce(
                lambda array, matrix: np.tensordot(array, matrix, (0, 1)),
                (pair[axis == direction] for axis, pair in enumerate(pairs)),
                values,
            )
            for direction in range(values.ndim)
        ]

    return _error(gradient, [axis[::degree] for axis in nodes], degree, truth)


def _gradient(solution: rb.Solution) -> Gradient:
    return lambda points: solution.gradient(*np.ix_(*points))


def _error(gradient: Gradient, edges: Sequence[Array], degree: int, truth: rb.Solution) -> float:
    if len(edges) == 2:  # in 3D the truth's graded cells would cost minutes
        edges = [np.union1d(*pair) for pair in zip(edges, truth.edges, strict=True)]
    places, shares = legendre.leggauss(degree + EXTRA_POINTS)
    x, *across = [(e[:-1, None] + np.outer(np.diff(e), places + 1) / 2).ravel() for e in edges]
    weights = [np.outer(np.diff(e), shares).ravel() for e in edges]
    section = reduce(np.multiply.outer, weights[1:])
    step, error, size = max(SLAB // section.size, 1), 0.0, 0.0
    for start in range(0, len(x), step):
        points = [x[start : start + step], *across]
        weight = np.multiply.outer(weights[0][start : start + step], section)
        for found, right in zip(gradient(points), _gradient(truth)(points), strict=True):
            error += np.sum(weight * (found - right) ** 2)
            size += np.sum(weight * right**2)
    if not np.isfinite(error):
        raise RuntimeError("the true error can be measured in a straight box only")
    return float(np.sqrt(error / size))


def tables(nodes: Array, points: Array, degree: int) -> tuple[Array, Array]:
    """The matrices from nodal values to values and to slopes at the points."""
    edges = nodes[::degree]
    cell = np.clip(np.searchsorted(edges, points) - 1, 0, len(edges) - 2)
    half = np.diff(edges)[cell] / 2
    local = (points - edges[cell]) / half - 1
    shapes = np.linalg.inv(legendre.legvander(lobatto_nodes(np.array([-1.0, 1.0]), degree), degree))
    values, slopes = np.zeros((2, len(points), len(nodes)))
    entries = np.arange(len(points))[:, None], cell[:, None] * degree + np.arange(degree + 1)
    values[entries] = legendre.legval(local, shapes).T
    slopes[entries] = (legendre.legval(local, legendre.legder(shapes)) / half).T
    return values, slopes
