"""Elements of any degree on any mesh of an interval. Evaluating them needs NumPy alone."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...arrays import Array
from ...ranges import evenly
from .direction import Direction, ProductSpace
from .element import Cells, element_of
from .space import Space, Vertex
from .stencil import Stencil
from .transects import Transects

_SIDES = {"x": ("left", "right"), "eta": ("bottom", "top"), "zeta": ("bottom", "top")}
_ROUNDING = 1e-13  # what is left of a vanishing shape function at a node that two meshes share


class Line(Cells, ProductSpace):
    """The coordinate `name` from `start` to `stop`.

    `mesh` is a number of equal cells, or the cells' `edges` as fractions that rise from 0 to 1.
    `dirichlet` may name other spaces' sides too.
    """

    dimension = 1

    def __init__(
        self,
        name: str,
        mesh: int | Sequence[float] | Array,
        degree: int = 1,
        dirichlet: Collection[str] = (),
        span: tuple[float, float] = (0.0, 1.0),
        sides: tuple[str, str] | None = None,
    ) -> None:
        self.name, self.span, self.sides = name, span, sides or _SIDES[name]
        self.start, self.length = span[0], span[1] - span[0]
        self.dirichlet = frozenset(self.sides).intersection(dirichlet)
        self.is_uniform = isinstance(mesh, int | np.integer)
        if isinstance(mesh, int | np.integer):
            self.edges, widths = np.linspace(0, 1, mesh + 1), np.full(mesh, self.length / mesh)
        else:
            self.edges = np.array(mesh, dtype=float)
            widths = np.diff(self.edges) * self.length
        element, self.mesh = element_of(degree), (len(widths),)
        starts = self.start + self.length * self.edges[:-1, None]
        self.points = (starts + widths[:, None] * element.points).ravel()
        weights = np.outer(widths, element.weights).ravel()
        super().__init__(element, widths, {name: self.points}, weights)

    @property
    def is_uniform_linear(self) -> bool:
        """Whether the fast kernels and transforms apply."""
        return self.is_uniform and self.degree == 1

    @cached_property
    def node_fractions(self) -> tuple[Array]:
        inner = self.edges[:-1, None] + np.diff(self.edges)[:, None] * self.element.nodes[:-1]
        return (np.append(inner, 1.0),)

    @cached_property
    def nodes(self) -> Array:
        """The nodes' coordinates, shape (size,)."""
        return np.append(self.start + self.length * self.node_fractions[0][:-1], self.span[1])

    @property
    def node_variables(self) -> dict[str, Array]:
        return {self.name: self.nodes}

    @cached_property
    def free(self) -> slice:
        first, last = (side in self.dirichlet for side in self.sides)
        return slice(int(first), self.size - int(last))

    @cached_property
    def neighbours(self) -> tuple[Array, Array]:
        """For each node, the first node that shares a cell with it, and one past the last."""
        nodes, degree = np.arange(self.size), self.degree
        first = np.maximum(nodes - 1, 0) // degree * degree
        return first, np.minimum((nodes // degree + 1) * degree + 1, self.size)

    @cached_property
    def pattern(self) -> tuple[Array, Array]:
        first, stop = self.neighbours
        starts = np.r_[0, np.cumsum(stop - first)]
        return starts, np.arange(starts[-1]) - np.repeat(starts[:-1] - first, stop - first)

    @cached_property
    def nearest_points(self) -> Array:
        """For each node, the index of a Gauss point beside it."""
        cell, place = np.divmod(np.arange(self.size), self.degree)
        return np.minimum(cell * (self.degree + 1) + place, len(self.points) - 1)

    @property
    def lines(self) -> tuple[Line]:
        return (self,)

    @cached_property
    def stencil(self) -> Stencil:
        return Stencil.of_cells(self)

    @cached_property
    def direction(self) -> Direction:
        """Its maps as a factor of a product of lines."""
        return Direction(self)

    def boundary(self, side: str) -> Vertex:
        end = self.sides.index(side)
        normal = {} if self.name == "x" else {f"n_{self.name}": np.array([2.0 * end - 1])}
        place = {self.name: np.array([self.span[end]]), **normal}
        return Vertex(-end, self.size, self.nonzeros, place)

    def transects(self, side: str | None = None) -> dict[int, Transects]:
        if side is not None:
            return {}
        cells, ends = np.arange(self.cells), np.arange(2 * self.cells)
        outward = 2 * (ends % 2) - 1
        partners = np.r_[-1, (ends + outward)[1:-1], -1]
        sides = dict(zip(self.sides, (ends[:1], ends[-1:]), strict=True))
        normals = 1.0 * outward[:, None]
        return {0: Transects(self, self.patches, cells, self.widths, normals, partners, sides)}

    @property
    def cell_sizes(self) -> list[Array]:
        return [self.widths.repeat(self.degree + 1)]

    def nodes_of(self, cells: slice) -> slice:
        """The nodes of a run of cells."""
        return slice(cells.start * self.degree, cells.stop * self.degree + 1)

    def owned_nodes(self, cells: slice) -> slice:
        """A run's free nodes, but for the one that it shares with the cell before it."""
        first, stop = (
            min(cell * self.degree + 1, self.free.stop) if cell else self.free.start
            for cell in (cells.start, cells.stop)
        )
        return slice(first, stop)

    def entries_of(self, rows: slice, columns: Array, first_cell: int) -> Array:
        """Where one entry of each row lies in the pattern of a run that begins at `first_cell`."""
        before = (self.nonzeros - 1) // self.cells * first_cell
        return self.pattern[0][rows] + columns - self.neighbours[0][rows] - before

    def points_of(self, cells: slice) -> slice:
        """The Gauss points of a run of cells."""
        return slice(cells.start * (self.degree + 1), cells.stop * (self.degree + 1))

    def part(self, cells: slice) -> Cells:
        """A run of cells, with its nodes and points counted from its start."""
        if cells == slice(0, self.cells):
            return self
        mine = self.points_of(cells)
        place = {self.name: self.points[mine]}
        return Cells(self.element, self.widths[cells], place, self.weights[mine])

    def fractions(self, coordinates: Array) -> Array:
        """Coordinates, scaled to run from 0 to 1."""
        return (coordinates - self.start) / self.length

    def probe(self, nodal: Array, fractions: Sequence[Array], derivative: int = 0) -> Array:
        """At a cell's edge, derivatives are those of the cell after it."""
        first, shapes = self.shapes_at(fractions[0], derivative)
        level = nodal[first]
        out = np.zeros(level.shape) if derivative else level.astype(float)
        for index in range(1, self.degree + 1):
            out += shapes[..., index, None] * (nodal[first + index] - level)
        return out

    def interpolated(self, other: Space, nodal: Array) -> Array:
        if not (isinstance(other, Line) and np.array_equal(other.edges, self.edges)):
            return super().interpolated(other, nodal)
        if other.degree == self.degree:
            return nodal
        local, shapes = other.by_cell(nodal), other.element.shapes_at(self.element.nodes[:-1])
        inner = local[:, :1] + shapes @ (local - local[:, :1])  # so that constants stay exact
        return np.vstack([inner.reshape(self.size - 1, nodal.shape[1]), nodal[-1:]])

    def with_mesh(self, mesh: int | Array | None = None, degree: int | None = None) -> Line:
        """The same interval and conditions, with other cells or another degree."""
        own = self.cells if self.is_uniform else self.edges
        return Line(
            self.name,
            own if mesh is None else mesh,
            degree or self.degree,
            self.dirichlet,
            self.span,
            (self.sides[0], self.sides[1]),
        )

    def capped(self, intervals: int) -> Line:
        """The degree falls first, since the cells' edges may follow the data."""
        if self.size - 1 <= intervals:
            return self
        if self.cells <= intervals:
            return self.with_mesh(degree=intervals // self.cells)
        kept = self.edges[evenly(intervals + 1, len(self.edges))]
        return self.with_mesh(intervals if self.is_uniform else kept, 1)

    def coarser(self) -> tuple[Line, Any] | None:
        """Linear elements; from those on, every other edge and the last."""
        if self.degree > 1:
            coarse = self.with_mesh(degree=1)
        elif self.free_count > 3:
            coarse = self.with_mesh(np.union1d(self.edges[::2], 1.0))
        else:
            return None
        return coarse, self.embedding(coarse)

    def with_degree(self, degree: int) -> Line:
        return self.with_mesh(degree=degree)

    def embedding(self, coarse: Line) -> Any:
        """The sparse matrix (size, coarse.size) that interpolates from another line."""
        from scipy import sparse

        first, shapes = coarse.shapes_at(self.node_fractions[0], 0)
        shapes[np.abs(shapes) < _ROUNDING] = 0.0
        columns = first[:, None] + np.arange(coarse.degree + 1)
        starts = (coarse.degree + 1) * np.arange(self.size + 1)
        matrix = sparse.csr_matrix(
            (shapes.ravel(), columns.ravel(), starts), shape=(self.size, coarse.size)
        )
        matrix.eliminate_zeros()
        return matrix

    def extended(self, values: Array) -> Array:
        ramp = self.node_fractions[0]
        blends = [1 - ramp, ramp] if len(values) == 2 else [np.ones(self.size)] * len(values)
        return np.reshape(blends, (len(values), self.size)).T @ values

    def factorised(self, entries: Array) -> Callable[[Array], Array]:
        from scipy.linalg import solve_banded

        bands = np.zeros((2 * self.degree + 1, self.size))
        bands.ravel()[self._band_places] = entries
        widths = self.degree, self.degree
        return partial(solve_banded, widths, bands[:, self.free], check_finite=False)

    @cached_property
    def _band_places(self) -> Array:
        starts, columns = self.pattern
        rows = np.repeat(np.arange(self.size), np.diff(starts))
        return (self.degree + rows - columns) * self.size + columns

    def shapes_at(self, fractions: Array, derivative: int) -> tuple[Array, Array]:
        """For points (...): the first node of each one's cell, and its shapes (..., K + 1)."""
        cell = np.clip(np.searchsorted(self.edges, fractions, side="right") - 1, 0, self.cells - 1)
        offsets = (fractions - self.edges[cell]) / (self.edges[cell + 1] - self.edges[cell])
        shapes = self.element.shapes_at(offsets, derivative)
        return cell * self.degree, shapes / self.widths[cell, None] if derivative else shapes
