"""The points at which a solution is shown: its own nodes, more of them, or a sample."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..fem.spaces.expansion import Expansion
from ..fem.spaces.line import Line
from ..fem.spaces.triangles import TriangleSpace

_DETAIL = 3  # parts between two nodes, which show the curvature of a high degree
_MIDPOINT = np.array([[1 / 3, 1 / 3, 1 / 2]])  # a rule for spaces that integrate nothing
_FEWEST = 100  # intervals that a thin direction of a 2D grid keeps, however long the other is


@dataclass(frozen=True)
class Grid:
    """Nodes and cell centres along x, as fractions, and in the section, as (η[, ζ]).

    A line's or a box's arrays are structured, with η along their last axis. Otherwise they are
    flat, and `triangles` (cells, 3) joins the nodes.
    """

    x: Array
    x_centres: Array
    nodes: Sequence[Array]
    centres: Sequence[Array]
    triangles: Array | None = None


def grid_of(p: Expansion, most_nodes: int | None) -> Grid:
    """At most so many nodes; with None, just the expansion's own."""
    x, section = p.spaces
    if isinstance(section, TriangleSpace):
        return _wedge_grid(x, section, most_nodes)
    lines = [x, *section.lines]
    counts = shown_cells([line.size - 1 for line in lines], most_nodes)
    for parts in range(2, _DETAIL + 1):
        finer = [(line.size - 1) * (parts if line.degree > 1 else 1) for line in lines]
        if most_nodes and math.prod(count + 1 for count in finer) <= most_nodes:
            counts = tuple(finer)
    along, *across = map(places, lines, counts)
    nodes, centres = (np.meshgrid(*each) for each in zip(*across, strict=True))
    return Grid(*along, nodes, centres)


def shown_triangles(section: TriangleSpace, most_nodes: int, finest: int = 8) -> TriangleSpace:
    """A space whose nodes show the section: of a degree up to `finest`, or coarser if need be."""
    mesh = section.triangles
    while len(mesh.triangles) > 2 * most_nodes and (coarser := mesh.coarser()):
        mesh = coarser
    is_curved = section.degree > 1 or section.section.bulges.size
    affordable = math.isqrt(2 * most_nodes // len(mesh.triangles))  # two triangles to a node
    degree = int(np.clip(affordable, 1, finest if is_curved else 1))
    return TriangleSpace(mesh, degree, rule=_MIDPOINT)


def _wedge_grid(x: Line, section: TriangleSpace, most_nodes: int | None) -> Grid:
    intervals = x.size - 1
    if most_nodes is not None:
        intervals *= 2 if x.degree > 1 and 8 * x.size * section.size < most_nodes else 1
        section = shown_triangles(section, most_nodes // (min(intervals, _FEWEST) + 1))
        intervals = min(intervals, max(most_nodes // section.size - 1, _FEWEST // 10))
    triangles, nodes = section.linear_cells(), section.node_fractions
    centres = [each[triangles].mean(axis=1) for each in nodes]
    return Grid(*places(x, intervals), nodes, centres, triangles)


def shown_cells(intervals: Sequence[int], most_nodes: int | None) -> tuple[int, ...]:
    """The intervals themselves, or every k-th node where there are more than `most_nodes`."""
    counts = list(intervals)
    if most_nodes is None or math.prod(count + 1 for count in counts) <= most_nodes:
        return tuple(counts)
    order, room = sorted(range(len(counts)), key=counts.__getitem__), most_nodes
    for done, axis in enumerate(order[:-1]):
        rest = math.prod(intervals[each] + 1 for each in order[done:])
        stride = math.ceil((rest / room) ** (1 / (len(order) - done)))
        fewest = min(counts[axis], round(_FEWEST ** (2 / len(order))))
        counts[axis] = max(math.ceil(counts[axis] / stride), fewest)
        room //= counts[axis] + 1
    longest = counts[order[-1]]
    counts[order[-1]] = math.ceil(longest / math.ceil(longest / max(room - 1, 1)))
    return tuple(counts)


def places(line: Line, shown: int) -> tuple[Array, Array]:
    """In [0, 1]: `shown` + 1 points that follow the nodes, and between each two one in a cell."""
    nodes, intervals = line.node_fractions[0], line.size - 1
    if shown >= intervals:
        points = np.interp(np.arange(shown + 1) * intervals / shown, np.arange(line.size), nodes)
        return points, (points[:-1] + points[1:]) / 2
    kept = np.arange(shown + 1) * intervals // shown
    middle = (kept[:-1] + kept[1:] - 1) // 2
    return nodes[kept], (nodes[middle] + nodes[middle + 1]) / 2
