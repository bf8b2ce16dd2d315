"""The parts of formulas that may hide something between samples, and where they may do so.

Sums and products have no detail that their terms lack. So it is enough that no function or
quotient in a formula changes much from one sample to the next, however the formula is written.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from .graph import ONE, ZERO, Node, apply, ordered
from .intervals import Interval, enclose_in_order
from .program import Program

POLYNOMIAL = ("add", "sub", "neg", "mul", "square", "where")
FAINT = 1e-3  # of a quantity's size or spread: a smaller change is no feature
_MUCH = 1 / 2  # of a part's spread over all samples
_FADING, _LEAST_TAIL = 3, 1e-9  # of its range at the Gauss points; and of that spread
_PLAIN = (*POLYNOMIAL, "variable")


class Steepness:
    """Watches the `parts` of some formulas that hold one of the `variables`, unless `ignored`.

    The `leaves` are the variables, and the fields and functions, which have no enclosures: those
    of the parts, or of the `whole` formulas.
    """

    def __init__(
        self,
        formulas: Sequence[Node],
        variables: Collection[str],
        whole: bool = False,
        ignored: Callable[[Node], bool] = lambda _: False,
    ) -> None:
        self.variables = frozenset(variables)
        nodes = ordered(formulas, lambda node: not node.variables.isdisjoint(variables))
        watched = dict.fromkeys(_watched(node) for node in nodes if not ignored(node))
        self.parts = [part for part in watched if part and part.variables & self.variables]
        roots = [*self.parts, *formulas] if whole else self.parts
        self._steps = ordered(roots, lambda node: node.operation != "data")
        below = [*roots, *(each for node in self._steps for each in node.arguments)]
        self.leaves = list(dict.fromkeys(n for n in below if n.operation in ("variable", "data")))
        self._program = Program([*self.leaves, *self.parts])
        self.reads = self._program.variables
        self._seen = np.full((2, len(self.parts)), np.nan)

    def sample(self, inputs: Mapping[str, Array]) -> tuple[list[Array], list[Array]]:
        """The `leaves` and the `parts` at some points, which the parts' spreads then take in."""
        values, count = self._program(inputs), len(self.leaves)
        for k, each in enumerate(values[count:]):
            if not np.isfinite([low := each.min(), high := each.max()]).all():
                each = each[np.isfinite(each)]
                low, high = each.min(initial=np.inf), each.max(initial=-np.inf)
            self._seen[:, k] = np.fmin(self._seen[0, k], low), np.fmax(self._seen[1, k], high)
        return values[:count], values[count:]

    def have_tails(self, parts: Sequence[Array]) -> Array:
        """The cells into which a part reaches from outside, and fades before the Gauss points.

        Each of the `parts` is sampled on (cells, ...), with a face at both ends of each axis.
        """
        found = np.zeros(1, bool)
        for each, spread in zip(parts, self._spreads, strict=True):
            inner = each[:, *(slice(1, -1) if n > 1 else slice(n) for n in each.shape[1:])]
            whole, seen = (np.ptp(a.reshape(len(a), -1), axis=1) for a in (each, inner))
            found = found | (whole > _FADING * seen + _LEAST_TAIL * spread)
        return found

    @property
    def _spreads(self) -> Array:
        least, most = self._seen
        return np.maximum(most - least, FAINT * np.maximum(most, -least))

    def enclose(
        self,
        low: Iterable[Array],
        high: Iterable[Array],
        known: Mapping[Node, Interval] | None = None,
    ) -> dict[Node, Interval]:
        """Every node above the `leaves`, on boxes in which those have these bounds."""
        leaves = dict(zip(self.leaves, zip(low, high, strict=True), strict=True))
        return enclose_in_order(self._steps, {}, {**leaves, **(known or {})})

    def steep(self, bounds: Mapping[Node, Interval], rows: int | None = None) -> list[Any]:
        """For each part, the boxes in which it may change much.

        A table is also steep where it passes so many `rows`, or by default where it turns.
        """
        found = []
        for part, spread in zip(self.parts, self._spreads, strict=True):
            low, high = bounds[part]
            is_steep = ~(high - low <= _MUCH * spread)
            if part.operation == "table":
                first, last = np.searchsorted(part.value.breaks, bounds[part.arguments[0]])
                ends = [part.value(each) for each in bounds[part.arguments[0]]]
                turns = high - low > np.abs(ends[1] - ends[0]) + FAINT * spread
                is_steep |= last - first >= rows if rows else turns
            found.append(is_steep)
        return found


def turning(values: Array, offsets: Array) -> Array:
    """How far a smooth function may fall below and rise above its values at both ends of a piece.

    It has these `values` (..., m) at the `offsets`. The result is (2, ..., m − 1), and 0 where a
    parabola of twice the curvature seen has no vertex.
    """
    steps, rises = np.diff(offsets), np.diff(values)
    bends = np.diff(rises / steps) / (steps[..., 1:] + steps[..., :-1])
    before, after = (
        bends[..., np.clip(np.arange(bends.shape[-1] + 1) - k, 0, bends.shape[-1] - 1)]
        for k in (1, 0)
    )
    most = np.array([np.maximum(before, after), -np.minimum(before, after)])
    return np.fmax(2 * most * steps**2 - np.abs(rises), 0.0) / 4


def is_polynomial(formula: Node, *names: str) -> bool:
    """Whether it is one in these variables; without any, in all."""

    def varies(node: Node) -> bool:
        return bool(node.variables & {*names} if names else node.variables)

    return all(
        not varies(node.arguments[1]) if node.operation == "div" else node.operation in _PLAIN
        for node in ordered([formula], varies)
    )


def _watched(node: Node) -> Node | None:
    """A kink is watched by the comparison that picks its branch, a quotient by its reciprocal."""
    operation, arguments = node.operation, node.arguments
    if operation in ("abs", "min", "max"):
        return apply("lt", *(*arguments, ZERO)[:2])
    if operation == "div":
        return ONE / arguments[1] if arguments[1].variables else None
    # A test for equality changes on no extent, unless its arguments do.
    return None if operation in (*POLYNOMIAL, "variable", "data", "eq", "ne") else node
