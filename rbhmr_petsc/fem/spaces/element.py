"""Lagrange elements on the unit interval, and a run of cells that carry them."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache, cached_property

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.polynomial import legendre

from ...arrays import Array
from .space import PointSet, Term


class Element:
    """Degree K, with K + 1 Gauss `points` and their `weights`.

    The `nodes` are Gauss–Lobatto points, which keep the basis well conditioned at any degree.
    `shapes[derivative]` has shape (points, nodes).
    """

    def __init__(self, degree: int) -> None:
        inner = np.sort(legendre.legroots(legendre.legder([0] * degree + [1])).real)
        self.degree, self.nodes = degree, (np.r_[-1, (inner - inner[::-1]) / 2, 1] + 1) / 2
        points, weights = legendre.leggauss(degree + 1)
        self.points, self.weights = (points + 1) / 2, weights / 2
        self._series = np.linalg.inv(legendre.legvander(2 * self.nodes - 1, degree))
        self.shapes = np.array([self.shapes_at(self.points, order) for order in (0, 1)])
        products = np.einsum("iga,jgb,g->ijabg", self.shapes, self.shapes, self.weights)
        # From values at the points to slopes there, and its adjoint under the weights.
        slopes = self.shapes[1] @ np.linalg.inv(self.shapes[0])
        self.collocation = slopes, slopes.T * self.weights / self.weights[:, None]
        self.pairs = products.reshape(2, 2, -1, degree + 1)

    @cached_property
    def to_series(self) -> Array:
        """From values at the points to the Legendre series through them: (points, terms)."""
        return np.linalg.inv(legendre.legvander(2 * self.points - 1, self.degree)).T

    @cached_property
    def to_ends(self) -> Array:
        """From those values to the polynomial's at 0 and 1: (points, 2)."""
        return self.through_points(np.array([0.0, 1.0])).T

    def through_points(self, offsets: Array) -> Array:
        """The Lagrange polynomials of the points, at offsets (...) in [0, 1]: (..., K + 1)."""
        return legendre.legvander(2 * offsets - 1, self.degree) @ self.to_series.T

    def shapes_at(self, offsets: Array, derivative: int = 0) -> Array:
        """The shape functions or their derivatives at offsets (...) in [0, 1]: (..., K + 1)."""
        series = legendre.legder(self._series, derivative, scl=2)
        table = legendre.legvander(2 * offsets - 1, len(series) - 1) @ series
        return table.reshape(*np.shape(offsets), self.degree + 1)


element_of = cache(Element)


class Cells(PointSet):
    """Consecutive cells of the given `widths`. Cell c has the nodes cK to (c + 1)K."""

    def __init__(
        self, element: Element, widths: Array, variables: dict[str, Array], weights: Array
    ) -> None:
        self.element, self.widths = element, widths
        self.variables, self.weights = variables, weights
        self.degree, self.cells = element.degree, len(widths)
        self.size = self.cells * self.degree + 1
        self.nonzeros = self.cells * self.degree * (self.degree + 2) + 1

    @property
    def patches(self) -> Array:
        return np.arange(len(self.weights)).reshape(self.cells, -1)

    @cached_property
    def steps(self) -> Array:
        """The distances between neighbouring nodes."""
        return np.outer(self.widths, np.diff(self.element.nodes)).ravel()

    @cached_property
    def lumped(self) -> Array:
        """The integrals of the basis functions, which are the mass matrix's row sums."""
        return self.assemble_vector(np.ones(len(self.weights)))

    def at_points(self, nodal: Array, derivative: int = 0) -> Array:
        if self.degree == 1:
            return self._linear_at_points(nodal, derivative)
        local, shapes = self.by_cell(_as_columns(nodal)), self.element.shapes[derivative]
        if derivative:  # from differences, so that a large level costs no digits in a thin cell
            out = self._scaled(shapes[:, 1:], -1) @ (local[:, 1:] - local[:, :1])
        else:
            out = shapes @ local
        return out.reshape(len(self.weights), *nodal.shape[1:])

    def assemble_vector(self, values: Array, derivative: int = 0) -> Array:
        tests = self.element.shapes[derivative].T * self.element.weights
        local = self._scaled(tests, 1 - derivative) @ self._by_point(_as_columns(values))
        return _overlapped(local).reshape(self.size, *values.shape[1:])

    def assemble_entries(self, terms: Iterable[Term]) -> Array:
        total, *others = (
            self._scaled(self.element.pairs[test, trial], 1 - test - trial) @ self._by_point(values)
            for values, test, trial in terms
        )
        for other in others:
            total += other
        return _overlapped(total)

    def differentiated(self, values: Array, adjoint: bool = False) -> Array:
        """The slopes of a function from its `values` (before, points, after).

        With `adjoint`, the g for which ∫ g v = ∫ `values` v′.
        """
        table, count = self.element.collocation[adjoint], self.degree + 1
        if values.shape[2] > 1:
            local = values.reshape(len(values), self.cells, count, values.shape[2])
            return (self._scaled(table, -1) @ local).reshape(values.shape)
        slopes = (values.reshape(-1, count) @ table.T).reshape(len(values), -1)
        slopes *= np.repeat(1 / self.widths, count)
        return slopes[..., None]

    def stiffness_root(self, nodal: Array, derivative: int = 1) -> Array:
        """As for a `Space`."""
        if self.degree == 1:  # slopes are constant in a cell, so one point stands for both
            return (nodal[1:] - nodal[:-1]) / np.sqrt(self.widths)[:, None]
        return np.sqrt(self.weights)[:, None] * self.at_points(nodal, 1)

    def by_cell(self, nodal: Array) -> Array:
        """A read-only view (cells, K + 1, r) of nodal columns (size, r)."""
        assert len(nodal) == self.size
        down, across = nodal.strides
        shape = self.cells, self.degree + 1, nodal.shape[1]
        strides = self.degree * down, down, across
        if not (nodal.size and nodal.flags.forc):
            return as_strided(nodal, shape, strides, writeable=False)
        view: Array = np.ndarray(shape, nodal.dtype, nodal, 0, strides)  # at a tenth of the cost
        view.flags.writeable = False
        return view

    def _by_point(self, values: Array) -> Array:
        # BLAS cannot take an array that was broadcast, and NumPy's own loop is slow.
        values = np.ascontiguousarray(values) if 0 in values.strides else values
        return values.reshape(self.cells, self.degree + 1, values.shape[1])

    def _scaled(self, table: Array, power: int) -> Array:
        return table * self.widths[:, None, None] ** power if power else table

    def _linear_at_points(self, nodal: Array, derivative: int) -> Array:
        rise = nodal[1:] - nodal[:-1]
        out = np.empty_like(nodal, shape=(2 * len(rise), *nodal.shape[1:]), dtype=float)
        if derivative:
            out[0::2] = out[1::2] = (rise.T / self.widths).T
            return out
        for index, offset in enumerate(self.element.points):
            np.add(nodal[:-1], offset * rise, out=out[index::2])
        return out


def _as_columns(array: Array) -> Array:
    return array if array.ndim == 2 else array.reshape(len(array), int(np.prod(array.shape[1:])))


def _overlapped(local: Array) -> Array:
    """Join the cells' rows (cells, n, k), adding each cell's last to the next one's first.

    That assembles vectors, and matrices in CSR order too.
    """
    cells, count, width = local.shape
    out = np.empty((cells * (count - 1) + 1, width))
    out[:-1].reshape(cells, count - 1, width)[:] = local[:, :-1]
    out[-1] = 0.0
    out[count - 1 :: count - 1] += local[:, -1]
    return out
