"""The search for a bound, from the cheapest proof to the dearest."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from enum import Enum, auto
from itertools import chain, tee

import numpy as np

from ..arrays import Array
from ..fem.forms.discretisation import Discretisation
from ..fem.norms.dual import dual_norm
from ..fem.norms.physical import rounding_level
from ..fem.spaces.expansion import Expansion
from ..ranges import TILE_POINTS
from ..runtime.memory import fits
from ..runtime.team import Team
from .certificate import BALL, SHARP_MARGIN, Ball, Certificate, by_monotonicity, by_newton_step
from .coercivity import coercivity, is_coercive
from .distance import has_dirichlet_data
from .inf_sup import Jacobian
from .lower_form import least_mass
from .residual import Residual, exact_residual, rounding_errors, sampled_ellipticity
from .tiling import Setting, Tiling

# Unknowns up to which the Jacobian is factorised, by the section's dimension: unasked, where
# that takes about a second; and on request, where its factors take about `_FACTOR_BYTES`.
_QUICK_FACTORS, _FEASIBLE_FACTORS = {1: 20_000, 2: 4_000}, {1: 800_000, 2: 70_000}
_FACTOR_BYTES, _ENTRY_BYTES = 2e9, 400  # an entry is copied often on the way to the inertia
# Shares of the least diffusivity: the β that is usual, and one above which a sharper β is not
# worth finer tiles.
_USUAL_SHARE, _FAIR_SHARE = 0.5, 0.15
_TOO_FAR = "The residual is too large for so nonlinear an equation."


class Effort(Enum):
    """A modest share of a solve's cost; every proof by sections; or all that fits in memory."""

    CHEAP, SECTIONS, THOROUGH = auto(), auto(), auto()


class Certifier:
    """Bounds in one space, for the equation as it was written."""

    def __init__(self, team: Team, discretisation: Discretisation) -> None:
        self._is_written = discretisation.written is discretisation
        self._team, self._discretisation = team, (discretisation := discretisation.written)
        # For the last function: its β by sections over the least diffusivity, and whether that
        # is the best to be had.
        self._last: Expansion | None = None
        self._stability, self._is_best = 0.0, False
        self._setting = Setting(team, discretisation) if discretisation.unknowns else None

    @property
    def obstacle(self) -> str | None:
        """Why no function has a bound in this space, if that is so."""
        equation = self._discretisation.form.equation
        if equation.spring is not None:
            return "Flux data alone do not determine a unique solution."
        if equation.rounded:
            return "The flux is singular where the gradient vanishes."
        if equation.constrained:
            return "The bound does not cover Dirichlet parts of a side, or caps on p."
        return None

    @property
    def is_cheap(self) -> bool:
        """Whether a proof by sections costs a modest share of a solve."""
        return self._setting is None or self._setting.is_cheap()

    @property
    def can_factorise(self) -> bool:
        """Whether β by SLEPc would fit in memory."""
        return _can_factorise(self._team, self._discretisation, _FEASIBLE_FACTORS)

    def may_yield(self, p: Expansion) -> bool:
        """Whether more work is likely to give a β, where the cheap search gave none."""
        if p is self._last and self._is_best:  # sections have failed for F′(p) itself
            return self.can_factorise
        return self.can_factorise or not self.may_grow(p)

    def may_grow(self, p: Expansion, share: float = 0.25) -> bool:
        """Whether reactions and inflows may rise with p fast enough to rival the diffusion.

        Growth below this `share` of the weakest diffusion is far from any resonance.
        """
        setting = self._setting
        if setting is None or not any((0, 0) in each.entries for each in setting.linearisations):
            return False
        tiling, constants, growth = setting.coarse(p), setting.constants, 0.0
        with np.errstate(all="ignore"):
            for region in (tiling.domain, *tiling.sides):
                if (0, 0) in region.derivatives.entries:
                    masses = (least_mass(region, k, 0.0) for k in tiling.chunks(region, "growth"))
                    rates = [-np.nan_to_num(each, nan=-np.inf).min() for each in masses]
                    if rate := self._team.max(max([0.0, *rates])):
                        growth += rate * constants.typical_square(region is not tiling.domain)
        return self._team.broadcast(
            growth > 0 and growth > share * sampled_ellipticity(self._discretisation, p)
        )

    def is_stable(self, p: Expansion, share: float, visit: bool) -> bool:
        """Whether F′(p) is cheaply proved coercive, with this share of the least diffusivity.

        Without `visit` the cost is linear in the sizes of the two spaces.
        """
        if self._setting is None:
            return True
        if p is self._last and (self._stability >= share or self._is_best):
            return self._stability >= share
        with np.errstate(all="ignore"):
            is_cheap = self._setting.is_cheap(visit) and self._setting.fits(p, cheap=True)
            tilings = self._setting.tilings(p, visit, cheap=True) if is_cheap else ()
            return any(is_coercive(each, share) for each in tilings)

    def __call__(
        self,
        p: Expansion,
        residual: Residual | None = None,
        effort: Effort = Effort.CHEAP,
        enough: float = 0.0,
    ) -> Certificate:
        """For any expansion, from its exact residual.

        A bound by sections that is small `enough` spares the Jacobian's factorisation.
        """
        team, discretisation = self._team, self._discretisation
        if self._setting is None:
            return Certificate(residual=0.0, tau=0.0, bound=0.0)
        if effort is Effort.CHEAP and not self.is_cheap:
            cost = "On this mesh a proof would add much to the solve's cost."
            return Certificate(reason=self.obstacle or cost)
        if not self._setting.fits(p, effort is Effort.CHEAP):
            return Certificate(reason=self.obstacle or "A proof would need too much memory.")
        if not team.broadcast(has_dirichlet_data(discretisation, p)):
            return Certificate(reason="This approximation does not have the Dirichlet data.")
        team.monitor.progress("bounding the error: the residual")
        residual = (self._is_written and residual) or exact_residual(team, discretisation, p)
        if residual.ellipticity <= 0:
            return Certificate(reason="The diffusivity is not positive at this approximation.")
        team.monitor.progress("bounding the error: the residual's norm")
        size = dual_norm(team, discretisation, residual.rows())
        if not np.isfinite(size):
            return Certificate(reason="The equation is not finite at the solution.")
        least = np.cbrt(np.finfo(float).tiny)  # the proofs multiply up to three such figures
        if residual.ellipticity < least or (size < least and team.max(float(residual.along.any()))):
            return Certificate(reason="The equation's terms are so small that squares underflow.")
        if self.obstacle:
            return Certificate(size, reason=self.obstacle)
        with np.errstate(all="ignore"):
            search = _Search(self._setting, p, residual, size, enough)
            found = search.run(effort)
        self._last, self._stability, self._is_best = p, search.stability, search.is_best
        if found.beta is None and found.reason is None:
            is_dear = self.can_factorise or not search.is_best
            cost = "cost more than the solve" if is_dear else "need too much memory"
            reason = f"The Jacobian is not shown to be coercive, and a sharper proof would {cost}."
            return replace(found, reason=reason)
        return found


def certify(
    team: Team, discretisation: Discretisation, p: Expansion, residual: Residual | None = None
) -> Certificate:
    """The bound for one expansion, if it is cheap."""
    return Certifier(team, discretisation)(p, residual)


class _Search:
    """For one expansion, whose residual has the dual norm `size`.

    `stability` is the largest β proved by sections, over the least diffusivity. It `is_best` once
    the finest tiles have been tried for F′(p) itself.
    """

    def __init__(
        self, setting: Setting, p: Expansion, residual: Residual, size: float, enough: float
    ) -> None:
        self._setting, self._p, self._residual = setting, p, residual
        self._size, self._enough, self._found = size, enough, Certificate(size)
        # For constant diffusion the bound equals the error, so rounding needs its own allowance.
        self._rounding = 2 * setting.team.broadcast(rounding_level(setting.discretisation, p))
        # The least; it only guides the search. A root of the gradient hides it if p is constant.
        self._diffusivity = residual.ellipticity if residual.ellipticity < np.inf else 1.0
        self.stability, self.is_best = 0.0, False

    def run(self, effort: Effort) -> Certificate:
        discretisation, thorough = self._setting.discretisation, effort is Effort.THOROUGH
        tilings = self._setting.tilings(self._p, cheap=effort is Effort.CHEAP)
        first = next(tilings)
        for_secants, for_jacobian, for_slepc = tee(chain([first], tilings), 3)
        # The Newton step's theorem is tried first only if a usual β would satisfy it.
        usual = _USUAL_SHARE * self._diffusivity
        many = first.domain.are_points and first.size > TILE_POINTS // 2  # L needs no sharpness
        radius = 2 * BALL * self._step(usual)
        ball = Ball(self._setting.coarse(self._p) if many else first, radius)
        hoped = by_newton_step(ball, Certificate(beta=usual), self._step(usual))
        if hoped.bound is None:
            self._by_secants(for_secants, usual)
            if effort is Effort.CHEAP:
                reason = _TOO_FAR if hoped.tau else hoped.reason
                return self._found.or_better(Certificate(self._size, reason=reason))
        if self._found.bound is None:
            self._by_jacobian(for_jacobian, ball, promising=hoped.bound is not None)
        limits = _FEASIBLE_FACTORS if thorough else _QUICK_FACTORS
        wanted = (thorough or not self._is_fair) and not self._found.is_within(self._enough)
        if wanted and _can_factorise(self._setting.team, discretisation, limits):
            self._keep(self._by_slepc(list(for_slepc), thorough))
        return self._found

    @property
    def _is_fair(self) -> bool:
        return self.stability > _FAIR_SHARE

    @property
    def _is_done(self) -> bool:
        return self._is_fair and self._found.bound is not None

    def _step(self, beta: float) -> float:
        return (self._size + max(beta, self._diffusivity) * self._rounding) / beta

    def _keep(self, found: Certificate | None) -> None:
        if found is not None:
            self._found = self._found.or_better(found)
        if found is not None and found.beta and found.beta_method == "sections":
            self.stability = max(self.stability, found.beta / self._diffusivity)

    def _by_secants(self, tilings: Iterable[Tiling], guess: float) -> None:
        residual = self._size + self._diffusivity * self._rounding
        for tiling in tilings:
            self._keep(by_monotonicity(tiling, residual, guess))
            if self._is_done:
                return
            guess /= 2  # where coarse tiles fall short, β is seldom as large as usual

    def _by_jacobian(self, tilings: Iterable[Tiling], ball: Ball, promising: bool) -> None:
        for tiling in tilings:
            if beta := coercivity(tiling).beta:
                step = self._step(beta)
                ball = ball if 2 * step <= ball.radius else Ball(ball.tiling, 2 * step)
                self._keep(by_newton_step(ball, Certificate(beta * step, beta, "sections"), step))
            if beta and promising and self._found.bound is None:
                self._by_secants([tiling], beta)
            if self._is_done or (self._is_fair and not promising):
                return
        self.is_best = tiling.factorises

    def _by_slepc(self, tilings: list[Tiling], thorough: bool) -> Certificate:
        team, discretisation, p = self._setting.team, self._setting.discretisation, self._p
        team.monitor.progress("bounding the error: factorising the Jacobian")
        rows = team.gather_rows(self._residual.rows())
        beta, step = team.on_first(1, lambda one: _factorised(one, discretisation, p, rows))
        if not beta > 0:
            return Certificate(self._size, reason="The Jacobian is singular, to rounding.")
        step += self._rounding
        computed = Certificate(self._size, beta, "slepc", newton_step=step)
        for tiling in tilings:
            found = by_newton_step(Ball(tiling, 2 * step), computed, step)
            if found.bound is not None:
                return found
        if thorough:
            weighted, least = team.on_first(1, lambda one: _weighted(one, discretisation, p))
            if weighted > 0:
                return by_newton_step(Ball(tilings[-1], 2 * step, least), computed, step, weighted)
        return found


def _can_factorise(team: Team, discretisation: Discretisation, limits: dict[int, int]) -> bool:
    """Whether the unknowns are within these limits, and one rank's memory holds the work."""
    x, section, unknowns = discretisation.x, discretisation.section, discretisation.unknowns
    if unknowns > limits[section.dimension]:
        return False
    factors = _FACTOR_BYTES * unknowns / _FEASIBLE_FACTORS[section.dimension]
    return fits(team, (factors + _ENTRY_BYTES * x.nonzeros * section.nonzeros) * team.size)


def _factorised(
    one: Team, discretisation: Discretisation, p: Expansion, rows: Array
) -> tuple[float, float]:
    """β by SLEPc, and a bound on the Newton step for the residual `rows` (x-nodes, nodes)."""
    jacobian = Jacobian(one, discretisation, p)
    beta = jacobian.proved_inf_sup()
    if not beta > 0:
        return 0.0, np.inf
    step = jacobian.solve(rows.ravel())
    left = dual_norm(one, discretisation, rows - (jacobian.matrix @ step).reshape(rows.shape))
    doubt = jacobian.norm(jacobian.solve(rounding_errors(discretisation, p).ravel()))
    return beta, SHARP_MARGIN * jacobian.norm(step) + left / beta + doubt


def _weighted(one: Team, discretisation: Discretisation, p: Expansion) -> tuple[float, float]:
    """β for test functions weighted by the diffusivity, and their least weight.

    Where the diffusivity spans many orders, the plain L comes from its top and β from its bottom.
    """
    jacobian = Jacobian(one, discretisation, p)
    least = jacobian.weigh_tests()
    return (jacobian.proved_inf_sup() if least > 0 else 0.0), least
