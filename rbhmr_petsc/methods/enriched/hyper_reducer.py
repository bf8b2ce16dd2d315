"""When to hyper-reduce on a mesh, and when to integrate exactly."""

from __future__ import annotations

import math
from functools import partial

from ...arrays import Array
from ...bases.splitting import split_modes
from ...bounds.residual import Residual, empirical_residual, exact_residual
from ...errors import NewtonFailure
from ...fem.adaptivity.breakpoints import breakpoints
from ...fem.adaptivity.features import Features, features
from ...fem.forms.discretisation import Discretisation
from ...fem.forms.hyper_reduction import Rule
from ...fem.norms.physical import rounding_level
from ...fem.spaces.expansion import Expansion
from ...runtime.team import Team
from ...solvers.active_set import solve_constrained
from ...solvers.reduced_newton import solve_reduced
from ..costs import BEARABLE, QUICK, full_cost, pass_cost
from ..options import DEFAULT_TOL
from .collateral import SURPLUS, CollateralFit
from .frozen import FrozenModel
from .goals import MINOR, NEGLIGIBLE

_POINTS_A_MODE = 6  # a rule's fit costs as much as exact integrals on so many lines, each way
_LINES_WORTH = 300  # and an empirical residual, with the search for features, on so many
_FEW_SLICES = 150  # up to here exact integrals are cheap, and so is continuation
_MOST_SPREAD = 100  # the model's worst point, beyond which the fit's tolerance is not tightened
# Rounds of the active set method that release nodes. Later ones would chase the modes' error,
# and what they leave shows in the residual.
_RELEASES = 6


class NoProgress(NewtonFailure):
    """The reduction has stopped paying."""


class HyperReducer:
    """Reduced solves and residuals on one mesh. Each may be off by a given `accuracy` in H¹."""

    def __init__(self, team: Team, discretisation: Discretisation, seed: int) -> None:
        self._team, self._discretisation, shape = team, discretisation, discretisation.shape
        self._breakpoints = breakpoints(discretisation)
        self.failed, self.sees_all_points = False, math.prod(shape) <= _LINES_WORTH * sum(shape)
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
        self, p: Expansion, accuracy: float, seminorm: float, model: FrozenModel | None
    ) -> tuple[Expansion, Rule | None]:
        """The Galerkin solution with p's modes, and its rule unless that was the exact one."""
        team, discretisation, rule = self._team, self._discretisation, None
        relative = accuracy / seminorm if seminorm else NEGLIGIBLE
        # A looser solve saves little, and its error would pass for the modes'.
        tolerance = min(MINOR * relative, DEFAULT_TOL)
        slices, points = discretisation.shape
        is_short = slices <= _FEW_SLICES

        def solve(start: Expansion, held: Array | None, continuation: bool) -> Expansion:
            nonlocal rule
            if held is not None:
                start, held = split_modes(team, discretisation, start, held, accuracy)
            lines = _POINTS_A_MODE * start.mode_count + 2 * SURPLUS
            pays = min(slices / discretisation.section.dimension, points) > lines
            rule = None
            if start.mode_count and pays and not (self.failed or is_short):
                rule = self._rule(start, model or self.model(start), accuracy, for_solve=True)
            newton = partial(solve_reduced, team, discretisation, start, held=held)
            self._announce("solving for the coefficients")
            with team.monitor.phase("solve"):
                try:
                    if rule:
                        return newton(rule, tolerance)
                except NewtonFailure:
                    rule = None
                    self.distrust()
                exact = Rule.exact(discretisation.section)
                return newton(exact, tolerance, pseudo_time=continuation)

        if discretisation.constraints is None:
            p = solve(p, None, is_short)
        else:
            p = solve_constrained(team, discretisation, p, solve, relative, is_short, _RELEASES)
        return p, rule

    def residual(self, p: Expansion, accuracy: float, model: FrozenModel) -> Residual:
        """p's residual in the full space."""
        rule = None if self.sees_all_points else self._rule(p, model, accuracy, for_solve=False)
        self._announce("estimating the error")
        if rule:
            return empirical_residual(self._team, self._discretisation, p, rule)
        return exact_residual(self._team, self._discretisation, p)

    def distrust(self) -> None:
        """From now on, integrate and take residuals exactly."""
        if pass_cost(self._discretisation) > BEARABLE:
            raise NoProgress("interpolation failed, and the mesh is too fine for exact integrals")
        self.failed = self.sees_all_points = True

    def _announce(self, phase: str) -> None:
        """On a small mesh the line would only hide the last step's error."""
        if full_cost(self._discretisation) > QUICK:
            self._team.monitor.progress(f"{self._discretisation.label}: {phase}")

    def _rule(
        self, p: Expansion, model: FrozenModel, accuracy: float, for_solve: bool
    ) -> Rule | None:
        self._announce("fitting the hyper-reduction")
        noise = self._team.broadcast(rounding_level(self._discretisation, p))
        rule = self._fit(
            p, model, max(accuracy / min(model.spread, _MOST_SPREAD), noise), for_solve
        )
        if rule is None:
            self.distrust()
        return rule if rule and rule.projections else None
