"""Lagrange elements on a mesh of triangles. Evaluating them needs NumPy alone."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...problem.sections import EDGES
from ...ranges import TILE_POINTS, runs
from .element import element_of
from .locator import determinants, inverted
from .plane_space import Edges, PlaneSpace, as_columns, summation
from .space import Space, Term
from .stencil import Stencil
from .transects import Transects
from .triangle_element import (
    CORNERS,
    barycentric,
    collapsed_rule,
    edge_nodes,
    gauss_rule,
    lattice,
    shapes_at,
    subtriangles,
)
from .triangle_mesh import TriangleMesh
from .triangle_thinning import thinned

_ROUNDING = 1e-7  # of a patch's size: a point this far outside counts as on the boundary
# A section is thinned if it has so many times the triangles asked for, and is not cheap anyway.
_FINELY_DRAWN, _FEW_TRIANGLES = 2, 400
_ON_AN_EDGE = 1e-10  # a shape function below this is rounding, at a node on a coarse cell's edge
_GATHERED = 8 * TILE_POINTS  # nodal values at a time: they are read once, so need no cache
_OUTWARD = np.array([[0.0, -1.0], [1.0, 1.0], [-1.0, 0.0]])  # across each of `EDGES`


class TriangleSpace(PlaneSpace):
    """Elements of a `degree` on `triangles`. Points are numbered cell by cell.

    `rule` has rows (λ₁, λ₂, weight), and is by default the one that integrates the mass matrix.
    """

    def __init__(
        self,
        triangles: TriangleMesh,
        degree: int = 1,
        dirichlet: Collection[str] = (),
        extent: tuple[float, float] = (1.0, 1.0),
        rule: Array | None = None,
    ) -> None:
        self.triangles, self.degree, self.extent = triangles, degree, extent
        self.section, self.cells = triangles.section, len(triangles.triangles)
        self.sides = self.section.sides
        self.dirichlet = frozenset(self.sides).intersection(dirichlet)
        splits = triangles.splits or np.sqrt(self.cells / len(self.section.triangles))
        self.mesh = (round(splits * (2 if self.section.kind == "disc" else 1)),)
        self.cell_nodes, self._flat_nodes = triangles.nodes(degree)
        self.size = len(self._flat_nodes)
        self._rule = gauss_rule(degree) if rule is None else rule
        self._shapes = shapes_at(degree, self._rule[:, :2])
        position, jacobians = triangles.mapped(np.arange(self.cells)[:, None], self._rule[:, :2])
        self.variables = {"eta": position[..., 0].ravel(), "zeta": position[..., 1].ravel()}
        self.weights = (np.abs(determinants(jacobians)) * self._rule[:, 2]).ravel()
        # ∂λ_a/∂(coordinate d), as [d, a, point, cell]
        self._gradients = np.ascontiguousarray(inverted(jacobians).T)[..., None]

    def with_mesh(self, triangles: TriangleMesh, degree: int | None = None) -> TriangleSpace:
        """The same section and conditions on another mesh."""
        return TriangleSpace(triangles, degree or self.degree, self.dirichlet, self.extent)

    def with_degree(self, degree: int) -> TriangleSpace:
        return self if degree == self.degree else self.with_mesh(self.triangles, degree)

    def refined(self, marked: Array) -> TriangleSpace:
        """With the cells of these numbers cut in four."""
        return self.with_mesh(self.triangles.refined(marked, self.extent)) if len(marked) else self

    @cached_property
    def node_fractions(self) -> tuple[Array, Array]:
        local, points = lattice(self.degree)[:, 1:] / self.degree, np.empty((self.size, 2))
        points[self.cell_nodes] = self.triangles.mapped(np.arange(self.cells)[:, None], local)[0]
        return points[:, 0].clip(0, 1), points[:, 1].clip(0, 1)

    @cached_property
    def point_cells(self) -> Array:
        return np.repeat(np.arange(self.cells), len(self._rule))

    @property
    def point_quarters(self) -> Array:
        """Whether a cell's points lie in each of its three corners, or between; (points, 4)."""
        inside = barycentric(self._rule[:, :2]) > 1 / 2
        return np.c_[inside, ~inside.any(axis=1)].astype(float)

    @property
    def pattern(self) -> tuple[Array, Array]:
        return self._pairs[:2]

    @property
    def lines(self) -> tuple[()]:
        return ()

    @cached_property
    def stencil(self) -> Stencil:
        small = subtriangles(self.degree)
        centres = lattice(self.degree)[small, 1:].mean(axis=1) / self.degree
        nearest = np.linalg.norm(centres[:, None] - self._rule[:, :2], axis=2).argmin(axis=1)
        points = (len(self._rule) * np.arange(self.cells)[:, None] + nearest).ravel()
        corners = self.cell_nodes[:, small].reshape(-1, 3)
        nodes = np.column_stack(self.node_fractions)
        return Stencil.of_triangles(nodes, corners, points, len(self.weights))

    def evaluated(self, rows: Array) -> list[Array]:
        local = rows.take(self.cell_nodes, axis=1).reshape(-1, self.cell_nodes.shape[1])
        values, first, second = ((local @ each.T).reshape(len(rows), -1) for each in self._shapes)
        return [values, *(a * first + b * second for a, b in self._point_gradients)]

    def tested(self, parts: Mapping[int, Array]) -> Array:
        by_shape = {0: parts[0]} if 0 in parts else {}
        for derivative in parts.keys() - {0}:
            for shape, factor in enumerate(self._point_gradients[derivative - 1], 1):
                by_shape[shape] = by_shape.get(shape, 0.0) + factor * parts[derivative]
        local: Any = sum(
            (values * self.weights).reshape(-1, len(self._rule)) @ self._shapes[shape]
            for shape, values in by_shape.items()
        )
        nodes = self.cell_nodes.ravel()
        return np.array([np.bincount(nodes, row) for row in local.reshape(-1, len(nodes))])

    def at_points(self, nodal: Array, derivative: int = 0) -> Array:
        local = np.ascontiguousarray(as_columns(nodal)).take(self.cell_nodes, axis=0)
        if derivative:  # from differences, so that a large level costs no digits in a small cell
            local -= local[:, :1].copy()
        return (self._trials(derivative) @ local).reshape(len(self.weights), *nodal.shape[1:])

    def assemble_vector(self, values: Array, derivative: int = 0) -> Array:
        return self._tested(self._trials(derivative), values)

    def assemble_diagonal(self, values: Array, derivative: int = 0) -> Array:
        return self._tested(self._trials(derivative) ** 2, values)

    def assemble_entries(self, terms: Iterable[Term]) -> Array:
        by_shapes: dict[tuple[int, int], Array] = {}
        for values, test, trial in terms:
            weighted = self._weighted(values)
            for a, test_factor in self._factors(test):
                for b, trial_factor in self._factors(trial):
                    part = weighted * (test_factor * trial_factor)
                    by_shapes[a, b] = by_shapes[a, b] + part if (a, b) in by_shapes else part
        pairs = [np.einsum("gm,gn->mng", self._shapes[a], self._shapes[b]) for a, b in by_shapes]
        local = np.tensordot(np.concatenate(pairs, axis=2), np.vstack([*by_shapes.values()]), 1)
        return self._pairs[2] @ local.reshape(self._pairs[2].shape[1], local.shape[3])

    def boundary(self, side: str) -> Edges:
        return self._boundaries[side]

    def transects(self, side: str | None = None) -> dict[int, Transects]:
        """Inside, they lead from each edge to the corner opposite."""
        if side is not None:
            edges, cells = self.boundary(side), self.triangles.sides[side][0]
            return {0: Transects(edges, edges.patches, cells, edges.weights[edges.patches].sum(1))}
        line, cells = element_of(self.degree), np.arange(self.cells)
        # Off the middle, where an error that is odd along the edge would vanish.
        starts = np.array([1 - np.euler_gamma, np.euler_gamma]) @ CORNERS[EDGES]
        ways = CORNERS[3 - EDGES.sum(axis=1)] - starts
        local = starts[:, None] + line.points[:, None] * ways[:, None]
        rule = np.c_[local.reshape(-1, 2), np.tile(line.weights, 3) / 6]
        owner = TriangleSpace(self.triangles, self.degree, self.dirichlet, self.extent, rule)
        points = np.arange(len(owner.weights)).reshape(3 * self.cells, -1)
        outward = _normals(self.triangles.mapped(cells[:, None], starts)[1], _OUTWARD)
        normals, partners = np.zeros((2 * len(points), 2)), np.full(2 * len(points), -1)
        normals[::2], partners[::2] = outward.reshape(-1, 2), np.fmax(2 * self.triangles.facing, -1)
        sides = {name: 2 * (3 * at + edge) for name, (at, edge) in self.triangles.sides.items()}
        measures = owner.weights[points].sum(axis=1)
        return {0: Transects(owner, points, cells.repeat(3), measures, normals, partners, sides)}

    @property
    def cell_sizes(self) -> list[Array]:
        return [np.sqrt(2 * np.bincount(self.point_cells, self.weights))[self.point_cells]] * 2

    def with_patches(self) -> TriangleSpace:
        rule = collapsed_rule(self.degree)
        return TriangleSpace(self.triangles, self.degree, self.dirichlet, self.extent, rule)

    @property
    def patches(self) -> Array:
        """For a space `with_patches`."""
        return np.arange(len(self.weights)).reshape(self.cells, self.degree + 1, self.degree + 1)

    def probe(self, nodal: Array, fractions: Sequence[Array], derivative: int = 0) -> Array:
        """A point outside the section gets the value at a point inside nearby."""
        points = np.stack(np.broadcast_arrays(*fractions), axis=-1)
        cells, local, _ = self.triangles.located(points.reshape(-1, 2))
        values = self._evaluated(nodal, cells, local, derivative)
        return values.reshape(*points.shape[:-1], nodal.shape[1])

    def contains(self, fractions: Sequence[Array] | Array) -> Array:
        points = np.stack(np.broadcast_arrays(*fractions), axis=-1)
        depths = self.triangles.located(points.reshape(-1, 2), nearest=False)[2]
        return depths.reshape(points.shape[:-1]) >= -_ROUNDING

    def interpolated(self, other: Space, nodal: Array) -> Array:
        if other is self or not (
            isinstance(other, TriangleSpace) and other.section is self.section
        ):
            return super().interpolated(other, nodal)
        return other._evaluated(nodal, *self._nodes_in(other), 0)

    def capped(self, intervals: int) -> TriangleSpace:
        """The degree falls first, as on a line. A finely drawn section gets a stand-in."""
        most, triangles = 2 * intervals**2, self.triangles  # a square of nodes has so many cells
        degree = min(self.degree, max(int(np.sqrt(most / self.cells)), 1))
        while len(triangles.triangles) > most and triangles.parent is not None:
            triangles = triangles.parent
        if len(triangles.triangles) > most and triangles.splits != 1:
            splits = max(int(np.sqrt(most / len(self.section.triangles))), 1)
            triangles = TriangleMesh.uniform(self.section, splits)
        if len(triangles.triangles) > max(_FINELY_DRAWN * most, _FEW_TRIANGLES):
            section = thinned(self.section, intervals**2)
            triangles = triangles if section is self.section else TriangleMesh.uniform(section, 1)
        same = triangles is self.triangles and degree == self.degree
        return self if same else self.with_mesh(triangles, degree)

    def coarser(self) -> tuple[TriangleSpace, Any] | None:
        from scipy import sparse

        triangles = self.triangles if self.degree > 1 else self.triangles.coarser()
        if triangles is None:
            return None
        coarse = self.with_mesh(triangles, 1)
        cells, local = self._nodes_in(coarse)
        shapes = shapes_at(1, local)[0]
        shapes[shapes < _ON_AN_EDGE] = 0.0
        parts = shapes.ravel(), coarse.cell_nodes[cells].ravel(), 3 * np.arange(self.size + 1)
        matrix = sparse.csr_matrix(parts, shape=(self.size, coarse.size))
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return coarse, matrix

    def linear_cells(self) -> Array:
        cells = self.cell_nodes[:, subtriangles(self.degree)]
        clockwise = determinants(self._gradients[:, :, 0, :, 0].T) < 0
        return np.where(clockwise[:, None, None], cells[..., ::-1], cells).reshape(-1, 3)

    def arrays(self) -> dict[str, Array]:
        mesh, section = self.triangles, self.section
        edges = [np.insert(each, 2, k, axis=1) for k, each in enumerate(section.groups.values())]
        return {
            "degrees": np.array([self.degree]),
            "rule": self._rule,
            "points": mesh.points,
            "triangles": mesh.triangles,
            "patches": mesh.patches,
            "splits": np.array([mesh.splits]),
            "patch_points": section.points,
            "patch_triangles": section.triangles,
            "bulges": section.bulges,
            "side_edges": np.vstack(edges),
            "bounds": np.array(section.bounds),
        }

    def _trials(self, derivative: int) -> Array:
        """Every cell's shape functions (points, n), or their slopes (cells, points, n)."""
        return self._slopes[derivative - 1] if derivative else self._shapes[0]

    @cached_property
    def _point_gradients(self) -> Array:
        return self._gradients[..., 0].swapaxes(2, 3).reshape(2, 2, -1)

    @cached_property
    def _slopes(self) -> Array:
        return np.einsum("dagc,agn->dcgn", self._gradients[..., 0], self._shapes[1:], order="C")

    def _tested(self, tests: Array, values: Array) -> Array:
        weighted = np.multiply(as_columns(values), self.weights[:, None], order="C")
        width = weighted.shape[1]
        local = tests.swapaxes(-1, -2) @ weighted.reshape(self.cells, len(self._rule), width)
        rows = local.reshape(self.cell_nodes.size, width)
        return (self._to_nodes @ rows).reshape(self.size, *values.shape[1:])

    def _weighted(self, values: Array) -> Array:
        columns, shape = as_columns(values), (self.cells, len(self._rule))
        by_cell = columns.reshape(*shape, columns.shape[1]).swapaxes(0, 1)
        return np.multiply(by_cell, self.weights.reshape(shape).T[..., None], order="C")

    def _factors(self, derivative: int) -> list[tuple[int, Any]]:
        """A derivative as a sum of the reference element's: which one, and its factor."""
        return [*enumerate(self._gradients[derivative - 1], start=1)] if derivative else [(0, 1.0)]

    def _evaluated(self, nodal: Array, cells: Array, local: Array, derivative: int) -> Array:
        out = np.empty((len(cells), nodal.shape[1]))
        values_a_point = self.cell_nodes.shape[1] * max(nodal.shape[1], 1)
        for run in runs(slice(0, len(cells)), max(_GATHERED // values_a_point, 1)):
            shapes, values = shapes_at(self.degree, local[run]), nodal[self.cell_nodes[cells[run]]]
            row = shapes[0]
            if derivative:
                inverses = inverted(self.triangles.mapped(cells[run], local[run])[1])
                row = np.einsum("akn,ka->kn", shapes[1:], inverses[..., derivative - 1])
            rise = (row[:, None] @ (values - values[:, :1]))[:, 0]
            out[run] = rise if derivative else rise + values[:, 0]
        return out

    def _nodes_in(self, other: TriangleSpace) -> tuple[Array, Array]:
        """The cell and the (λ₁, λ₂) of each node, in another space on the same section."""
        if other.triangles is not self.triangles:
            return other.triangles.locator(self._flat_nodes)[:2]
        seen = np.empty(self.size, int)
        seen[self.cell_nodes.ravel()] = np.arange(self.cell_nodes.size)
        cells, places = np.divmod(seen, self.cell_nodes.shape[1])
        return cells, lattice(self.degree)[places, 1:] / self.degree

    @cached_property
    def _to_nodes(self) -> Any:
        return summation(self.cell_nodes, self.size)

    @cached_property
    def _pairs(self) -> tuple[Array, Array, Any]:
        """The pattern, and the sparse matrix that adds the cells' matrices into it."""
        nodes = self.cell_nodes.T
        pattern = self._to_nodes @ summation(np.arange(self.cells).repeat(len(nodes)), self.cells).T
        pattern = (pattern @ pattern.T).tocsr().sorted_indices()
        pattern.data = np.arange(pattern.nnz)
        places = pattern[tuple(each.ravel() for each in np.broadcast_arrays(nodes[:, None], nodes))]
        starts, columns = pattern.indptr.astype(int), pattern.indices.astype(int)
        return starts, columns, summation(np.ravel(places), pattern.nnz)

    @cached_property
    def _boundaries(self) -> dict[str, Edges]:
        line, on_edges, found = element_of(self.degree), edge_nodes(self.degree), {}
        shapes = shapes_at(self.degree, np.outer(line.points, [1, 0]))[0][:, on_edges[0]]
        for side, (cells, edges) in self.triangles.sides.items():
            start, stop = CORNERS[EDGES[edges]].swapaxes(0, 1)[:, :, None]
            local = start + line.points[:, None] * (stop - start)
            position, jacobians = self.triangles.mapped(cells[:, None], local)
            tangents = np.einsum("egij,ej->egi", jacobians, (stop - start)[:, 0])
            lengths = np.linalg.norm(tangents, axis=2)
            normals = _normals(jacobians, _OUTWARD[edges, None])
            columns = np.dstack([position, normals]).reshape(-1, 4).T.copy()
            variables = dict(zip(("eta", "zeta", "n_eta", "n_zeta"), columns, strict=True))
            nodes = self.cell_nodes[cells[:, None], on_edges[edges]]
            found[side] = Edges(self, nodes, shapes, variables, (lengths * line.weights).ravel())
        return found


def _normals(jacobians: Array, outward: Array) -> Array:
    """Unit normals (..., 2) in the section, from those on the reference triangle."""
    normals = (inverted(jacobians) * outward[..., None]).sum(axis=-2)
    return normals / np.linalg.norm(normals, axis=-1, keepdims=True)
