"""Groups of neighbouring Gauss points, on which interval arithmetic works."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...formulas.intervals import Interval, exactly
from ...ranges import ALL, evenly
from .line import Line
from .space import PointSet


class Tiles:
    """Tile t holds the points `order`[edges[t]:edges[t + 1]] of a point set."""

    def __init__(self, points: PointSet, edges: Array, order: Any = ALL) -> None:
        self.points, self.edges, self.order = points, edges, order
        self.count = len(edges) - 1
        self.are_points = self.count == len(points.weights)
        weights = points.weights[order]
        self.measures = np.add.reduceat(weights, edges[:-1])
        self.least_weights = np.minimum.reduceat(weights, edges[:-1])
        self.variables = {name: self.ranges(each) for name, each in points.variables.items()}

    @classmethod
    def of_cells(cls, line: Line, most: int) -> Tiles:
        """At most `most` tiles: runs of whole cells, or else parts of cells down to points."""
        points = line.degree + 1
        if line.cells > most:
            return cls(line, evenly(most + 1, line.cells + 1) * points)
        parts = evenly(most // line.cells + 1, points + 1)[:-1]
        starts = np.add.outer(points * np.arange(line.cells), parts)
        return cls(line, np.append(starts, len(line.points)))

    @classmethod
    def of_points(cls, points: PointSet, most: int) -> Tiles:
        """At most `most` compact tiles with equal numbers of points."""
        count = len(points.weights)
        if count <= most:
            return cls(points, np.arange(count + 1))
        levels = int(np.log2(most))
        return cls(points, halved(count, levels), spatial_order(points, levels))

    def ranges(self, values: Array, axis: int = 0) -> Interval:
        """The least and the greatest on each tile, of values whose `axis` runs over the points."""
        if self.are_points:
            return exactly(values)
        values = values if self.order is ALL else values.take(self.order, axis)
        low, high = (
            each.reduceat(values, self.edges[:-1], axis) for each in (np.minimum, np.maximum)
        )
        return low, high

    def at_points(self, values: Array) -> Array:
        """Values (tiles, ...) of the tiles, at their points: (points, ...)."""
        return values if self.are_points else values[self._tile_of_point]

    def members(self, tiles: Array) -> tuple[Array, Array]:
        """The points of some tiles (k,), and where each tile starts among them."""
        sizes = self.edges[tiles + 1] - self.edges[tiles]
        starts = np.cumsum(sizes) - sizes
        places = np.arange(sizes.sum()) + np.repeat(self.edges[tiles] - starts, sizes)
        return places if self.order is ALL else self.order[places], starts

    @cached_property
    def middles(self) -> Array:
        """One point of each tile."""
        places = (self.edges[:-1] + self.edges[1:]) // 2
        return places if self.order is ALL else self.order[places]

    @cached_property
    def _tile_of_point(self) -> Array:
        tiles = np.empty(self.edges[-1], dtype=int)
        tiles[self.order] = np.repeat(np.arange(self.count), np.diff(self.edges))
        return tiles


def knots(line: Line, tiles: Tiles, most: int) -> tuple[Array, Array]:
    """At most `most` cell edges that split no tile, with both ends; and the points beside them.

    The shapes are (k,) and (2, k).
    """
    shared = tiles.edges[tiles.edges % (line.degree + 1) == 0]
    places = shared[evenly(most, len(shared))]
    coordinates = line.start + line.length * line.edges[places // (line.degree + 1)]
    return coordinates, np.clip([places - 1, places], 0, len(line.points) - 1)


def halved(count: int, times: int) -> Array:
    """The edges of the pieces that are left when range(count) is halved so many times."""
    return np.unique((np.arange((1 << times) + 1) * count) >> times)


def spatial_order(points: PointSet, levels: int) -> Any:
    """An index of the points in which the pieces of `halved` are compact: a k-d tree."""
    axes = np.array([each for name, each in points.variables.items() if not name.startswith("n_")])
    if len(axes) == 1 and np.all(np.diff(axes[0]) >= 0):
        return ALL
    order = np.arange(axes.shape[1])
    for level in range(levels):
        edges, placed = halved(len(order), level), axes[:, order]
        low, high = (each.reduceat(placed, edges[:-1], 1) for each in (np.minimum, np.maximum))
        piece = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        along_widest = placed[(high - low).argmax(axis=0)[piece], np.arange(len(order))]
        order = order[np.lexsort((along_widest, piece))]
    return order
