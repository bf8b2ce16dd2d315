"""What the spaces on two-dimensional sections share: edges, transfers and factorisations."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from .space import Boundary, Space, Term

_ROUNDING = 1e-13


class PlaneSpace(Space):
    """A space in (η, ζ). `extent` is the section's typical size along y and z.

    Its `cells` are numbered, and `point_cells` says in which each Gauss point lies.
    """

    dimension = 2
    extent: tuple[float, float]

    @property
    @abstractmethod
    def point_cells(self) -> Array:
        """Shape (points,)."""

    @abstractmethod
    def assemble_diagonal(self, values: Array, derivative: int = 0) -> Array:
        """∫ f v² for each basis function v, or its derivative: (points, ...) → (size, ...)."""

    @abstractmethod
    def linear_cells(self) -> Array:
        """Anticlockwise triangles or quadrilaterals of nodes, (k, 3) or (k, 4), to draw with."""

    @abstractmethod
    def arrays(self) -> dict[str, Array]:
        """Plain arrays from which `plane_spaces.restored` rebuilds this space."""

    def places(self, rows: Array, columns: Array) -> Array:
        """Where pairs of nodes lie in the `pattern`."""
        return np.searchsorted(self._codes, rows * self.size + columns)

    def diagonal(self, derivative: int) -> Array:
        return self._diagonals[derivative]

    def unit_entries(self, derivative: int) -> Array:
        if derivative not in self._unit_entries:
            self._unit_entries[derivative] = super().unit_entries(derivative)
        return self._unit_entries[derivative]

    def matrix(self, entries: Array) -> Any:
        matrix = copy(self._empty_matrix)  # shares the indices, which SciPy would check again
        matrix.data = np.ascontiguousarray(entries)
        return matrix

    def laplacian(self) -> Array:
        """The entries (nonzeros,) of the stiffness matrix on a section of this `extent`."""
        width, height = self.extent
        return self.unit_entries(1) * (height / width) + self.unit_entries(2) * (width / height)

    def extended(self, values: Array) -> Array:
        """The discrete harmonic extension."""
        out = np.zeros((self.size, values.shape[1]))
        if values.size:
            level = values[0]  # taken out, so that constants stay exact
            out[self.fixed] = values - level
            if self.free_count and out.any():
                out[self.free] = self._harmonic(-(self.matrix(self.laplacian()) @ out)[self.free])
            out += level
            out[self.fixed] = values
        return out

    def factorised(self, entries: Array) -> Callable[[Array], Array]:
        from ...linalg.sparse_lu import SparseLU

        starts, columns, kept = self.free_pattern
        matrix, probe = self.matrix(entries), np.random.default_rng(0).random(self.size)
        skew = np.abs(matrix @ probe - probe @ matrix)
        is_symmetric = (skew <= _ROUNDING * (self.matrix(np.abs(entries)) @ probe)).all()
        return SparseLU(starts, columns, entries[kept], bool(is_symmetric))

    @cached_property
    def _harmonic(self) -> Callable[[Array], Array]:
        return self.factorised(self.laplacian())

    @cached_property
    def _diagonals(self) -> list[Array]:
        return [self.assemble_diagonal(np.ones(len(self.weights)), k) for k in range(3)]

    @cached_property
    def _empty_matrix(self) -> Any:
        return super().matrix(np.zeros(len(self.pattern[1])))

    @cached_property
    def _unit_entries(self) -> dict[int, Array]:
        return {}

    @cached_property
    def _codes(self) -> Array:
        starts, columns = self.pattern
        return np.repeat(np.arange(self.size) * self.size, np.diff(starts)) + columns


class Edges(Boundary):
    """Cells' edges on a side of a plane `space`. Integrals there test with values alone.

    `edge_nodes` is (edges, n), and `shapes` (g, n) holds the n shape functions at the g points
    that each edge has.
    """

    def __init__(
        self,
        space: PlaneSpace,
        edge_nodes: Array,
        shapes: Array,
        variables: dict[str, Array],
        weights: Array,
    ) -> None:
        self._space, self.edge_nodes, self._shapes = space, edge_nodes, shapes
        self.variables, self.weights, self.nodes = variables, weights, np.unique(edge_nodes)

    @property
    def links(self) -> Array:
        return np.column_stack([self.edge_nodes[:, :-1].ravel(), self.edge_nodes[:, 1:].ravel()])

    @property
    def patches(self) -> Array:
        return np.arange(len(self.weights)).reshape(len(self.edge_nodes), -1)

    def at_points(self, nodal: Array, derivative: int = 0) -> Array:
        if derivative:
            place = [self.variables["eta"], self.variables["zeta"]]
            values = self._space.probe(as_columns(nodal), place, derivative)
        else:
            values = self._shapes @ as_columns(nodal)[self.edge_nodes]
        return values.reshape(len(self.weights), *nodal.shape[1:])

    def assemble_vector(self, values: Array, derivative: int = 0) -> Array:
        return self._tested(self._shapes, values)

    def assemble_diagonal(self, values: Array, derivative: int = 0) -> Array:
        """As for a `PlaneSpace`."""
        return self._tested(self._shapes**2, values)

    def assemble_entries(self, terms: Iterable[Term]) -> Array:
        pairs = np.einsum("ga,gb->abg", self._shapes, self._shapes).reshape(-1, len(self._shapes))
        total = np.sum([values for values, _, _ in terms], axis=0)
        return self._to_entries @ _rows(pairs @ self._by_edge(total))

    def _tested(self, tests: Array, values: Array) -> Array:
        local = tests.T @ self._by_edge(values)
        return (self._to_nodes @ _rows(local)).reshape(self._space.size, *values.shape[1:])

    def _by_edge(self, values: Array) -> Array:
        weighted = self.weights[:, None] * as_columns(values)
        return weighted.reshape(len(self.edge_nodes), len(self._shapes), weighted.shape[1])

    @cached_property
    def _to_nodes(self) -> Any:
        return summation(self.edge_nodes, self._space.size)

    @cached_property
    def _to_entries(self) -> Any:
        places = self._space.places(self.edge_nodes[:, :, None], self.edge_nodes[:, None])
        return summation(places, len(self._space.pattern[1]))


def summation(targets: Array, size: int) -> Any:
    """The sparse matrix (size, targets.size) that adds each row of an array to its target."""
    from scipy import sparse

    parts = np.ones(targets.size), targets.ravel(), np.arange(targets.size + 1)
    return sparse.csc_matrix(parts, shape=(size, targets.size))


def as_columns(array: Array) -> Array:
    """(n, ...) as (n, k), also where it is empty."""
    return array.reshape(len(array), math.prod(array.shape[1:]))


def _rows(local: Array) -> Array:
    return local.reshape(local.shape[0] * local.shape[1], local.shape[2])
