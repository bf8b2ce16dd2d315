"""One run of Newton's method on the full system, with its linear solver and its constraints."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..bases.compression import factorise
from ..errors import LinearFailure
from ..fem.forms.discretisation import Discretisation
from ..fem.functionals.seminorm import shared_seminorm
from ..fem.spaces.expansion import Expansion
from ..runtime.petsc_objects import Scope
from ..runtime.team import Team
from ..systems.assembled import AssembledSystem
from ..systems.matrix_free import MatrixFreeSystem
from ..systems.preconditioners import preconditioners
from ..systems.system import CELLS_A_RANK
from .accuracies import HALF_THE_DIGITS
from .active_set import solve_constrained
from .newton import Newton
from .time_stepping import newton_or_pseudo_time

_UNKNOWNS_A_RANK = 1000  # on fewer, a rank's messages cost more than its work
_CANCELLING = 3  # Newton's scale over the solution's seminorm, from which it misleads
_ROUNDINGS = 4  # rounding levels, below which more modes would only store noise


class Solved(NamedTuple):
    """A solution, its estimated H¹ error relative to `size`, and the Newton steps that it took."""

    p: Expansion
    accuracy: float
    steps: int = 0
    chatters: bool = False  # see `Control`
    size: float = 0.0
    strategy: str = ""  # the name of the one that found it


def full_newton(
    team: Team,
    discretisation: Discretisation,
    start: Expansion,
    tolerance: float,
    pseudo_time: bool = False,
    most_steps: int | None = None,
    reduction: float = 0.0,
) -> Solved:
    """From a `start` that has the lifting of `discretisation`; see `Control` for the tolerances.

    Raises NewtonFailure on every rank.
    """
    limits, last = discretisation.constraints, Solved(discretisation.lifting, 0.0)
    lagged = discretisation.form.equation.lagged
    ranks = min(discretisation.x.cells // CELLS_A_RANK, discretisation.unknowns // _UNKNOWNS_A_RANK)

    goal = tolerance

    def work(few: Team, p: Expansion, held: Array | None) -> tuple[Solved, float]:
        choices = preconditioners(few, discretisation, pseudo_time or most_steps is not None)
        rows, failed = None, ""
        while True:
            choice = choices.pop(0)
            if choices and choice.is_matrix_free and choice.name == failed:
                continue
            with Scope() as scope:
                kind = MatrixFreeSystem if choice.is_matrix_free else AssembledSystem
                system = kind(few, scope, discretisation, p, choice, held)
                x = system.vector(system.unknowns_of(p) if rows is None else rows)
                newton = Newton(system, goal, reduction)
                try:
                    if reduction and choice.is_matrix_free and not lagged and newton.correct(x):
                        steps = 1
                    elif pseudo_time:
                        steps = newton_or_pseudo_time(newton, x)
                    else:
                        steps = newton.solve(x, most_steps=most_steps)
                except LinearFailure:
                    if not choices:
                        raise
                    rows, failed = system.rows(newton.reached), system.preconditioner.name
                    continue
                rows, (scale, noise) = system.rows(x), newton.scales
            reached = min(newton.accuracy, max(newton.goal / 3, HALF_THE_DIGITS))
            loss = max(goal, reached)
            # p would slip off a side's switch by what is dropped.
            dropped = 0.0 if discretisation.form.laws.switching_sides else loss * scale
            p = factorise(few, discretisation, rows, dropped + _ROUNDINGS * noise)
            size = scale
            if discretisation.lifting.lifted and not reduction:
                size = shared_seminorm(few, discretisation, p)
            accuracy = float(np.hypot(newton.accuracy, loss) * scale / size) if size else 0.0
            return Solved(p, accuracy, steps, newton.chatters, size), size / (scale or 1.0)

    def solve(p: Expansion, held: Array | None, _: bool = False) -> Expansion:
        nonlocal last, goal

        def imposed(q: Expansion) -> Expansion:  # the factors keep held values to the goal only
            return q if limits is None or held is None else limits.imposed(q, held)

        last, share = team.on_first(ranks, lambda few: work(few, imposed(p), held))
        # Newton's scale adds the seminorms of the lifting and the rest, which may cancel.
        if 0 < _CANCELLING * share * tolerance < goal:
            goal, steps = share * tolerance, last.steps
            last = team.on_first(ranks, lambda few: work(few, imposed(last.p), held))[0]
            last = last._replace(steps=steps)
        return imposed(last.p)

    if not discretisation.unknowns:
        return last
    if limits is None:
        p = solve(start, None)
    else:
        p = solve_constrained(team, discretisation, start, solve, tolerance)
    return last._replace(p=p)
