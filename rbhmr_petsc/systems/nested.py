"""Full solves over a sequence of meshes, so that the hard work falls on the coarsest."""

from __future__ import annotations

import numpy as np

from ..fem.discretisation import Discretisation
from ..fem.expansion import Expansion
from ..fem.norms import h1_seminorm, magnitude
from ..runtime.team import Team
from .full_newton import Solved, full_newton
from .newton import NewtonFailure
from .preconditioners import LU_NODES
from .strategies import Strategies

# Intervals along x and each way across, by the section's dimension.
_COARSE_MESHES = {1: ((24, 24), (80, 80), (320, 320)), 2: ((24, 8), (48, 16), (96, 32))}
_REFINEMENT = 4  # from one mesh to the next: Newton still converges, and all before cost little
_CHEAP_NODES = 12_000  # on which a hundred Newton steps take seconds
_START_TOLERANCE = 1e-4  # below the error of a coarse mesh
_SAME_BRANCH, _SAME_CONSTANT = 1e-2, 1e-9  # relative distances, in H¹ and in value


def coarsest(space: Discretisation) -> Discretisation:
    """The first mesh on which a solve is tried."""
    return space.capped(*_COARSE_MESHES[space.section.dimension][0])


def coarse_solution(team: Team, space: Discretisation) -> tuple[Discretisation, Expansion]:
    """The smallest of a few meshes on which there is a solution, and that solution.

    Raises NewtonFailure.
    """
    meshes = (space.capped(*counts) for counts in _COARSE_MESHES[space.section.dimension])
    failure = None
    for coarse in {(each.x.size, each.section.size): each for each in meshes}.values():
        try:
            return coarse, _cold(team, coarse, _START_TOLERANCE, failure).p
        except NewtonFailure as error:
            failure = error
    assert failure is not None
    raise failure


def changes_branch(team: Team, space: Discretisation, start: Expansion) -> bool:
    """Whether, on a small mesh, `start` leads Newton to another solution than the usual one."""
    coarse, own = coarse_solution(team, space)
    other = full_newton(team, coarse, coarse.interpolate_and_lift(start), _START_TOLERANCE).p
    allowed = _SAME_BRANCH * h1_seminorm(coarse, own) + _SAME_CONSTANT * magnitude(own)
    return team.broadcast(h1_seminorm(coarse, other - own) > allowed)


def solve_full(
    team: Team, space: Discretisation, tolerance: float, start: Expansion | None = None
) -> tuple[Expansion, float]:
    """The full solution and its estimated relative error. Raises NewtonFailure."""
    found = _nested(team, space, tolerance, start)
    if found.chatters:
        team.monitor.note(
            f"Newton's method stopped at a relative error of about {found.accuracy:.0e}, because "
            "points keep crossing a cusp of a coefficient."
        )
    return found.p, found.accuracy


def _nested(team: Team, space: Discretisation, tolerance: float, start: Expansion | None) -> Solved:
    counts = space.x.size - 1, round(space.section.size ** (1 / space.section.dimension)) - 1
    least, failure = _COARSE_MESHES[space.section.dimension][0], None
    coarser = space.capped(*map(max, (n // _REFINEMENT for n in counts), least))
    if start is None and max(np.divide(counts, least)) > 2 and coarser.size < space.size:
        try:
            start = _nested(team, coarser, _START_TOLERANCE, None).p
        except NewtonFailure as error:
            if coarser.size > _CHEAP_NODES:
                raise
            failure = error
    if start is None:
        return _cold(team, space, tolerance, failure)
    ways = Strategies(team, space, tolerance, start)
    # A solution nearby makes all strategies worth their price.
    return ways.thorough() if space.size <= LU_NODES[space.section.dimension] else ways.quick()


def _cold(
    team: Team, space: Discretisation, tolerance: float, coarser: NewtonFailure | None
) -> Solved:
    """A solve with no solution nearby, perhaps after the failure on a `coarser` mesh."""
    ways = Strategies(team, space, tolerance)
    if coarser is None:
        return ways.thorough()
    try:
        return ways.doubtful() if space.size <= _CHEAP_NODES else ways.quick()
    except NewtonFailure as failure:
        with team.together():
            raise (failure if ways.has_followed_a_path else type(coarser)(str(coarser))) from None
