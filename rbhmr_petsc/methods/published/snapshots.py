"""Solution and operator snapshots (sections 3.2 and 3.3), and their PODs.

Samples go to the ranks in batches that do not depend on the number of ranks, and each POD runs
on one rank. The bases are therefore the same to the last bit on any number of ranks, which
matters because the EPM amplifies rounding errors in its last basis functions.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy import linalg, sparse

from ...arrays import Array
from ...bases.spectrum import Spectrum, left_singular_pairs, spectrum
from ...fem.forms.discretisation import Discretisation
from ...fem.forms.weak_form import Integrands
from ...ranges import TILE_POINTS, runs
from ...runtime.team import Team
from ...systems.transverse import TransverseProblems
from .section import line_of

T = TypeVar("T")
BATCH = 50  # samples: enough to fill the arrays, and few enough to share out
NOISE = 1e-11  # below the tolerance of the transverse solves


def in_batches(
    team: Team, count: int, work: Callable[[slice, Team], T], most: int = BATCH
) -> list[T]:
    """The results of `work` on consecutive slices of range(count), on every rank."""
    return team.spread([partial(work, part) for part in runs(slice(0, count), most)])


@dataclass(frozen=True, eq=False)
class Snapshots:
    """`parameters` μ (n, Q, 3), their `profiles` P(μ) (n, nodes), and which were `solved`."""

    discretisation: Discretisation
    parameters: Array
    profiles: Array
    solved: Array

    def __len__(self) -> int:
        return len(self.solved)

    def __getitem__(self, which: Any) -> Snapshots:
        return Snapshots(
            self.discretisation, self.parameters[which], self.profiles[which], self.solved[which]
        )

    def __add__(self, other: Snapshots) -> Snapshots:
        return Snapshots(
            self.discretisation,
            np.vstack([self.parameters, other.parameters]),
            np.vstack([self.profiles, other.profiles]),
            np.concatenate([self.solved, other.solved]),
        )

    def evaluated(self, integrands: Integrands) -> dict[Any, Array]:
        """Σ_l α_l/|Ω_1D| A(P(μ); μ_l) for each integrand, shape (n, points); zero for failures."""
        problems = TransverseProblems(self.discretisation, self.parameters)
        weights = problems.weights / self.discretisation.x.length
        width = self.discretisation.shape[1]
        sums = {key: np.zeros((len(self), width)) for key in integrands.formulas}
        for part in runs(slice(0, len(self)), TILE_POINTS // width):
            for key, values in problems.evaluate(integrands, self.profiles[part], part).items():
                sums[key][part] = np.einsum("nq,nql->nl", weights[part], values)
        for values in sums.values():
            values[~(self.solved & np.isfinite(values).all(axis=1))] = 0.0
        return sums

    def mode_spectrum(self, one: Team) -> Spectrum:
        """The POD of the profiles in L²(ω), on this rank; modes are nodal, (nodes, d)."""
        y = line_of(self.discretisation)
        profiles = self.profiles[self.solved][:, y.free]
        if not profiles.any():
            return Spectrum(np.zeros((y.size, 0)), np.zeros(0))
        mass, offsets = y.matrix(y.unit_entries(0))[y.free, y.free], np.arange(y.degree, -1, -1)
        bands = [np.r_[np.zeros(k), mass.diagonal(k)][: y.free_count] for k in offsets]
        root = linalg.cholesky_banded(bands)
        weighted = sparse.dia_matrix((root, offsets), shape=mass.shape) @ profiles.T
        modes, values = left_singular_pairs(one, weighted, NOISE)
        modes = linalg.solve_banded((0, y.degree), root, modes)
        return Spectrum(y.padded(modes), values / np.sqrt(len(profiles)))

    def spectra(self, team: Team, integrands: Integrands) -> dict[Any, Spectrum]:
        """The POD of each integrand's snapshots at the Gauss points."""
        jobs = [partial(self._spectrum, formula) for formula in integrands.formulas.values()]
        return dict(zip(integrands.formulas, team.spread(jobs), strict=True))

    def _spectrum(self, formula: Any, one: Team) -> Spectrum:
        values = self[self.solved].evaluated(Integrands({0: formula}, derivatives=True))[0]
        return spectrum(one, values.T, self.discretisation.section.weights, NOISE)
