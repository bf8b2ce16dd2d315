"""The randomised range finder."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..linalg.dense import ThinQR

_BLOCK = 32  # random sums a round: about the rank of a typical solution or snapshot set
_WORTHWHILE_RANK = 0.25  # of the shorter side; beyond it a whole QR is as cheap


class RangeFinder:
    """An orthonormal `span` (m, k) that grows towards the range of a matrix (m, n).

    `times` multiplies that matrix by an array (n, j), so it may be split across the ranks.
    """

    def __init__(self, shape: tuple[int, int], times: Callable[[Array], Array]) -> None:
        self.span, self._columns, self._times = np.zeros((shape[0], 0)), shape[1], times
        self._random = np.random.default_rng(0)

    def sums(self) -> Array:
        """New random sums (m, j) of the matrix's columns."""
        count = max(_BLOCK, self.span.shape[1] // 2)
        return self._times(self._random.standard_normal((self._columns, count)))

    def add(self, new: Array) -> None:
        """Append columns that `extension` gave."""
        self.span = np.hstack([self.span, new])


def extension(basis: Array, candidates: Array) -> Array:
    """Orthonormal columns that extend an orthogonal basis (n, m) to span the candidates (n, k).

    There is one for each candidate, as far as the space has room.
    """
    factors = ThinQR(np.hstack([basis, candidates]))
    return factors.q_times(np.eye(len(factors.r))[:, basis.shape[1] :])


def sketched_range(matrix: Array, noise: float) -> Array | None:
    """Orthonormal columns (m, k) that span those of `matrix` (m, n) up to the relative `noise`.

    Hundreds of snapshots have a rank of some dozens, so the SVD that follows is a small one.
    Gives None as soon as the decay so far shows that the rank will not be small.
    """
    finder = RangeFinder((len(matrix), matrix.shape[1]), matrix.__matmul__)
    limit = _WORTHWHILE_RANK * min(matrix.shape)
    while (span := finder.span).shape[1] + _BLOCK <= 2 * limit:
        sums = finder.sums()
        missed = np.linalg.norm(sums - span @ (span.T @ sums)) / np.linalg.norm(sums)
        if missed <= noise:
            return span
        if span.shape[1] and missed ** (limit / span.shape[1]) > np.sqrt(noise):
            break
        finder.add(extension(span, sums))
    return None
