"""The L² POD of a snapshot set on one rank, with the eigenvalues of the paper's operator B_n."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import EPSILON, Array
from ..linalg.dense import ThinQR
from .pod import kept, tails
from .range_finder import sketched_rows
from .svd import svd

if TYPE_CHECKING:
    from ..runtime.team import Team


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


def spectrum(
    team: Team | None,
    snapshots: Array,
    weights: Array,
    noise: float = 10 * EPSILON,
    most: int | None = None,
) -> Spectrum:
    """The POD of the columns of `snapshots` (points, n) in the product Σ weights·u·v.

    What lies below the relative level `noise` may be left out, and so are the modes, but not
    the amplitudes, beyond the first `most`.
    """
    root = np.sqrt(weights)[:, None]
    modes, values = left_singular_pairs(team, root * snapshots, noise, most)
    return Spectrum(modes / root, values / np.sqrt(max(snapshots.shape[1], 1)))


def left_singular_pairs(
    team: Team | None, matrix: Array, noise: float, most: int | None = None
) -> tuple[Array, Array]:
    """U (rows, min(d, most)) and σ (d,) of a matrix on this rank, to its numerical rank d."""
    peaks = np.maximum(matrix.max(axis=0, initial=0.0), -matrix.min(axis=0, initial=0.0))
    if not peaks.any():
        return np.zeros((len(matrix), 0)), np.zeros(0)
    scale = peaks.max()
    matrix = (matrix if peaks.all() else matrix[:, peaks != 0]) / scale
    sketch = sketched_rows(None, matrix.T, _frobenius, noise * _frobenius(matrix))
    core, span = (matrix, None) if sketch is None else (sketch[0].T, sketch[1])
    left, values, _ = svd(team, ThinQR(core.T).r.T if len(core) < core.shape[1] else core, most)
    rank = kept(values, None, 0.0)
    return left[:, :rank] if span is None else span @ left[:, :rank], values[:rank] * scale


def _frobenius(matrix: Array) -> float:
    return float(np.linalg.norm(matrix))
