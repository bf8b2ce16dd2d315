"""The search for a bound, from the cheapest proof to the dearest."""

from __future__ import annotations

from dataclasses import replace
from enum import Enum, auto

import numpy as np

from ..arrays import Array
from ..fem.discretisation import Discretisation
from ..fem.expansion import Expansion
from ..fem.norms import rounding_level
from ..runtime.petsc_objects import Scope
from ..runtime.team import Team
from .certificate import SHARP_MARGIN, Certificate, by_monotonicity, by_newton_step
from .coercivity import coercivity, is_coercive
from .dual_norm import dual_norm
from .inf_sup import Jacobian
from .lower_form import least_mass
from .residual import Residual, exact_residual
from .tiling import Setting, Tiling

# Unknowns up to which the Jacobian is factorised, by the section's dimension: unasked, where
# that takes a fraction of a second; and on request, where it fits in about 2 GB.
_QUICK_FACTORS, _FEASIBLE_FACTORS = {1: 20_000, 2: 4_000}, {1: 800_000, 2: 70_000}
_FAIR_SHARE = 0.2  # of β's ceiling: above it, a sharper β is not worth more work
_MANY_TILES = 25_000  # beyond these, L is taken on coarser ones: it needs no sharpness


class Effort(Enum):
    """The coarsest tiles alone; all that costs less than a solve; or all that fits in memory."""

    FIRST_TRY, CHEAP, THOROUGH = auto(), auto(), auto()


class Certifier:
    """Bounds in one space.

    `stability` is the largest β proved by sections so far, over the least diffusivity.
    `has_searched` says that the finest tiles have been tried for it.
    """

    def __init__(self, team: Team, space: Discretisation) -> None:
        self._team, self._space = team, space
        self.stability, self.has_searched = 0.0, False
        self._setting = Setting(team, space) if space.unknowns else None

    @property
    def obstacle(self) -> str | None:
        """Why no function has a bound in this space, if that is so."""
        if self._space.form.equation.spring is not None:
            return "Flux data alone do not determine a unique solution."
        if self._space.form.equation.rounded:
            return "The flux is singular where the gradient vanishes."
        if self._space.form.equation.constrained:
            return "The bound does not cover Dirichlet parts of a side, or caps on p."
        return None

    @property
    def can_factorise(self) -> bool:
        """Whether β by SLEPc would fit in memory."""
        return self._space.unknowns <= _FEASIBLE_FACTORS[self._space.section.dimension]

    @property
    def is_fair(self) -> bool:
        """Whether β is so near its ceiling that a sharper one is not worth more work."""
        return self.stability > _FAIR_SHARE

    def may_grow(self, p: Expansion) -> bool:
        """Whether a reaction or an inflow may rise with p somewhere, going by coarse tiles."""
        assert self._setting is not None
        tiling, least = self._setting.coarse(p, visit=False), 0.0
        with np.errstate(all="ignore"):
            for region in (tiling.domain, *tiling.sides):
                for rows in tiling.chunks(region) if (0, 0) in region.derivatives.entries else ():
                    least = min(least, np.nan_to_num(least_mass(region, rows, 0.0), nan=-1).min())
        return bool(self._team.min(least) < 0)

    def is_stable(self, p: Expansion, share: float, visit: bool) -> bool:
        """Whether F′(p) is proved coercive with this share of the least diffusivity.

        Without `visit` the cost is linear in the sizes of the two spaces.
        """
        if self._setting is None or self.stability >= share:
            return True
        with np.errstate(all="ignore"):
            return any(is_coercive(each, share) for each in self._setting.tilings(p, visit))

    def __call__(
        self,
        p: Expansion,
        residual: Residual | None = None,
        effort: Effort = Effort.CHEAP,
        wanted: float = np.inf,
    ) -> Certificate:
        """For any expansion with the space's Dirichlet data, from its exact residual.

        The search for a bound ends at one that is fairly sharp, and at most `wanted`.
        """
        team, space = self._team, self._space
        team.monitor.progress("bounding the error")
        if self._setting is None:
            return Certificate(residual=0.0, tau=0.0, bound=0.0)
        residual = residual or exact_residual(team, space, p)
        if residual.ellipticity <= 0:
            return Certificate(reason="The diffusivity is not positive at this approximation.")
        found = Certificate(dual_norm(team, space, residual.rows()))
        if not np.isfinite(found.residual or 0.0):
            return Certificate(reason="The equation is not finite at the solution.")
        if self.obstacle:
            return replace(found, reason=self.obstacle)
        with np.errstate(all="ignore"):
            return self._search(self._setting, p, residual, found, effort, wanted)

    def _search(
        self, setting: Setting, p: Expansion, residual: Residual, found: Certificate,
        effort: Effort, wanted: float,
    ) -> Certificate:  # fmt: skip
        """The cheap ways first."""
        team, space, size = self._team, self._space, found.residual or 0.0
        # For constant diffusion the bound equals the error, so rounding needs its own allowance.
        rounding, tilings, fair = 2 * team.broadcast(rounding_level(space, p)), [], False
        for tiling in setting.tilings(p):
            tilings += [tiling] if tilings else _with_coarse(setting, tiling, p)
            if not fair:  # else finer tiles serve only to follow the ball more closely
                beta, ceiling = coercivity(tiling)
                share = beta / ceiling if beta else 0.0
                fair, self.stability = share > _FAIR_SHARE, max(share, self.stability)
                proved = Certificate(size + beta * rounding, beta, "sections")
            if beta and (not found.bound or found.beta != beta):
                thorough = effort is Effort.THOROUGH
                attempt = by_newton_step(tilings[-thorough], proved, size / beta + rounding)
                if attempt.bound is None:
                    attempt = by_monotonicity(tiling, proved) or attempt
                found = found.or_better(attempt)
            if effort is Effort.FIRST_TRY or (fair and found.is_within(wanted)):
                return found
        self.has_searched = True
        limits = _FEASIBLE_FACTORS if effort is Effort.THOROUGH else _QUICK_FACTORS
        worthwhile = effort is Effort.THOROUGH or not (fair or found.bound)
        if worthwhile and space.unknowns <= limits[space.section.dimension]:
            return found.or_better(self._by_slepc(p, residual, size, tilings, rounding, effort))
        if found.beta is None:
            cost = "cost more than the solve" if self.can_factorise else "need too much memory"
            reason = f"The Jacobian is not shown to be coercive, and β by SLEPc would {cost}."
            return replace(found, reason=reason)
        return found

    def _by_slepc(
        self, p: Expansion, residual: Residual, size: float, tilings: list[Tiling],
        rounding: float, effort: Effort,
    ) -> Certificate:  # fmt: skip
        team, space, rows = self._team, self._space, self._team.gather_rows(residual.rows())
        beta, step = team.on_first(1, lambda one: _factorised(one, space, p, rows))
        if not beta > 0:
            return Certificate(size, reason="The Jacobian is singular, to rounding.")
        step += rounding
        computed = Certificate(size, beta, "slepc", newton_step=step)
        for tiling in tilings:
            found = by_newton_step(tiling, computed, step)
            if found.bound is not None:
                return found
        if effort is Effort.THOROUGH:
            weighted = team.on_first(1, lambda one: _weighted(one, space, p))
            if weighted[0] > 0:
                return by_newton_step(tilings[-1], computed, step, weighted)
        return found


def certify(
    team: Team, space: Discretisation, p: Expansion, residual: Residual | None = None
) -> Certificate:
    """The bound for one expansion, if it is cheap."""
    return Certifier(team, space)(p, residual)


def _with_coarse(setting: Setting, first: Tiling, p: Expansion) -> list[Tiling]:
    coarse = first.x.are_points and first.size > _MANY_TILES
    return [setting.coarse(p), first] if coarse else [first]


def _factorised(one: Team, space: Discretisation, p: Expansion, rows: Array) -> tuple[float, float]:
    """β by SLEPc, and a bound on the Newton step for the residual `rows`."""
    with Scope() as scope:
        jacobian = Jacobian(one, scope, space, p)
        beta = jacobian.proved_inf_sup()
        if not beta > 0:
            return 0.0, np.inf
        step = jacobian.solve(rows.ravel())
        left = dual_norm(one, space, rows - (jacobian.matrix @ step).reshape(rows.shape))
        return beta, SHARP_MARGIN * jacobian.norm(step) + left / beta


def _weighted(one: Team, space: Discretisation, p: Expansion) -> tuple[float, float]:
    """β for test functions weighted by the diffusivity, and their least weight.

    Where the diffusivity spans many orders, the plain L comes from its top and β from its bottom.
    """
    with Scope() as scope:
        jacobian = Jacobian(one, scope, space, p)
        least = jacobian.weigh_tests()
        return (jacobian.proved_inf_sup() if least > 0 else 0.0), least
