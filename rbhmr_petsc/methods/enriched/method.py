"""The default method: enrich until the tolerance is met, compress, and certify."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...bases.compression import with_more_modes
from ...bounds.certificate import certify
from ...bounds.residual import Residual, exact_residual, require_elliptic, sampled_ellipticity
from ...errors import InputError
from ...fem.discretisation import Discretisation
from ...fem.expansion import Expansion
from ...fem.norms import h1_seminorm, is_constant, rounding_level
from ...runtime.team import Team
from ..answer import Answer
from ..options import Options
from .goals import Measuring, ModeCount, Tolerance
from .search import Search
from .state import State

_EXTRA_HISTORY = 2


def solve(team: Team, space: Discretisation, options: Options) -> Answer:
    """The solution to `options.tol`, or with `options.modes` modes."""
    if options.modes is not None and options.modes > space.section.free_count:
        raise InputError(
            f"this mesh and these boundary conditions have room for {space.section.free_count} modes, "
            f"not {options.modes}; ask for fewer modes or more cells across"
        )
    goal = ModeCount(options.modes or 0) if options.tol is None else Tolerance(options.tol)
    search = Search(team, space, goal, options)
    state = search.run(options.basis)
    require_elliptic(state.ellipticity)
    answer = _delivered(team, space, state, goal)
    if not options.no_bound:
        with team.monitor.phase("bound"):
            residual = _certify(team, space, answer, state)
            proven = team.broadcast(_proven(answer, options, state.seminorm))
            trusted = proven or search.confirms(state, answer, residual)
        if not trusted:
            state = search.resume_exactly(state)
            answer = _delivered(team, space, state, goal)
            with team.monitor.phase("bound"):
                _certify(team, space, answer, state)
    last = search.finest
    if last and last.reducer.failed:
        team.monitor.note("Interpolation missed its accuracy, so transverse integrals are exact.")
    answer.failure = answer.failure and (search.failure or answer.failure)
    return answer


def estimate_error(team: Team, space: Discretisation, p: Expansion, options: Options) -> float:
    """The H¹ error of another method's solution: its distance from an enriched one."""
    state = Search(team, space, Measuring(space, p), options).run(p)
    require_elliptic(min(state.ellipticity, sampled_ellipticity(space, state.p)))
    return float(np.hypot(h1_seminorm(space, state.p - p), state.estimate))


def _certify(team: Team, space: Discretisation, answer: Answer, state: State) -> Residual:
    """Give the answer its certificate, and return its exact residual."""
    residual = exact_residual(team, space, answer.expansion)
    if residual.ellipticity <= 0:  # that may be the compression's doing alone
        require_elliptic(exact_residual(team, space, state.p).ellipticity)
    answer.certificate = certify(team, space, answer.expansion, residual)
    return residual


def _proven(answer: Answer, options: Options, size: float) -> bool:
    """Whether the bound vouches for both the tolerance and the estimate."""
    bound = answer.certificate.bound if answer.certificate else None
    allowed = min((options.tol or 1.0) * size, 2.5 * (answer.estimate or 0.0))
    return bound is not None and bound <= allowed


def _delivered(
    team: Team, space: Discretisation, state: State, goal: Tolerance | ModeCount
) -> Answer:
    noise = team.broadcast(rounding_level(space, state.p))
    state = replace(state, estimate=max(state.estimate, noise), error=max(state.error, noise))
    constant = team.broadcast(is_constant(space, state.p, state.seminorm + state.error / 10))
    count = goal.count(state.compression, state.seminorm, state.error)
    if isinstance(goal, Tolerance):
        count = min(count, state.compression.count_for(noise))
    p, truncation = state.compression.expansion.truncated(count), state.compression.errors[count]
    if isinstance(goal, ModeCount) and count < goal.modes:
        waves = np.cos(
            np.pi * np.outer(space.section.node_fractions[0], np.arange(goal.modes - count))
        )
        p = with_more_modes(space, p, waves)
    estimate = 0.0 if constant else float(np.hypot(truncation, state.estimate))
    answer = Answer(p, estimate=estimate, basis=state.compression.within(state.error / 30))
    if not constant:
        errors = np.hypot(state.compression.errors, state.estimate) / state.seminorm
        answer.history = list(enumerate(errors))[1 : count + _EXTRA_HISTORY + 1]
    if state.rule is not None:
        answer.points, answer.collateral = len(state.rule.points), state.rule.arrays()
    if (
        isinstance(goal, Tolerance)
        and not constant
        and truncation + state.error > goal.tol * state.seminorm
    ):
        answer.failure = (
            f"rounding errors limit the relative error to about {state.error / state.seminorm:.0e} "
            "on this mesh; ask for a looser tolerance"
        )
    return answer
