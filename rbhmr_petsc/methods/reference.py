"""The full finite element solution, against which every error is measured."""

from __future__ import annotations

from ..fem.forms.discretisation import Discretisation
from ..fem.norms.physical import h1_seminorm
from ..runtime.team import Team
from ..solvers.nested import solve_full
from .answer import Answer
from .enriched.goals import NEGLIGIBLE
from .options import Options


def solve(team: Team, discretisation: Discretisation, options: Options) -> Answer:
    """The full solution, factorised to the accuracy of its solve.

    That is as far as rounding allows, or three digits beyond a tolerance that was asked for
    above degree 1, where each digit costs as much as the one before.
    """
    asked = options.tol if options.tol_given and discretisation.degree > 1 else None
    tolerance = max((asked or 0.0) / 1000, NEGLIGIBLE / 4)
    p, accuracy = solve_full(team, discretisation, tolerance, options.start)
    return Answer(p, estimate=accuracy * h1_seminorm(discretisation, p))
