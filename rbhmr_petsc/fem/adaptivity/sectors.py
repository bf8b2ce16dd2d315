"""The cells round the points where materials or conditions meet; in 3D, round such edges.

Each cell is a *sector* between two *rays*. An edge is seen at two places on each of its cells.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...formulas.graph import COMPARISONS, ordered
from ...problem.sections import EDGES
from ..forms.discretisation import Discretisation
from ..forms.sampling import Sampler
from ..spaces.expansion import Expansion
from ..spaces.line import Line
from ..spaces.triangle_element import edge_nodes
from ..spaces.triangles import TriangleSpace
from .cell_errors import lines_of
from .survey.data import SAME
from .survey.lines import distances
from .survey.survey import survey

_CONTRAST = 1.2  # between the triangles at a vertex; with less they are one material


class Sectors(NamedTuple):
    """n sectors in a space, or in a product of spaces, whose `sizes` are its nodes and points.

    nodes     (5, n): the centre, the far ends of the two rays, and a node inside each ray
    points    (n,): a Gauss point near the centre
    tangents  (axes, n): the piece of the edge that a sector stands for; zero in 2D
    """

    nodes: Array
    points: Array
    tangents: Array
    sizes: tuple[int, int]

    def times(self, other: Sectors) -> Sectors:
        """Each of these with each of another space's."""
        own, new = np.indices((len(self.points), len(other.points))).reshape(2, -1)
        return Sectors(
            self.nodes[:, own] * other.sizes[0] + other.nodes[:, new],
            self.points[own] * other.sizes[1] + other.points[new],
            np.vstack([self.tangents[:, own], other.tangents[:, new]]),
            (self.sizes[0] * other.sizes[0], self.sizes[1] * other.sizes[1]),
        )

    def chosen(self, index: Array) -> Sectors:
        """Some of them."""
        return Sectors(
            self.nodes[:, index], self.points[index], self.tangents[:, index], self.sizes
        )


def sectors(discretisation: Discretisation, p: Expansion) -> Sectors | None:
    """All that could belong to a singularity stronger than a crack's. The degree is 3 or more."""
    found = [each for each in _families(discretisation, p) if len(each.points)]
    if not found:
        return None
    nodes, points, tangents, sizes = zip(*found, strict=True)
    return Sectors(np.hstack(nodes), np.hstack(points), np.hstack(tangents), sizes[0])


def _families(discretisation: Discretisation, p: Expansion) -> Iterator[Sectors]:
    form, section, lines = discretisation.form, discretisation.section, lines_of(discretisation)
    diffusion = [each for key, each in form.jacobian.formulas.items() if all(key)]
    jumps = any(
        node.operation in (*COMPARISONS, "data", "table") and node.variables <= {*form.axes}
        for node in ordered(diffusion)
    )
    if isinstance(section, TriangleSpace):
        marked = _meeting_vertices(discretisation, section, p, jumps)
        yield _along(discretisation.x).times(_corners(section, marked))
        if jumps:
            rays = _rays(discretisation.x, survey(form).lines["x"], 0)
            yield rays.times(_faces(section, marked))
    elif jumps:
        breaks = survey(form).lines
        for edge in range(3) if len(lines) == 3 else [None]:
            slots = iter((0, 1))
            factors = [
                _along(line) if axis == edge else _rays(line, breaks[line.name], next(slots))
                for axis, line in enumerate(lines)
            ]
            yield reduce(Sectors.times, factors)


def _rays(line: Line, breaks: Array, slot: int) -> Sectors:
    """Into the cells on both hands of the breaks, as the first ray or the second."""
    at, degree = np.flatnonzero(distances(line.edges, breaks) <= SAME / 10), line.degree
    after, before = at[at < line.cells], at[at > 0]
    centres, ways = degree * np.r_[after, before], np.repeat([1, -1], [len(after), len(before)])
    nodes = np.tile(centres, (5, 1))
    nodes[[1 + slot, 3 + slot]] += np.outer([degree, 1], ways)
    points = np.r_[after * (degree + 1), before * (degree + 1) - 1]
    return Sectors(nodes, points, np.zeros((1, len(points))), (line.size, len(line.weights)))


def _along(line: Line) -> Sectors:
    nodes = (line.degree * np.arange(line.cells)[:, None] + _two_places(line.degree)).ravel()
    tangents, sizes = line.widths.repeat(2)[None] / 2, (line.size, len(line.weights))
    return Sectors(np.tile(nodes, (5, 1)), line.nearest_points[nodes], tangents, sizes)


def _two_places(degree: int) -> list[int]:
    """The inner nodes of a cell's edge that are nearest to the two-point Gauss rule."""
    return [first := max(round(degree / 4), 1), degree - first]


def _meeting_vertices(
    discretisation: Discretisation, section: TriangleSpace, p: Expansion, jumps: bool
) -> Array:
    """Which of the section's nodes lie between two sides, on a side with parts, or at a jump."""
    boundary, count = discretisation.form.equation.boundary, np.zeros(section.size, int)
    for side in section.sides:
        count[section.boundary(side).nodes] += 1 + (boundary[side].constrained or jumps)
    if jumps:
        x, first = discretisation.x, _first_points(section)
        sample = Sampler(discretisation.domain, p.interpolated(x, section))
        points = (first[:, None] + section.point_quarters.argmax(axis=0)).ravel()
        entries = sample(discretisation.form.jacobian, x.nearest_points[1 :: x.degree], points)
        vertices, is_cut = section.cell_nodes[:, :3], np.zeros(section.cells, bool)
        for row in np.unique(np.abs(entries[2, 2]), axis=0).reshape(-1, section.cells, 4):
            low, high = np.full(section.size, np.inf), np.zeros(section.size)
            np.minimum.at(low, vertices, row[:, :1])
            np.maximum.at(high, vertices, row[:, :1])
            count += 2 * (high > _CONTRAST * low)
            is_cut |= row.max(axis=1) > _CONTRAST * row.min(axis=1)
        # Where materials meet inside triangles, the vertices are no corners of theirs.
        if survey(discretisation.form).rough and is_cut.any():
            return np.zeros(section.size, bool)
    return count > 1


def _corners(section: TriangleSpace, marked: Array) -> Sectors:
    """The triangles' corners at the marked vertices."""
    first, second, third = edge_nodes(section.degree)
    pairs = (first, third), (first[::-1], second), (second[::-1], third[::-1])
    local = np.array([[a[0], a[-1], b[-1], a[1], b[1]] for a, b in pairs])
    cells, corners = np.nonzero(marked[section.cell_nodes[:, :3]])
    points = _first_points(section)[cells] + section.point_quarters.argmax(axis=0)[corners]
    nodes, sizes = section.cell_nodes[cells, local[corners].T], (section.size, len(section.weights))
    return Sectors(nodes, points, np.zeros((2, len(cells))), sizes)


def _faces(section: TriangleSpace, marked: Array) -> Sectors:
    """From the edges between marked vertices into their triangles, as the second ray."""
    cells, edges = np.nonzero(marked[section.cell_nodes[:, EDGES]].all(axis=2))
    own = section.cell_nodes[cells[:, None], edge_nodes(section.degree)[edges]]
    centres, cells = own[:, _two_places(section.degree)].ravel(), cells.repeat(2)
    opposite = section.cell_nodes[cells, (3 - EDGES.sum(axis=1))[edges].repeat(2)]
    nodes = np.array([centres, centres, opposite, centres, section.cell_nodes[cells, -1]])
    places = np.array(section.node_fractions)
    tangents = (places[:, own[:, -1]] - places[:, own[:, 0]]).repeat(2, axis=1) / 2
    sizes = section.size, len(section.weights)
    return Sectors(nodes, _first_points(section)[cells], tangents, sizes)


def _first_points(section: TriangleSpace) -> Array:
    return np.arange(section.cells) * len(section.point_quarters)
