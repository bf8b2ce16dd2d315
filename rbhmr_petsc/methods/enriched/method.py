"""The default method: enrich until the tolerance is met, compress, certify and check."""

from __future__ import annotations

import numpy as np

from ...bounds.certifier import Certifier
from ...bounds.residual import require_elliptic, sampled_ellipticity
from ...errors import InputError
from ...fem.forms.discretisation import Discretisation
from ...fem.norms.physical import h1_seminorm
from ...fem.spaces.expansion import Expansion
from ...runtime.team import Team
from ..answer import Answer
from ..options import Options
from .certification import Certification
from .checks import Checks
from .goals import Measuring, ModeCount, Tolerance
from .search import Search


def solve(team: Team, discretisation: Discretisation, options: Options) -> Answer:
    """The solution to `options.tol`, or with `options.modes` modes."""
    room = discretisation.section.free_count
    if options.modes is not None and options.modes > room:
        raise InputError(
            f"this mesh and these boundary conditions have room for {room} modes, "
            f"not {options.modes}; ask for fewer modes or more cells across"
        )
    goal = ModeCount(options.modes or 0) if options.tol is None else Tolerance(options.tol)
    search, certifier = Search(team, discretisation, goal, options), Certifier(team, discretisation)
    checks = Checks(team, discretisation, search, certifier, options)
    certification = Certification(team, discretisation, search, certifier, goal, options)
    state = search.run(options.basis)
    require_elliptic(state.ellipticity)

    answer, residual = certification.deliver(state)
    if not certification.vouches(answer) and not checks.missed_nothing(state, answer, residual):
        state = search.resume_exactly(state)
        answer, _ = certification.deliver(state)
    if options.certify:
        answer = certification.insist(state, answer)
    elif not certification.vouches(answer) and (better := checks.corrected(state, answer)):
        answer, _ = certification.deliver(state := better)
    certification.advise(state, answer)

    if search.finest and search.finest.reducer.failed:
        team.monitor.note("Interpolation missed its accuracy, so transverse integrals are exact.")
    answer.failure = answer.failure and (search.failure or answer.failure)
    return answer


def estimate_error(
    team: Team, discretisation: Discretisation, p: Expansion, options: Options
) -> float:
    """The H¹ error of another method's solution: its distance from an enriched one."""
    search = Search(team, discretisation, Measuring(discretisation, p), options)
    state = search.run(p)
    require_elliptic(min(state.ellipticity, sampled_ellipticity(discretisation, state.p)))
    checks = Checks(team, discretisation, search, Certifier(team, discretisation), options)
    answer = Answer(state.p, estimate=team.broadcast(h1_seminorm(discretisation, state.p - p)))
    if not checks.missed_nothing(state, answer, None):
        state = search.resume_exactly(state)
    state = checks.corrected(state, answer) or state
    return float(np.hypot(h1_seminorm(discretisation, state.p - p), state.estimate))
