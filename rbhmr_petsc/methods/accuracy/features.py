"""Features of the data that lie between a mesh's Gauss points.

A mesh that misses a small source agrees with its own refinement, so no error estimate finds it.
Interval arithmetic does: boxes are halved for as long as a formula might take values in them
that the Gauss points nearby do not show.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from ...arrays import Array
from ...formulas.graph import COMPARISONS, Node, ordered
from ...formulas.intervals import enclose
from ...formulas.program import evaluate
from ...problem.data import FieldLookup
from .data import COORDINATES

# Only these turn a slowly varying argument into a narrow feature.
_STEPS = ("tanh", "erf", "atan")
_SHARPENING = {*COMPARISONS, *_STEPS, "exp", "div", "pow", "min", "max", "table"}
_GENTLE = 3.0  # a change in a cell of a step's argument, or of the logarithm of a value
_SATURATED = 4.0  # beyond this argument a step is over
_SAMPLES_A_CELL = 4  # no more than a yardstick has Gauss points
_NOTICEABLE = 1.0  # times the spread of the values that were seen nearby
_FAINT = 1e-3  # of the spread over the whole domain
_LEVELS = 36  # of halving: features of 1e-11 of a cell
# An enclosure that stays infinite so long is that of a singular point, which shows from afar.
_UNDEFINED_LEVELS = 8
# A feature is a ridge if, so many of its sizes along, it has changed by this share at most.
_REACH, _RIDGE = 8, 0.02
_MOST_BOXES = 2048  # at a level, the most suspect ones: a millisecond's work
_HALVED = 1.5, 4.5  # the fall of an overestimate of first or second order
_SAMPLED_POINTS = 1 << 20  # for a function that has no enclosure


def hidden_features(formulas: Sequence[Node], edges: Mapping[str, Array]) -> dict[str, Array]:
    """For each axis, the extents (n, 2) of the features that cells with these `edges` miss."""
    found: dict[str, list[Array]] = {axis: [np.zeros((0, 2))] for axis in edges}
    for node in filter(_may_hide, ordered(formulas)):
        axes = [axis for axis in edges if axis in node.variables]
        lines = [edges[axis] for axis in axes]
        if _is_gentle(node, axes, lines):
            continue
        low, high = (_sampled if is_opaque(node) else _bisected)(node, axes, lines)
        for k, narrow in enumerate(_narrow(node, axes, low, high)):
            found[axes[k]].append(np.c_[low[narrow, k], high[narrow, k]])
    return {axis: np.unique(np.vstack(parts), axis=0) for axis, parts in found.items()}


def is_opaque(node: Node) -> bool:
    """Whether it looks up a function of the user's, about which nothing is known."""
    return node.operation == "data" and not isinstance(node.value, FieldLookup)


def _may_hide(node: Node) -> bool:
    if not (node.variables and node.variables <= COORDINATES):
        return False
    if node.operation == "data" or any(each.operation == "data" for each in ordered([node])):
        return is_opaque(node)
    if node.operation == "div":
        return not node.arguments[1].is_constant
    if node.operation == "mul":  # two wide regions can have a small part in common
        return all(len(each.variables) > 1 and _is_condition(each) for each in node.arguments)
    return node.operation in _SHARPENING


def _is_gentle(node: Node, axes: list[str], edges: list[Array]) -> bool:
    """Whether the operation is so smooth over each cell's arguments that it sharpens nothing."""
    is_power = node.operation == "pow" and node.arguments[1].is_constant
    if not (is_power or node.operation in ("div", "exp", *_STEPS)):
        return False
    argument = node.arguments[node.operation == "div"]
    box = dict(zip(axes, zip(*(each.T for each in _cell_boxes(edges)), strict=True), strict=True))
    low, high = enclose([argument], box)[argument]
    if node.operation in _STEPS:
        return bool(np.all((high - low < _GENTLE) | (low > _SATURATED) | (high < -_SATURATED)))
    change = high - low if node.operation == "exp" else np.abs(np.log(high / low))
    return bool(np.all(change * (abs(node.arguments[1].value) if is_power else 1) < _GENTLE))


def _is_condition(node: Node) -> bool:
    joins = node.operation in ("mul", "max") and all(map(_is_condition, node.arguments))
    return joins or node.operation in COMPARISONS


def _narrow(node: Node, axes: list[str], low: Array, high: Array) -> Array:
    """Whether each box's feature ends soon along each axis, unlike a ridge; shape (axes, n)."""
    centres, changes = (low + high) / 2, []
    for unit in np.eye(len(axes)):
        moved = (centres + np.multiply.outer([-_REACH, 0, _REACH], unit * (high - low))).clip(0, 1)
        values = evaluate(node, **{axis: moved[..., k] for k, axis in enumerate(axes)})
        changes.append(np.ptp(values, axis=0))
    return ~(np.array(changes) < _RIDGE * np.max(changes, axis=0))


def _ranges(node: Node, axes: list[str], edges: list[Array], offsets: Array) -> tuple[Array, Array]:
    """The least and the greatest of the samples at these `offsets` each way in every cell."""
    lines = [(each[:-1, None] + np.diff(each)[:, None] * offsets).ravel() for each in edges]
    values = evaluate(node, **dict(zip(axes, np.ix_(*lines), strict=True)))
    values = values.reshape([size for each in edges for size in (len(each) - 1, len(offsets))])
    within = tuple(range(1, values.ndim, 2))
    return np.fmin.reduce(values, within), np.fmax.reduce(values, within)


def _unremarkable(node: Node, axes: list[str], edges: list[Array]) -> tuple[Array, Array]:
    """For each cell, the range of values that the samples in it and its neighbours account for.

    Two staggered grids must both show a value, since one may hit a narrow feature by chance.
    """
    grids = (np.arange(_SAMPLES_A_CELL) + np.array([[0.25], [0.75]])) / _SAMPLES_A_CELL
    lows, highs = zip(*(_ranges(node, axes, edges, offsets) for offsets in grids), strict=True)
    low, high = np.fmax(*lows), np.fmin(*highs)
    for axis, size in enumerate(low.shape):
        near = (np.arange(size) + np.arange(-1, 2)[:, None]).clip(0, size - 1)
        low, high = low.take(near, axis).min(axis), high.take(near, axis).max(axis)
    margin = _NOTICEABLE * (high - low) + _FAINT * (np.nanmax(high) - np.nanmin(low))
    return (low - margin).ravel(), (high + margin).ravel()


def _cell_boxes(edges: list[Array]) -> tuple[Array, Array]:
    """The lower and the upper corners of all cells, (cells, axes) each."""

    def corners(part: slice) -> Array:
        grids = np.meshgrid(*(each[part] for each in edges), indexing="ij")
        return np.stack(grids, -1).reshape(-1, len(edges))

    return corners(slice(-1)), corners(slice(1, None))


def _bisected(node: Node, axes: list[str], edges: list[Array]) -> tuple[Array, Array]:
    """Corners (n, axes) of boxes about as large as the features that they hold, one for a cell."""
    (least, most), (low, high) = _unremarkable(node, axes, edges), _cell_boxes(edges)
    cells, found = np.arange(len(low)), [np.zeros((2, 0, len(axes)))]
    halves, settled = np.array(list(product((0, 1), repeat=len(axes)))), np.zeros(len(low), bool)
    widest = np.inf
    for level in range(_LEVELS):
        box = {axis: (low[:, k], high[:, k]) for k, axis in enumerate(axes)}
        bottom, top = enclose([node], box)[node]
        possible = np.maximum(top - most[cells], least[cells] - bottom)
        centre = evaluate(node, **{axis: (a + b) / 2 for axis, (a, b) in box.items()})
        actual = np.maximum(centre - most[cells], least[cells] - centre)
        hits = np.flatnonzero((actual > 0) & (actual >= possible / 2) & ~settled[cells])
        hits = hits[np.unique(cells[hits], return_index=True)[1]]
        if len(hits):
            found.append(_fitted(node, axes, low[hits], high[hits], actual[hits]))
        settled[cells[hits]] = True
        if level == _UNDEFINED_LEVELS and not np.isfinite(possible).all():
            del found[1:]
            break
        possible[np.isnan(possible)] = np.inf
        live = np.flatnonzero((possible > 0) & (np.isinf(possible) | ~settled[cells]))
        # An enclosure that is too wide everywhere, and halves with the boxes, holds nothing.
        widest, before = possible[live].max(initial=0.0), widest
        if not len(live) or (len(live) > _MOST_BOXES and _HALVED[0] < before / widest < _HALVED[1]):
            break
        live = live[np.argsort(-possible[live], kind="stable")[:_MOST_BOXES]]
        size = (high - low)[live, None] / 2
        low = (low[live, None] + halves * size).reshape(-1, len(axes))
        high = low + np.repeat(size[:, 0], len(halves), 0)
        cells = np.repeat(cells[live], len(halves))
    low, high = np.concatenate(found, axis=1)
    return low, high


def _fitted(node: Node, axes: list[str], low: Array, high: Array, heights: Array) -> Array:
    """Corners (2, n, axes) of the boxes, shrunk to the features that rise at their centres."""
    centres, halves = (low + high) / 2, (high - low) / 2
    shrinking = 0.5 ** np.arange(_LEVELS)
    peaks = evaluate(node, **dict(zip(axes, centres.T, strict=True)))
    for k, unit in enumerate(np.eye(len(axes))):
        moved = centres + np.multiply.outer(np.outer([-0.5, 0.5], shrinking), unit * halves)
        values = evaluate(node, **{axis: moved[..., i] for i, axis in enumerate(axes)})
        reaches = (np.abs(values - peaks) < heights / 2).any(axis=0)
        halves[:, k] *= shrinking[reaches.argmax(axis=0)]
    return np.array([centres - halves, centres + halves])


def _sampled(node: Node, axes: list[str], edges: list[Array]) -> tuple[Array, Array]:
    """The same from a fine grid, where there is no formula to enclose."""
    least, most = _unremarkable(node, axes, edges)
    fine = [np.linspace(0, 1, round(_SAMPLED_POINTS ** (1 / len(axes))) + 1)] * len(axes)
    values = _ranges(node, axes, fine, np.array([0.5]))[0]
    owners = [np.searchsorted(each, (fine[0][1:] + fine[0][:-1]) / 2) - 1 for each in edges]
    cells = np.ravel_multi_index(np.ix_(*owners), [len(each) - 1 for each in edges])
    excess = np.maximum(values - most[cells], least[cells] - values).ravel()
    hits = np.flatnonzero(excess > 0)
    hits = hits[np.argsort(-excess[hits], kind="stable")]
    hits = hits[np.unique(cells.ravel()[hits], return_index=True)[1]]
    index = np.transpose(np.unravel_index(hits, values.shape))
    return fine[0][index], fine[0][index + 1]
