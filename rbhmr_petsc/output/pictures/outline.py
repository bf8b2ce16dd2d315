"""A 3D problem's section as small flat triangles, and the lines of its mesh."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...fem.spaces.space import Space
from ...fem.spaces.triangle_element import CORNERS
from ...fem.spaces.triangles import TriangleSpace
from ...problem.sections import EDGES
from ..grids import shown_triangles
from .page import MOST_LINES, sampled, shown_edges


@dataclass(frozen=True)
class Outline:
    """`nodes` as (η, ζ), `triangles` (k, 3) of them, and the boundary's directed `edges` (k, 2)."""

    nodes: Sequence[Array]
    triangles: Array
    edges: Array

    @classmethod
    def of(cls, section: Space, detail: int = 40) -> Outline:
        """With about `detail` nodes each way."""
        if isinstance(section, TriangleSpace):
            shown = shown_triangles(section, detail**2)
            nodes, triangles = list(shown.node_fractions), shown.linear_cells()
        else:
            grid = np.meshgrid(*(sampled(line, detail) for line in section.lines), indexing="ij")
            at = np.arange(grid[0].size).reshape(grid[0].shape)
            quads = np.stack([at[:-1, :-1], at[1:, :-1], at[1:, 1:], at[:-1, 1:]], -1)
            nodes = [each.ravel() for each in grid]
            triangles = quads[..., [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
        edges, size = triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), len(nodes[0])
        return cls(nodes, triangles, edges[~np.isin(edges @ [size, 1], edges @ [1, size])])

    @property
    def rim(self) -> Array:
        """The nodes on the boundary."""
        return self.edges[:, 0]

    @property
    def sharpness(self) -> Array:
        """At each node of the `rim`: 0 where it runs straight on, and 1 from a right angle on."""
        points = np.column_stack(self.nodes)
        ahead = points[self.edges[:, 1]] - points[self.rim]
        ahead /= np.linalg.norm(ahead, axis=1, keepdims=True)
        arriving = np.zeros_like(points)
        arriving[self.edges[:, 1]] = ahead
        return np.clip(1 - (arriving[self.rim] * ahead).sum(axis=1), 0, 1)


def mesh_lines(section: Space) -> Array:
    """(η, ζ) along the cells' edges, or those of a coarser mesh; shape (2, lines, points)."""
    steps = np.linspace(0, 1, 9)
    if isinstance(section, TriangleSpace):
        mesh = shown_triangles(section, MOST_LINES**2 // 2).triangles
        start, stop = CORNERS[EDGES].swapaxes(0, 1)[:, :, None]
        local = (start + steps[::2, None] * (stop - start)).reshape(-1, 2)
        points = mesh.mapped(np.arange(len(mesh.triangles))[:, None], local)[0]
        return np.moveaxis(points.reshape(-1, len(steps[::2]), 2), -1, 0)
    y, z = map(shown_edges, section.lines)
    upright, level = (np.array(np.meshgrid(each, steps, indexing="ij")) for each in (y, z))
    return np.concatenate([upright, level[::-1]], axis=1)
