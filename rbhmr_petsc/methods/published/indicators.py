"""The paper's ElementIndicators: how well the small bases do with one more sample's snapshots."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...fem.discretisation import Discretisation
from ...fem.expansion import values_at
from ...fem.hyper_reduction import Quadrature
from ...fem.spectrum import Spectrum
from ...runtime.team import Team
from .batch_models import BatchModels
from .batch_rules import BatchRule, beyond
from .coarse_model import CoarseModel
from .snapshots import Snapshots, in_batches

_BATCH_ENTRIES = 1 << 19


class Indicators:
    """‖P_k^L F‖ + ‖P_k′^L′ F − P_k^L F‖ of the reduced solutions on the coarse mesh `space`.

    Δ rises with this sum, and β and L are taken as the same for all samples, so the sum ranks
    the samples as Δ does. `modes` (NY+1, m−1) and `collateral` are the small bases, and `richer`
    is P_k′^L′. Where `richer` integrates exactly, so do the reduced problems.
    """

    def __init__(
        self,
        space: Discretisation,
        coarse: CoarseModel,
        modes: Array,
        collateral: dict[int, Array],
        richer: Quadrature,
    ) -> None:
        self._space, self._coarse, self._collateral = space, coarse, collateral
        self._exact = richer.projections is None
        self._richer = BatchRule.shared(space.y, richer, list(space.form.operator.formulas))
        self._modes = np.zeros((space.y.cells + 1, 0))
        for mode in self._resampled(modes.T):
            self._modes = np.column_stack([self._modes, self._orthonormal(mode[None])[0]])
        x, y = space.x, space.y
        source = space.form.source(x.points[:, None], y.points).get(0)
        self._load = np.zeros((x.cells + 1, y.cells + 1))
        if source is not None:
            self._load = x.test(y.test(source.T).T)
        along, self._across = Spectrum(x), Spectrum(y)
        mass, x_weight, y_weight = space.norm_weights
        self._x_transform = along.analyse(np.eye(x.free_count)).T
        self._eigenvalues = (
            mass + x_weight * along.eigenvalues[:, None] + y_weight * self._across.eigenvalues
        )

    def __call__(self, team: Team, snapshots: Snapshots) -> Array:
        """One value for each sample; infinite where its transverse or reduced solve failed."""
        unknowns = len(self._load) * (self._modes.shape[1] + 1)
        most = min(_BATCH_ENTRIES // max(self._load.size, unknowns**2), 100)
        with np.errstate(all="ignore"):
            parts = in_batches(
                team, len(snapshots), lambda part, _: self._of(snapshots[part]), most
            )
        values = np.concatenate(parts)
        return np.where(snapshots.solved & np.isfinite(values), values, np.inf)

    def _of(self, snapshots: Snapshots) -> Array:
        space, rule = self._space, self._richer
        own = self._orthonormal(self._resampled(snapshots.profiles))
        common = np.broadcast_to(self._modes, (len(own), *self._modes.shape))
        modes = np.concatenate([common, own[..., None]], axis=2)
        if not self._exact:
            rule = BatchRule.extended(
                space.y, self._collateral, snapshots.evaluated(space.form.operator)
            )
        models = BatchModels(space, modes, rule, self._load)
        coefficients = models.solve(self._coarse.coefficients(space, modes))
        residual = models.full_residual(coefficients)
        if self._exact:
            return self._dual_norms(residual)
        change = models.full_residual(coefficients, self._richer) - residual
        return self._dual_norms(residual) + self._dual_norms(change)

    def _resampled(self, profiles: Array) -> Array:
        y = self._space.y
        return profiles if profiles.shape[1] == len(y.nodes) else values_at(profiles.T, y.nodes).T

    def _orthonormal(self, profiles: Array) -> Array:
        """Each row's part outside the common modes, of norm 1 in L², or zero."""
        y, largest = self._space.y, np.abs(profiles).max(axis=1, keepdims=True)
        profiles = profiles / np.where(largest > 0, largest, 1.0)
        rest = profiles - profiles @ y.test(y.values(self._modes)) @ self._modes.T
        return beyond(rest, profiles, np.sqrt(y.weight * (y.values(rest.T) ** 2).sum(axis=0)))

    def _dual_norms(self, residuals: Array) -> Array:
        free = residuals[:, self._space.x.free, self._space.y.free]
        weights = self._across.analyse(self._x_transform @ free)
        return np.sqrt(np.einsum("sij,sij->s", weights, weights / self._eigenvalues))
