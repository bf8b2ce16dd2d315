"""Stable hyper-reduction: collateral bases drawn from the current solution itself.

Each channel's basis is the POD of exact transverse slices of that channel, together with
slices of the Jacobian's action on the modes, so that the projected equation stays elliptic.
All channels share their points and fit by least squares. The fit is then checked,
and a slice is added wherever it fails.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ...arrays import Array
from ...bases.eim import interpolation_points
from ...bases.pod import pod_of_columns
from ...fem.dense import ThinQR
from ...fem.discretisation import Discretisation
from ...fem.expansion import Expansion
from ...fem.hyper_reduction import Projection, Quadrature
from ...fem.sampling import Sampler, evenly, some
from ...runtime.team import Team
from .fit_check import FitCheck
from .frozen import FrozenModel

_EVEN_SLICES = 16
_MOST_LANDMARKS = 256
_ROUNDS = 10
_JACOBIAN_ACCURACY = 0.1
_POD_SHARE = 0.6  # of the error allowed; the fit takes the rest


class CollateralFit:
    """Builds quadratures for one mesh, and remembers the slices that it had to add."""

    def __init__(self, team: Team, space: Discretisation, landmarks: Array, seed: int) -> None:
        self._team, self._space = team, space
        self._last: Quadrature | None = None
        self._random = np.random.default_rng(seed)
        self._slices = np.union1d(
            evenly(_EVEN_SLICES, 2 * space.x.cells), some(landmarks, _MOST_LANDMARKS)
        )

    def __call__(
        self, p: Expansion, model: FrozenModel, error: float, for_solve: bool
    ) -> Quadrature | None:
        """A rule whose error at p shifts the solution by about `error` in H¹; None on failure.

        `for_solve` makes it hold near p as well, in the span of p's modes. The rule is the
        exact one where interpolation would not save half the points.
        """
        sample, units = Sampler(self._space, p), self._units(model)
        tolerances = model.along * error / np.sqrt(self._space.x.length / (2 * self._space.y.cells))
        if not error > 0:  # p is zero, so the residual itself sets the scale
            tolerances = model.along * self._slice_size(sample, model, units) * 1e-4
        check = FitCheck(self._team, sample, units, tolerances, thorough=not for_solve)
        if self._last and not for_solve and not len(check.failing_slices(self._last, self._slices)):
            return self._last
        slices = self._team.on_first(1, lambda _: np.union1d(self._slices, _telling_slices(sample)))
        mine = self._team.share(2 * self._space.y.cells)
        actions = self._actions(sample, p, slices, mine, model, units) if for_solve else {}
        for _ in range(_ROUNDS):
            bases = {}
            for i, values in sample(self._space.form.residual, slices, mine).items():
                snapshots = (
                    values * units[i][mine] / (tolerances[slices, None] * np.sqrt(len(slices)))
                )
                if i in actions:
                    snapshots = np.vstack([snapshots, actions[i]])
                bases[i] = pod_of_columns(self._team, snapshots.T, None, _POD_SHARE).modes
            self._team.monitor.count_points(len(slices) * (mine.stop - mine.start))
            rule = self._least_squares(bases, units)
            if len(rule.points) > self._space.y.cells:
                return Quadrature.exact(self._space.y)
            missed = check.failing_slices(rule, slices)
            if not len(missed):
                self._last = rule
                return rule
            self._slices, slices = np.union1d(self._slices, missed), np.union1d(slices, missed)
        return None

    def _slice_size(self, sample: Sampler, model: FrozenModel, units: dict[int, Array]) -> float:
        channels = sample(self._space.form.residual, self._slices, slice(None))
        scale = model.along[self._slices, None]
        return (
            float(max(np.linalg.norm(channels[i] * units[i] / scale) for i in channels)) or 1e-100
        )

    def _units(self, model: FrozenModel) -> dict[int, Array]:
        """For each channel, the H¹ error of p that a unit error in it causes, at each η."""
        _, along, across = self._space.norm_weights
        units = {1: np.sqrt(along) / model.across[0], 2: np.sqrt(across) / model.across[1]}
        units[0] = units[1] * self._space.x.length / 2
        if any(self._space.y.fixed):
            units[0] = np.minimum(units[0], units[2] / 2)
        return units

    def _actions(
        self,
        sample: Sampler,
        p: Expansion,
        slices: Array,
        mine: slice,
        model: FrozenModel,
        units: dict[int, Array],
    ) -> dict[int, Array]:
        """The Jacobian applied to random functions of the modes that have H¹ size near 1."""
        _, along, across = self._space.norm_weights
        values, slopes = sample.y_values[:, p.lifted :], sample.y_slopes[:, p.lifted :]
        stiffness = across * slopes.T @ slopes + along / self._space.x.length**2 * values.T @ values
        whitener = linalg.inv(linalg.cholesky(stiffness * self._space.y.weight))
        count = 2 * p.mode_count + 8
        rows = slices[np.arange(count) * len(slices) // count]
        level, rise = self._random.standard_normal((2, count, p.mode_count))
        level = self._team.broadcast(level @ whitener.T)
        changes = (
            level @ values[mine].T,
            rise @ values[mine].T / np.sqrt(along),
            level @ slopes[mine].T,
        )
        weight = (
            np.sqrt(self._space.y.weight / count) / _JACOBIAN_ACCURACY / model.along[rows, None]
        )
        actions: dict[int, Array] = {}
        for (i, j), entry in sample(self._space.form.jacobian, rows, mine).items():
            actions[i] = actions.get(i, 0.0) + entry * changes[j]
        return {i: action * weight * units[i][mine] for i, action in actions.items()}

    def _least_squares(self, bases: dict[int, Array], units: dict[int, Array]) -> Quadrature:
        largest = max(basis.shape[1] for basis in bases.values())
        chosen = self._team.spread([lambda _, b=b: interpolation_points(b) for b in bases.values()])
        surplus = evenly(12 + largest // 2, 2 * self._space.y.cells)
        points = np.unique(np.concatenate([surplus, *chosen]))
        projections = {}
        for i, basis in bases.items():
            factors = ThinQR(basis[points])
            fit = np.linalg.solve(factors.r, factors.q().T)
            projections[i] = Projection(basis / units[i][:, None], fit * units[i][points])
        return Quadrature(points, projections)


def _telling_slices(sample: Sampler) -> Array:
    """The x Gauss points at which the coefficients and their slopes differ most."""
    columns = np.hstack([sample.x_values, sample.x_slopes])
    triangle = ThinQR(columns).r
    # A dependent column would leave its point to rounding, and so to the number of ranks.
    independent = (
        np.abs(triangle.diagonal()) > 1e-7 * np.linalg.norm(triangle, axis=0)[: len(triangle)]
    )
    return interpolation_points(columns[:, np.flatnonzero(independent)])
