"""The L² POD of a snapshot set on one rank, with the eigenvalues of the paper's operator B_n."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..fem.dense import ThinQR
from ..runtime.team import Team
from .pod import kept, svd, tails

_SKETCH = 32
_ROUNDING = 2e-15


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Orthonormal `modes` (points, d), and `amplitudes` √λ_l (d,), to the numerical rank d."""

    modes: Array
    amplitudes: Array

    @property
    def errors(self) -> Array:
        """Entry k is the POD error (Σ_{l>k} λ_l)^½; entry 0 is the snapshots' RMS norm."""
        return tails(self.amplitudes)

    def count(self, tolerance: float) -> int:
        """The fewest modes whose POD error is within `tolerance`."""
        return kept(self.amplitudes, None, tolerance)


def spectrum(team: Team, snapshots: Array, weights: Array, noise: float = _ROUNDING) -> Spectrum:
    """The POD of the columns of `snapshots` (points, n) in the product Σ weights·u·v.

    What lies below the relative level `noise` may be left out.
    """
    root = np.sqrt(weights)[:, None]
    modes, values = left_singular_pairs(team, root * snapshots, noise)
    return Spectrum(modes / root, values / np.sqrt(max(snapshots.shape[1], 1)))


def left_singular_pairs(team: Team, matrix: Array, noise: float) -> tuple[Array, Array]:
    """U and σ of a matrix on this rank, down to its numerical rank."""
    scale = np.abs(matrix).max(initial=0.0)
    if scale == 0:
        return np.zeros((len(matrix), 0)), np.zeros(0)
    matrix = matrix[:, matrix.any(axis=0)] / scale
    span = _range(matrix, noise)
    left, values, _ = svd(team, ThinQR(matrix.T @ span).r.T)
    rank = kept(values, None, 0.0)
    return span @ left[:, :rank], values[:rank] * scale


def _range(matrix: Array, noise: float) -> Array:
    """Orthonormal columns that span the matrix's up to `noise`, from seeded random sums.

    Hundreds of snapshots have a rank of some dozens, so the SVD that follows is a small one.
    """
    random = np.random.default_rng(0)
    span = np.zeros((len(matrix), 0))
    width = _SKETCH
    while span.shape[1] + width < min(matrix.shape):
        sums = matrix @ random.standard_normal((matrix.shape[1], width))
        missed = np.linalg.norm(sums - span @ (span.T @ sums))
        if missed <= noise * np.linalg.norm(sums):
            return span
        span = ThinQR(np.hstack([span, sums])).q()
        width = max(_SKETCH, span.shape[1] // 2)
    return ThinQR(matrix).q()
