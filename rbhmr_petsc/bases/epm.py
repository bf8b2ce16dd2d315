"""The adaptive empirical projection method (Algorithm 2.2)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from .dictionaries import Dictionary
from .geim import Interpolant, geim
from .spectrum import Spectrum, spectrum

if TYPE_CHECKING:
    from ..runtime.team import Team

Piece = tuple[slice, Interpolant]


@dataclass(frozen=True, eq=False)
class EmpiricalProjection:
    """P_k^L[u] = Σ_n (I_L[u], κ_n) κ_n. Call it on a vector or on columns.

    It projects onto the first `modes` functions of the snapshots' `spectrum`. `pieces` has, for
    each interval I, the slice of the points in it and the local interpolant.
    """

    spectrum: Spectrum
    modes: int
    dictionary: Dictionary
    pieces: tuple[Piece, ...]

    @property
    def basis(self) -> Array:
        """The collateral basis κ, shape (points, k)."""
        return self.spectrum.modes[:, : self.modes]

    @property
    def size(self) -> int:
        """L, the number of functionals."""
        return sum(len(local.indices) for _, local in self.pieces)

    @cached_property
    def coefficient_map(self) -> Array:
        """C (k, points) with P_k^L[u] = κ C u; it is zero at the points no functional reads."""
        tests = self.basis.T * self.dictionary.weights
        return np.hstack(
            [(tests[:, part] @ one.cardinal_basis) @ one.functionals for part, one in self.pieces]
        )

    @cached_property
    def support(self) -> Array:
        """The indices of the points at which u has to be evaluated."""
        return np.flatnonzero(np.hstack([one.functionals.any(axis=0) for _, one in self.pieces]))

    @cached_property
    def local_errors(self) -> Array:
        """e^I, the mean of ‖P_k[u] − P_k^L[u]‖² on each interval over the snapshots.

        The mean of a quadratic form over the snapshots is its sum over the √λ_l κ_l, and the
        first k of those are interpolated exactly.
        """
        beyond = (self.spectrum.modes * self.spectrum.amplitudes)[:, self.modes :]
        density = self.dictionary.weights * np.sum(self(beyond) ** 2, axis=1)
        return np.add.reduceat(density, [part.start for part, _ in self.pieces])

    @property
    def integration_error(self) -> float:
        """e_int = Σ e^I, a squared norm."""
        return float(self.local_errors.sum())

    def __call__(self, values: Array) -> Array:
        return self.basis @ (self.coefficient_map @ values)


def adaptive_epm(
    team: Team | None,
    snapshots: Spectrum,
    modes: int,
    dictionary: Dictionary,
    tolerance: float,
    max_bisections: int,
) -> EmpiricalProjection:
    """Bisect where e^I > (|I|/|ω|)·tolerance, until e_int is within it or the rounds run out."""
    whole = slice(0, len(dictionary.points)), geim(snapshots.modes[:, :modes], dictionary)
    projection = EmpiricalProjection(snapshots, modes, dictionary, (whole,))
    for _ in range(max_bisections):
        if projection.integration_error <= tolerance:
            break
        lengths = np.add.reduceat(dictionary.weights, [part.start for part, _ in projection.pieces])
        marked = projection.local_errors > tolerance * lengths / lengths.sum()
        projection = bisected(team, projection, marked)
    return projection


def bisected(
    team: Team | None, projection: EmpiricalProjection, marked: Array
) -> EmpiricalProjection:
    """Halve the marked intervals, with a local POD and a local GEIM on each half."""
    dictionary = projection.dictionary
    pieces: list[Piece] = []
    for (part, interpolant), split in zip(projection.pieces, marked, strict=True):
        if not split or part.stop - part.start < 2:
            pieces.append((part, interpolant))
            continue
        for half in _halves(dictionary.points, part):
            local = spectrum(team, projection.basis[half], dictionary.weights[half])
            pieces.append((half, geim(local.modes, dictionary.restricted(half))))
    return EmpiricalProjection(projection.spectrum, projection.modes, dictionary, tuple(pieces))


def _halves(points: Array, part: slice) -> tuple[slice, slice]:
    middle = int(np.searchsorted(points, (points[part.start] + points[part.stop - 1]) / 2))
    middle = max(middle, part.start + 1)
    return slice(part.start, middle), slice(middle, part.stop)
