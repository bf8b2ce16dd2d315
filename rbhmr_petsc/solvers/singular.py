"""Fluxes whose slope is infinite at ∇p = 0, such as power laws with an exponent below 2.

There the flux of a gradient that is mere rounding error is not small, so no residual can vanish.
The solver rounds such powers off at gradients far below any that the tolerance can see.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..errors import NewtonFailure
from ..fem.adaptivity.sequence import coarsest
from ..fem.forms.discretisation import Discretisation
from ..fem.forms.weak_form import WeakForm
from ..runtime.team import Team
from .continuation import LAST_REGULARISATION, linear_start
from .homotopies import with_rounded_powers
from .probe import Probe


def is_singular(discretisation: Discretisation) -> bool:
    """Whether rounding the powers off makes the equation and its Jacobian finite at ∇p = 0."""
    equation = discretisation.form.equation
    rounded = with_rounded_powers(equation, 1.0)
    if (rounded.flux, rounded.reaction) == (equation.flux, equation.reaction):
        return False
    small = coarsest(discretisation)
    probe = Probe(small, small.lifting)

    def undefined(form: WeakForm) -> int:
        families = (probe.family(each, probe.flat(1.0)) for each in (form.operator, form.jacobian))
        return int(np.sum(~np.isfinite(sum(v for family in families for v in family.values()))))

    return undefined(discretisation.form) > undefined(WeakForm(rounded))


def rounded_off(team: Team, discretisation: Discretisation) -> Discretisation:
    """The problem that the solvers take for a singular one."""
    small, slope = coarsest(discretisation), 0.0
    with suppress(NewtonFailure):  # the solve proper will meet that failure too, and explain it
        slope = team.broadcast(Probe(small, linear_start(team, small)).slope)
    team.monitor.note(
        f"The flux is singular at ∇p = 0, so it is rounded off below {LAST_REGULARISATION:g} of "
        "the typical gradient. That changes the solution by about as little."
    )
    equation = with_rounded_powers(
        discretisation.form.equation, LAST_REGULARISATION * (slope or 1.0)
    )
    return discretisation.with_form(WeakForm(replace(equation, rounded=True)))
