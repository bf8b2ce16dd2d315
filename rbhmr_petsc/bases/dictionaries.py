"""Dictionaries Σ of functionals σ(v) = (v, ς), one row for each, on a set of quadrature points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import EPSILON, Array

KINDS = ("points", "averages", "gaussians")
_GAUSSIAN_REACH = 3.0  # widths, beyond which a Gaussian's weight is negligible


@dataclass(frozen=True, eq=False)
class Dictionary:
    """Ascending `points` of ω, their `weights`, and `rows` with σ_i(v) = (rows @ v)[i]."""

    points: Array
    weights: Array
    rows: sparse.csc_matrix

    @classmethod
    def of_kind(cls, kind: str, points: Array, weights: Array, width: float) -> Dictionary:
        """Point values, or a window about each point; `width` is a fraction of |ω|.

        An average is over that width, and a Gaussian has half of it as standard deviation.
        """
        if kind == "points":
            return cls(points, weights, sparse.identity(len(points), format="csc"))
        radius = width * (points[-1] - points[0] or 1.0) / 2
        reach = radius if kind == "averages" else _GAUSSIAN_REACH * radius
        row, column = _neighbours(points, reach)
        distance = (points[column] - points[row]) / radius
        shape = np.ones(len(row)) if kind == "averages" else np.exp(-(distance**2) / 2)
        return cls.of_representers(sparse.csr_matrix((shape, (row, column))), points, weights)

    @classmethod
    def of_representers(
        cls, representers: Array | sparse.spmatrix, points: Array, weights: Array
    ) -> Dictionary:
        """The functionals of the rows ς of `representers`, each scaled to ‖ς‖ = 1."""
        representers = sparse.csr_matrix(representers)
        norms = np.sqrt(representers.power(2) @ weights)
        scale = sparse.diags(1 / np.where(norms > 0, norms, 1))
        return cls(points, weights, (scale @ representers @ sparse.diags(weights)).tocsc())

    def restricted(self, part: slice) -> Dictionary:
        """Σ^I: the same ς, integrated over the points in `part` alone."""
        return Dictionary(self.points[part], self.weights[part], self.rows[:, part])


def _neighbours(points: Array, reach: float) -> tuple[Array, Array]:
    """All pairs of indices of points at most `reach` apart."""
    reach *= 1 + np.sqrt(EPSILON)  # a point exactly that far must not be left to rounding
    first = np.searchsorted(points, points - reach, side="left")
    counts = np.searchsorted(points, points + reach, side="right") - first
    row = np.repeat(np.arange(len(points)), counts)
    return row, np.arange(len(row)) - (np.cumsum(counts) - counts - first)[row]
