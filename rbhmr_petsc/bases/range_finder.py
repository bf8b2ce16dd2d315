"""The randomised range finder."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..fem.dense import ThinQR

_BLOCK = 32  # random sums a round: about the rank of a typical snapshot set
_WORTHWHILE_RANK = 0.25  # of the shorter side; beyond it a whole QR is as cheap


def sketched_range(matrix: Array, noise: float) -> Array | None:
    """Orthonormal columns (m, k) that span those of `matrix` (m, n) up to the relative `noise`.

    Hundreds of snapshots have a rank of some dozens, so the SVD that follows is a small one.
    Gives None as soon as the decay so far shows that the rank will not be small.
    """
    random = np.random.default_rng(0)
    span, limit = np.zeros((len(matrix), 0)), _WORTHWHILE_RANK * min(matrix.shape)
    while span.shape[1] + _BLOCK <= 2 * limit:
        sums = matrix @ random.standard_normal((matrix.shape[1], max(_BLOCK, span.shape[1] // 2)))
        missed = np.linalg.norm(sums - span @ (span.T @ sums)) / np.linalg.norm(sums)
        if missed <= noise:
            return span
        if span.shape[1] and missed ** (limit / span.shape[1]) > np.sqrt(noise):
            break
        span = ThinQR(np.hstack([span, sums])).q()
    return None
