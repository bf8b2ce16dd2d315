"""A quadratic form with constant coefficients on each tile, below that of every Jacobian."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np

from ..arrays import Array
from ..formulas.intervals import Interval, exactly
from ..ranges import BATCH_ENTRIES, runs
from .multiplier import Multiplier
from .tiling import TiledRegion, Tiling

# The uncertainty of a term in v·∇v takes at most this share of the diffusion.
_DIFFUSION_SHARE = 0.2
# Of the diffusion that β leaves: the parts that are tried in trade for mass.
TRADED_SHARES = (0.0, 0.97, 0.5)

Matrix = dict[tuple[int, int], Any]  # the entries of a symmetric one that are not zero, for i ≤ j


@dataclass(frozen=True, eq=False)
class LowerForm:
    """∫ Σ S_ij u_i u_j + ∫ G v² over the walls, with u = (v, ∇v), on k tiles along x.

    `matrix` holds S_ij (k, tiles across) for i ≤ j where it is not zero, and `walls` each G.
    """

    tiling: Tiling
    rows: Array
    matrix: Matrix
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

    def deficits(self) -> Array:
        """The integral (k,) of the mass that the form lacks, to guess which tiles are the worst."""
        matrix = self.matrix
        slopes = (i for i in range(1, len(self.tiling.constants.weights)) if (0, i) in matrix)
        lacking = sum(matrix[0, i] ** 2 / matrix[i, i] for i in slopes) - matrix[0, 0]
        return np.maximum(lacking, 0.0) @ self.tiling.section.measures

    def holds(self, beta: float, theta: float, stop_early: bool = False) -> Array:
        """On which tiles along x the form is above β‖v‖², if β ≤ θ; shape (k,).

        The part (θ − β) w₁ of the diffusion along x is traded for mass by Poincaré's inequality.
        Then the worst v_x is taken at each point, which leaves a form on the section. With
        `stop_early`, only whether all pass is of use.
        """
        constants, matrix = self.tiling.constants, dict(self.matrix)
        weights = constants.weights
        for i, weight in enumerate(weights):
            matrix[i, i] = matrix[i, i] - (theta if i == 1 else beta) * weight
        matrix[0, 0] += (theta - beta) * weights[1] * constants.x_eigenvalue
        form = replace(self, matrix=_eliminated(matrix, 1))
        possible = (matrix[1, 1] > 0).all(axis=1)
        passed = possible & form._is_nonnegative_pointwise()
        if self.tiling.factorises and (possible.all() or not stop_early):
            doubtful = np.flatnonzero(possible & ~passed)
            at_once = BATCH_ENTRIES // self.tiling.discretisation.section.nonzeros
            for part in runs(slice(0, len(doubtful)), at_once):
                some = doubtful[part]
                passed[some] = constants.is_definite(form.part(some)._assembled(), stop_early)
                if stop_early and not passed[some].all():
                    break
        return passed

    def _is_nonnegative_pointwise(self) -> Array:
        """For a form on the section, with no matrix: its diffusion is traded for mass as well."""
        constants, passed = self.tiling.constants, np.zeros(len(self.rows), bool)
        slopes = list(enumerate(constants.weights))[2:]
        least = np.min([self.matrix[i, i].min(axis=1, keepdims=True) / w for i, w in slopes], 0)
        for share in TRADED_SHARES if constants.section_eigenvalue else TRADED_SHARES[:1]:
            traded, matrix, holds = share * np.maximum(least, 0.0), dict(self.matrix), True
            matrix[0, 0] = matrix[0, 0] + traded * constants.section_eigenvalue
            for i, weight in slopes:
                matrix[i, i] = matrix[i, i] - traded * weight
                holds, matrix = holds & (matrix[i, i] > 0), _eliminated(matrix, i)
            passed |= (holds & (matrix[0, 0] >= 0)).all(axis=1)
            if passed.all():
                break
        for _, robin in self.walls:
            passed &= (robin >= 0).all(axis=1)
        return passed

    def _assembled(self) -> Array:
        """For a form on the section, its matrices' entries (nonzeros, k)."""
        tiles, terms = self.tiling.section, []
        for (i, j), values in self.matrix.items():
            spread, test, trial = tiles.at_points(values.T), max(i - 1, 0), max(j - 1, 0)
            terms += [(spread, *pair) for pair in {(test, trial), (trial, test)}]
        entries = tiles.points.assemble_entries(terms)
        for side, robin in self.walls:
            entries += side.across.points.assemble_entries([(side.across.at_points(robin.T), 0, 0)])
        return entries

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


def _eliminated(matrix: Matrix, k: int) -> Matrix:
    """The form at its least over u_k, where the pivot S_kk is positive: a Schur complement."""
    rest = {key: each for key, each in matrix.items() if k not in key}
    column = {i + j - k: each for (i, j), each in matrix.items() if k in (i, j) and i != j}
    for i, j in combinations_with_replacement(sorted(column), 2):
        rest[i, j] = rest.get((i, j), 0.0) - column[i] * column[j] / matrix[k, k]
    return rest


def _mean(first: Interval | None, second: Interval | None) -> Interval:
    (a, b), (c, d) = (each or exactly(0.0) for each in (first, second))
    return exactly((a + c) / 2) if a is b and c is d else ((a + c) / 2, (b + d) / 2)


def _lower_matrix(
    tiling: Tiling, diagonal: list[Any], mixed: dict[tuple[int, int], Interval]
) -> Matrix:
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
