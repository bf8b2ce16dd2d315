"""The parts of a side on a mesh: the nodes that each has, and the limits that it gives them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...errors import InputError
from ...formulas.graph import Node
from ...formulas.program import evaluate
from ...problem.equation import ENDS
from ...problem.outline import on_points, part_ends, part_samples, side_grid
from ..spaces.expansion import Expansion
from ..spaces.line import Line
from ..spaces.space import Space
from ..spaces.triangle_element import barycentric
from ..spaces.triangles import TriangleSpace
from .weak_form import WeakForm

_AT_A_NODE = 1e-4  # of the nodes' spacing: a part that ends this near a node ends at it
_SAME_PLACE = 1e-8  # of the domain: as near as the search for the ends of parts gets


class SideParts:
    """A side's nodes are the pairs of its x-nodes, `rows`, and its section nodes, `columns`.

    Arrays over them have shape (rows, columns).
    """

    def __init__(self, form: WeakForm, x: Line, section: Space, side: str) -> None:
        self._form, self._x, self._section, self._side = form, x, section, side
        self._condition = form.equation.boundary[side]
        self.rows, self.columns = side_nodes(x, section, side)
        self._place = {name: at[self.columns] for name, at in section.node_variables.items()}
        self._place["x"] = x.nodes[self.rows, None]

    def limits(self) -> tuple[Array, Array]:
        """The floor and the cap. They are equal on Dirichlet parts, where the first part wins."""
        touched = self._touched()
        floor, cap = self._inequalities(touched)
        for k, part in reversed(list(enumerate(self._condition.parts))):
            if part.dirichlet:
                nodes = self._own(touched, k)
                floor[nodes] = cap[nodes] = self._data(part.value, nodes)
        return floor, cap

    def nodes_of(self, parts: Sequence[int]) -> Array:
        """Which nodes belong to any of the parts with these numbers."""
        touched = self._touched()
        return np.any([self._own(touched, k) for k in parts], axis=0)

    def stretches(self, p: Expansion, slack: float) -> list[dict[str, Any]]:
        """Each connected piece on which p is within `slack` of a limit, with its two ends.

        In 3D those are the corners of the box round the piece.
        """
        values, found = p.x[self.rows] @ p.y[self.columns].T, []
        coordinates = self._form.equation.geometry.coordinates.values()
        points = np.array([evaluate(each, **self._place).ravel() for each in coordinates]).T
        limits = zip(("at_least", "at_most"), self._inequalities(self._touched()), strict=True)
        for name, limit in limits:
            for nodes in self._pieces(np.flatnonzero(np.abs(values - limit) <= slack)):
                piece = points[nodes]
                ends = piece[[0, -1]] if len(piece.T) == 2 else (piece.min(0), piece.max(0))
                found.append({"limit": name, "from": ends[0].tolist(), "to": ends[1].tolist()})
        return found

    def end_inside_a_cell(self) -> Array | None:
        """The reference point of a part's end that is on no mesh line, if there is one."""
        geometry, number = self._form.equation.geometry, self._condition.part_number
        before, after = part_ends(geometry, self._grid(), self._condition.parts)
        changes = on_points(number, geometry, before) != on_points(number, geometry, after)
        points = (before + after)[:, changes] / 2
        on_a_line = np.zeros(points.shape[1], bool)
        section = self._section
        if isinstance(section, TriangleSpace):  # on a wall, any point lies on one edge
            shares = np.sort(barycentric(section.triangles.located(points[1:].T)[1]), axis=1)
            on_a_line |= shares[:, int(self._side not in ENDS)] <= _AT_A_NODE
        for line, at, extent in zip((self._x, *section.lines), points, self._grid(), strict=False):
            if np.ptp(extent):  # else the whole side lies on this line
                fractions = line.fractions(at)
                cell = np.searchsorted(line.edges[1:-1], fractions)
                low, high = line.edges[cell], line.edges[cell + 1]
                distance = np.minimum(fractions - low, high - fractions)
                on_a_line |= distance <= _AT_A_NODE * (high - low) + _SAME_PLACE
        return None if on_a_line.all() else points[:, on_a_line.argmin()]

    def _own(self, touched: list[Array], part: int) -> Array:
        is_lost = self._condition.parts[part].dirichlet and not touched[part].any()
        return self._nearest(part) if is_lost else touched[part]

    def _inequalities(self, touched: list[Array]) -> tuple[Array, Array]:
        floor, cap = (np.full(touched[0].shape, limit) for limit in (-np.inf, np.inf))
        for nodes, part in zip(touched, self._condition.parts, strict=True):
            floor[nodes] = np.maximum(floor[nodes], self._data(part.at_least, nodes))
            cap[nodes] = np.minimum(cap[nodes], self._data(part.at_most, nodes))
        return np.minimum(floor, cap), cap

    def _data(self, formula: Node, nodes: Array) -> Array:
        values = evaluate(self._form.mapped(formula), **self._place)[nodes]
        if not (formula.is_constant or np.isfinite(values).all()):
            raise InputError(f"the data of the {self._side} side are not finite at every node")
        return values

    def _touched(self) -> list[Array]:
        """For each part, the nodes right beside which it holds.

        So a part includes its ends, however its condition treats them.
        """
        shared = _sharing_a_cell(self._section, self.columns).tocoo()
        others = (shared.row != shared.col) | (len(self.columns) == 1)
        own, other = shared.row[others], shared.col[others]
        x, across = self._place["x"], {n: at for n, at in self._place.items() if n != "x"}
        beside = {n: at[own] + _AT_A_NODE * (at[other] - at[own]) for n, at in across.items()}
        # Mirrored at the ends, so that no point leaves the side.
        padded = np.pad(x, ((1, 1), (0, 0)), mode="reflect")
        number = self._form.mapped(self._condition.part_number)
        numbers = np.array(
            [
                evaluate(number, x=x + _AT_A_NODE * (neighbour - x), **beside)
                for neighbour in (padded[:-2], padded[2:])
            ]
        )
        starts = np.flatnonzero(np.diff(own, prepend=-1))
        return [
            np.logical_or.reduceat((numbers == k).any(axis=0), starts, axis=1)
            for k in range(len(self._condition.parts))
        ]

    def _nearest(self, part: int) -> Array:
        """The node nearest to a part that lies between the nodes, which must not be lost."""
        geometry = self._form.equation.geometry
        points = part_samples(geometry, self._grid(), self._condition.parts)
        inside = points[:, on_points(self._condition.part_number, geometry, points) == part]
        nodes = np.zeros((len(self.rows), len(self.columns)), bool)
        if inside.size:
            middle = inside[:, np.argsort(inside.sum(axis=0))[inside.shape[1] // 2]]
            gaps = zip(self._form.axes, middle, (self._x.length, 1, 1), strict=False)
            distances = sum(((self._place[axis] - at) / size) ** 2 for axis, at, size in gaps)
            nodes.flat[np.argmin(distances)] = True
        return nodes

    def _pieces(self, nodes: Array) -> list[Array]:
        """Flat indices of nodes, sorted into connected pieces."""
        from scipy.sparse.csgraph import connected_components

        along = _sharing_a_cell(self._x, self.rows)
        links = sparse.kronsum(_sharing_a_cell(self._section, self.columns), along, format="csr")
        count, labels = connected_components(links[nodes][:, nodes], directed=False)
        return [nodes[labels == label] for label in range(count)]

    def _grid(self) -> Array:
        equation = self._form.equation
        return side_grid(equation.geometry, equation.section, self._side)


def side_nodes(x: Line, section: Space, side: str) -> tuple[Array, Array]:
    """The x-nodes and the section's nodes whose pairs lie on a side."""
    if side in ENDS:
        return x.boundary(side).nodes, np.arange(section.size)
    return np.arange(x.size), section.boundary(side).nodes


def _sharing_a_cell(space: Space, nodes: Array) -> Any:
    """The sparse matrix (nodes, nodes) that is 1 where two of them share a cell."""
    return space.matrix(np.ones(len(space.pattern[1])))[nodes][:, nodes]
