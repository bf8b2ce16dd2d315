"""The paper's ElementIndicators: how well the small bases do with one more sample's snapshots."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...fem.forms.discretisation import Discretisation
from ...fem.forms.hyper_reduction import Rule
from ...fem.forms.region import grid
from ...fem.spaces.eigenbasis import eigenbasis
from ...ranges import BATCH_ENTRIES
from ...runtime.team import Team
from .batch_models import BatchModels
from .batch_rules import BatchRule, beyond
from .coarse_model import CoarseModel
from .section import line_of, squared_norms, times_mass
from .snapshots import BATCH, Snapshots, in_batches


class Indicators:
    """‖P_k^L F‖ + ‖P_k′^L′ F − P_k^L F‖ of the reduced solutions on the coarse mesh.

    Δ rises with this sum, and β and L are taken as the same for all samples, so the sum ranks
    the samples as Δ does. `modes` (nodes, m−1) and `collateral` are the small bases, and `richer`
    is P_k′^L′. Where `richer` integrates exactly, so do the reduced problems.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        coarse: CoarseModel,
        modes: Array,
        collateral: dict[int, Array],
        richer: Rule,
    ) -> None:
        self._discretisation, self._coarse, self._collateral = discretisation, coarse, collateral
        self._exact = richer.projections is None
        x, y = discretisation.x, line_of(discretisation)
        self._richer = BatchRule.shared(y, richer, list(discretisation.form.operator.formulas))
        self._modes = np.zeros((y.size, 0))
        for mode in modes.T:
            self._modes = np.column_stack([self._modes, self._orthonormal(mode[None])[0]])
        source = discretisation.form.source(grid(x, y)).get(0)
        self._load = np.zeros((x.size, y.size))
        if source is not None:
            self._load = x.assemble_vector(y.assemble_vector(source.T).T)
        # In x's eigenfunctions, the norm's matrix falls apart into one section matrix for each.
        waves, (level, along, across) = eigenbasis(x), discretisation.norm.weights
        self._x_transform = waves.analyse(np.eye(x.free_count)).T
        self._inverses = [
            y.factorised((level + along * each) * y.unit_entries(0) + across * y.unit_entries(1))
            for each in waves.eigenvalues
        ]

    def __call__(self, team: Team, snapshots: Snapshots) -> Array:
        """One value for each sample; infinite where its transverse or reduced solve failed."""
        unknowns = len(self._load) * (self._modes.shape[1] + 1)
        most = min(BATCH_ENTRIES // max(self._load.size, unknowns**2), BATCH)
        with np.errstate(all="ignore"):
            parts = in_batches(
                team, len(snapshots), lambda part, one: self._of(one, snapshots[part]), most
            )
        values = np.concatenate(parts)
        return np.where(snapshots.solved & np.isfinite(values), values, np.inf)

    def _of(self, one: Team, snapshots: Snapshots) -> Array:
        discretisation, y, rule = self._discretisation, line_of(self._discretisation), self._richer
        own = self._orthonormal(
            y.interpolated(snapshots.discretisation.section, snapshots.profiles.T).T
        )
        common = np.broadcast_to(self._modes, (len(own), *self._modes.shape))
        modes = np.concatenate([common, own[..., None]], axis=2)
        if not self._exact:
            rule = BatchRule.extended(
                y, self._collateral, snapshots.evaluated(discretisation.form.operator)
            )
        models = BatchModels(discretisation, modes, rule, self._load)
        coefficients = models.solve(one, self._coarse.coefficients(discretisation, modes))
        residual = models.full_residual(coefficients)
        if self._exact:
            return self._dual_norms(residual)
        change = models.full_residual(coefficients, self._richer) - residual
        return self._dual_norms(residual) + self._dual_norms(change)

    def _orthonormal(self, profiles: Array) -> Array:
        """Each row's part outside the common modes, of norm 1 in L², or zero."""
        y, largest = line_of(self._discretisation), np.abs(profiles).max(axis=1, keepdims=True)
        profiles = profiles / np.where(largest > 0, largest, 1.0)
        rest = profiles - profiles @ times_mass(y, self._modes) @ self._modes.T
        return beyond(rest, profiles, np.sqrt(squared_norms(y, rest.T)))

    def _dual_norms(self, residuals: Array) -> Array:
        free = residuals[:, self._discretisation.x.free, self._discretisation.section.free]
        loads = zip(self._inverses, (self._x_transform @ free).transpose(1, 2, 0), strict=True)
        energies = [np.sum(load * inverse(load), axis=0) for inverse, load in loads]
        return np.sqrt(np.sum(energies, axis=0))
