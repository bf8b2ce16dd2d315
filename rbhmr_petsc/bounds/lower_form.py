"""A quadratic form with constant coefficients on each tile, below that of every Jacobian."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np

from ..arrays import Array
from ..formulas.intervals import Interval, exactly
from .multiplier import Multiplier
from .tiling import TiledRegion, Tiling

# The uncertainty of a term in v·∇v takes at most this share of the diffusion.
_DIFFUSION_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class LowerForm:
    """∫ Σ S_ij u_i u_j + ∫ G v² over the walls, with u = (v, ∇v), on k tiles along x.

    `matrix` holds S_ij (k, tiles across) for i ≤ j where it is not zero, and `walls` each G.
    """

    tiling: Tiling
    rows: Array
    matrix: dict[tuple[int, int], Array]
    walls: list[tuple[TiledRegion, Array]]

    @classmethod
    def of(cls, tiling: Tiling, rows: Array, radius: float, multiplier: Multiplier) -> LowerForm:
        """For the ball of this radius, on the tiles `rows` (k,) along x."""
        boxes, shape = tiling.domain.boxes(rows, radius), (len(rows), tiling.section.count)
        entries = tiling.domain.derivatives.first(boxes.narrow, boxes.wide, boxes.known)
        if tiling.isotropy and (radius or not tiling.domain.are_points):
            entries = tiling.isotropy.lowered(entries, boxes.wide, boxes.known)
        channels = range(tiling.domain.region.channels)
        diagonal = [entries.get((i, i), exactly(0.0))[0] for i in channels]
        mixed = {
            (i, j): _mean(entries.get((i, j)), entries.get((j, i)))
            for i, j in combinations(channels, 2)
            if (i, j) in entries or (j, i) in entries
        }
        if not multiplier.is_zero:
            (least, most), slope = multiplier.on(rows)
            low, high = mixed.get((0, 1), exactly(0.0))
            point = low is high and least is most
            mixed[0, 1] = exactly(low - least) if point else (low - most, high - least)
            diagonal[0] = diagonal[0] - slope
        matrix = _lower_matrix(tiling, diagonal, mixed)
        walls = [
            (side, least_mass(side, rows, radius))
            for side in tiling.sides
            if side.region.end is None and side.derivatives.entries
        ]
        matrix = {key: np.broadcast_to(each, shape) for key, each in matrix.items()}
        return cls(tiling, rows, matrix, walls)

    def ceilings(self) -> Array:
        """The least diffusion in any direction, and along x; shape (k, 2).

        They are in units of the norm, and 0 if unknown.
        """
        weights = list(enumerate(self.tiling.constants.weights))[1:]
        least = np.array([self.matrix[i, i].min(axis=1) / weight for i, weight in weights])
        least = np.where(least > 0, least, 0.0)
        return np.stack([least.min(axis=0), least[0]], axis=1)

    def holds(self, beta: float, theta: float, stop_early: bool = False) -> Array:
        """On which tiles along x the form is above β‖v‖², if β ≤ θ; shape (k,).

        The part (θ − β) w₁ of the diffusion along x is traded for mass by Poincaré's inequality.
        Then the worst v_x is taken at each point, which leaves a matrix on the section.
        """
        tiling, matrix = self.tiling, self.matrix
        constants, section = tiling.constants, tiling.discretisation.section
        weights, others = constants.weights, [0, *range(2, tiling.domain.region.channels)]
        pivot = matrix[1, 1] - theta * weights[1]
        coupling = {i: matrix.get((min(i, 1), max(i, 1))) for i in others}
        shifts = [-beta * weight for weight in weights]
        shifts[0] += (theta - beta) * weights[1] * constants.x_eigenvalue
        terms = []
        for i, j in combinations_with_replacement(others, 2):
            values: Any = matrix[i, i] + shifts[i] if i == j else matrix.get((i, j))
            if (first := coupling[i]) is not None and (second := coupling[j]) is not None:
                values = (0.0 if values is None else values) - first * second / pivot
            if values is not None:
                spread = tiling.section.at_points(values.T)
                test, trial = max(i - 1, 0), max(j - 1, 0)
                terms += [(spread, *pair) for pair in {(test, trial), (trial, test)}]
        entries = section.assemble_entries(terms)
        for side, robin in self.walls:
            entries += side.across.points.assemble_entries([(side.across.at_points(robin.T), 0, 0)])
        entries[:, ~(pivot > 0).all(axis=1)] = np.nan
        return constants.is_definite(entries, stop_early)

    def part(self, some: Array | slice) -> LowerForm:
        """The form on some of its tiles along x."""
        matrix = {key: each[some] for key, each in self.matrix.items()}
        walls = [(side, robin[some]) for side, robin in self.walls]
        return LowerForm(self.tiling, self.rows[some], matrix, walls)


def least_mass(side: TiledRegion, rows: Array, radius: float) -> Array:
    """Lower bounds (k, tiles across) of ∂F_0/∂p, or a flux side's ∂G/∂p; NaN if there are none."""
    boxes = side.boxes(rows, radius)
    low, high = side.derivatives.first(boxes.narrow, boxes.wide, boxes.known)[0, 0]
    return np.broadcast_to(np.where(np.isnan(high), np.nan, low), (len(rows), side.across.count))


def _mean(first: Interval | None, second: Interval | None) -> Interval:
    (a, b), (c, d) = (each or exactly(0.0) for each in (first, second))
    return exactly((a + c) / 2) if a is b and c is d else ((a + c) / 2, (b + d) / 2)


def _lower_matrix(
    tiling: Tiling, diagonal: list[Any], mixed: dict[tuple[int, int], Interval]
) -> dict[tuple[int, int], Any]:
    """Keep the middle of each mixed entry, and take its radius r from the diagonal.

    That is 2r|u_i u_j| ≤ r (κ u_i² + u_j²/κ), where κ is about the ratio of u_j to u_i.
    """
    constants, matrix = tiling.constants, {(i, i): each for i, each in enumerate(diagonal)}
    across = diagonal[2] / constants.weights[2] * constants.section_eigenvalue
    floor = max(constants.x_eigenvalue, tiling.discretisation.x.length**-2)
    scales = [np.maximum(diagonal[0], 0.0) + diagonal[1] * floor + across, *diagonal[1:]]
    for (i, j), (low, high) in mixed.items():
        matrix[i, j] = low if low is high else (low + high) / 2
        if low is not high:
            radius, ratio = (high - low) / 2, np.sqrt(scales[i] / scales[j])
            if i == 0:
                ratio = np.maximum(ratio, radius / (_DIFFUSION_SHARE * scales[j]))
            matrix[i, i] = matrix[i, i] - radius * ratio
            matrix[j, j] = matrix[j, j] - radius / ratio
    return matrix
