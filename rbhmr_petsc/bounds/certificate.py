"""The Brezzi–Rappaz–Raviart bound on the distance from the Q1 solution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..fem.discretisation import Discretisation
from ..fem.expansion import Expansion
from ..fem.norms import magnitude, rounding_level
from ..runtime.team import Team
from .dual_norm import dual_norm
from .lipschitz import Embeddings, NotSmooth, lipschitz
from .residual import Residual, exact_residual
from .stability import stability


@dataclass(frozen=True)
class Certificate:
    """Δ = `bound` where τ = 2 L ρ / β² < 1; else `reason` says in a sentence why there is none."""

    residual: float | None = None
    beta: float | None = None
    lipschitz: float | None = None
    tau: float | None = None
    bound: float | None = None
    reason: str | None = None


def certify(
    team: Team, space: Discretisation, p: Expansion, residual: Residual | None = None
) -> Certificate:
    """The bound for any expansion with the Dirichlet data of `space`, from its exact residual."""
    team.monitor.progress("bounding the error")
    if not (space.x.free_count and space.y.free_count):
        return Certificate(residual=0.0, tau=0.0, bound=0.0)
    residual = residual or exact_residual(team, space, p)
    if residual.ellipticity <= 0:
        return Certificate(reason="The diffusivity is not positive at this approximation.")
    size = dual_norm(team, space, residual.rows())
    if not np.isfinite(size):
        return Certificate(reason="The equation is not finite at the solution.")
    if space.form.equation.floats:
        return Certificate(size, reason="Flux data alone do not determine a unique solution.")
    beta = stability(team, space, p, residual.ellipticity)
    if not beta > 0:
        return Certificate(size, reason="Coarser meshes give no trustworthy positive β.")
    # For constant diffusion the bound equals the error, so rounding needs its own allowance.
    size += 2 * beta * rounding_level(space, magnitude(p))
    constants = Embeddings(team, space)
    return team.on_first(1, lambda _: _bound(space, p, size, beta, constants))


def _bound(
    space: Discretisation, p: Expansion, residual: float, beta: float, constants: Embeddings
) -> Certificate:
    try:
        slope = lipschitz(space, p, 2 * residual / beta, constants)
    except NotSmooth as why:
        return Certificate(residual, beta, reason=f"The equation {why} near the solution.")
    tau, bound = proximity(residual, beta, slope)
    if tau >= 1:
        reason = f"The bound needs τ < 1, and τ is {tau:.3g}; a tighter tolerance lowers it."
        return Certificate(residual, beta, slope, tau, reason=reason)
    return Certificate(residual, beta, slope, tau, bound)


def proximity(residual: float, beta: float, slope: float) -> tuple[float, float | None]:
    """τ = 2Lρ/β² for the Lipschitz constant L = `slope`, and Δ = (β/L)(1 − √(1 − τ)) if τ < 1."""
    tau = 2 * (slope / beta) * (residual / beta)
    # This form of Δ holds for L = 0 too.
    return tau, 2 * residual / beta / (1 + (1 - tau) ** 0.5) if tau < 1 else None
