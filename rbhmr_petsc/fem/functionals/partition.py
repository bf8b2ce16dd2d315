"""Smooth test functions that add up to 1, one for each piece of the boundary that holds p.

Each is 1 at its own nodes and 0 at the others', and linear along x between a few *knots*.
Where two pieces meet, a function must not fall across a very thin cell: the flux through that cell
is a difference of nearly equal values over its width: mostly rounding and the solver's error.
So each piece counts as a little way off its own nodes, in step with its cells' depth. The piece
with the thinner cells then takes the shared node, and a short stretch of its neighbour.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...formulas.program import Program
from ..forms.discretisation import Discretisation
from ..forms.side_parts import SideParts, side_nodes
from ..forms.weak_form import ENDS, WeakForm
from ..spaces.plane_space import Edges
from ..spaces.space import Space

_KNOT_RATIO = 4  # between the distances from a piece's end at which the functions are shaped
_OFFSET = 0.02  # of a node's depth; and the least weight, so that it reaches no further than that


class Piece(NamedTuple):
    """The part of a side with this `name`; for None, all of the side that has no name."""

    side: str
    name: str | None

    def parts(self, form: WeakForm, holding: bool = False) -> list[int]:
        """Their numbers on the side: all, or only those that may be `holding` p."""
        # On a switch, p is held too, and the side's formula would magnify its slightest error.
        every = not holding or self.side in form.laws.switching_sides
        parts = enumerate(form.equation.boundary[self.side].all_parts)
        return [k for k, part in parts if part.name == self.name and (every or part.holds)]


class _Block(NamedTuple):
    """The pairs of some x-nodes and some nodes of the section."""

    rows: Array
    columns: Array


class Partition:
    """Shepard's partition of unity, by inverse distance.

    knots    indices of x-nodes, with both ends
    shares   the functions' values, shape (pieces, knots, section nodes)
    held     where any piece holds p, shape (knots, section nodes)
    """

    def __init__(self, discretisation: Discretisation, pieces: Sequence[Piece]) -> None:
        x, section = discretisation.x, discretisation.section
        self.knots = np.array([0, x.size - 1])
        if len(pieces) < 2:
            self.shares = np.ones((len(pieces), 2, section.size))
            self.held = np.ones((2, section.size), bool)
            return
        blocks = [_blocks(discretisation, piece, pieces) for piece in pieces]
        along = x.length * x.node_fractions[0]
        if any(piece.side not in ENDS for piece in pieces):
            self.knots = _knots(along, [block.rows for each in blocks for block in each])
        extents = _extents(discretisation)
        across = np.column_stack(section.node_fractions) * extents
        distances = np.full((len(pieces), len(self.knots), section.size), np.inf)
        self.held = np.zeros(distances.shape[1:], bool)
        for out, piece, own in zip(distances, pieces, blocks, strict=True):
            depths = _depths(discretisation, piece.side, extents)
            for rows, columns in own:
                first = _on_a_line(along[self.knots], along[rows])
                second = _in_section(section, piece.side, across, columns, depths)
                np.minimum(out, np.hypot(first[:, None], second[0]) + _OFFSET * second[1], out=out)
                self.held[np.ix_(first == 0, columns)] = True
        weights = np.maximum(distances.min(axis=0) / distances - _OFFSET, 0.0)
        self.shares = weights / weights.sum(axis=0)


def _blocks(discretisation: Discretisation, piece: Piece, pieces: Sequence[Piece]) -> list[_Block]:
    """The nodes at which a piece may hold p."""
    form, x, section = discretisation.form, discretisation.x, discretisation.section
    rows, columns = side_nodes(x, section, piece.side)
    own = piece.parts(form, holding=True)
    if len(own) == len(form.equation.boundary[piece.side].all_parts):
        return [_Block(rows, columns)]
    nodes = SideParts(form, x, section, piece.side).nodes_of(own)
    # Gaps that no other piece lies in need no knots, and slots may leave thousands.
    rivals = [each.side for each in pieces if each != piece and each.side not in ENDS]
    taken = np.concatenate([rows[:0], *(section.boundary(side).nodes for side in rivals)])
    after, before = (np.logical_or.accumulate(each) for each in (nodes, nodes[::-1]))
    nodes |= after & before[::-1] & ~np.isin(columns, taken)
    alike: dict[bytes, list[int]] = {}
    for column in np.flatnonzero(nodes.any(axis=0)):
        alike.setdefault(nodes[:, column].tobytes(), []).append(column)
    return [_Block(rows[nodes[:, each[0]]], columns[each]) for each in alike.values()]


def _knots(along: Array, rows: Sequence[Array]) -> Array:
    """Both ends, and the nodes on both hands of where some `rows` stop, graded away from there."""
    marked = np.zeros((len(rows), len(along)), bool)
    for out, each in zip(marked, rows, strict=True):
        out[each] = True
    last = np.flatnonzero((marked[:, 1:] != marked[:, :-1]).any(axis=0))
    steps = along[last + 1] - along[last]
    count = np.log(along[-1] / steps.min(initial=along[-1])) / np.log(_KNOT_RATIO)
    reach = np.outer(_KNOT_RATIO ** np.arange(1, count), steps)
    onward = along.searchsorted(along[last] + reach)
    back = along.searchsorted(along[last + 1] - reach, "right") - 1
    knots = np.r_[0, len(along) - 1, last, last + 1, onward.ravel(), back.ravel()]
    return np.unique(knots.clip(0, len(along) - 1))


def _extents(discretisation: Discretisation) -> Array:
    """The section's typical width, and in 3D its height."""
    geometry = discretisation.geometry
    place = {"x": discretisation.x.points, "eta": 0.5}
    sizes = Program([geometry.width, geometry.height])(place)
    return np.array([np.mean(size) for size in sizes[: discretisation.section.dimension]])


def _on_a_line(places: Array, rising: Array) -> Array:
    """The distances to the nearest of some rising places."""
    after = rising.searchsorted(places).clip(0, len(rising) - 1)
    return np.minimum(*(np.abs(places - rising[k]) for k in (after, np.maximum(after - 1, 0))))


def _depths(discretisation: Discretisation, side: str, extents: Array) -> Array:
    """About how far into the domain the functions of a side's nodes reach; (section nodes,)."""
    x, section = discretisation.x, discretisation.section
    if side in ENDS:
        return np.full(section.size, x.diagonal(0)[x.boundary(side).nodes[0]])
    wall, lengths = section.boundary(side), np.ones(1)
    if isinstance(wall, Edges):
        lengths = wall.assemble_diagonal(np.ones(len(wall.weights)))[wall.nodes]
    normal = [np.abs(wall.variables[f"n_{axis}"]).mean() for axis in section.variables]
    depths = np.zeros(section.size)
    depths[wall.nodes] = section.diagonal(0)[wall.nodes] / lengths * (normal @ extents)
    return depths


def _in_section(
    section: Space, side: str, nodes: Array, columns: Array, depths: Array
) -> tuple[Array, Array]:
    """For every node the distance to the nearest of some `columns`, and the depth of that one."""
    if len(columns) == section.size and side in ENDS:
        return np.zeros(section.size), depths
    if section.dimension == 1 or (section.lines and side not in ENDS):  # they lie on one line
        gaps = [_on_a_line(each, np.unique(each[columns])) for each in nodes.T]
        return np.hypot.reduce(gaps, axis=0), depths[columns[0]]
    from scipy.spatial import cKDTree  # slow to import

    distances, nearest = cKDTree(nodes[columns]).query(nodes)
    depths = depths[columns[nearest]]
    opposite = distances == 0  # on the other face of a slit
    opposite[columns] = False
    return np.where(opposite, depths, distances), depths
