"""The Brezzi–Rappaz–Raviart bound on the distance from the Q1 solution."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..fem.discretisation import Discretisation
from ..fem.expansion import Expansion
from ..fem.norms import magnitude, rounding_level
from ..parallel import Team
from .inf_sup import inf_sup
from .lipschitz import Embeddings, NotSmooth, lipschitz
from .residual import Residual, dual_norm, exact_residual, require_elliptic

_INF_SUP_CELLS = 5000
_INF_SUP_SIDE = 500
_BETA_MARGIN = 1e-5  # the SVD approaches β from above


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
    """The bound for any expansion that has the Dirichlet data of `space`, from its exact residual."""
    team.monitor.progress("bounding the error")
    if not (space.x.free_count and space.y.free_count):
        return Certificate(residual=0.0, tau=0.0, bound=0.0)
    residual = residual or exact_residual(team, space, p)
    require_elliptic(residual.ellipticity)
    size = dual_norm(team, space, residual.rows())
    if not np.isfinite(size):
        return Certificate(reason="The equation is not finite at the solution.")
    if space.form.equation.floats:
        return Certificate(size, reason="Flux data alone do not determine a unique solution.")
    beta = _stability(team, space, p, residual.ellipticity) * (1 - _BETA_MARGIN)
    if not beta > 0:
        return Certificate(size, reason="The Jacobian is too near singular to find β.")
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
    tau = 2 * (slope / beta) * (residual / beta)
    if tau >= 1:
        reason = f"The bound needs τ < 1, and τ is {tau:.3g}; a tighter tolerance lowers it."
        return Certificate(residual, beta, slope, tau, reason=reason)
    # (β/L)(1 − √(1 − τ)), in a form that holds for L = 0 too.
    return Certificate(residual, beta, slope, tau, 2 * residual / beta / (1 + (1 - tau) ** 0.5))


def _stability(team: Team, space: Discretisation, p: Expansion, ellipticity: float) -> float:
    """β itself on a small mesh, and else a cautious value from two coarser ones.

    Their difference stands for the change on further refinement. A pocket of low diffusivity
    that both step over would lower β to its own level, so that level caps the result.
    """
    nx, ny = space.mesh
    shrink = min(np.sqrt(_INF_SUP_CELLS / space.cells), 1.0)
    meshes = [
        space.capped(*(int(np.clip(round(n * shrink), 8, _INF_SUP_SIDE) / half) for n in (nx, ny)))
        for half in (1, 2)
    ]
    if meshes[0] is space:
        return team.on_first(1, partial(inf_sup, space=space, p=p))
    fine, coarse = team.spread([partial(inf_sup, space=mesh, p=p) for mesh in meshes])
    return min(fine - abs(fine - coarse), ellipticity)
