"""Proved bounds on the distance from the full solution. `docs/bound.md` has the proofs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..fem.discretisation import Discretisation
from ..fem.expansion import Expansion
from ..fem.norms import rounding_level
from ..runtime.petsc_objects import Scope
from ..runtime.team import Team
from .coercivity import coercivity
from .dual_norm import dual_norm
from .inf_sup import Jacobian
from .lipschitz import is_continuous, remainder
from .residual import Residual, exact_residual
from .tiling import Setting, Tiling

# Unknowns up to which the Jacobian is factorised, by the section's dimension: unasked, where
# that takes a fraction of a second; and on request, where it fits in about 2 GB.
_QUICK_FACTORS, _FEASIBLE_FACTORS = {1: 20_000, 2: 4_000}, {1: 800_000, 2: 70_000}
_FAIR_SHARE = 0.2  # of β's ceiling: above it, a sharper β is not worth more work
_BALL = 1.4  # in units of ρ/β: room for β to be smaller on the ball than at its centre
# A bound that is nearly exact must still hold against a reference with its own small error.
_SHARP_MARGIN = 1.01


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

    def at_distance(self, distance: float) -> Certificate:
        """For a function this far away in H¹, by the triangle inequality."""
        bound = None if self.bound is None else self.bound + _SHARP_MARGIN * distance
        return replace(self, bound=bound, distance=distance)


class Certifier:
    """Bounds in one space. If `thorough`, it takes every way that fits in memory."""

    def __init__(self, team: Team, space: Discretisation, thorough: bool = False) -> None:
        self._team, self._space = team, space
        self._limit = (_FEASIBLE_FACTORS if thorough else _QUICK_FACTORS)[space.section.dimension]
        self._thorough, self._setting = thorough, Setting(team, space) if space.unknowns else None

    def __call__(self, p: Expansion, residual: Residual | None = None) -> Certificate:
        """For any expansion with the space's Dirichlet data, from its exact residual."""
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
        if space.form.equation.spring is not None:
            return replace(found, reason="Flux data alone do not determine a unique solution.")
        if space.form.equation.constrained:
            return replace(found, reason="The bound does not cover Dirichlet parts or caps on p.")
        with np.errstate(all="ignore"):
            return self._search(self._setting, p, residual, found)

    def _search(
        self, setting: Setting, p: Expansion, residual: Residual, found: Certificate
    ) -> Certificate:
        """The cheap ways first."""
        team, size = self._team, found.residual or 0.0
        # For constant diffusion the bound equals the error, so rounding needs its own allowance.
        rounding, tilings, fair = 2 * team.broadcast(rounding_level(self._space, p)), [], False
        for tiling in setting.tilings(p):
            tilings.append(tiling)
            beta, ceiling = coercivity(tiling)
            if beta > (found.beta or 0.0) or (beta and found.bound is None):
                fair = beta > _FAIR_SHARE * ceiling
                proved = Certificate(size + beta * rounding, beta, "sections")
                found = _better(found, _by_coercivity(tiling, proved))
            if found.bound is not None and fair:
                return found
        if self._space.unknowns <= self._limit and (self._thorough or not fair):
            rows = team.gather_rows(residual.rows())
            beta, step = team.on_first(1, lambda one: _factorised(one, self._space, p, rows))
            if not beta > 0:
                return _better(found, replace(found, reason="The Jacobian is singular."))
            step += rounding
            for tiling in tilings if found.bound is None else tilings[-1:]:
                computed = Certificate(size, beta, "slepc", newton_step=step)
                found = _better(found, _by_newton_step(tiling, computed, step))
                if found.bound is not None:
                    break
        return found if found.beta else replace(found, reason=self._no_beta())

    def _no_beta(self) -> str:
        feasible = self._space.unknowns <= _FEASIBLE_FACTORS[self._space.section.dimension]
        cost = "would cost more than the solve" if feasible else "would need too much memory"
        return f"The Jacobian is not shown to be coercive, and β by SLEPc {cost}."

    @property
    def can_factorise(self) -> bool:
        """Whether a thorough search could find β by SLEPc."""
        return self._space.unknowns <= _FEASIBLE_FACTORS[self._space.section.dimension]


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


def _by_coercivity(tiling: Tiling, proved: Certificate) -> Certificate:
    """By Brezzi, Rappaz and Raviart; or else by monotonicity on a ball, which needs no L."""
    size, beta = proved.residual or 0.0, proved.beta or 0.0
    found = _by_newton_step(tiling, proved, size / beta)
    for _ in range(2) if found.bound is None else ():
        radius = _BALL * size / beta
        beta = coercivity(tiling, radius).beta if is_continuous(tiling, radius) else 0.0
        if size <= beta * radius and beta:
            return Certificate(size, beta, "sections", tau=0.0, bound=size / beta)
        if not beta:
            break
    return found


def _by_newton_step(tiling: Tiling, known: Certificate, step: float) -> Certificate:
    """Brezzi, Rappaz and Raviart's theorem, where `step` ≥ ‖F′(p)⁻¹F(p)‖."""
    beta, radius = known.beta or 0.0, 2 * step
    if not is_continuous(tiling, radius):
        return replace(known, reason="The equation may jump or be undefined near the solution.")
    slope, variation = remainder(tiling, radius)
    if not np.isfinite(variation):
        return replace(known, reason="The equation's derivatives have no bound near the solution.")
    tau, bound = proximity(beta * step, beta - variation, slope) if variation < beta else (0.0, None)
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


def _better(first: Certificate, second: Certificate) -> Certificate:
    """The smaller bound; where neither has one, the later attempt."""
    if first.bound is None or (second.bound is not None and second.bound < first.bound):
        return second
    return first
