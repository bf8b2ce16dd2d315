"""The mesh lines on which the data jump or have a kink.

A formula breaks where a *level* passes a threshold. An interval of an axis is cut for as long as
the level's enclosure on it holds a threshold, so two roots are found however close they lie.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ....arrays import Array
from ....formulas.graph import COMPARISONS, Node, ordered
from ....problem.data import FieldLookup
from .data import SAME, Formulas, Spans, smooth_variables

_PROBES = 32  # parallel lines; a break that two of them meet at one place runs across the axis
_PIECES = 127  # of an interval; odd, so that no cut falls where a level only touches a threshold
_MOST_INTERVALS = 1 << 16  # of one level at a time
_ALIGNED = 1e-10  # what rounding in the other coordinates may move a root by


def is_break(node: Node) -> bool:
    """Whether the operation picks between branches."""
    return node.operation in (*COMPARISONS, "abs", "min", "max", "table")


def mesh_lines(nodes: Sequence[Node], spans: Spans) -> tuple[dict[str, Array], bool]:
    """For each axis the rising fractions, with 0 and 1; and whether the nodes may jump off them."""
    found = {axis: [np.array([0.0, 1.0])] for axis in spans}
    levels: dict[tuple[Node, bool], list[float]] = defaultdict(list)
    for node in nodes:
        if node.operation == "data" and isinstance(node.value, FieldLookup):
            for k, axis in enumerate(spans):
                found[axis].append(node.value.breaks(k))
        elif is_break(node) and node.variables <= spans.keys():
            level, thresholds = _level(node)
            levels[level, node.operation in COMPARISONS].extend(thresholds)
    rough = False
    for (level, jumps), thresholds in levels.items():
        if _is_affine(level):
            (axis,) = level.variables
            first, last = Formulas([level], spans)({axis: np.array([0.0, 1.0])})[0]
            roots = (np.array(thresholds) - first) / (last - first or np.nan)
            found[axis].append(roots[(roots > 0) & (roots < 1)])
            continue
        for axis in sorted(level.variables) if smooth_variables([level]) else ():
            roots, probes, complete = _roots(Formulas([level], spans), np.unique(thresholds), axis)
            lines = roots
            if len(level.variables) > 1:
                shared = roots[1:][(np.diff(roots) < _ALIGNED) & (np.diff(probes) != 0)]
                lines = shared[np.diff(shared, prepend=-1.0) > _ALIGNED]
            found[axis].append(lines)
            oblique = distances(roots, np.r_[0.0, lines, 1.0]) > _PROBES * _ALIGNED
            rough |= not complete or bool(jumps and oblique.any())
    return {axis: _distinct(np.concatenate(each)) for axis, each in found.items()}, rough


def distances(places: Array, edges: Array) -> Array:
    """From each place to the nearest of the rising edges."""
    after = np.searchsorted(edges[1:-1], places) + 1
    return np.minimum(np.abs(edges[after] - places), np.abs(places - edges[after - 1]))


def _distinct(lines: Array) -> Array:
    lines = np.unique(lines)
    inner = lines[1:][np.diff(lines) > SAME]
    return np.concatenate([[0.0], inner[inner < 1 - SAME], [1.0]])


def _level(node: Node) -> tuple[Node, Sequence[float]]:
    """A formula, and the least values that it has above each of the node's breaks."""
    if node.operation in ("abs", "table"):
        return node.arguments[0], [0.0] if node.operation == "abs" else node.value.breaks
    first, second = node.arguments
    level, threshold = (first, second.value) if second.is_constant else (first - second, 0.0)
    tie_is_below = node.operation in ("le", "min")
    if first.is_constant:
        level, threshold, tie_is_below = second, first.value, node.operation in ("lt", "min")
    return level, [np.nextafter(threshold, np.inf) if tie_is_below else threshold]


def _is_affine(level: Node) -> bool:
    """Whether it is a + b·t in a single variable t, as most levels are."""
    return len(level.variables) == 1 and all(
        node.operation in ("constant", "variable", "add", "sub", "neg")
        or (node.operation in ("mul", "div") and node.arguments[1].is_constant)
        or (node.operation == "mul" and node.arguments[0].is_constant)
        for node in ordered([level])
    )


def _roots(level: Formulas, thresholds: Array, axis: str) -> tuple[Array, Array, bool]:
    """The rising roots on some lines along the axis, the line of each, and if those are all."""
    others = sorted(level.nodes[0].variables - {axis})
    place = dict(zip(others, _probes(len(others)), strict=True))
    probes = np.arange(_PROBES if others else 1)
    low, high, width, complete = np.zeros(len(probes)), np.ones(len(probes)), 1.0, True
    while len(probes) and width > np.finfo(float).eps / _PIECES:
        pieces = min(_PIECES, 1 + 2 * (_MOST_INTERVALS // len(probes)))
        cuts = low[:, None] + (high - low)[:, None] * (np.arange(pieces + 1) / pieces)
        cuts[:, -1], width = high, width / pieces
        fixed = {name: at[probes, None] for name, at in place.items()}
        values = level({**fixed, axis: cuts})[0]
        branch = np.where(np.isnan(values), -1, thresholds.searchsorted(values, "right"))
        kept = branch[:, 1:] != branch[:, :-1]
        if np.count_nonzero(kept) > _MOST_INTERVALS:
            return np.zeros(0), np.zeros(0), False
        if complete and width > SAME:
            box = {name: (at, at) for name, at in fixed.items()}
            bottom, top = level.enclose({**box, axis: (cuts[:, :-1], cuts[:, 1:])})
            possible = thresholds.searchsorted(bottom[0], "right") < thresholds.searchsorted(top[0])
            possible |= kept | (np.isnan(bottom[0] + top[0]) & (branch[:, 1:] >= 0))
            complete = bool(np.count_nonzero(possible) <= _MOST_INTERVALS)
            kept = possible if complete else kept
        rows, columns = np.nonzero(kept)
        probes, low, high = probes[rows], cuts[rows, columns], cuts[rows, columns + 1]
    order = np.argsort(high, kind="stable")
    return high[order], probes[order], complete


def _probes(axes: int) -> Array:
    """Fractions (axes, probes), which crowd towards the sides, where small parts often lie."""
    if not axes:
        return np.zeros((0, 1))
    random = np.random.default_rng(0)
    strata = [random.permutation(_PROBES) + random.random(_PROBES) for _ in range(axes)]
    return np.sin(np.array(strata) * np.pi / (2 * _PROBES)) ** 2
