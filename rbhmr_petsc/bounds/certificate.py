"""Proved bounds on the distance from the full solution. `docs/bound.md` has the proofs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from ..arrays import Array
from ..fem.discretisation import Discretisation
from ..fem.expansion import Expansion
from ..fem.norms import rounding_level
from ..runtime.petsc_objects import Scope
from ..runtime.team import Team
from .coercivity import coercivity, is_coercive
from .dual_norm import dual_norm
from .inf_sup import Jacobian
from .lipschitz import is_continuous, remainder
from .lower_form import least_mass
from .residual import Residual, exact_residual
from .tiling import Setting, Tiling

# Unknowns up to which the Jacobian is factorised, by the section's dimension: unasked, where
# that takes a fraction of a second; and on request, where it fits in about 2 GB.
_QUICK_FACTORS, _FEASIBLE_FACTORS = {1: 20_000, 2: 4_000}, {1: 800_000, 2: 70_000}
_FAIR_SHARE = 0.2  # of β's ceiling: above it, a sharper β is not worth more work
_BALL = 1.4  # in units of ρ/β: room for β to be smaller on the ball than at its centre
_BALLS = 2  # a second, larger one where β fell too far on the first
# A bound that is nearly exact must still hold against a reference with its own small error.
_SHARP_MARGIN = 1.01


class Effort(Enum):
    """The coarsest tiles alone; all that costs less than a solve; or all that fits in memory."""

    FIRST_TRY, CHEAP, THOROUGH = auto(), auto(), auto()


@dataclass(frozen=True)
class Certificate:
    """A full solution lies within `bound`; or else `reason` says in a sentence why none is known.

    `beta_method` is "sections" or "slepc". `newton_step` is the size of the full system's Newton
    step, where that was taken. With a `distance`, all but `bound` describe a richer solution
    that far away. `lipschitz` is None where monotonicity gave the bound.
    """

    residual: float | None = None
    beta: float | None = None
    beta_method: str | None = None
    lipschitz: float | None = None
    tau: float | None = None
    bound: float | None = None
    reason: str | None = None
    newton_step: float | None = None
    distance: float | None = None

    def is_within(self, allowed: float) -> bool:
        """Whether there is a bound, and it is at most this."""
        return self.bound is not None and self.bound <= allowed

    def or_better(self, later: Certificate) -> Certificate:
        """The smaller bound. Where neither has one, the later attempt, unless it knows less."""
        if self.bound is None:
            return later if later.beta or not self.beta else self
        return later if later.is_within(self.bound) else self

    def at_distance(self, distance: float) -> Certificate:
        """For a function this far away in H¹, by the triangle inequality."""
        bound = None if self.bound is None else self.bound + _SHARP_MARGIN * distance
        return replace(self, bound=bound, distance=distance)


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
        tiling, least = next(self._setting.tilings(p, visit=False)), 0.0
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
            tilings.append(tiling)
            if not fair:  # else finer tiles serve only to follow the ball more closely
                beta, ceiling = coercivity(tiling)
                share = beta / ceiling if beta else 0.0
                fair, self.stability = share > _FAIR_SHARE, max(share, self.stability)
                proved = Certificate(size + beta * rounding, beta, "sections")
            if proved.beta:
                if found.beta is None or effort is Effort.THOROUGH:
                    found = found.or_better(_by_newton_step(tiling, proved, size / beta + rounding))
                if found.bound is None or found.beta != beta:
                    found = found.or_better(_by_monotonicity(tiling, proved) or found)
            if effort is Effort.FIRST_TRY or (fair and found.is_within(wanted)):
                return found
        self.has_searched = True
        limits = _FEASIBLE_FACTORS if effort is Effort.THOROUGH else _QUICK_FACTORS
        worthwhile = effort is Effort.THOROUGH or not (fair or found.bound)
        if worthwhile and space.unknowns <= limits[space.section.dimension]:
            return self._by_slepc(p, residual, found, tilings, rounding)
        if found.beta is None:
            cost = "cost more than the solve" if self.can_factorise else "need too much memory"
            reason = f"The Jacobian is not shown to be coercive, and β by SLEPc would {cost}."
            return replace(found, reason=reason)
        return found

    def _by_slepc(
        self, p: Expansion, residual: Residual, found: Certificate, tilings: list[Tiling],
        rounding: float,
    ) -> Certificate:  # fmt: skip
        rows = self._team.gather_rows(residual.rows())
        beta, step = self._team.on_first(1, lambda one: _factorised(one, self._space, p, rows))
        if not beta > 0:
            return found.or_better(replace(found, reason="The Jacobian is singular, to rounding."))
        computed = Certificate(found.residual, beta, "slepc", newton_step=step + rounding)
        for tiling in tilings:
            attempt = _by_newton_step(tiling, computed, step + rounding)
            if attempt.bound is not None:
                break
        return found.or_better(attempt)


def certify(
    team: Team, space: Discretisation, p: Expansion, residual: Residual | None = None
) -> Certificate:
    """The bound for one expansion, if it is cheap."""
    return Certifier(team, space)(p, residual)


def proximity(residual: float, beta: float, slope: float) -> tuple[float, float | None]:
    """τ = 2Lρ/β² for the Lipschitz constant L = `slope`, and Δ = (β/L)(1 − √(1 − τ)) if τ < 1."""
    tau = 2 * (slope / beta) * (residual / beta)
    # This form of Δ holds for L = 0 too.
    return tau, 2 * residual / beta / (1 + (1 - tau) ** 0.5) if tau < 1 else None


def _by_monotonicity(tiling: Tiling, proved: Certificate) -> Certificate | None:
    """ρ/β, where β holds for all secants in a ball at least that large. It needs no L."""
    size, beta = proved.residual or 0.0, proved.beta or 0.0
    for _ in range(_BALLS):
        radius = _BALL * size / beta
        beta = coercivity(tiling, radius).beta
        if not beta:
            break
        if size <= beta * radius:
            found = Certificate(size, beta, "sections", tau=0.0, bound=size / beta)
            return found if is_continuous(tiling, radius) else None
    return None


def _by_newton_step(tiling: Tiling, known: Certificate, step: float) -> Certificate:
    """Brezzi, Rappaz and Raviart's theorem, where `step` ≥ ‖F′(p)⁻¹F(p)‖."""
    beta, radius = known.beta or 0.0, 2 * step
    if not is_continuous(tiling, radius):
        return replace(known, reason="The equation may jump or be undefined near the solution.")
    slope, variation = remainder(tiling, radius)
    if not np.isfinite(variation):
        return replace(known, reason="The equation's derivatives have no bound near the solution.")
    tau, bound = (
        proximity(beta * step, beta - variation, slope) if variation < beta else (0.0, None)
    )
    if tau >= 1:
        reason = f"The bound needs τ < 1, and τ is {tau:.3g}."
        return replace(known, lipschitz=slope, tau=tau, reason=reason)
    if bound is None or bound > radius:
        reason = "The Jacobian varies too much across a kink near the solution."
        return replace(known, lipschitz=slope, reason=reason)
    return replace(known, lipschitz=slope, tau=tau, bound=bound)


def _factorised(one: Team, space: Discretisation, p: Expansion, rows: Array) -> tuple[float, float]:
    """β by SLEPc, and a bound on the Newton step for the residual `rows`."""
    with Scope() as scope:
        jacobian = Jacobian(one, scope, space, p)
        beta = jacobian.proved_inf_sup()
        if not beta > 0:
            return 0.0, np.inf
        step = jacobian.solve(rows.ravel())
        left = dual_norm(one, space, rows - (jacobian.matrix @ step).reshape(rows.shape))
        return beta, _SHARP_MARGIN * jacobian.norm(step) + left / beta
