"""From an enriched solution to the answer: compression, and the estimate for what is left."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...bases.compression import with_more_modes
from ...fem.forms.discretisation import Discretisation
from ...fem.norms.physical import is_constant, rounding_level
from ...runtime.team import Team
from ..answer import Answer
from .goals import ModeCount, Tolerance
from .state import State

_EXTRA_HISTORY = 2  # modes beyond those delivered, to show how the error would go on
_CONSTANT_SHARE = 1 / 10  # of the cautious error: what may hide a slope from the test for constants
_BASIS_SHARE = 1 / 30  # of the error: what the stored basis may lose


def delivered(
    team: Team, discretisation: Discretisation, state: State, goal: Tolerance | ModeCount
) -> Answer:
    """The fewest modes that meet the goal."""
    noise = team.broadcast(rounding_level(discretisation, state.p))
    state = replace(state, estimate=max(state.estimate, noise), error=max(state.error, noise))
    constant = team.broadcast(
        is_constant(discretisation, state.p, state.seminorm + _CONSTANT_SHARE * state.error)
    )
    count = goal.count(state.compression, state.seminorm, state.error)
    if isinstance(goal, Tolerance):
        count = min(count, state.compression.count_for(noise))
    p, truncation = state.compression.expansion.truncated(count), state.compression.errors[count]
    if isinstance(goal, ModeCount) and count < goal.modes:
        waves = np.cos(
            np.pi
            * np.outer(discretisation.section.node_fractions[0], np.arange(goal.modes - count))
        )
        p = with_more_modes(discretisation, p, waves)
    estimate = 0.0 if constant else float(np.hypot(truncation, state.estimate))
    answer = Answer(
        p, estimate=estimate, basis=state.compression.within(_BASIS_SHARE * state.error)
    )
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
