"""Stable hyper-reduction: collateral bases drawn from the current solution itself.

Each channel's basis is the POD of exact transverse slices of that channel, together with
slices of the Jacobian's action on the modes, so that the projected equation stays elliptic.
All channels share their points and fit by least squares. The fit is then checked,
and a slice is added wherever it fails.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from ...arrays import Array
from ...bases.eim import interpolation_points
from ...bases.pod import pod_of_columns
from ...fem.adaptivity.breakpoints import first_slices
from ...fem.adaptivity.features import Features
from ...fem.forms.discretisation import Discretisation
from ...fem.forms.hyper_reduction import Projection, Rule
from ...fem.forms.region import Region, directions
from ...fem.forms.sampling import Sampler
from ...fem.spaces.expansion import Expansion
from ...linalg.dense import ThinQR, gram_root
from ...ranges import ALL, TILE_POINTS, runs, shifted, some
from ...runtime.team import Team
from ..options import DEFAULT_TOL
from .fit_check import STRETCHES, FitCheck
from .frozen import FrozenModel
from .goals import MINOR

SURPLUS = 12  # the oversampling of a randomised range finder, and of a least-squares fit
_ROUNDS = 10  # of adding slices; a rule that needs more is of no low rank
_JACOBIAN_ACCURACY = 0.1  # keeps the projected equation elliptic
_FEW_SIDE_POINTS = 128  # a flux side with fewer costs less than the domain's rule


class CollateralFit:
    """Builds hyper-reduction rules for one mesh: for the domain, and for its large flux sides."""

    def __init__(
        self,
        team: Team,
        discretisation: Discretisation,
        breakpoints: Array,
        hidden: Features,
        seed: int,
    ) -> None:
        # Some features get a slice and a point each; the check adds slices that are missing.
        rows, columns = (some(each, STRETCHES) for each in (hidden.rows, hidden.columns))
        slices = np.union1d(first_slices(discretisation, breakpoints), rows)
        self._domain = _RegionFit(
            team, discretisation, discretisation.domain, slices, seed, columns
        )
        self._sides = {
            side.name: _RegionFit(
                team, discretisation, side, np.zeros(1, int) if side.end else slices, seed
            )
            for side in discretisation.sides
            if discretisation.section.dimension > 1 and len(side.across.weights) > _FEW_SIDE_POINTS
        }

    def __call__(
        self, p: Expansion, model: FrozenModel, error: float, for_solve: bool
    ) -> Rule | None:
        """A rule whose error at p shifts the solution by about `error` in H¹; None on failure.

        `for_solve` makes it hold near p as well, in the span of p's modes. The rule is the
        exact one where interpolation would not save half the points.
        """
        rule = self._domain(p, model, error, for_solve)
        if rule is None or rule.projections is None:
            return rule
        sides = {
            name: fit(p, model, MINOR**2 * error, for_solve) for name, fit in self._sides.items()
        }
        return replace(rule, sides={name: each for name, each in sides.items() if each})


class _RegionFit:
    """The rules of one region, with these `points`. It remembers the `slices` it had to add."""

    def __init__(
        self,
        team: Team,
        discretisation: Discretisation,
        region: Region,
        slices: Array,
        seed: int,
        points: Array | None = None,
    ) -> None:
        self._points = [] if points is None else [points]
        self._team, self._discretisation, self._region, self._slices = (
            team,
            discretisation,
            region,
            slices,
        )
        self._last: Rule | None = None
        self._pod_share = 1 / 2  # of the error allowed; the fit takes the rest
        self._random = np.random.default_rng(seed)

    def __call__(
        self, p: Expansion, model: FrozenModel, error: float, for_solve: bool
    ) -> Rule | None:
        region, weights = self._region, self._region.along.weights
        sample, units, width = Sampler(region, p), self._units(model), len(region.across.weights)
        levels = model.along[[-region.x.sides.index(region.end)]] if region.end else model.along
        tolerances = levels * error / np.sqrt(weights * len(weights))
        if not error > 0:  # there is no solution yet to compare with
            tolerances = levels * self._slice_size(sample, levels, units) * DEFAULT_TOL
        check = FitCheck(self._team, sample, units, tolerances, thorough=not for_solve)
        if self._last and not for_solve and not len(check.failing_slices(self._last, self._slices)):
            return self._last
        self._last = None  # its bases are the largest arrays of a solve
        slices = self._team.on_first(1, lambda _: np.union1d(self._slices, _telling_slices(sample)))
        mine = self._team.share(width)
        actions = self._actions(sample, p, slices, mine, levels, units) if for_solve else {}
        for _ in range(_ROUNDS):
            snapshots = self._snapshots(sample, slices, mine, units, tolerances, actions)
            bases = {
                i: pod_of_columns(self._team, snapshots.pop(i).T, None, self._pod_share).modes
                for i in list(snapshots)
            }
            rule = self._least_squares(bases, units)
            if 2 * len(rule.points) > width:
                return Rule.exact(region.across)
            missed = check.failing_slices(rule, slices)
            if not len(missed):
                self._last = rule
                return rule
            if np.isin(missed, slices).any():  # the fit amplifies what the POD dropped
                self._pod_share = max(self._pod_share / 2, MINOR**3)
            self._slices, slices = np.union1d(self._slices, missed), np.union1d(slices, missed)
        return None

    def _snapshots(
        self,
        sample: Sampler,
        slices: Array,
        mine: slice,
        units: dict[int, Array],
        tolerances: Array,
        actions: dict[int, Array],
    ) -> dict[int, Array]:
        """For each channel, rows at this rank's points: its weighted slices, then its actions."""
        count, width, found = len(slices), mine.stop - mine.start, {}
        for i in self._region.residual.formulas:
            found[i] = np.empty((count + len(actions.get(i, ())), width))
            found[i][count:] = actions.get(i, 0.0)
        weights = 1 / (tolerances[slices, None] * np.sqrt(count))
        for columns in runs(mine, TILE_POINTS // count):
            for i, values in sample(self._region.residual, slices, columns).items():
                tile = found[i][:count, shifted(columns, mine)]
                np.multiply(values * units[i][columns], weights, out=tile)
        self._team.monitor.count_points(count * width)
        return found

    def _slice_size(self, sample: Sampler, levels: Array, units: dict[int, Array]) -> float:
        channels = sample(self._region.residual, self._slices, ALL)
        scale = levels[self._slices, None]
        sizes = [np.linalg.norm(channels[i] * units[i] / scale) for i in channels]
        return float(max(sizes)) or np.cbrt(np.finfo(float).tiny)  # so that it can divide

    def _units(self, model: FrozenModel) -> dict[int, Array]:
        """For each channel, the H¹ error of p that a unit error in it causes, at each point."""
        discretisation, region, weights = (
            self._discretisation,
            self._region,
            self._discretisation.norm.typical,
        )
        units = {i: np.sqrt(weights[i]) / model.across[i - 1] for i in range(1, len(weights))}
        across = np.max([*units.values()][1:], axis=0)
        units[0] = units[1] * discretisation.x.length / 2
        if discretisation.section.dirichlet:
            units[0] = np.minimum(units[0], across / 2)
        if region is not discretisation.domain:  # by the trace inequality, at the softest point
            normal = units[1] if region.end else across
            units = {0: 2 * np.sqrt(units[0] * (normal if region.end else units[0] + normal)).max()}
        return {i: unit * np.sqrt(region.across.weights) for i, unit in units.items()}

    def _actions(
        self,
        sample: Sampler,
        p: Expansion,
        slices: Array,
        mine: slice,
        levels: Array,
        units: dict[int, Array],
    ) -> dict[int, Array]:
        """The Jacobian applied to random functions of the modes that have H¹ size near 1."""
        norm, count = self._discretisation.norm, 2 * p.mode_count + SURPLUS
        values = np.sqrt(norm.typical[1]) * norm.value_rows(p.modes)
        factors = (
            np.vstack([norm.gradient_rows(p.modes), values / self._discretisation.x.length]),
            values,
        )
        level, rise = self._team.broadcast(
            [
                linalg.solve_triangular(
                    gram_root(each), self._random.standard_normal((p.mode_count, count))
                ).T
                for each in factors
            ]
        )
        rows = slices[np.arange(count) * len(slices) // count]
        weight = 1 / (np.sqrt(count) * _JACOBIAN_ACCURACY * levels[rows, None])
        jacobian = self._region.jacobian
        actions = {i: np.zeros((count, mine.stop - mine.start)) for i, _ in jacobian.formulas}
        for columns in runs(mine, TILE_POINTS // count):
            changes = [
                (weight * (rise if i else level)) @ sample.across[j][columns, p.lifted :].T
                for i, j in map(directions, range(len(units)))
            ]
            for (i, j), entry in sample(jacobian, rows, columns).items():
                actions[i][:, shifted(columns, mine)] += entry * changes[j] * units[i][columns]
        return actions

    def _least_squares(self, bases: dict[int, Array], units: dict[int, Array]) -> Rule:
        largest = max(basis.shape[1] for basis in bases.values())
        chosen = self._team.spread([lambda _, b=b: interpolation_points(b) for b in bases.values()])
        surplus = self._region.across.spread(SURPLUS + largest // 2)
        points = np.unique(np.concatenate([surplus, *self._points, *chosen]))
        projections = {}
        for i, basis in bases.items():
            factors = ThinQR(basis[points])
            fit = np.linalg.solve(factors.r, factors.q().T)
            projections[i] = Projection(basis, fit * units[i][points])
            basis /= units[i][:, None]
        return Rule(points, projections)


def _telling_slices(sample: Sampler) -> Array:
    """The x Gauss points at which the coefficients and their slopes differ most."""
    columns = np.hstack(sample.along)
    triangle = ThinQR(columns).r
    # A dependent column would leave its point to rounding, and so to the number of ranks.
    lengths = np.linalg.norm(triangle, axis=0)[: len(triangle)]
    independent = np.abs(triangle.diagonal()) > np.cbrt(np.finfo(float).eps) * lengths
    return interpolation_points(columns[:, np.flatnonzero(independent)])
