"""The solution in a richer space, whose distance estimates the error against the PDE.

It takes the residual there and one step of Newton's method, unless the equation's nonlinearity
spoils that step. The step is taken in low rank where that costs less.
"""

from __future__ import annotations

from ..fem.forms.discretisation import Discretisation
from ..fem.norms.physical import h1_seminorm
from ..fem.spaces.expansion import Expansion
from ..runtime.team import Team
from ..solvers.full_newton import full_newton
from ..solvers.start import with_free_values
from . import costs
from .enriched.correction import corrected


def richer_solution(
    team: Team,
    rich: Discretisation,
    p: Expansion,
    tolerance: float,
    seed: int,
    reduction: float = 0.1,
) -> Expansion:
    """Right to a `reduction` of its distance from p, or to the relative `tolerance`.

    Raises NewtonFailure.
    """
    team.monitor.progress(f"estimating the error on {rich.label}")
    # What the nodal Dirichlet data missed is rough, and has least energy if it stays at its side.
    start = with_free_values(rich, p.interpolated(rich.x, rich.section))
    if costs.takes_modes(team, rich, p):
        return corrected(
            team, rich, start, team.broadcast(tolerance * h1_seminorm(rich, start)), seed
        )
    return full_newton(team, rich, start, tolerance, reduction=reduction).p
