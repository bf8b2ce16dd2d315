"""From an enriched solution to the answer: compression, and the estimate for what is left."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...bases.compression import with_more_modes
from ...fem.forms.discretisation import Discretisation
from ...fem.norms.physical import is_constant
from ...fem.spaces.expansion import Expansion
from ...runtime.team import Team
from ..answer import Answer
from .goals import MINOR, ModeCount, Tolerance
from .state import State

_EXTRA_HISTORY = 2  # modes beyond those delivered, to show how the error would go on


def delivered(
    team: Team, discretisation: Discretisation, state: State, goal: Tolerance | ModeCount
) -> Answer:
    """The fewest modes that meet the goal."""
    noise = state.noise
    state = replace(state, estimate=max(state.estimate, noise), error=max(state.error, noise))
    constant = team.broadcast(
        is_constant(discretisation, state.p, state.seminorm + MINOR**2 * state.error)
    )
    count = goal.count(state.compression, state.seminorm, state.error)
    if isinstance(goal, Tolerance):
        count = min(count, state.compression.count_for(noise))
    p, truncation = state.compression.expansion.truncated(count), state.compression.errors[count]
    if isinstance(goal, ModeCount) and count < goal.modes:
        p = padded(discretisation, p, goal.modes)
    estimate = 0.0 if constant else float(np.hypot(truncation, state.estimate))
    answer = Answer(p, estimate=estimate, basis=state.compression.within(MINOR**3 * state.error))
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


def padded(discretisation: Discretisation, p: Expansion, count: int) -> Expansion:
    """The same function with `count` modes. The new ones are cosines with zero coefficients."""
    angles = np.outer(discretisation.section.node_fractions[0], np.arange(count - p.mode_count))
    return with_more_modes(discretisation, p, np.cos(np.pi * angles))
