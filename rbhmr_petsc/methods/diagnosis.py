"""Messages that say why a problem cannot be solved, and what to try."""

from __future__ import annotations

from ..bounds.residual import require_elliptic, sampled_ellipticity
from ..errors import SolverError
from ..fem.discretisation import Discretisation
from ..fem.weak_form import STATE
from ..runtime.team import Team
from ..systems.newton import NewtonFailure
from ..systems.start import starting_guess


def require_diffusion(space: Discretisation) -> None:
    """Refuse at once an equation whose diffusivity is not positive, whatever p may be."""
    if not {(1, 1), (2, 2)} <= space.form.jacobian.formulas.keys():
        require_elliptic(0.0)
    if space.form.ellipticity.variables.isdisjoint(STATE):
        sampled_ellipticity(space, space.lifting)


def explained(team: Team, space: Discretisation, failure: NewtonFailure) -> SolverError:
    """The failure with its likely causes."""
    if ";" in str(failure):  # it already says what to try
        return SolverError(str(failure))
    coarse = space.capped(64, 64)
    try:
        team.on_first(1, lambda one: sampled_ellipticity(coarse, starting_guess(one, coarse)))
    except SolverError as cause:
        return SolverError(f"{failure}: at the starting values {cause}, or give another `initial`")
    return SolverError(
        f"{failure}. The problem may have no solution, for example if a source or reaction is "
        "too strong or the diffusivity turns zero or negative; try milder data, a finer mesh, "
        "or an `initial` nearer the solution"
    )
