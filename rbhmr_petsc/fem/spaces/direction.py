"""A line's maps between nodes and Gauss points, along one direction of a grid.

Arrays are (before, nodes or points, after) in C order. Each map is a batch of small matrix
products on views, so no array is ever transposed in memory.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array
from .space import Space

if TYPE_CHECKING:
    from .line import Line


class Direction:
    """A line as one direction of a grid."""

    def __init__(self, line: Line) -> None:
        # No reference to the line, which keeps this: the cycle would hold memory.
        self._degree, self._cells, self._size = line.degree, line.cells, line.size
        values, slopes = line.element.shapes
        widths, weights = line.widths[:, None, None], line.element.weights
        # Slopes come from differences, so that a large level costs no digits in a thin cell.
        self._trials = values, slopes[:, :0:-1].cumsum(axis=1)[:, ::-1] / widths
        self._tests = values.T * weights * widths, slopes.T * weights
        self._squares = (values.T**2 * weights * widths, slopes.T**2 * weights / widths)

    def at_points(self, nodal: Array, derivative: int) -> Array:
        """Values or slopes at the points."""
        out, degree = (
            np.empty((len(nodal), self._cells * (self._degree + 1), nodal.shape[2])),
            self._degree,
        )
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
        out = np.empty((len(values), self._size, values.shape[2]))
        out[:, -1] = 0.0
        _multiply(tests[..., :-1, :], local, self._by_cell(out, degree, degree))
        shared = self._by_cell(out, degree, 1, first=degree)
        shared += _multiply(tests[..., -1:, :], local, np.empty(shared.shape))
        return out

    def _by_cell(self, grid: Array, step: int, count: int, first: int = 0) -> Array:
        """A view (batch, cells, count, columns) of the rows that each cell starts `step` apart."""
        turned = grid.T if grid.shape[2] == 1 else grid  # BLAS needs many columns
        batch, down, across = turned.strides
        shape = len(turned), self._cells, count, turned.shape[2]
        if not grid.size:
            return np.empty(shape)
        return np.ndarray(shape, float, grid, first * down, (batch, step * down, down, across))


class ProductSpace(Space):
    """A product of its `lines`, whose maps act one direction at a time."""

    def evaluated(self, rows: Array) -> list[Array]:
        """Only the values are interpolated. Each derivative then costs one product more."""
        lines = self.lines
        shape, values = [len(rows), *(line.size for line in lines)], np.ascontiguousarray(rows)
        for axis, line in reversed(list(enumerate(lines, 1))):
            values = line.direction.at_points(_around(values, shape, axis), 0)
            shape[axis] = values.shape[1]
        slopes = (line.differentiated(_around(values, shape, k)) for k, line in enumerate(lines, 1))
        return [each.reshape(len(rows), -1) for each in (values, *slopes)]

    def tested(self, parts: Mapping[int, Array]) -> Array:
        lines = self.lines
        shape, total = [-1, *(len(line.points) for line in lines)], parts.get(0)
        for axis in sorted(parts.keys() - {0}):
            part = lines[axis - 1].differentiated(_around(parts[axis], shape, axis), adjoint=True)
            part = part.reshape(parts[axis].shape)
            total = part if total is None else np.add(total, part, out=part)
        assert total is not None
        count = len(total)
        for axis, line in enumerate(lines, 1):
            total = line.direction.assemble_vector(_around(total, shape, axis), 0)
            shape[axis] = line.size
        return total.reshape(count, -1)

    def rough_energies(self, rows: Array, weights: Sequence[float]) -> Array:
        lines = self.lines
        grid, total = rows.reshape(len(rows), *(line.size for line in lines)), np.zeros(len(rows))
        for axis, weight in enumerate(weights):
            squares = np.diff(grid, axis=axis + 1)
            squares *= squares
            for other, line in reversed(list(enumerate(lines))):
                squares = squares @ (1 / line.steps if other == axis else line.lumped)
            total += weight * squares
        return total


def _around(grid: Array, shape: list[int], axis: int) -> Array:
    return np.ascontiguousarray(grid).reshape(-1, shape[axis], math.prod(shape[axis + 1 :]))


def _multiply(tables: Array, local: Array, out: Array) -> Array:
    """out = tables @ local, in the form that NumPy hands to BLAS: `out` must be stored by rows."""
    if local.strides[-1] == local.itemsize:
        return np.matmul(np.ascontiguousarray(tables), local, out=out)
    turned = np.ascontiguousarray(tables.swapaxes(-1, -2))
    np.matmul(local.swapaxes(-1, -2), turned, out=out.swapaxes(-1, -2))
    return out
