"""Features of formulas that lie between the samples on a grid.

A mesh that misses a small source agrees with its own refinement, so no error estimate finds it.
Interval arithmetic does: boxes are cut for as long as a formula might take values in them
that the samples nearby do not show.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ....arrays import Array
from ....formulas.graph import Node
from ....formulas.steepness import FAINT
from ....ranges import runs, some
from .data import SAME, Formulas, Spans, is_opaque

SAMPLES = 4  # each way in a cell; no element of the first mesh has fewer in its richer space
_STEP = 0.9  # of that spread; a sliver between two gentler rises shows at the samples
_BOXES = 512  # that are followed for a node at a time, the most suspect ones
_MOST_VALUES = 1 << 20  # sampled at a time


# A peak or a dip. For each variable that it depends on: where it starts, peaks and stops.
Feature = dict[str, Array]


def samples(edges: Array, offset: float = 0.5) -> Array:
    """Evenly spaced places in each cell."""
    shares = (np.arange(SAMPLES) + offset) / SAMPLES
    return (edges[:-1, None] + (edges[1:] - edges[:-1])[:, None] * shares).ravel()


def hidden_features(
    nodes: Sequence[Node], spans: Spans, edges: Mapping[str, Array]
) -> tuple[dict[Node, list[Feature]], set[Node]]:
    """At most one feature of each node in each cell; and the nodes that step between samples."""
    features: dict[Node, list[Feature]] = {}
    steps: set[Node] = set()
    with np.errstate(all="ignore"):
        for formulas, grid in _batches(nodes, spans, edges):
            least, most, is_step = _unremarkable(formulas, grid)
            search = _sampled if is_opaque(formulas.nodes[0]) else _subdivided
            heights, peaks = search(formulas, grid, least, most)
            for k, node in enumerate(formulas.nodes):
                if len(cells := np.flatnonzero(heights[k])):
                    found = _extents(
                        Formulas([node], spans), grid, peaks[k, cells], heights[k, cells]
                    )
                    # One that only rounding bounds is a singular point, which shows from afar.
                    found = found[np.ptp(found, axis=-1).min(axis=1) >= SAME / FAINT]
                    features[node] = [dict(zip(grid, each, strict=True)) for each in found]
                if is_step[k]:
                    steps.add(node)
    return features, steps


def _batches(
    nodes: Sequence[Node], spans: Spans, edges: Mapping[str, Array]
) -> Iterator[tuple[Formulas, dict[str, Array]]]:
    """Nodes of the same variables, with the edges on those: all, or as many as can be sampled."""
    groups = defaultdict(list)
    for node in nodes:
        groups[tuple(axis for axis in edges if axis in node.variables), is_opaque(node)].append(
            node
        )
    for (axes, opaque), group in groups.items():
        grid = {axis: edges[axis] for axis in axes}
        while (size := math.prod(SAMPLES * (len(grid[axis]) - 1) for axis in axes)) > _MOST_VALUES:
            finest = max(axes, key=lambda axis: len(grid[axis]))
            grid[finest] = some(grid[finest], len(grid[finest]) // 2 + 1)
        for run in runs(slice(0, len(group)), 1 if opaque else _MOST_VALUES // size):
            yield Formulas(group[run], spans, in_cells=True), grid


def _on_grid(formulas: Formulas, places: Mapping[str, Array]) -> Array:
    return formulas(dict(zip(places, np.ix_(*places.values()), strict=True)))


def _unremarkable(formulas: Formulas, grid: Mapping[str, Array]) -> tuple[Array, Array, Array]:
    """The range, (nodes, cells) twice, that the samples in and beside each cell account for.

    Two staggered grids must both show a value, since one may hit a narrow feature by chance.
    Also whether each node, somewhere, covers most of its spread from one sample to the next.
    """
    count, axes, ranges, rises = len(formulas.nodes), range(1, len(grid) + 1), [], []
    for offset in (1 / 4, 3 / 4):
        values = _on_grid(formulas, {axis: samples(each, offset) for axis, each in grid.items()})
        rises += [
            np.fmax.reduce(np.abs(np.diff(values, axis=k)).reshape(count, -1), 1) for k in axes
        ]
        both = np.array([values, -values])
        for axis in axes:
            pieces = np.moveaxis(both, axis + 1, 0)
            both = np.fmin.reduce([pieces[k::SAMPLES] for k in range(SAMPLES)])
            both = np.moveaxis(both, 0, axis + 1)
        ranges.append(both)
    both = np.fmax(*ranges)
    for axis in axes:
        size = both.shape[axis + 1]
        near = (np.arange(size) + np.arange(-1, 2)[:, None]).clip(0, size - 1)
        both = np.fmin.reduce(both.take(near, axis + 1), axis + 1)
    low, high = both[0].reshape(count, -1), -both[1].reshape(count, -1)
    spread = np.abs(np.fmax.reduce(high, 1) - np.fmin.reduce(low, 1))
    margin = np.abs(high - low) + FAINT * spread[:, None]
    return low - margin, high + margin, np.max(rises, axis=0) > _STEP * spread


def _subdivided(
    formulas: Formulas, grid: Mapping[str, Array], least: Array, most: Array
) -> tuple[Array, Array]:
    """How far each node peaks out of that range in each cell, with a sign; and where.

    The shapes are (nodes, cells) and (nodes, cells, axes).
    """
    index = np.indices([len(each) - 1 for each in grid.values()]).reshape(len(grid), -1)
    low, high = (
        np.transpose([each[at + end] for each, at in zip(grid.values(), index, strict=True)])
        for end in (0, 1)
    )
    heights, peaks = np.zeros(least.shape), np.zeros((*least.shape, len(grid)))
    cells, live, widths = np.arange(len(low)), np.isfinite(most - least), np.zeros(least.shape)
    size, floor, on_a_side = 1.0, None, np.zeros(least.shape, bool)
    while size > SAME and len(kept := np.flatnonzero(live.any(axis=0))):
        # All nodes share the boxes, and a few boxes cost no less than some hundreds.
        pieces = max(int((_BOXES / len(kept)) ** (1 / len(grid))), 1 if floor is None else 2)
        corners = np.indices([pieces] * len(grid)).reshape(len(grid), -1).T
        parents, shares = np.repeat(kept, len(corners)), np.tile(corners, (len(kept), 1))
        low, step = low[parents], (high - low)[parents] / pieces
        low, high = low + shares * step, low + (shares + 1) * step
        cells, live, size = cells[parents], live[:, parents], size / pieces
        bottom, top = formulas.enclose({a: (low[:, k], high[:, k]) for k, a in enumerate(grid)})
        possible = np.maximum(top - most[:, cells], least[:, cells] - bottom)
        possible[np.isnan(possible)] = np.inf
        if not (live := live & (possible > 0)).any():
            break
        if floor is None:  # terms that cancel leave an overestimate everywhere, and no spread
            floor = FAINT * np.median(np.nan_to_num(top - bottom, posinf=0), axis=1, keepdims=True)
        centres = (low + high) / 2
        values = formulas(dict(zip(grid, centres.T, strict=True)))
        actual = values - values.clip(least[:, cells], most[:, cells])
        worth = FAINT * np.where(np.isinf(possible), 0.0, possible)
        higher = np.isfinite(actual) & (np.abs(actual) > np.fmax(np.abs(heights[:, cells]), worth))
        nodes, boxes = np.nonzero(live & higher)
        order = np.argsort(np.abs(actual[nodes, boxes]), kind="stable")  # the last one stays
        nodes, boxes = nodes[order], boxes[order]
        heights[nodes, cells[boxes]] = actual[nodes, boxes]
        peaks[nodes, cells[boxes]] = centres[boxes]
        live &= (possible > np.maximum(2 * np.abs(heights[:, cells]), floor)) & ~np.isnan(values)
        # An overestimate falls in step with the box's size. A hidden peak keeps its height.
        rate = np.log(widths[:, parents] / (top - bottom)) / np.log(pieces)
        live, widths = live & ~(np.abs(rate - 1) < 1 / 2), top - bottom
        is_infinite = live & np.isinf(possible)
        if size < FAINT:  # on a side such an enclosure holds a singular point, as on an axis
            nodes, boxes = np.nonzero(is_infinite & ((low == 0) | (high > 1 - SAME)).any(axis=1))
            on_a_side[nodes, cells[boxes]], live[nodes, boxes] = True, False
            live &= ~is_infinite | (size > FAINT**2)
        for kind in (live & is_infinite, live & ~is_infinite):  # so that neither crowds the other
            for node in np.flatnonzero(kind.sum(axis=1) > _BOXES):
                rank = np.flatnonzero(kind[node])
                rank = rank[np.lexsort([-np.abs(actual[node, rank]), -possible[node, rank]])]
                live[node, rank[_BOXES:]] = False
    heights[on_a_side & (np.minimum(peaks, 1 - peaks).min(axis=2) < FAINT)] = 0.0
    return heights, peaks


def _sampled(
    formula: Formulas, grid: Mapping[str, Array], least: Array, most: Array
) -> tuple[Array, Array]:
    """The same from a fine grid, for one function that has no enclosure."""
    count = round(_MOST_VALUES ** (1 / len(grid)))
    fine = (np.arange(count) + 0.5) / count
    values = _on_grid(formula, dict.fromkeys(grid, fine)).ravel()
    owners = np.ix_(*(np.searchsorted(each, fine) - 1 for each in grid.values()))
    cells = np.ravel_multi_index(owners, [len(each) - 1 for each in grid.values()]).ravel()
    actual = values - values.clip(least[0, cells], most[0, cells])
    hits = np.flatnonzero(np.abs(actual) > 0)
    hits = hits[np.argsort(np.abs(actual[hits]), kind="stable")]
    heights, peaks = np.zeros(least.shape), np.zeros((*least.shape, len(grid)))
    heights[0, cells[hits]] = actual[hits]
    peaks[0, cells[hits]] = fine[np.transpose(np.unravel_index(hits, [count] * len(grid)))]
    return heights, peaks


def _extents(formula: Formulas, grid: Mapping[str, Array], peaks: Array, heights: Array) -> Array:
    """Shape (peaks, axes, 3): about as far each way as a peak keeps half its height."""
    reaches = np.multiply.outer([-1, 1], np.r_[0, 2.0 ** np.arange(int(np.log2(SAME)), 1)])
    moves = np.multiply.outer(reaches, np.eye(len(grid)))[:, :, None]
    moved = (peaks[:, None] + moves).clip(0, 1)  # (2, reaches, peaks, axis moved, coordinate)
    values = formula({axis: moved[..., k] for k, axis in enumerate(grid)})[0]
    fallen = (values[:, :1] - values) / heights[:, None] > 1 / 2
    fallen[:, -1] = True
    first = fallen.argmax(axis=1)
    before, after = (reaches[1, first] + reaches[1, first - 1]) / 2
    return np.stack([peaks - before, peaks, peaks + after], axis=-1).clip(0, 1)
