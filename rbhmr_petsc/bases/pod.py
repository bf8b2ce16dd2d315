"""Proper orthogonal decomposition of snapshots that are split across the ranks.

The ranks reduce the snapshot matrix to a small triangular factor by QR, and SLEPc decomposes
that, so singular values hold down to rounding level. Long snapshots with a loose tolerance go
through their correlation matrix instead.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..linalg.dense import ThinQR
from .svd import svd

if TYPE_CHECKING:  # importing it starts MPI, which `rb.pod` must not
    from ..runtime.team import Team

_NOISE = 1e-14  # singular values below this share of the largest are rounding errors
# A correlation matrix serves tolerances above this share of the snapshots' norm.
_GRAM_RESOLUTION = 3e-6


@dataclass(frozen=True, eq=False)
class Pod:
    """Orthonormal `modes` (points, k), and all singular values, the discarded ones too."""

    modes: Array
    singular_values: Array


def pod(team: Team, snapshots: Array, count: int | None = None, tolerance: float = 0.0) -> Pod:
    """The Euclidean POD of this rank's `snapshots` (n, points) and the other ranks'.

    It keeps the fewest modes whose discarded singular values have a norm within `tolerance`,
    at most `count`, and never more than the numerical rank.
    """
    points = snapshots.shape[1]
    if team.sum(len(snapshots)) >= points:
        r_factors = team.gather_rows(ThinQR(snapshots).r)
        _, values, right = team.on_first(1, lambda one: svd(one, r_factors))
        return Pod(right[:, : kept(values, count, tolerance)], values)
    return pod_of_columns(team, team.transpose(snapshots).T, count, tolerance)


def pod_of_columns(team: Team, part: Array, count: int | None, tolerance: float) -> Pod:
    """As `pod`, where each rank holds a `part` (some of the points, n) of all snapshots."""
    if _GRAM_RESOLUTION * np.sqrt(team.sum(np.einsum("ij,ij", part, part))) < tolerance < np.inf:
        return _by_correlation(team, part, count, tolerance)
    local = ThinQR(part)
    first = sum(team.gather(len(local.r))[: team.rank])
    r_factors = team.gather_rows(local.r)
    left, values, _ = team.on_first(1, lambda one: svd(one, r_factors))
    mine = left[first : first + len(local.r), : kept(values, count, tolerance)]
    return Pod(team.gather_rows(local.q_times(mine)), values)


def _by_correlation(team: Team, part: Array, count: int | None, tolerance: float) -> Pod:
    """The method of snapshots, which is several times faster than QR."""
    correlation = team.sum(part.T @ part)
    _, squares, right = team.on_first(1, lambda one: svd(one, correlation))
    values = np.sqrt(squares)
    size = kept(values, count, tolerance)
    return Pod(team.gather_rows(part @ (right[:, :size] / values[:size])), values)


def tails(singular_values: Array) -> Array:
    """Entry k is the norm of the singular values after the first k, for k = 0 … n."""
    return np.append(np.hypot.accumulate(singular_values[::-1])[::-1], 0.0)


def kept(singular_values: Array, count: int | None, tolerance: float) -> int:
    """How many modes the rule in `pod` keeps."""
    rank = int(np.sum(singular_values > _NOISE * singular_values.max(initial=0.0)))
    enough = int(np.argmax(tails(singular_values) <= tolerance))
    return min(rank, enough, rank if count is None else count)
