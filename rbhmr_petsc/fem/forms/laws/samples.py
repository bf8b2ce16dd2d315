"""Sample points of the domain or of a side, at which a law is tried out as a function of p."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ....arrays import Array
from ....formulas.derivatives import derivative
from ....formulas.graph import COMPARISONS, ZERO, Node, constant, ordered, substitute
from ....formulas.intervals import enclose, exactly
from ....formulas.program import Program
from ....formulas.steepness import is_polynomial
from ....problem.equation import Equation, by_part
from ....problem.outline import side_grid

GRADIENT = ("p_x", "p_y", "p_z")
FLAT = dict.fromkeys(GRADIENT, ZERO)
# A direction in which no sum or difference of the components vanishes.
OBLIQUE = dict(zip(GRADIENT, (0.8, 0.6, 0.35), strict=True))
SIZES = np.logspace(-14, 14, 113)  # of p, whose unit is unknown
_POINTS, _BOXES, _BISECTIONS = 32, 32, 64


def is_of_p(node: Node) -> bool:
    """Whether it depends on p, but not on ∇p."""
    return "p" in node.variables and node.variables.isdisjoint(GRADIENT)


def affine_zeros(formula: Node) -> Iterator[Node]:
    """The p at which each part that is affine in p vanishes, as a formula in the coordinates."""
    for node in ordered([formula], is_of_p):
        if node.operation in ("variable", "add", "sub") and is_polynomial(node, "p"):
            slope = derivative(node, "p")
            if slope is not ZERO and "p" not in slope.variables:
                yield -substitute(node, {"p": ZERO}) / slope


class Samples:
    """Values have a row for each point, and a column for each value of p."""

    def __init__(self, equation: Equation, side: str | None = None) -> None:
        self._equation, self._side = equation, side

    @property
    def supply(self) -> Node:
        """What enters there, by volume or by area."""
        equation, side = self._equation, self._side
        return equation.boundary[side].value if side else equation.source - equation.reaction

    @classmethod
    def with_supplies(cls, equation: Equation) -> list[Samples]:
        """Those of the domain and of each flux side."""
        sides = [side for side, each in equation.boundary.items() if not each.dirichlet]
        return [cls(equation, side) for side in (None, *sides)]

    @cached_property
    def _grid(self) -> Array:
        """Reference points (dimension, pieces, ...), as a grid on each piece."""
        geometry = self._equation.geometry
        if self._side is not None:
            return side_grid(geometry, self._equation.section, self._side)
        share = np.linspace(0, 1, _BOXES + 1)
        x = geometry.x0 + (geometry.x1 - geometry.x0) * share
        return np.array(np.meshgrid(x, *[share] * (geometry.dimension - 1)))[:, None]

    def _physical(self, reference: Array) -> dict[str, Array]:
        coordinates = self._equation.geometry.coordinates
        place = dict(zip(("x", "eta", "zeta"), reference, strict=False))
        found = Program([*coordinates.values()])(place)
        return dict(zip(coordinates, np.broadcast_arrays(*found), strict=True))

    @cached_property
    def _place(self) -> dict[str, Array]:
        geometry, random = self._equation.geometry, np.random.default_rng(0)
        if self._side is not None:
            points = self._grid.reshape(geometry.dimension, -1)
            return self._physical(points[:, random.integers(points.shape[1], size=(_POINTS, 1))])
        points = random.random((geometry.dimension, _POINTS, 1))
        points[0] = geometry.x0 + (geometry.x1 - geometry.x0) * points[0]
        return self._physical(points)

    def __call__(self, formula: Node, p: Any = 0.0) -> Array:
        """At an oblique gradient."""
        found = Program([formula])({**self._place, **OBLIQUE, "p": p})[0]
        return np.broadcast_to(found, np.broadcast(self._place["x"], p).shape)

    def anywhere(self, formula: Node, p: Any) -> Array:
        """With conditions on the coordinates true at random, so that no small region is missed."""
        inputs = {**self._place, **OBLIQUE, "p": p}
        box = {name: exactly(np.asarray(each, float)) for name, each in inputs.items()}
        known, random = {}, np.random.default_rng(0)
        for node in ordered([formula]):
            if node.operation in COMPARISONS and node.variables <= self._place.keys():
                # All hold at the first point, as in a box, and none at the last.
                chance = np.linspace(1, 0, _POINTS)[:, None]
                known[node] = exactly(1.0 * (random.random((_POINTS, 1)) < chance))
        found = enclose([formula], box, known)[formula][0]
        return np.broadcast_to(found, np.broadcast(self._place["x"], p).shape)

    def is_alike(self, law: Node) -> bool:
        """Whether the law is the same all over the domain."""
        return self._side is None and law.variables.isdisjoint(self._place)

    def everywhere(self, formula: Node) -> Array:
        """A formula in the coordinates, at many more points."""
        place = self._physical(self._grid)
        return np.broadcast_to(Program([formula])(place)[0], place["x"].shape)

    def bounds(self, formula: Node) -> tuple[float, float]:
        """Those of a formula in the coordinates, by interval arithmetic."""
        if formula.is_constant:
            return formula.value, formula.value
        box = {}
        for name, low in self._physical(self._grid).items():
            high = low
            for axis in np.flatnonzero(np.array(low.shape[1:]) > 1) + 1:
                low, high = (np.moveaxis(each, axis, 0) for each in (low, high))
                pair = np.minimum(low[1:], low[:-1]), np.maximum(high[1:], high[:-1])
                low, high = (np.moveaxis(each, 0, axis) for each in pair)
            box[name] = low, high
        low, high = enclose([formula], box)[formula]
        return float(np.min(low)), float(np.max(high))

    def zeros(self, level: Node) -> Array:
        """The values of p at which a formula changes sign, padded with NaN."""
        marks = np.hstack([self(each) for each in dict.fromkeys((ZERO, *affine_zeros(level)))])
        sizes = np.broadcast_to(np.r_[-SIZES, SIZES], (_POINTS, 2 * len(SIZES)))
        grid = np.sort(np.hstack([sizes, marks]), axis=1)
        signs = np.sign(self(level, grid))
        changes = np.abs(np.diff(signs, axis=1)) > 0
        columns = np.argsort(~changes, axis=1, kind="stable")[:, : changes.sum(axis=1).max()]
        rows = np.arange(_POINTS)[:, None]
        low, high, first = grid[rows, columns], grid[rows, columns + 1], signs[rows, columns]
        # A zero that is on the grid, as that of an affine formula is, needs no search.
        low = np.where(signs[rows, columns + 1] == 0, high, low)
        high = np.where(first == 0, low, high)
        low[~changes[rows, columns]] = np.nan
        for _ in range(_BISECTIONS):
            if not (high > low).any():
                break
            middle = (low + high) / 2
            same = np.sign(self(level, middle)) == first
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        return low

    def beside(self, law: Node, level: Node) -> Array:
        """The law (2, 2, ...) very near and less near to each zero of the level, on both sides."""
        zeros = self.zeros(level)
        offsets = np.multiply.outer([[-1e-12, 1e-12], [-1e-7, 1e-7]], np.abs(zeros) + SIZES[0])
        return self.anywhere(law, zeros + offsets)


def given_values(equation: Equation) -> Iterator[tuple[Samples, Node]]:
    """The Dirichlet data by side, with NaN on its other parts."""
    for side, condition in equation.boundary.items():
        if condition.prescribes:
            value = condition.value
            if not condition.dirichlet:
                value = by_part(
                    condition.parts, lambda part: part.value if part.dirichlet else constant(np.nan)
                )
            yield Samples(equation, side), value
