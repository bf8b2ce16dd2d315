"""Full solves over a sequence of meshes, so that the hard work falls on the coarsest."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..errors import NewtonFailure
from ..fem.adaptivity.sequence import coarsest, mesh_sequence
from ..fem.forms.discretisation import Discretisation
from ..fem.norms.physical import h1_seminorm, magnitude
from ..fem.spaces.expansion import Expansion
from ..runtime.memory import Size, full_solve_fits
from ..runtime.team import Team
from ..systems.preconditioners import AFFORDABLE_DIRECT, direct_cost
from .accuracies import HALF_THE_DIGITS, ROUGH
from .full_newton import Solved, full_newton
from .start import ALIKE
from .strategies import Strategies

CHEAP_NODES = 12_000  # on which a hundred Newton steps take seconds


def coarse_solution(team: Team, discretisation: Discretisation) -> tuple[Discretisation, Expansion]:
    """The coarsest mesh on which there is a solution, and that solution.

    Raises NewtonFailure, and then `solve_full` would fail too.
    """
    first = coarsest(discretisation)
    try:
        return first, _cold(team, first, ROUGH, None).p
    except NewtonFailure as error:
        failure = error
    finer = [
        each
        for each in mesh_sequence(discretisation)
        if each.size > ALIKE * first.size or each is discretisation
    ]
    finer = [each for each in finer if each is not first and full_solve_fits(team, Size.of(each))]
    mesh, found = next(_solutions(team, finer, ROUGH, failure))
    return mesh, found.p


def changes_branch(team: Team, discretisation: Discretisation, start: Expansion) -> bool:
    """Whether, on a small mesh, `start` leads Newton to another solution than the usual one."""
    coarse, own = coarse_solution(team, discretisation)
    other = full_newton(team, coarse, coarse.interpolate_and_lift(start), ROUGH).p
    allowed = np.sqrt(ROUGH) * h1_seminorm(coarse, own) + HALF_THE_DIGITS * magnitude(own)
    return team.broadcast(h1_seminorm(coarse, other - own) > allowed)


def solve_full(
    team: Team,
    discretisation: Discretisation,
    tolerance: float,
    start: Expansion | None = None,
    exhaustive: bool = True,
) -> tuple[Expansion, float]:
    """The full solution and its estimated relative error. Raises NewtonFailure.

    See `Strategies.thorough` for what it means to be `exhaustive`.
    """
    if start is not None:
        return _noted(
            team, _warm(team, discretisation, tolerance, Solved(start, np.inf), exhaustive)
        )
    *_, (_, found) = _solutions(team, mesh_sequence(discretisation), tolerance, None, exhaustive)
    return _noted(team, found)


def _noted(team: Team, found: Solved) -> tuple[Expansion, float]:
    if found.chatters:
        team.monitor.note(
            f"Newton's method stopped at a relative error of about {found.accuracy:.0e}, because "
            "points keep crossing a cusp of a coefficient."
        )
    return found.p, found.accuracy


def _solutions(
    team: Team,
    meshes: list[Discretisation],
    tolerance: float,
    failure: NewtonFailure | None = None,
    exhaustive: bool = True,
) -> Iterator[tuple[Discretisation, Solved]]:
    """Those that there are, each from the one before. The `tolerance` is for the last mesh.

    Raises NewtonFailure if the last mesh fails, or one that is not cheap.
    """
    start = None
    for mesh in meshes:
        goal = tolerance if mesh is meshes[-1] else ROUGH
        try:
            found = (
                _warm(team, mesh, goal, start, exhaustive)
                if start
                else _cold(team, mesh, goal, failure, exhaustive)
            )
        except NewtonFailure as error:
            start, failure = None, error
            if mesh.size > CHEAP_NODES or not exhaustive:
                break
        else:
            start, failure = found, None
            yield mesh, found
    if failure is not None:
        raise failure


def _warm(
    team: Team, discretisation: Discretisation, tolerance: float, start: Solved, exhaustive: bool
) -> Solved:
    """A solution nearby makes all strategies worth their price."""
    ways = Strategies(team, discretisation, tolerance, start.p)
    is_affordable = direct_cost(discretisation) <= AFFORDABLE_DIRECT
    return ways.thorough(start.strategy, exhaustive) if is_affordable else ways.quick()


def _cold(
    team: Team,
    discretisation: Discretisation,
    tolerance: float,
    coarser: NewtonFailure | None,
    exhaustive: bool = True,
) -> Solved:
    """A solve with no solution nearby, perhaps after the failure on a `coarser` mesh."""
    ways = Strategies(team, discretisation, tolerance)
    if coarser is None:
        return ways.thorough(exhaustive=exhaustive)
    try:
        return ways.doubtful() if discretisation.size <= CHEAP_NODES else ways.quick()
    except NewtonFailure as failure:
        with team.together():
            raise (failure if ways.has_followed_a_path else type(coarser)(str(coarser))) from None
