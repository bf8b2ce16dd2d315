"""One run of Newton's method on the full system, with its linear solver and its constraints."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..bases.compression import factorise
from ..fem.forms.discretisation import Discretisation
from ..fem.norms.physical import h1_seminorm
from ..fem.spaces.expansion import Expansion
from ..runtime.petsc_objects import Scope
from ..runtime.team import Team
from ..systems.full import FullSystem
from ..systems.preconditioners import preconditioners
from ..systems.system import CELLS_A_RANK
from .active_set import solve_constrained
from .newton import LinearFailure, Newton
from .pseudo_transient import newton_or_pseudo_transient

_UNKNOWNS_A_RANK = 1000  # on fewer, a rank's messages cost more than its work
_ROUNDINGS = 4  # rounding levels, below which more modes would only store noise
_COMPRESSION_LIMIT = 1e-8  # relative: what the factors may lose, unless the tolerance is looser


class Solved(NamedTuple):
    """A solution, its estimated relative error in H¹, and the Newton steps that it took."""

    p: Expansion
    accuracy: float
    steps: int = 0
    chatters: bool = False  # see `Newton`
    strategy: str = ""  # the name of the one that found it


def full_newton(
    team: Team,
    discretisation: Discretisation,
    start: Expansion,
    tolerance: float,
    pseudo_time: bool = False,
    most_steps: int | None = None,
) -> Solved:
    """From a `start` that has the lifting of the mesh. Raises NewtonFailure on every rank."""
    limits, last = discretisation.constraints, Solved(discretisation.lifting, 0.0)
    if not discretisation.unknowns:
        return last
    if limits is None:
        return _held(team, discretisation, start, tolerance, pseudo_time, most_steps, None)

    def solve(p: Expansion, held: Array, _: bool) -> Expansion:
        nonlocal last
        last = _held(
            team, discretisation, limits.imposed(p, held), tolerance, pseudo_time, most_steps, held
        )
        return limits.imposed(last.p, held)  # the factors keep held values to the tolerance only

    p = solve_constrained(team, discretisation, start, solve, tolerance)
    return last._replace(p=p)


def _held(
    team: Team,
    discretisation: Discretisation,
    start: Expansion,
    tolerance: float,
    pseudo_time: bool,
    most_steps: int | None,
    held: Array | None,
) -> Solved:
    def work(few: Team) -> Solved:
        choices, rows = (
            preconditioners(few, discretisation, pseudo_time or most_steps is not None),
            None,
        )
        for choice in choices:
            with Scope() as scope:
                system = FullSystem(few, scope, discretisation, start, choice, held)
                x = system.vector(system.unknowns_of(start) if rows is None else rows)
                newton = Newton(system, tolerance)
                try:
                    if pseudo_time:
                        steps = newton_or_pseudo_transient(newton, x)
                    else:
                        steps = newton.solve(x, most_steps=most_steps)
                except LinearFailure:
                    if choice is choices[-1]:
                        raise
                    rows = system.rows(newton.reached)
                    continue
                rows, (scale, noise) = system.rows(x), system.scales(x)
                break
        assert rows is not None
        loss = max(tolerance, min(newton.accuracy, _COMPRESSION_LIMIT))
        p = factorise(few, discretisation, rows, loss * scale + _ROUNDINGS * noise)
        size = h1_seminorm(discretisation, p)
        accuracy = float(np.hypot(newton.accuracy, tolerance) * scale / size) if size else 0.0
        return Solved(p, accuracy, steps, newton.chatters)

    ranks = min(discretisation.x.cells // CELLS_A_RANK, discretisation.unknowns // _UNKNOWNS_A_RANK)
    return team.on_first(ranks, work)
