"""A line's maps between nodes and Gauss points, along one direction of a grid.

Arrays are (before, nodes or points, after) in C order. Each map is a batch of small matrix
products on views, so no array is ever transposed in memory.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from .line import Line


class Direction:
    """One of the two directions of a box."""

    def __init__(self, line: Line) -> None:
        self._line, (values, slopes) = line, line.element.shapes
        widths, weights = line.widths[:, None, None], line.element.weights
        # Slopes come from differences, so that a large level costs no digits in a thin cell.
        self._trials = values, slopes[:, :0:-1].cumsum(axis=1)[:, ::-1] / widths
        self._tests = values.T * weights * widths, slopes.T * weights
        self._squares = (values.T**2 * weights * widths, slopes.T**2 * weights / widths)

    def at_points(self, nodal: Array, derivative: int) -> Array:
        """Values or slopes at the points."""
        out, degree = np.empty((len(nodal), len(self._line.points), nodal.shape[2])), self._degree
        if derivative:
            rise = np.subtract(nodal[:, 1:], nodal[:, :-1], order="C")
            local = self._by_cell(rise, degree, degree)
        else:
            local = self._by_cell(nodal, degree, degree + 1)
        _multiply(self._trials[derivative], local, self._by_cell(out, degree + 1, degree + 1))
        return out

    def assemble_vector(self, values: Array, derivative: int, squared: bool = False) -> Array:
        """∫ f v for each basis function v or its slope, or with `squared` ∫ f v²."""
        tests, degree = (self._squares if squared else self._tests)[derivative], self._degree
        local = self._by_cell(values, degree + 1, degree + 1)
        out = np.empty((len(values), self._line.size, values.shape[2]))
        out[:, -1] = 0.0
        _multiply(tests[..., :-1, :], local, self._by_cell(out, degree, degree))
        shared = self._by_cell(out, degree, 1, first=degree)
        shared += _multiply(tests[..., -1:, :], local, np.empty(shared.shape))
        return out

    @property
    def _degree(self) -> int:
        return self._line.degree

    def _by_cell(self, grid: Array, step: int, count: int, first: int = 0) -> Array:
        """A view (batch, cells, count, columns) of the rows that each cell starts `step` apart."""
        turned = grid.T if grid.shape[2] == 1 else grid  # BLAS needs many columns
        batch, down, across = turned.strides
        shape = len(turned), self._line.cells, count, turned.shape[2]
        if not grid.size:
            return np.empty(shape)
        return np.ndarray(shape, float, grid, first * down, (batch, step * down, down, across))


def _multiply(tables: Array, local: Array, out: Array) -> Array:
    """out = tables @ local, in the form that NumPy hands to BLAS: `out` must be stored by rows."""
    if local.strides[-1] == local.itemsize:
        return np.matmul(np.ascontiguousarray(tables), local, out=out)
    turned = np.ascontiguousarray(tables.swapaxes(-1, -2))
    np.matmul(local.swapaxes(-1, -2), turned, out=out.swapaxes(-1, -2))
    return out
