"""When to hyper-reduce on a mesh, and when to integrate exactly."""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from ...bases.splitting import split_modes
from ...bounds.residual import Residual, empirical_residual, exact_residual
from ...fem.adaptivity.breakpoints import breakpoints
from ...fem.adaptivity.features import Features, features
from ...fem.forms.discretisation import Discretisation
from ...fem.forms.hyper_reduction import Rule
from ...fem.norms.physical import h1_seminorm, rounding_level
from ...fem.spaces.expansion import Expansion
from ...runtime.team import Team
from ...solvers.active_set import solve_constrained
from ...solvers.newton import NewtonFailure
from ...solvers.reduced_newton import solve_reduced
from .collateral import CollateralFit
from .frozen import FrozenModel

# A fit costs as much as exact integrals on so many slices, by the section's dimension. A plane
# needs more modes, and the fit's cost grows with their square.
_FEW_SLICES = {1: 128, 2: 400}
_PATIENT_SLICES = 128  # up to here continuation is cheap
_POINTS_A_MODE, _LEAST_POINTS = 6, 32  # twice what a rule needs
_LINES_WORTH = 300  # an empirical residual costs about as much as so many lines of points
_MOST_EXACT_POINTS = 4 * 10**8  # an exact solve on more would take minutes
_MOST_SPREAD = 100  # the model's worst point, beyond which the fit's tolerance is not tightened
_NEWTON_SHARE = 0.3  # of the error that a solve may leave; the rule takes the rest
# Rounds of the active set method that release nodes. Later ones would chase the modes' error,
# and what they leave shows in the residual.
_RELEASES = 6
_LOOSEST_NEWTON = 1e-4  # a looser solve saves little, and its error would pass for the modes'
_TIGHTEST_NEWTON = 1e-10  # for a start of zero, which gives no scale


class NoProgress(NewtonFailure):
    """The reduction has stopped paying."""


class HyperReducer:
    """Reduced solves and residuals on one mesh. Each may be off by a given `accuracy` in H¹."""

    def __init__(self, team: Team, discretisation: Discretisation, seed: int) -> None:
        self._team, self._discretisation, self._breakpoints = (
            team,
            discretisation,
            breakpoints(discretisation),
        )
        self.failed = False
        self.sees_all_points = math.prod(discretisation.shape) <= _LINES_WORTH * sum(
            discretisation.shape
        )
        self.features = (
            Features() if self.sees_all_points else team.broadcast(features(discretisation))
        )
        self._fit = CollateralFit(team, discretisation, self._breakpoints, self.features, seed)

    def model(self, p: Expansion) -> FrozenModel:
        """The stand-in for the Jacobian at p."""
        return FrozenModel(
            self._team, self._discretisation, p, self._breakpoints, self.features.rows
        )

    def solve(
        self, p: Expansion, accuracy: float, model: FrozenModel | None
    ) -> tuple[Expansion, Rule | None]:
        """The Galerkin solution with p's modes, and its rule unless that was the exact one."""
        discretisation, rule = self._discretisation, None
        patient = discretisation.shape[0] <= _PATIENT_SLICES
        if discretisation.constraints is None:
            return self._galerkin(p, accuracy, model, patient)

        def solve(start: Expansion, held: Array, patient: bool) -> Expansion:
            nonlocal rule
            start, fixed = split_modes(self._team, discretisation, start, held, accuracy)
            solved, rule = self._galerkin(start, accuracy, model, patient, fixed)
            return solved

        relative = self._team.broadcast(accuracy / (h1_seminorm(discretisation, p) or np.inf))
        return solve_constrained(
            self._team, discretisation, p, solve, relative, patient, _RELEASES
        ), rule

    def _galerkin(
        self,
        p: Expansion,
        accuracy: float,
        model: FrozenModel | None,
        patient: bool,
        held: Array | None = None,
    ) -> tuple[Expansion, Rule | None]:
        team, discretisation, (slices, points) = (
            self._team,
            self._discretisation,
            self._discretisation.shape,
        )
        seminorm, tolerance = team.broadcast(h1_seminorm(discretisation, p)), _TIGHTEST_NEWTON
        if seminorm:
            tolerance = min(_NEWTON_SHARE * accuracy / seminorm, _LOOSEST_NEWTON)
        pays = slices > _FEW_SLICES[discretisation.section.dimension]
        pays &= points > _POINTS_A_MODE * p.mode_count + _LEAST_POINTS
        if p.mode_count and pays and not self.failed:
            rule = self._rule(p, model or self.model(p), accuracy, for_solve=True)
            try:
                if rule:
                    with team.monitor.phase("solve"):
                        return solve_reduced(
                            team, discretisation, p, rule, tolerance, held=held
                        ), rule
            except NewtonFailure:
                self.distrust()
        with team.monitor.phase("solve"):
            exact = Rule.exact(discretisation.section)
            return solve_reduced(
                team, discretisation, p, exact, tolerance, pseudo_time=patient, held=held
            ), None

    def residual(self, p: Expansion, accuracy: float, model: FrozenModel) -> Residual:
        """p's residual in the full space."""
        rule = None if self.sees_all_points else self._rule(p, model, accuracy, for_solve=False)
        if rule:
            return empirical_residual(self._team, self._discretisation, p, rule)
        return exact_residual(self._team, self._discretisation, p)

    def distrust(self) -> None:
        """From now on, integrate and take residuals exactly."""
        if math.prod(self._discretisation.shape) > _MOST_EXACT_POINTS:
            raise NoProgress("interpolation failed, and the mesh is too fine for exact integrals")
        self.failed = self.sees_all_points = True

    def _rule(
        self, p: Expansion, model: FrozenModel, accuracy: float, for_solve: bool
    ) -> Rule | None:
        noise = self._team.broadcast(rounding_level(self._discretisation, p))
        rule = self._fit(
            p, model, max(accuracy / min(model.spread, _MOST_SPREAD), noise), for_solve
        )
        if rule is None:
            self.distrust()
        return rule if rule and rule.projections else None
