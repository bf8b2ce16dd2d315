"""The mesh lines on which the data jump or have a kink."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays import Array
from ...formulas.graph import COMPARISONS, Node, ordered
from ...formulas.program import Program
from ...problem.data import FieldLookup
from ...problem.geometry import REFERENCE_AXES
from .data import COORDINATES

_SAMPLES = 1025  # along the axis, beside the roots already found
_PROBES = 24  # parallel lines; a jump that two of them meet at one place runs across the axis
_SECTIONS, _ROUNDS = 64, 8  # of the search for a root: 1024·64⁸ is past the rounding level
_SAME = 1e-13  # two roots this close are one, rounded in two ways
_OTHER_COORDINATES = 1e-10  # what rounding in those may move a root by
_MOST_ROOTS = 4096  # of one formula


def mesh_lines(formulas: Sequence[Node], axis: str) -> Array:
    """Fractions strictly between 0 and 1, in rising order, of the reference coordinate `axis`."""
    samples, found = np.linspace(0, 1, _SAMPLES), [np.zeros(0)]
    visible = _outside_conditions(formulas)
    for node in ordered(formulas):
        if axis not in node.variables or not node.variables <= COORDINATES:
            continue
        for level, is_break in _levels(node, axis):
            places, aligned = _roots(level, axis, samples)
            # A narrow stretch such as |x − a| < ε lies round the root of one of its parts.
            samples = np.union1d(samples, places[:_MOST_ROOTS])
            if is_break and node in visible:
                found.append(aligned)
        if node.operation == "data" and isinstance(node.value, FieldLookup):
            found.append(node.value.breaks(REFERENCE_AXES.index(axis)))
    lines = np.unique(np.concatenate([[0.0, 1.0], *found]))
    lines = lines[1:][np.diff(lines) > _SAME]
    return lines[lines < 1 - _SAME]


def has_oblique_jumps(formulas: Sequence[Node]) -> bool:
    """Whether the data jump along a line or a surface that no mesh line can follow."""
    for node in _outside_conditions(formulas):
        if node.operation in COMPARISONS and node.variables <= COORDINATES:
            level = node.arguments[0] - node.arguments[1]
            for axis in node.variables if len(node.variables) > 1 else ():
                places, aligned = _roots(level, axis, np.linspace(0, 1, _SAMPLES))
                apart = np.abs(places[:, None] - np.r_[0.0, 1.0, aligned]).min(axis=1)
                if np.any(apart > _PROBES * _OTHER_COORDINATES):
                    return True
    return False


def _levels(node: Node, axis: str) -> Iterator[tuple[Node, bool]]:
    """Formulas at whose roots something happens, and whether the node breaks there."""
    if node.operation in (*COMPARISONS, "min", "max"):
        yield node.arguments[0] - node.arguments[1], True
    elif node.operation in ("abs", "square"):
        yield node.arguments[0], node.operation == "abs"
    elif node.operation == "table":
        yield from ((node.arguments[0] - float(at), True) for at in node.value.breaks)


def _outside_conditions(formulas: Sequence[Node]) -> set[Node]:
    """The nodes whose values reach a result other than through a comparison of numbers."""
    seen, stack = set(), list(formulas)
    while stack:
        if (node := stack.pop()) not in seen:
            seen.add(node)
            is_test = node.operation in COMPARISONS
            inner = ordered(node.arguments) if is_test else node.arguments
            stack += [each for each in inner if not is_test or each.operation in COMPARISONS]
    return seen


def _roots(level: Node, axis: str, samples: Array) -> tuple[Array, Array]:
    """Where a formula changes sign along some lines, and those places that several lines share."""
    others, program = sorted(level.variables - {axis}), Program([level])
    probes = np.random.default_rng(0).random((len(others), _PROBES if others else 1))
    probes[:1] = (probes[:1] + np.arange(probes.shape[1])) / probes.shape[1]

    def signs(lines: Array, along: Array) -> Array:
        place = {name: at[lines, None] for name, at in zip(others, probes, strict=True)}
        values = np.nan_to_num(program({**place, axis: along})[0])
        return np.broadcast_to(np.sign(values), (len(lines), along.shape[-1]))

    found = signs(np.arange(probes.shape[1]), samples)
    lines, before = (index[:_MOST_ROOTS] for index in np.nonzero(found[:, 1:] != found[:, :-1]))
    low, high, first = samples[before], samples[before + 1], found[lines, before, None]
    rows = np.arange(len(lines))
    for _ in range(_ROUNDS if len(lines) else 0):
        points = np.linspace(low, high, _SECTIONS + 1, axis=1)
        changed = np.argmax(signs(lines, points) != first, axis=1).clip(min=1)
        low, high = points[rows, changed - 1], points[rows, changed]
    if not others:
        return high, high
    order = np.argsort(high, kind="stable")
    places, lines = high[order], lines[order]
    shared = (np.diff(places) < _OTHER_COORDINATES) & (np.diff(lines) != 0)
    aligned = places[1:][shared]
    return places, aligned[np.diff(aligned, prepend=-1.0) > _OTHER_COORDINATES]
