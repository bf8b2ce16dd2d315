"""The randomised range finder."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg.blas import dgemm

from ..arrays import Array
from ..linalg.dense import ThinQR

if TYPE_CHECKING:
    from ..runtime.team import Team


def sketched_rows(
    team: Team | None,
    rows: Array,
    size: Callable[[Array], float],
    tolerance: float,
    block: int = 32,
) -> tuple[Array, Array, float] | None:
    """Weights (m, k) and an orthonormal span (n, k) for this rank's `rows` (m, n) of a matrix.

    The third result is the `size` of rows − weights @ spanᵀ, which is within `tolerance`. The
    span starts from `block` random sums of rows, about the rank of a typical solution, and then
    grows by half in each round. Gives None as soon as the decay so far shows that the rank is
    more than half the greatest, since the whole matrix is then as cheap to work with.
    """
    counts = team.gather(len(rows)) if team else [len(rows)]
    first, most = sum(counts[: team.rank]) if team else 0, min(sum(counts), rows.shape[1]) / 2
    rest, random = np.array(rows, dtype=float, order="C"), np.random.default_rng(0)
    weights, span, missed = rest[:, :0], rest[:0].T, size(rest)
    forecast = 0.0
    while missed > tolerance:
        count = max(block, span.shape[1] // 2)
        if forecast > most or not tolerance:
            return None
        mixing = random.standard_normal((count, sum(counts)))
        sums = mixing[:, first : first + len(rest)] @ rest
        new = extension(span, (team.sum(sums) if team else sums).T)
        new = team.broadcast(new) if team else new
        part = rest @ new
        if part.size:
            rest = dgemm(-1.0, new, part.T, 1.0, rest.T, overwrite_c=True).T
        weights, span = np.hstack([weights, part]), np.hstack([span, new])
        before, missed = missed, size(rest)
        if missed > tolerance:
            rate = np.log(before / missed) / count
            forecast = span.shape[1] + np.log(missed / tolerance) / rate if rate > 0 else np.inf
    return weights, span, missed


def extension(basis: Array, candidates: Array) -> Array:
    """Orthonormal columns that extend an orthogonal basis (n, m) to span the candidates (n, k).

    There is one for each candidate, as far as the space has room.
    """
    factors = ThinQR(np.hstack([basis, candidates]))
    return factors.q_times(np.eye(len(factors.r))[:, basis.shape[1] :])
