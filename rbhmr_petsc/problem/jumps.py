"""Where a piecewise formula changes branch, and whether it jumps there.

Derivatives are taken branch by branch, which is right only for what is continuous.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..formulas.derivatives import derivative
from ..formulas.graph import COMPARISONS, Node, apply, ordered
from ..formulas.program import Program

JUMP_TOLERANCE = 1e-6  # of the formula's size; a square-root cusp shows about 1e-7
MAX_WORK = 10_000  # operations in all conditions, each counted with what it is built from
_BISECTIONS = 42


@dataclass(frozen=True)
class Interfaces:
    """Pairs of points a few rounding errors apart, across a change of branch: (2, pairs)."""

    before: Array
    after: Array
    normal: Array

    def jump(self, formula: Node) -> Array:
        """The change of a formula in x and y across each pair."""
        return sample(formula, self.after) - sample(formula, self.before)

    def first(self, jump: Array, size: float) -> Array | None:
        """A point at which the jump matters beside `size`, if there is one."""
        found = np.flatnonzero(np.abs(jump) > JUMP_TOLERANCE * size)
        return self.before[:, found[0]] if found.size else None


def sample(formula: Node | Program, points: Array) -> Array:
    """A formula in x and y at points of shape (2, ...)."""
    program = Program([formula]) if isinstance(formula, Node) else formula
    return np.broadcast_to(program({"x": points[0], "y": points[1]})[0], points.shape[1:])


def find_interfaces(formulas: Sequence[Node], grid: Array) -> Interfaces:
    """Where the formulas' conditions change along the lines of a grid of shape (2, m, n)."""
    found = [np.empty((3, 2, 0))]
    for condition in _conditions(formulas):
        program = Program([condition])
        before, after = _bisect(program, *_changing_edges(sample(program, grid), grid))
        level = condition.arguments[0] - condition.arguments[1]
        slopes = [Program([derivative(level, axis)]) for axis in "xy"]
        normal = np.array([sample(slope, before) + sample(slope, after) for slope in slopes])
        found.append(np.array([before, after, normal / np.hypot(*normal)]))
    return Interfaces(*np.concatenate(found, axis=2))


def _conditions(formulas: Sequence[Node]) -> list[Node]:
    conditions = dict.fromkeys(
        apply("lt", node.arguments[0], 0) if node.operation == "abs" else node
        for node in ordered(formulas)
        if node.operation in (*COMPARISONS, "abs")
    )
    work = 0
    for condition in conditions:
        work += len(ordered([condition])) + 20
        if work > MAX_WORK:
            raise InputError("there are too many conditions to check for jumps; use fewer pieces")
    return list(conditions)


def _changing_edges(branch: Array, grid: Array) -> tuple[Array, Array]:
    in_x, in_y = branch[:-1] != branch[1:], branch[:, :-1] != branch[:, 1:]
    before = np.hstack([grid[:, :-1][:, in_x], grid[:, :, :-1][:, in_y]])
    after = np.hstack([grid[:, 1:][:, in_x], grid[:, :, 1:][:, in_y]])
    kept = slice(None, None, 1 + before.shape[1] // 500)
    return before[:, kept], after[:, kept]


def _bisect(condition: Program, before: Array, after: Array) -> tuple[Array, Array]:
    branch = sample(condition, before)
    for _ in range(_BISECTIONS if branch.size else 0):
        middle = (before + after) / 2
        same = sample(condition, middle) == branch
        before, after = np.where(same, middle, before), np.where(same, after, middle)
    # Clear of the interface itself, which two conditions may place a rounding error apart.
    margin = 8 * (after - before)
    return before - margin, after + margin
