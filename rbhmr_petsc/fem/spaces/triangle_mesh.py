"""Meshes that subdivide the patches of a section.

A mesh lives in *flat* coordinates, in which the patches have straight edges. Each patch's own map
then bends it, so every mesh of a section has the same, exact shape.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...problem.sections import EDGES, Triangulation
from .locator import Locator, inverted
from .triangle_element import barycentric, lattice, subtriangles

_OPPOSITE_EDGE = np.array([1, 2, 0])  # among `EDGES`, for each corner


@dataclass(frozen=True, eq=False)
class TriangleMesh:
    """Flat `points` (n, 2), `triangles` (cells, 3) with rising rows, and each one's patch.

    A uniform mesh has `splits` parts to each edge of a patch. One that was refined locally has
    0, and the `parent` that it came from.
    """

    section: Triangulation
    points: Array
    triangles: Array
    patches: Array
    splits: int = 0
    parent: TriangleMesh | None = None

    @classmethod
    def uniform(cls, section: Triangulation, splits: int) -> TriangleMesh:
        """Each patch cut into splits² triangles."""
        patches = np.arange(len(section.triangles))
        whole = cls(section, section.points, section.triangles, patches, 1)
        if splits == 1:
            return whole
        numbers, points = whole.nodes(splits)
        triangles = np.sort(numbers[:, subtriangles(splits)].reshape(-1, 3), axis=1)
        return cls(section, points, triangles, np.repeat(patches, splits**2), splits)

    def refined(self, marked: Array, extent: tuple[float, float]) -> TriangleMesh:
        """Each `marked` cell cut in four, and its neighbours as conformity requires.

        Lengths are those on a section of this `extent`.
        """
        from skfem import MeshTri

        scaled = np.ascontiguousarray((self.points * extent).T)
        mesh = MeshTri(scaled, np.ascontiguousarray(self.triangles.T)).refined(np.asarray(marked))
        points, triangles = mesh.p.T / extent, np.sort(mesh.t.T.astype(int), axis=1)
        parents = self.locator(points[triangles].mean(axis=1))[0]
        order = np.argsort(parents, kind="stable")  # keeps neighbours near each other in memory
        return TriangleMesh(
            self.section, points, triangles[order], self.patches[parents[order]], 0, self
        )

    def cut(self, level: Array, extent: tuple[float, float]) -> TriangleMesh:
        """With edges along the zeros of a `level`, which is linear between its values (points,)."""
        signs = np.sign(level)[self.triangles]
        cells = np.flatnonzero(np.ptp(signs, axis=1) == 2)
        if not len(cells):
            return self
        # The tip lies alone on its side of the cut, and the second corner may lie on it.
        signs = signs[cells] * np.where(signs[cells].sum(axis=1) > 0, -1, 1)[:, None]
        tip, second, first = np.take_along_axis(self.triangles[cells], np.argsort(-signs), 1).T
        crosses = level[second] != 0
        ends = np.sort(np.c_[np.r_[tip, tip[crosses]], np.r_[first, second[crosses]]], axis=1)
        _, once, numbers = np.unique(_codes(ends), return_index=True, return_inverse=True)
        (start, stop), on_second = ends[once].T, second.copy()
        share = (level[start] / (level[start] - level[stop]))[:, None]
        points = np.vstack(
            [self.points, (1 - share) * self.points[start] + share * self.points[stop]]
        )
        on_first, on_second[crosses] = np.split(len(self.points) + numbers, [len(cells)])
        diagonals = (points[[on_first, on_second]] - points[[second, first]]) * extent
        rest = np.where(
            np.less(*np.linalg.norm(diagonals, axis=2)) | ~crosses,
            [[on_first, first, second], [on_first, second, on_second]],
            [[on_second, first, second], [on_first, first, on_second]],
        )
        triangles = np.vstack([self.triangles, rest[0].T, rest[1].T[crosses]])
        triangles[cells] = np.c_[tip, on_first, on_second]
        patches = np.r_[self.patches, self.patches[cells], self.patches[cells[crosses]]]
        return TriangleMesh(self.section, points, np.sort(triangles, axis=1), patches, 0, self)

    def graded(self, vertices: Array, ratio: float, extent: tuple[float, float]) -> TriangleMesh:
        """With a ring round each of the `vertices`, at 1/`ratio` of the way to its neighbours."""
        mesh = self
        while len(vertices):
            # Neighbours take turns, or the edge between them would stay whole.
            marked = np.isin(mesh.triangles, vertices)
            later = np.unique(mesh.triangles[marked & (marked.cumsum(axis=1) > 1)])
            level = np.full(len(mesh.points), 1 - ratio)
            level[np.setdiff1d(vertices, later)] = 1.0
            mesh, vertices = mesh.cut(level, extent), later
        return mesh

    def coarser(self) -> TriangleMesh | None:
        """A mesh with at most half the cells, or else the patches; None if this is the patches."""
        if len(self.triangles) == len(self.section.triangles):
            return None
        mesh = self
        while mesh.parent is not None and 2 * len(mesh.triangles) > len(self.triangles):
            mesh = mesh.parent
        return self.uniform(self.section, max((self.splits + 1) // 2, 1)) if mesh is self else mesh

    def nodes(self, degree: int) -> tuple[Array, Array]:
        """The numbers (cells, n) of each cell's `lattice`, and all nodes' flat positions."""
        numbers, uses = self._edges
        cells, inner, shares = len(self.triangles), degree - 1, lattice(degree) / degree
        first_inside, count = len(self.points) + len(uses) * inner, len(shares) - 3 * degree
        on_edges = len(self.points) + inner * numbers[..., None] + np.arange(inner)
        inside = first_inside + np.arange(cells * count).reshape(cells, count)
        nodes = np.hstack([self.triangles, on_edges.reshape(cells, 3 * inner), inside])
        points = np.empty((first_inside + inside.size, 2))
        points[nodes] = shares @ self.points[self.triangles]
        return nodes, points

    def mapped(self, cells: Array, local: Array) -> tuple[Array, Array]:
        """Positions (..., 2) in the section and Jacobians (..., 2, 2), at (λ₁, λ₂) of cells.

        `cells` has the shape of `local` without its last axis, or the two broadcast.
        """
        corners = self.points[self.triangles[cells]]
        sides = (corners[..., 1:, :] - corners[..., :1, :]).swapaxes(-1, -2)
        flat = corners[..., 0, :] + sides[..., 0] * local[..., :1] + sides[..., 1] * local[..., 1:]
        if not self.section.bulges.size:
            return flat, np.broadcast_to(sides, (*flat.shape, 2))
        within, inverses = self._in_patches(self.patches[cells], flat)
        position, jacobians = self.section.mapped(self.patches[cells], within)
        return position, jacobians @ (inverses @ sides)

    def located(self, points: Array, nearest: bool = True) -> tuple[Array, Array, Array]:
        """As `Locator`, for points (k, 2) of the section; the depth is that in their patches."""
        patches, local, depths = self._patch_locator(points, nearest)
        if self.splits == 1:
            return patches, local, depths
        corners = self.section.points[self.section.triangles[patches]]
        cells, local, _ = self.locator(np.einsum("ki,kij->kj", barycentric(local), corners))
        return cells, local, depths

    @cached_property
    def locator(self) -> Locator:
        """For points in flat coordinates."""
        straight = np.zeros((len(self.triangles), 3, 0, 2))
        return Locator(Triangulation("mesh", self.points, self.triangles, straight, {}))

    @cached_property
    def sides(self) -> dict[str, tuple[Array, Array]]:
        """For each side, the cells along it, and which of their `EDGES` lies there."""
        numbers, uses = self._edges
        cells, edges = np.nonzero(uses[numbers] == 1)
        middles = self.points[self.triangles[cells[:, None], EDGES[edges]]].mean(axis=1)
        patches = self.patches[cells]
        opposite = barycentric(self._in_patches(patches, middles)[0]).argmin(axis=1)
        ends = _codes(self.section.triangles[patches[:, None], EDGES[_OPPOSITE_EDGE[opposite]]])
        members = {name: np.isin(ends, _codes(each)) for name, each in self.section.groups.items()}
        return {name: (cells[mine], edges[mine]) for name, mine in members.items()}

    @property
    def facing(self) -> Array:
        """For each of the cells' `EDGES`, (3·cells,), the same edge in the next cell, or −1."""
        numbers = self._edges[0].ravel()
        own = np.arange(len(numbers))
        other = np.bincount(numbers, own).astype(int)[numbers] - own
        return np.where(self._edges[1][numbers] == 2, other, -1)

    @cached_property
    def _patch_locator(self) -> Locator:
        return Locator(self.section)

    @cached_property
    def _edges(self) -> tuple[Array, Array]:
        """The numbers (cells, 3) of the cells' edges, and how many cells each edge has."""
        codes = _codes(self.triangles[:, EDGES]).ravel()
        _, numbers, uses = np.unique(codes, return_inverse=True, return_counts=True)
        return numbers.reshape(-1, 3), uses

    def _in_patches(self, patches: Array, flat: Array) -> tuple[Array, Array]:
        """The patches' (λ₁, λ₂) at flat points, and their derivatives."""
        corners = self.section.points[self.section.triangles[patches]]
        inverses = inverted((corners[..., 1:, :] - corners[..., :1, :]).swapaxes(-1, -2))
        return (inverses * (flat - corners[..., 0, :])[..., None, :]).sum(axis=-1), inverses


def _codes(pairs: Array) -> Array:
    return pairs.astype(np.int64) @ [2**32, 1]
