"""The theorems that give a bound on the distance from the full solution; see `docs/bound.md`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .coercivity import coercivity
from .lipschitz import Remainder, is_continuous, remainder
from .tiling import Tiling

BALL = 1.4  # in units of the expected bound: room for β to be smaller than was hoped
# For norms that are not computed from above. A bound that is nearly exact must also hold
# against a reference solution with its own small error.
SHARP_MARGIN = 1.01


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
        bound = None if self.bound is None else self.bound + SHARP_MARGIN * distance
        return replace(self, bound=bound, distance=distance)


def proximity(residual: float, beta: float, slope: float) -> tuple[float, float | None]:
    """τ = 2Lρ/β² for the Lipschitz constant L = `slope`, and Δ = (β/L)(1 − √(1 − τ)) if τ < 1."""
    tau = 2 * (slope / beta) * (residual / beta)
    # This form of Δ holds for L = 0 too.
    return tau, 2 * residual / beta / (1 + (1 - tau) ** 0.5) if tau < 1 else None


@dataclass(frozen=True, eq=False)
class Ball:
    """What the tiles show of F within `radius` of their expansion.

    With a `least_weight`, test functions are measured as by `Jacobian.weigh_tests`.
    """

    tiling: Tiling
    radius: float
    least_weight: float | None = None

    @cached_property
    def is_continuous(self) -> bool:
        """Whether F is defined and continuous there."""
        return is_continuous(self.tiling, self.radius)

    @cached_property
    def remainder(self) -> Remainder:
        """How far F is from its linearisation."""
        return remainder(self.tiling, self.radius, self.least_weight)


def by_monotonicity(
    tiling: Tiling, residual: float, guess: float, attempts: int = 3
) -> Certificate | None:
    """ρ/β, where β holds for all secants in a ball at least that large. It needs no L.

    The first ball tried suits a β of `guess`. Further `attempts` take larger balls, where β fell
    too far on the last.
    """
    for attempt in range(attempts):
        radius = BALL ** (1 + attempt) * residual / guess
        guess = beta = coercivity(tiling, radius).beta
        if not beta:
            break
        if residual <= beta * radius:
            found = Certificate(residual, beta, "sections", tau=0.0, bound=residual / beta)
            return found if is_continuous(tiling, radius) else None
    return None


def by_newton_step(
    ball: Ball, known: Certificate, step: float, weighted: float | None = None
) -> Certificate:
    """Brezzi, Rappaz and Raviart's theorem, where `step` ≥ ‖F′(p)⁻¹F(p)‖.

    The bound is below twice the step, so the ball need be no larger. `weighted` is the β of the
    ball's test functions, if those are weighted.
    """
    beta = known.beta or 0.0
    if not ball.is_continuous:
        return replace(known, reason="The equation may jump or be undefined near the solution.")
    slope, variation = (each * (beta / (weighted or beta)) for each in ball.remainder)
    if not np.isfinite(variation):
        return replace(known, reason="The equation's derivatives have no bound near the solution.")
    tau, bound = (
        proximity(beta * step, beta - variation, slope) if variation < beta else (0.0, None)
    )
    if tau >= 1:
        reason = f"The bound needs τ < 1, and τ is {tau:.3g}."
        return replace(known, lipschitz=slope, tau=tau, reason=reason)
    if bound is None or not bound <= ball.radius:
        reason = "The Jacobian varies too much across a kink near the solution."
        return replace(known, lipschitz=slope, reason=reason)
    return replace(known, lipschitz=slope, tau=tau, bound=bound)
