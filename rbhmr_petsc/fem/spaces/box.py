"""The product of two lines. All work goes one direction at a time (sum factorisation)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...arrays import Array
from .direction import ProductSpace
from .line import Line
from .plane_space import Edges, PlaneSpace, as_columns
from .space import Space, Term
from .stencil import Stencil
from .transects import Transects

_FEW_COLUMNS = 12  # more, stored as rows, leave the cache: transposing them first is faster


class BoxSpace(PlaneSpace, ProductSpace):
    """The `lines` along η and ζ. Nodes, points and cells are numbered with ζ running fastest."""

    def __init__(self, y: Line, z: Line, extent: tuple[float, float] = (1.0, 1.0)) -> None:
        self.y, self.z, self.extent = y, z, extent
        self.degree, self.size = max(y.degree, z.degree), y.size * z.size
        self.mesh, self.cells = (y.cells, z.cells), y.cells * z.cells
        self.sides, self.dirichlet = (*y.sides, *z.sides), y.dirichlet | z.dirichlet
        self.variables = dict(zip(("eta", "zeta"), _product(y.points, z.points), strict=True))
        self.weights = np.outer(y.weights, z.weights).ravel()

    def with_lines(self, y: Line, z: Line) -> BoxSpace:
        """The same section with other lines."""
        return self if y is self.y and z is self.z else BoxSpace(y, z, self.extent)

    def with_degree(self, degree: int) -> BoxSpace:
        return self.with_lines(self.y.with_mesh(degree=degree), self.z.with_mesh(degree=degree))

    @cached_property
    def node_fractions(self) -> tuple[Array, Array]:
        return _product(self.y.node_fractions[0], self.z.node_fractions[0])

    @cached_property
    def point_cells(self) -> Array:
        y, z = (np.arange(len(line.points)) // (line.degree + 1) for line in self.lines)
        return (y[:, None] * self.z.cells + z).ravel()

    @property
    def pattern(self) -> tuple[Array, Array]:
        return self._product_pattern[:2]

    @cached_property
    def nonzeros(self) -> int:
        return self.y.nonzeros * self.z.nonzeros

    @cached_property
    def lumped(self) -> Array:
        return np.outer(self.y.lumped, self.z.lumped).ravel()

    @property
    def lines(self) -> tuple[Line, Line]:
        return self.y, self.z

    @cached_property
    def stencil(self) -> Stencil:
        return self.y.stencil.times(self.z.stencil)

    def unit_entries(self, derivative: int) -> Array:
        by_y, by_z = _orders(derivative)
        products = np.outer(self.z.unit_entries(by_z), self.y.unit_entries(by_y))
        return products.ravel()[self._product_pattern[2]]

    def at_points(self, nodal: Array, derivative: int = 0) -> Array:
        y, z, (by_y, by_z) = self.y.direction, self.z.direction, _orders(derivative)
        grid = _Grid(nodal, self.y.size, self.z.size)
        return grid.along_z(z.at_points, by_z).along_y(y.at_points, by_y).columns()

    def assemble_vector(self, values: Array, derivative: int = 0) -> Array:
        return self._assembled(values, derivative, squared=False)

    def assemble_diagonal(self, values: Array, derivative: int = 0) -> Array:
        return self._assembled(values, derivative, squared=True)

    def assemble_entries(self, terms: Iterable[Term]) -> Array:
        groups: dict[tuple[int, int], list[Term]] = defaultdict(list)
        for values, test, trial in terms:
            (y_test, z_test), (y_trial, z_trial) = _orders(test), _orders(trial)
            groups[z_test, z_trial].append((as_columns(self._on_grid(values)), y_test, y_trial))
        halves = (
            (self.y.assemble_entries(each).reshape(self.y.nonzeros, len(self.z.points), -1), pair)
            for pair, each in groups.items()
        )
        whole = self.z.assemble_entries((as_columns(_turned(h)), *pair) for h, pair in halves)
        order = self._product_pattern[2]
        return whole.reshape(len(order), -1).take(order, axis=0)

    def boundary(self, side: str) -> Edges:
        return self._boundaries[side]

    def transects(self, side: str | None = None) -> dict[int, Transects]:
        if side is None:
            return {axis: self._transects(axis) for axis in (0, 1)}
        edges, line = self.boundary(side), self.lines[axis := int(side in self.y.sides)]
        return {axis: Transects(edges, edges.patches, np.arange(line.cells), line.widths)}

    @property
    def cell_sizes(self) -> list[Array]:
        return list(_product(self.y.cell_sizes[0], self.z.cell_sizes[0]))

    @property
    def patches(self) -> Array:
        grid = self.y.patches[:, None, :, None] * len(self.z.points) + self.z.patches[:, None]
        return grid.reshape(self.cells, *grid.shape[2:])

    def probe(self, nodal: Array, fractions: Sequence[Array], derivative: int = 0) -> Array:
        (y_first, y_shapes), (z_first, z_shapes) = (
            line.shapes_at(each, order)
            for line, each, order in zip(
                self.lines, np.broadcast_arrays(*fractions), _orders(derivative), strict=True
            )
        )
        first = y_first * self.z.size + z_first
        level = nodal[first]
        out = np.zeros(level.shape) if derivative else level.astype(float)
        for i, j in np.ndindex(self.y.degree + 1, self.z.degree + 1):
            shape = y_shapes[..., i, None] * z_shapes[..., j, None]
            out += shape * (nodal[first + i * self.z.size + j] - level)
        return out

    def interpolated(self, other: Space, nodal: Array) -> Array:
        if other is self or not isinstance(other, BoxSpace):
            return super().interpolated(other, nodal)

        return self.transferred(other, nodal, lambda old, new, data: new.interpolated(old, data))

    def transferred(
        self, other: BoxSpace, nodal: Array, transfer: Callable[[Line, Line, Array], Array]
    ) -> Array:
        """Columns (other.size, r) at this box's nodes, by a `transfer` from line to line."""

        def along(grid: Array, old: Line, new: Line) -> Array:
            moved = transfer(old, new, as_columns(grid.swapaxes(0, 1)))
            return moved.reshape(new.size, len(grid), grid.shape[2]).swapaxes(0, 1)

        grid = _Grid(nodal, other.y.size, other.z.size)
        return grid.along_z(along, other.z, self.z).along_y(along, other.y, self.y).columns()

    def capped(self, intervals: int) -> BoxSpace:
        return self.with_lines(self.y.capped(intervals), self.z.capped(intervals))

    def coarser(self) -> tuple[BoxSpace, Any] | None:
        """A direction whose cells are much the longer waits until the other has caught up."""
        from scipy import sparse

        steps = [size / (line.size - 1) for size, line in zip(self.extent, self.lines, strict=True)]
        levels = [line.coarser() for line in self.lines]
        if not any(levels):
            return None
        shortest = min(step for step, level in zip(steps, levels, strict=True) if level)
        (y, by_y), (z, by_z) = (
            level if level and step < 2 * shortest else (line, sparse.identity(line.size))
            for line, level, step in zip(self.lines, levels, steps, strict=True)
        )
        return self.with_lines(y, z), sparse.kron(by_y, by_z, format="csr")

    def linear_cells(self) -> Array:
        nodes = np.arange(self.size).reshape(self.y.size, self.z.size)
        corners = nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]
        return np.stack(corners, axis=-1).reshape(-1, 4)

    def arrays(self) -> dict[str, Array]:
        degrees = np.array([self.y.degree, self.z.degree])
        return {"y_edges": self.y.edges, "z_edges": self.z.edges, "degrees": degrees}

    def fast_inverse(self) -> Callable[[Sequence[Any], Array], Array]:
        return self.shifted_inverse

    def shifted_inverse(self, weights: Sequence[Any], loads: Array) -> Array:
        """(w₀ M + w₁ K_η + w₂ K_ζ)⁻¹ on loads (free, k), by fast diagonalisation.

        w₀ may hold one number for each load.
        """
        y, z = self._eigenbases
        rows = np.ascontiguousarray(loads.T)  # BLAS takes no other strides
        grid = rows.reshape(len(rows), self.y.free_count, self.z.free_count)
        spectrum = y.analyse(z.analyse(grid).swapaxes(1, 2))
        across = weights[1] * y.eigenvalues + weights[2] * z.eigenvalues[:, None]
        spectrum /= np.reshape(weights[0], (-1, 1, 1)) + across
        return z.synthesise(y.synthesise(spectrum).swapaxes(1, 2)).reshape(rows.shape).T

    @cached_property
    def _harmonic(self) -> Callable[[Array], Array]:
        width, height = self.extent
        return partial(self.shifted_inverse, (0.0, height / width, width / height))

    @cached_property
    def _eigenbases(self) -> list[Any]:
        from .eigenbasis import eigenbasis

        return [eigenbasis(line) for line in self.lines]

    def _transects(self, axis: int) -> Transects:
        """Those of one line, at two Gauss points of each cell of the other."""
        line, other = self.lines[axis], self.lines[1 - axis]
        own, chosen = line.transects()[0], other.patches[:, [0, (other.degree + 2) // 2]].ravel()
        strides, count = (len(self.z.points), 1), len(chosen)
        points = own.points * strides[axis] + chosen[:, None, None] * strides[1 - axis]
        shifts = 2 * line.cells * np.arange(count)[:, None]
        return Transects(
            self,
            points.reshape(-1, line.degree + 1),
            np.tile(own.cells, count),
            np.outer(other.widths.repeat(2) / 2, own.measures).ravel(),
            np.tile(own.normals * np.eye(2)[axis], (count, 1)),
            np.where(own.partners < 0, -1, own.partners + shifts).ravel(),
            {side: (ends + shifts).ravel() for side, ends in own.sides.items()},
        )

    def _assembled(self, values: Array, derivative: int, squared: bool) -> Array:
        y, z, (by_y, by_z) = self.y.direction, self.z.direction, _orders(derivative)
        grid = _Grid(values, len(self.y.points), len(self.z.points))
        grid.along_y(y.assemble_vector, by_y, squared).along_z(z.assemble_vector, by_z, squared)
        return grid.columns()

    def _on_grid(self, values: Array) -> Array:
        columns = as_columns(values)
        return columns.reshape(len(self.y.points), len(self.z.points), columns.shape[1])

    @cached_property
    def _product_pattern(self) -> tuple[Array, Array, Array]:
        """Row starts, columns, and each entry's place in the grid (ζ's entries, η's entries)."""
        (y_starts, y_columns), (z_starts, z_columns) = self.y.pattern, self.z.pattern
        y_counts, z_counts = np.diff(y_starts), np.diff(z_starts)
        y_rows, z_rows = (np.repeat(np.arange(len(n)), n) for n in (y_counts, z_counts))
        starts = np.r_[0, np.cumsum(np.outer(y_counts, z_counts))]
        places = (
            starts[y_rows * self.z.size + z_rows[:, None]]
            + (np.arange(len(y_rows)) - y_starts[y_rows]) * z_counts[z_rows, None]
            + (np.arange(len(z_rows)) - z_starts[z_rows])[:, None]
        )
        order = np.empty(places.size, int)
        order[places.ravel()] = np.arange(places.size)
        return starts, (y_columns * self.z.size + z_columns[:, None]).ravel()[order], order

    @cached_property
    def _boundaries(self) -> dict[str, Edges]:
        nodes, found = np.arange(self.size).reshape(self.y.size, self.z.size), {}
        for normal, along, rows in ((self.y, self.z, nodes), (self.z, self.y, nodes.T)):
            ones = np.ones(len(along.points))
            for end, side in enumerate(normal.sides):
                variables = {
                    normal.name: end * ones,
                    f"n_{normal.name}": (2 * end - 1) * ones,
                    along.name: along.points,
                    f"n_{along.name}": 0 * ones,
                }
                edge_nodes = along.by_cell(rows[-end][:, None])[..., 0]
                shapes = along.element.shapes[0]
                found[side] = Edges(self, edge_nodes, shapes, variables, along.weights)
        return found


class _Grid:
    """Columns (η·ζ, ...) on which maps act one direction at a time, in whichever order of memory.

    A map takes an array (before, n, after) and changes n.
    """

    def __init__(self, values: Array, y: int, z: int) -> None:
        columns, self._tail = as_columns(values), values.shape[1:]
        count, (down, across) = columns.shape[1], columns.strides
        self._by_rows = count == 1 or (count <= _FEW_COLUMNS and 0 < down < across)
        self._values = np.ascontiguousarray(columns.T if self._by_rows else columns, dtype=float)
        self._shape = [count, y, z, 1] if self._by_rows else [1, y, z, count]

    def along_y(self, apply: Callable[..., Array], *arguments: Any) -> _Grid:
        before, y, z, after = self._shape
        self._values = apply(self._values.reshape(before, y, z * after), *arguments)
        self._shape[1] = self._values.shape[1]
        return self

    def along_z(self, apply: Callable[..., Array], *arguments: Any) -> _Grid:
        before, y, z, after = self._shape
        self._values = apply(self._values.reshape(before * y, z, after), *arguments)
        self._shape[2] = self._values.shape[1]
        return self

    def columns(self) -> Array:
        before, y, z, after = self._shape
        out = self._values.reshape(before, y * z).T if self._by_rows else self._values
        return out.reshape(y * z, *self._tail)


def _orders(derivative: int) -> tuple[int, int]:
    return int(derivative == 1), int(derivative == 2)


def _product(y: Array, z: Array) -> tuple[Array, Array]:
    return np.repeat(y, len(z)), np.tile(z, len(y))


def _turned(grid: Array) -> Array:
    return np.ascontiguousarray(grid.swapaxes(0, 1))
