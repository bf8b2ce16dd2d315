"""The theorems that give a bound on the distance from the full solution; see `docs/bound.md`."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .coercivity import coercivity
from .lipschitz import is_continuous, remainder
from .tiling import Tiling

_BALL = 1.4  # in units of ρ/β: room for β to be smaller on the ball than at its centre
_BALLS = 3  # larger ones, where β fell too far on the first
# A bound that is nearly exact must still hold against a reference with its own small error.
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


def by_monotonicity(tiling: Tiling, proved: Certificate) -> Certificate | None:
    """ρ/β, where β holds for all secants in a ball at least that large. It needs no L."""
    size, beta = proved.residual or 0.0, proved.beta or 0.0
    for attempt in range(_BALLS):
        radius = _BALL ** (1 + attempt) * size / beta
        beta = coercivity(tiling, radius).beta
        if not beta:
            break
        if size <= beta * radius:
            found = Certificate(size, beta, "sections", tau=0.0, bound=size / beta)
            return found if is_continuous(tiling, radius) else None
    return None


def by_newton_step(
    tiling: Tiling, known: Certificate, step: float, weighted: tuple[float, float] | None = None
) -> Certificate:
    """Brezzi, Rappaz and Raviart's theorem, where `step` ≥ ‖F′(p)⁻¹F(p)‖.

    `weighted` is the β of the weighted test functions, with their least weight.
    """
    beta, radius = known.beta or 0.0, 2 * step
    other, least_weight = weighted or (beta, None)
    if not is_continuous(tiling, radius):
        return replace(known, reason="The equation may jump or be undefined near the solution.")
    slope, variation = (each * (beta / other) for each in remainder(tiling, radius, least_weight))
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
