"""Messages that say why a problem cannot be solved, and what to try."""

from __future__ import annotations

from ..bounds.residual import require_elliptic, sampled_ellipticity
from ..errors import ExplainedFailure, NewtonFailure, SolverError
from ..fem.forms.discretisation import Discretisation
from ..fem.forms.weak_form import STATE


def require_diffusion(discretisation: Discretisation) -> None:
    """Refuse at once an equation whose diffusivity is not positive, whatever p may be."""
    if any(
        (i, i) not in discretisation.form.jacobian.formulas
        for i in range(1, discretisation.domain.channels)
    ):
        require_elliptic(0.0, strictly=True)
    if discretisation.form.ellipticity.variables.isdisjoint(STATE):
        require_elliptic(sampled_ellipticity(discretisation, discretisation.lifting), strictly=True)


def explained(failure: NewtonFailure) -> SolverError:
    """The failure with its likely causes, unless it knows its own."""
    if isinstance(failure, ExplainedFailure):
        return SolverError(str(failure))
    return SolverError(
        f"{failure}. The problem may have no solution, for example if a source or reaction is "
        "too strong or the diffusivity turns zero or negative; try milder data, a finer mesh, "
        "or an `initial` nearer the solution"
    )
