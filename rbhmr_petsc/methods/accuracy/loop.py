"""The adaptive loop: solve in a richer space, see where the mesh falls short of it, refine."""

from __future__ import annotations

from dataclasses import replace
from itertools import count

from ...errors import InternalError, SolverError
from ...fem.discretisation import Discretisation
from ...fem.weak_form import WeakForm
from ...runtime.team import Team
from ..answer import Answer
from ..options import Options
from .corners import dirichlet_jump
from .first_mesh import first_mesh
from .reach import obstacle
from .round import Round, refined_blindly

_FIRST_TOLERANCE = 1e-2  # the first mesh is seldom better than ten times this
_RICH_SHARE = 1 / 8  # of the mesh's error: what the richer solve's own may be
_BLIND_TRIES = 2
_NEGLIGIBLE_JUMP = 0.1  # of the accuracy times the solution's range; its energy grows only as log


def solve(team: Team, form: WeakForm, options: Options) -> tuple[Discretisation, Answer]:
    """The solution within `options.accuracy` of the PDE's, or the best one with the reason why."""
    accuracy, rounds = options.accuracy, []
    assert accuracy is not None
    current = _first_round(team, form, options)
    reason = dirichlet_jump(current.space, _NEGLIGIBLE_JUMP * accuracy * current.range)
    for number in count(2):
        if current.is_promising:
            current.deliver()
        rounds.append(current.record)
        if reason or current.is_accurate:
            break
        space, expected = current.refined()
        if reason := obstacle(team, current, space, rounds):
            break
        try:
            with team.together():
                current = current.next(number, space, _RICH_SHARE * max(expected, accuracy))
        except SolverError as failure:
            if isinstance(failure, InternalError):
                raise
            reason = current.shortfall(f"on a finer mesh {failure}")
            break
    answer = current.answer or current.deliver(must=True)
    rounds[-1] = current.record
    return current.space, replace(answer, rounds=rounds, failure=reason or answer.failure)


def _first_round(team: Team, form: WeakForm, options: Options) -> Round:
    """A mesh that resolves nothing may have no solution, so finer ones get a try too."""
    space, pinned = first_mesh(team, form, options)
    tolerance = _RICH_SHARE * (options.accuracy or 0.0) if options.basis else _FIRST_TOLERANCE
    for tries in count():
        try:
            with team.together():
                return Round(team, options, pinned, 1, space, tolerance, None)
        except SolverError as failure:
            if tries == _BLIND_TRIES or isinstance(failure, InternalError):
                raise
            space = refined_blindly(space)
    raise AssertionError
