"""Features of the data that lie between the slices which hyper-reduction looks at.

A tile is halved for as long as interval arithmetic allows some part of a formula to leave the
values seen so far. The search costs about the logarithm of the mesh's size for each feature.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...arrays import Array
from ...formulas.graph import ONE, ZERO, Node, ordered, substitute
from ...formulas.intervals import enclose
from ...formulas.program import Program
from ...ranges import evenly
from ..forms.discretisation import Discretisation
from ..forms.region import Region
from ..spaces.line import Line
from ..spaces.space import PointSet
from ..spaces.tiles import spatial_order
from .breakpoints import MOST_BREAKPOINTS, breakpoints, first_slices

_NOTABLE = 0.1  # of a part's whole range
_FIRST_TILES = 4  # across the section
_MOST_TILES = 40_000  # at one level; a search that needs more is given up
# Sums and products of parts in x alone and parts without x have no features but at breakpoints.
_SEPARABLE = ("add", "sub", "mul", "neg", "square", "where")


@dataclass(frozen=True, eq=False)
class Features:
    """The `rows` along x of Gauss points in features, and the domain's `columns` across.

    `unsearched` names data that may hide more.
    """

    rows: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    columns: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    unsearched: str | None = None


def features(discretisation: Discretisation) -> Features:
    """Those that the `first_slices` step over, in the domain and on walls of more than a point."""
    found = breakpoints(discretisation)
    walls = [
        side for side in discretisation.sides if side.end is None and len(side.across.weights) > 1
    ]
    every = [
        _features_of(discretisation, region, found) for region in (discretisation.domain, *walls)
    ]
    unsearched = next((each.unsearched for each in every if each.unsearched), None)
    return Features(np.concatenate([each.rows for each in every]), every[0].columns, unsearched)


def _features_of(discretisation: Discretisation, region: Region, found: Array) -> Features:
    nodes = ordered(region.residual.formulas.values())
    columns = [len(node.value.landmarks()) for node in nodes if node.operation == "data"]
    unsearched = "a Python function" if 0 in columns else None
    if max(columns, default=0) > MOST_BREAKPOINTS:
        unsearched = f"a field with more than {MOST_BREAKPOINTS} columns"
    watched = _watched(discretisation, nodes, everything=len(found) > MOST_BREAKPOINTS)
    if not watched:
        return Features(unsearched=unsearched)
    with np.errstate(all="ignore"):
        points, complete = _Search(discretisation.x, region.across, watched).run(
            first_slices(discretisation, found)
        )
    if not complete:
        unsearched = "a formula with too much detail"
    return Features(points[0], points[1], unsearched)


def _watched(discretisation: Discretisation, nodes: list[Node], everything: bool) -> list[Node]:
    """The parts that mix x with the other coordinates in no separable way, and all above them."""
    state, axes = discretisation.form.state, set(discretisation.form.axes)
    typical = {name: ZERO if index else ONE for index, name in enumerate(state)}
    opaque: set[Node] = set()
    watched: dict[Node, Node] = {}
    for node in nodes:
        if node.operation == "data" or not opaque.isdisjoint(node.arguments):
            opaque.add(node)
            continue
        operands = node.arguments[1:] if node.operation == "div" else node.arguments
        variables = axes.intersection(frozenset().union(*(each.variables for each in operands)))
        mixes = {"x"} < variables and (everything or node.operation not in _SEPARABLE)
        if mixes or (node.variables <= axes and any(each in watched for each in node.arguments)):
            watched[node] = substitute(node, typical)
    return [node for node in dict.fromkeys(watched.values()) if {"x"} < node.variables]


class _Search:
    """A tile is the index ranges (first row, last row, first column, last column)."""

    def __init__(self, x: Line, across: PointSet, nodes: list[Node]) -> None:
        self._x, self._nodes, self._program = x.points, nodes, Program(nodes)
        count = len(across.weights)
        self._order = np.arange(count)[spatial_order(across, int(np.log2(count)))]
        self._across = {name: each[self._order] for name, each in across.variables.items()}

    def run(self, slices: Array) -> tuple[Array, bool]:
        """Points (2, k), and whether the search came to its end."""
        tiles, seen = self._first_tiles(slices)
        origins, notable, found = np.arange(tiles.shape[1]), None, {}
        while 0 < tiles.shape[1] <= _MOST_TILES:
            bounds = self._enclosed(tiles)
            if notable is None:
                known = np.where(np.isfinite(bounds), bounds, seen)
                notable = _NOTABLE * (known[1].max(axis=1) - known[0].min(axis=1))[:, None]
            open_ = ~(np.maximum(seen[0] - bounds[0], bounds[1] - seen[1]) <= notable).all(axis=0)
            open_ &= (tiles[0] < tiles[1]) | (tiles[2] < tiles[3])
            tiles, parents = _quartered(tiles[:, open_])
            seen, origins = seen[..., open_][..., parents], origins[open_][parents]
            middles = np.array([tiles[0] + tiles[1], tiles[2] + tiles[3]]) // 2
            values = self._values(*middles)
            news = np.maximum(seen[0] - values, values - seen[1]) > notable
            for node, tile in zip(*np.nonzero(news), strict=True):  # the last is the deepest
                found[node, origins[tile]] = middles[0, tile], self._order[middles[1, tile]]
            seen = np.array([np.fmin(seen[0], values), np.fmax(seen[1], values)])
        points = np.array(sorted(set(found.values())), dtype=int).reshape(-1, 2).T
        return points, not tiles.shape[1]

    def _first_tiles(self, slices: Array) -> tuple[Array, Array]:
        """Those between the slices, with the range (2, nodes, tiles) on the two beside each."""
        edges = evenly(_FIRST_TILES + 1, len(self._order) + 1)
        ranges = np.empty((2, len(self._nodes), len(slices), len(edges) - 1))
        for place, row in enumerate(slices):
            values = np.array(self._program({"x": self._x[row], **self._across}))
            ranges[0, :, place] = np.fmin.reduceat(values, edges[:-1], axis=1)
            ranges[1, :, place] = np.fmax.reduceat(values, edges[:-1], axis=1)
        gaps = np.flatnonzero(np.diff(slices) > 1)
        sides = ranges[:, :, gaps], ranges[:, :, gaps + 1]
        seen = np.array([np.fmin(*sides)[0], np.fmax(*sides)[1]]).reshape(2, len(self._nodes), -1)
        rows = np.repeat([slices[gaps], slices[gaps + 1]], len(edges) - 1, axis=1)
        return np.vstack([rows, np.tile([edges[:-1], edges[1:] - 1], len(gaps))]), seen

    def _enclosed(self, tiles: Array) -> Array:
        """Shape (2, nodes, tiles)."""
        starts, which = np.unique(tiles[2], return_inverse=True)
        stops = np.zeros_like(starts)
        stops[which] = tiles[3] + 1
        box = {"x": (self._x[tiles[0]], self._x[tiles[1]])}
        for name, values in self._across.items():
            pairs, padded = np.ravel([starts, stops], "F"), np.append(values, 0.0)
            low, high = (
                each.reduceat(padded, pairs)[::2][which] for each in (np.minimum, np.maximum)
            )
            box[name] = low, high
        bounds = enclose(self._nodes, box)
        shape = tiles.shape[1:]
        return np.array(
            [[np.broadcast_to(bounds[n][end], shape) for n in self._nodes] for end in (0, 1)]
        )

    def _values(self, rows: Array, columns: Array) -> Array:
        place = {name: each[columns] for name, each in self._across.items()}
        return np.array(self._program({"x": self._x[rows], **place}))


def _quartered(tiles: Array) -> tuple[Array, Array]:
    """The tiles (4, k) halved both ways, and the parent of each new one."""
    parents = np.arange(tiles.shape[1])
    for first in (0, 2):
        middle = (tiles[first] + tiles[first + 1]) // 2
        lower, upper = tiles.copy(), tiles.copy()
        lower[first + 1], upper[first] = middle, middle + 1
        filled = upper[first] <= upper[first + 1]
        tiles, parents = np.hstack([lower, upper[:, filled]]), np.r_[parents, parents[filled]]
    return tiles, parents
