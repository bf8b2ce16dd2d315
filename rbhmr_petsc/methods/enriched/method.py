"""The default method: enrich until the tolerance is met and verified, and then compress."""

from __future__ import annotations

import math

from ...bounds.residual import require_elliptic, sampled_ellipticity
from ...fem.forms.discretisation import Discretisation
from ...fem.spaces.expansion import Expansion
from ...runtime.team import Team
from ..answer import Answer
from ..options import Options
from .goals import Measuring, ModeCount, Tolerance
from .search import Search
from .verification import Verifier


def solve(team: Team, discretisation: Discretisation, options: Options) -> Answer:
    """The solution to `options.tol`, or with `options.modes` modes."""
    goal = ModeCount(options.modes or 0) if options.tol is None else Tolerance(options.tol)
    verifier = Verifier(team, discretisation, goal, options)
    search = Search(team, discretisation, goal, options, verifier.doubt)
    state = search.run(options.basis)
    require_elliptic(state.ellipticity)
    answer = verifier.answer(state)
    answer.failure = answer.failure and (search.failure or answer.failure)
    return answer


def estimate_error(
    team: Team, discretisation: Discretisation, p: Expansion, options: Options
) -> float:
    """The H¹ error of another method's solution: its distance from an enriched one."""
    goal = Measuring(discretisation, p)
    verifier = Verifier(team, discretisation, goal, options)
    state = Search(team, discretisation, goal, options, verifier.doubt).run(p)
    sampled_ellipticity(discretisation, state.p)  # raises if it is negative
    return math.hypot(goal.distance(state.p), state.estimate)
