"""The primal-dual active set method, for caps and floors on p.

Solve with p held at some nodes. Then hold those at which p passes its limit, release those at
which the limit would have to pull, and repeat. The reduced and the full solver share this loop.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..fem.assembly import Assembler, rows_of
from ..fem.constraints import Constraints
from ..fem.discretisation import Discretisation
from ..fem.expansion import Expansion
from ..fem.ranges import runs
from ..runtime.team import Team
from .newton import NewtonFailure
from .pure_neumann import is_anchored

# Solves from a start with these nodes held, by continuation too if the last argument allows it.
HeldSolve = Callable[[Expansion, Array, bool], Expansion]

_MOST_ROUNDS = 100  # a round about halves the stretch that is wrong, so a few are the rule
_NO_PULL = 1e-9  # of the largest reaction met: less is the solver's own error
_RUN_CELLS = 64


def solve_constrained(
    team: Team, space: Discretisation, start: Expansion, solve: HeldSolve,
    patient: bool = False, releases: int = _MOST_ROUNDS,
) -> Expansion:  # fmt: skip
    """A solution within the limits. After `releases` rounds, nodes are only added.

    A flux that the medium cannot carry leaves no solution while its nodes are free. So if the
    start's own held nodes fail, the loop starts from all caps held, and from all floors.
    """
    limits = space.constraints
    assert limits is not None
    choices = [team.broadcast(limits.held(start))]
    for limit in (limits.cap, limits.floor):
        choice = np.where(np.isfinite(limit), limit, choices[0])
        if not any(np.array_equal(choice, each, equal_nan=True) for each in choices):
            choices.append(choice)
    failures = []
    for with_continuation in (False, True)[: 1 + patient]:
        for held in choices:
            try:
                with team.together():
                    return _settled(team, space, start, held, solve, with_continuation, releases)
            except NewtonFailure as failure:
                failures.append(failure)
    raise failures[-1]


def nodal_residual(team: Team, space: Discretisation, p: Expansion, wanted: Array) -> Array:
    """⟨F(p), v⟩ at the `wanted` ones of the constrained nodes, and 0 at the others."""
    limits, x, assembler = space.constraints, space.x, Assembler(space)
    assert limits is not None
    out, rows = np.zeros(len(wanted)), limits.along[wanted]
    cells = np.unique(np.clip([(rows - 1) // x.degree, rows // x.degree], 0, x.cells - 1))
    mine = cells[team.share(len(cells))]
    for stretch in np.split(mine, np.flatnonzero(np.diff(mine) > 1) + 1) if len(mine) else ():
        for run in runs(slice(stretch[0], stretch[-1] + 1), _RUN_CELLS):
            nodes = x.nodes_of(run)
            here = slice(*np.searchsorted(limits.along, [nodes.start, nodes.stop]))
            values = assembler.residual(rows_of(p), run, space.form.residual)
            out[here] += values[limits.along[here] - nodes.start, limits.across[here]]
    return team.sum(np.where(wanted, out, 0.0))


def _settled(
    team: Team, space: Discretisation, p: Expansion, held: Array, solve: HeldSolve,
    patient: bool, releases: int,
) -> Expansion:  # fmt: skip
    limits, seen, largest = space.constraints, set(), 0.0
    assert limits is not None
    one_at_a_time = False
    for round_ in range(_MOST_ROUNDS):
        if np.isnan(held).all() and not is_anchored(space.form.equation):
            raise NewtonFailure(
                "there is no solution: the fluxes do not balance, and the caps and floors cannot "
                "make up for it; give one side a Dirichlet or Robin condition"
            )
        p = solve(p, held, patient)
        if limits.prescribed.all():
            return p
        residual = nodal_residual(team, space, p, ~np.isnan(held) & ~limits.prescribed)
        largest = max(largest, np.abs(residual).max())
        pulls = np.abs(residual - limits.reactions(held, residual)) > _NO_PULL * largest
        following = team.broadcast(_updated(limits, p, held, pulls & (round_ < releases)))
        changed = np.flatnonzero(np.isnan(following) != np.isnan(held))
        if not len(changed):
            return p
        seen.add(held.tobytes())
        if following.tobytes() in seen and not one_at_a_time:
            one_at_a_time, seen = True, {held.tobytes()}
        if one_at_a_time and round_ < releases:  # Murty's least-index rule cannot cycle
            following[changed[1:]] = held[changed[1:]]
        held = following
    raise NewtonFailure("the stretches on which the caps and floors hold do not settle")


def _updated(limits: Constraints, p: Expansion, held: Array, released: Array) -> Array:
    passed = limits.held(p, beyond=True)
    return np.where(np.isnan(held), passed, np.where(released, np.nan, held))
