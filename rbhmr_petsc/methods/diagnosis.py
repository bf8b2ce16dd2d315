"""Messages that say why a problem cannot be solved, and what to try."""

from __future__ import annotations

from ..bounds.residual import require_elliptic, sampled_ellipticity
from ..errors import ExplainedFailure, NewtonFailure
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


def explained(failure: NewtonFailure) -> ExplainedFailure:
    """The failure with what to try, unless it knows its cause."""
    if isinstance(failure, ExplainedFailure):
        return type(failure)(str(failure))
    return ExplainedFailure(
        f"{failure}, from any start that was tried; try a finer mesh, milder data, or an `initial` "
        "nearer the solution"
    )
