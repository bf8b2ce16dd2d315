"""The primal-dual active set method, for caps and floors on p.

Solve with p held at some nodes. Then hold those at which p passes its limit, release those at
which the limit would have to pull, and repeat. The reduced and the full solver share this loop.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

import numpy as np

from ..arrays import Array
from ..errors import ExplainedFailure, NewtonFailure
from ..fem.forms.discretisation import Discretisation
from ..fem.forms.side_residual import side_residual
from ..fem.norms.physical import h1_seminorm, rounding_level
from ..fem.spaces.expansion import Expansion
from ..runtime.team import Team
from .accuracies import HALF_THE_DIGITS, ROUNDINGS
from .pure_neumann import is_anchored

# Solves from a start with these nodes held, by continuation too if the last argument allows it.
HeldSolve = Callable[[Expansion, Array, bool], Expansion]

# Of p's spread at the limits: a start from another mesh, or in few modes, misses them by less.
_NEAR = 2e-3
_MOST_ROUNDS = 100  # a round about halves the stretch that is wrong, so a few are the rule


def solve_constrained(
    team: Team,
    discretisation: Discretisation,
    start: Expansion,
    solve: HeldSolve,
    accuracy: float,
    continuation: bool = False,
    releases: int = _MOST_ROUNDS,
) -> Expansion:
    """A solution within the limits, from a `solve` of this relative `accuracy`.

    After `releases` rounds, nodes are only added. `continuation` allows that as a last resort.

    A flux that the medium cannot carry leaves no solution while its nodes are free. So if the
    start's own held nodes fail, the loop starts from all caps held, and from all floors.
    """
    limits = discretisation.constraints
    assert limits is not None
    choices = [team.broadcast(limits.held(start, near=_NEAR))]
    for limit in () if discretisation.form.equation.steep else (limits.cap, limits.floor):
        choice = np.where(np.isfinite(limit), limit, choices[0])
        if not any(np.array_equal(choice, each, equal_nan=True) for each in choices):
            choices.append(choice)
    for allowed, held in product((False, True)[: 1 + continuation], choices):
        try:
            with team.together():
                return _settled(
                    team, discretisation, start, held, solve, allowed, accuracy, releases
                )
        except NewtonFailure as error:
            failure = error
    raise failure


def _settled(
    team: Team,
    discretisation: Discretisation,
    p: Expansion,
    held: Array,
    solve: HeldSolve,
    continuation: bool,
    accuracy: float,
    releases: int,
) -> Expansion:
    limits, largest = discretisation.constraints, 0.0
    assert limits is not None
    seen: set[bytes] = set()
    one_at_a_time = False
    for count in range(_MOST_ROUNDS):
        if np.isnan(held).all() and not is_anchored(discretisation.form.equation):
            raise ExplainedFailure(
                "there is no solution: the fluxes do not balance, and the caps and floors cannot "
                "make up for it; give one side a Dirichlet or Robin condition"
            )
        before, p = p, solve(p, held, continuation)
        if limits.prescribed.all():
            return p
        if count and team.broadcast(_are_close(discretisation, p, before, accuracy)):
            releases = 0  # what still seems to pull is the solver's own error
        following = np.where(np.isnan(held), limits.held(p, beyond=True), held)
        if count < releases:
            residual = side_residual(team, discretisation, p, ~np.isnan(held) & ~limits.prescribed)
            largest = max(largest, np.abs(residual).max())
            pull = np.abs(residual - limits.reactions(held, residual))
            following[pull > HALF_THE_DIGITS * largest] = np.nan  # less is the solver's own error
        following = team.broadcast(following)
        changed = np.flatnonzero(np.isnan(following) != np.isnan(held))
        if not len(changed):
            return p
        seen.add(held.tobytes())
        one_at_a_time = one_at_a_time or following.tobytes() in seen
        if one_at_a_time and count < releases:  # Murty's least-index rule cannot cycle
            following[changed[1:]] = held[changed[1:]]
        held = following
    raise NewtonFailure("the stretches on which the caps and floors hold do not settle")


def _are_close(
    discretisation: Discretisation, p: Expansion, other: Expansion, accuracy: float
) -> bool:
    noise = ROUNDINGS * rounding_level(discretisation, p)
    return (
        h1_seminorm(discretisation, p - other) <= accuracy * h1_seminorm(discretisation, p) + noise
    )
