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
    """The full solution, factorised to the accuracy of its solve."""
    # Six digits beyond the error that is to be measured, as far as rounding allows.
    tolerance = max(1e-6 * (options.tol or 0.0), NEGLIGIBLE / 4)
    p, accuracy = solve_full(team, discretisation, tolerance, options.start)
    return Answer(p, estimate=accuracy * h1_seminorm(discretisation, p))
