"""What the solvers know of a finite element space, be it along x or across the section.

Methods act along the first array axis, but for `evaluated` and `tested`. A `derivative` is 0 for
the value, and k for the derivative by the space's k-th coordinate.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ...arrays import Array
from ...ranges import evenly

if TYPE_CHECKING:
    from .line import Line
    from .stencil import Stencil
    from .transects import Transects

# Coefficients at the points, shape (points, k), with the test and the trial function's derivative.
Term = tuple[Array, int, int]
# Of a richer space: a solution that is even or odd on a cell gains nothing from one more degree.
RICHER_DEGREES = 2
_NEAR = 1e-9  # of its size: a point this far outside a space counts as on the boundary


class PointSet(ABC):
    """A quadrature rule on a space's domain or boundary, with the space's functions on it.

    `variables` holds each coordinate of the points by name, and on a section's boundary the
    outward unit normal too, as `n_eta` and `n_zeta`. They and `weights` have shape (points,).
    """

    variables: dict[str, Array]
    weights: Array

    def spread(self, count: int) -> Array:
        """The indices of up to `count` points from all over the set."""
        total = len(self.weights)
        if "zeta" not in self.variables or count >= total:
            return evenly(count, total)
        # Equal strides through a grid of points could all fall on one line.
        strata = np.arange(count) + np.random.default_rng(0).random(count)
        return np.unique((strata * total / count).astype(int))

    @property
    def patches(self) -> Array:
        """The points' indices as a grid of Gauss points on each cell: (cells, n, ...)."""
        return np.arange(len(self.weights))

    @abstractmethod
    def at_points(self, nodal: Array, derivative: int = 0) -> Array:
        """Nodal values (size, ...) → values or derivatives (points, ...)."""

    @abstractmethod
    def assemble_vector(self, values: Array, derivative: int = 0) -> Array:
        """∫ f v for each basis function v, or its derivative: (points, ...) → (size, ...)."""

    @abstractmethod
    def assemble_entries(self, terms: Iterable[Term]) -> Array:
        """The k matrices Σ ∫ c v w, as entries (nonzeros, k) in the space's `pattern`."""


class Boundary(PointSet):
    """A part of a space's boundary. `nodes` are those whose functions do not vanish on it."""

    nodes: Array

    @property
    def links(self) -> Array:
        """The pairs of neighbouring nodes on it, shape (n, 2)."""
        return np.zeros((0, 2), int)


class Vertex(Boundary):
    """The first (0) or last (−1) node of a space with `size` nodes and `nonzeros` entries."""

    def __init__(self, index: int, size: int, nonzeros: int, variables: dict[str, Array]) -> None:
        self._index, self._size, self._nonzeros = index, size, nonzeros
        self.variables, self.weights, self.nodes = variables, np.ones(1), np.array([index % size])

    def at_points(self, nodal: Array, derivative: int = 0) -> Array:
        return nodal[self.nodes]

    def assemble_vector(self, values: Array, derivative: int = 0) -> Array:
        return self._placed(values, self._size)

    def assemble_entries(self, terms: Iterable[Term]) -> Array:
        return self._placed(np.sum([values for values, _, _ in terms], axis=0), self._nonzeros)

    def _placed(self, values: Array, length: int) -> Array:
        out = np.zeros((length, *values.shape[1:]))
        out[self._index] = values[0]
        return out


class Space(PointSet):
    """Continuous Lagrange elements, with the Gauss rule that integrates their mass matrix.

    dimension, degree, size   the number of coordinates, the elements' degree, the number of nodes
    cells                     the number of cells
    mesh                      the numbers of cells that describe the mesh in a report
    sides, dirichlet          the names of the boundary's parts, and those on which p is given
    """

    dimension: int
    degree: int
    size: int
    cells: int
    mesh: tuple[int, ...]
    sides: tuple[str, ...]
    dirichlet: frozenset[str]

    @property
    @abstractmethod
    def node_fractions(self) -> tuple[Array, ...]:
        """Each coordinate (size,) of the nodes, scaled to run from 0 to 1."""

    @property
    @abstractmethod
    def pattern(self) -> tuple[Array, Array]:
        """The row starts and the sorted columns of its matrices, in CSR form, over all nodes."""

    @property
    @abstractmethod
    def lines(self) -> tuple[Line, ...]:
        """The lines whose product this space is; none if it is no product."""

    @property
    @abstractmethod
    def stencil(self) -> Stencil:
        """Linear elements between the same nodes."""

    def rough_energies(self, rows: Array, weights: Sequence[float]) -> Array:
        """About Σ_d w_d ∫ (∂_d v)² for each row v (k, size), cheaply: that of the `stencil`."""
        first, second = (rows.take(nodes, axis=1) for nodes in self.stencil.edges.T)
        return (first - second) ** 2 @ np.abs(np.dot(weights, self._conductances))

    @cached_property
    def _conductances(self) -> Array:
        return np.array([each @ np.ones(len(self.weights)) for each in self.stencil.to_edges])

    @abstractmethod
    def evaluated(self, rows: Array) -> list[Array]:
        """Functions as rows (k, size) → their values and each derivative, all (k, points)."""

    @abstractmethod
    def tested(self, parts: Mapping[int, Array]) -> Array:
        """Σ ∫ f_d ∂_d v for each basis function v: (k, points) by derivative d → (k, size)."""

    @abstractmethod
    def boundary(self, side: str) -> Boundary:
        """One of `sides`."""

    @abstractmethod
    def transects(self, side: str | None = None) -> dict[int, Transects]:
        """Through all cells, or all that make up a `side`; by direction, from 0 on."""

    @property
    @abstractmethod
    def cell_sizes(self) -> list[Array]:
        """For each coordinate the size of each Gauss point's cell, shape (points,)."""

    def contains(self, fractions: Sequence[Array] | Array) -> Array:
        """Whether points, given as for `probe`, lie in the space's domain or on its boundary."""
        return (
            np.max([np.abs(each - 0.5) for each in np.broadcast_arrays(*fractions)], 0)
            <= 0.5 + _NEAR
        )

    def with_patches(self) -> Self:
        """The same functions, with Gauss points that form `patches`."""
        return self

    @abstractmethod
    def probe(self, nodal: Array, fractions: Sequence[Array], derivative: int = 0) -> Array:
        """Nodal columns (size, r) at any points, given as in `node_fractions`: (..., r)."""

    @abstractmethod
    def capped(self, intervals: int) -> Space:
        """This space, or a coarser one with about `intervals` + 1 nodes in each direction."""

    @abstractmethod
    def coarser(self) -> tuple[Space, Any] | None:
        """The next multigrid level, with the sparse matrix (size, its size) that embeds it."""

    @abstractmethod
    def with_degree(self, degree: int) -> Self:
        """Other elements on the same mesh."""

    def richer(self) -> Self:
        """A space that holds this one and is much more accurate, to measure its error."""
        return self.with_degree(self.degree + RICHER_DEGREES)

    @abstractmethod
    def extended(self, values: Array) -> Array:
        """Smooth nodal columns (size, r) that take these values (fixed, r) at the `fixed` nodes."""

    @abstractmethod
    def factorised(self, entries: Array) -> Callable[[Array], Array]:
        """The inverse of a matrix (nonzeros,) on the free nodes, for loads (free, k)."""

    def fast_inverse(self) -> Callable[[Sequence[Any], Array], Array] | None:
        """A solver for constant coefficients that needs no factorisation, if there is one.

        It takes the weights of the mass and the stiffness matrices, and loads (free, k).
        """
        return None

    @cached_property
    def nonzeros(self) -> int:
        """The number of entries in the `pattern`."""
        return len(self.pattern[1])

    @property
    def node_variables(self) -> dict[str, Array]:
        """The coordinates (size,) of the nodes, by name."""
        return dict(zip(self.variables, self.node_fractions, strict=True))

    @cached_property
    def fixed(self) -> Array:
        """The nodes on Dirichlet sides, in rising order."""
        nodes = [self.boundary(side).nodes for side in self.dirichlet]
        return np.unique(np.concatenate([np.zeros(0, dtype=int), *nodes]))

    @cached_property
    def free(self) -> Array | slice:
        """An index of the other nodes."""
        return np.setdiff1d(np.arange(self.size), self.fixed)

    @property
    def free_count(self) -> int:
        """The number of free nodes."""
        return self.size - len(self.fixed)

    @cached_property
    def free_pattern(self) -> tuple[Array, Array, Array]:
        """The `pattern` among the free nodes, and the place of each entry in the whole one."""
        starts, columns = self.pattern
        number = np.full(self.size, -1)
        number[self.free] = np.arange(self.free_count)
        rows, columns = np.repeat(number, np.diff(starts)), number[columns]
        places = np.flatnonzero((rows >= 0) & (columns >= 0))
        free_starts = np.searchsorted(rows[places], np.arange(self.free_count + 1))
        return free_starts, columns[places], places

    @cached_property
    def lumped(self) -> Array:
        """A diagonal (size,) that is close to the mass matrix, and has the same sum."""
        diagonal = self.diagonal(0)
        return diagonal * (self.weights.sum() / diagonal.sum())

    def diagonal(self, derivative: int) -> Array:
        """∫ v² for each basis function v, or for its derivative; shape (size,)."""
        starts, columns = self.pattern
        on_diagonal = columns == np.repeat(np.arange(self.size), np.diff(starts))
        return self.unit_entries(derivative)[on_diagonal]

    def unit_entries(self, derivative: int) -> Array:
        """The mass matrix, or the stiffness matrix of one derivative; shape (nonzeros,)."""
        ones = np.ones((len(self.weights), 1))
        return self.assemble_entries([(ones, derivative, derivative)])[:, 0]

    def matrix(self, entries: Array) -> Any:
        """Entries (nonzeros,) as a SciPy CSR matrix over all nodes."""
        from scipy import sparse

        starts, columns = self.pattern
        return sparse.csr_matrix((entries, columns, starts), shape=(self.size, self.size))

    def stiffness_root(self, nodal: Array, derivative: int) -> Array:
        """Rows G with GᵀG = the products of the derivatives of the columns (size, r)."""
        return np.sqrt(self.weights)[:, None] * self.at_points(nodal, derivative)

    def interpolated(self, other: Space, nodal: Array) -> Array:
        """Columns (other.size, r) of another space, at this one's nodes."""
        return nodal if other is self else other.probe(nodal, self.node_fractions)

    def padded(self, free: Array) -> Array:
        """Values (free, ...) at the free nodes, extended by zero to all nodes."""
        out = np.zeros((self.size, *free.shape[1:]))
        out[self.free] = free
        return out

    def first_node(self) -> Vertex:
        """Node 0, as a boundary of one point."""
        place = {name: values[:1] for name, values in self.node_variables.items()}
        return Vertex(0, self.size, len(self.pattern[1]), place)
