"""Where a piecewise formula changes branch, and whether it jumps there.

Derivatives are taken branch by branch, which is right only for what is continuous.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..formulas.curves import ROUNDING
from ..formulas.derivatives import derivative
from ..formulas.graph import COMPARISONS, Node, apply, ordered
from ..formulas.program import Program
from .geometry import AXES
from .limits import MAX_OPERATIONS, ROOT_OF_ROUNDING

_MOST_ROWS = 20  # jumps of a table's slope that are looked for; one is enough to refuse
_MOST_CROSSINGS = 500  # conditions; and points on each, of which an even sample shows a jump


@dataclass(frozen=True)
class Interfaces:
    """Pairs of points a few rounding errors apart, across a change of branch: (axes, pairs)."""

    before: Array
    after: Array
    normal: Array

    def jump(self, formula: Node) -> Array:
        """The change of a formula in the coordinates across each pair; shape (pairs,)."""
        return sample(formula, self.after) - sample(formula, self.before)

    def first(self, jump: Array, size: float) -> Array | None:
        """A point (axes,) at which the `jump` (pairs,) matters beside `size`, if there is one."""
        found = np.flatnonzero(np.abs(jump) > ROOT_OF_ROUNDING * size)
        return self.before[:, found[0]] if found.size else None


def sample(formula: Node | Program, points: Array, names: Sequence[str] = AXES) -> Array:
    """A formula at points of shape (axes, ...), whose coordinates have these names."""
    program = Program([formula]) if isinstance(formula, Node) else formula
    return np.broadcast_to(program(dict(zip(names, points, strict=False)))[0], points.shape[1:])


def find_interfaces(formulas: Sequence[Node], grid: Array) -> Interfaces:
    """Where the formulas' conditions change along the lines of a grid of shape (axes, ...)."""
    found = [np.empty((3, len(grid), 0))]
    # Clear of the interface itself, which two conditions may place a rounding error apart.
    for condition, before, after in crossings(formulas, grid, AXES, 2 * ROUNDING, grid.ndim - 1):
        level = condition.arguments[0] - condition.arguments[1]
        slopes = [Program([derivative(level, axis)]) for axis in AXES[: len(grid)]]
        normal = np.array([sample(slope, before) + sample(slope, after) for slope in slopes])
        found.append(np.array([before, after, normal / np.hypot.reduce(normal)]))
    return Interfaces(*np.concatenate(found, axis=2))


def crossings(
    formulas: Sequence[Node], grid: Array, names: Sequence[str], clearance: float, lines: int = 2
) -> Iterator[tuple[Node, Array, Array]]:
    """Each condition in the formulas, with points (axes, pairs) before and after it changes.

    The search runs along the last `lines` axes of the grid, (axes, ...). The points keep
    `clearance`, as a share of the grid's spacing, from the change.
    """
    for condition in _conditions(formulas):
        branch = partial(sample, Program([condition]), names=names)
        before, after = _changing_edges(branch(grid), grid, lines)
        margin, first = clearance * (after - before), branch(before)
        width = 1.0  # of the bracket, as a share of the spacing
        while first.size and 4 * width > ROUNDING:
            middle, width = (before + after) / 2, width / 2
            same = branch(middle) == first
            before, after = np.where(same, middle, before), np.where(same, after, middle)
        yield condition, before - margin, after + margin


def _conditions(formulas: Sequence[Node]) -> list[Node]:
    conditions = dict.fromkeys(
        apply("lt", node.arguments[0], 0) if node.operation == "abs" else node
        for node in ordered(formulas)
        if node.operation in (*COMPARISONS, "abs")
    )
    for node in ordered(formulas):
        if node.operation == "table":
            jumps = node.value.jumps[:_MOST_ROWS]
            conditions |= dict.fromkeys(apply("lt", node.arguments[0], at) for at in jumps)
    work = accumulate(len(ordered([condition])) for condition in conditions)
    if len(conditions) > _MOST_CROSSINGS or any(each > MAX_OPERATIONS for each in work):
        raise InputError("there are too many conditions to check for jumps; use fewer pieces")
    return list(conditions)


def _changing_edges(branch: Array, grid: Array, lines: int) -> tuple[Array, Array]:
    starts, ends = [], []
    for axis in range(-lines, 0):
        values, points = np.moveaxis(branch, axis, -1), np.moveaxis(grid, axis, -1)
        changes = values[..., :-1] != values[..., 1:]
        starts.append(points[..., :-1][:, changes])
        ends.append(points[..., 1:][:, changes])
    before, after = np.hstack(starts), np.hstack(ends)
    kept = slice(None, None, 1 + before.shape[1] // _MOST_CROSSINGS)
    return before[:, kept], after[:, kept]
