"""A given mesh's own error against the PDE, at a small part of a solve's cost."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..errors import NewtonFailure, OutOfMemory
from ..fem.adaptivity.cell_errors import lines_of
from ..fem.adaptivity.interpolation_error import interpolation_error
from ..fem.forms.discretisation import Discretisation
from ..fem.norms.physical import h1_seminorm
from ..fem.spaces.line import Line
from ..runtime.team import Team
from .answer import Answer
from .richer import richer_solution

# Relative: how well a hyper-reduced residual is known at best. Smaller errors are of no interest
# on a mesh that is large enough to need one.
_FINEST = 1e-7
_FINE_CELLS = 16  # on fewer, a difference may span a whole feature
# From these nodes on, by the section's dimension, a richer space would double a solve's cost.
# Then differences serve at any degree, and on fewer cells.
_LARGE = {1: 50_000, 2: 200_000}
_SOME_CELLS = 8


def mesh_errors(
    team: Team, discretisation: Discretisation, answer: Answer, seed: int
) -> Array | None:
    """The H¹ errors due to the x-mesh and to the section's, shape (2,); None if they are unknown.

    Where a mesh is fine, the solution's differences tell. Elsewhere it takes the error indicator
    in a space that is richer in that direction.
    """
    p, lines = answer.basis or answer.expansion, lines_of(discretisation)
    estimate = answer.estimate or 0.0
    own = 0.0 if answer.basis else estimate  # a basis is far closer to the full solution

    def error(axes: range, richer: Callable[[], Discretisation]) -> float:
        if axes and all(_is_fine(discretisation, lines[axis]) for axis in axes):
            return math.hypot(*(interpolation_error(discretisation, p, axis) for axis in axes))
        rich, size = richer(), h1_seminorm(discretisation, p) or 1.0
        _, distance = richer_solution(team, rich, p, team.broadcast(max(own / size, _FINEST)), seed)
        return math.sqrt(max(distance**2 - own**2, 0.0))

    try:
        with team.together():
            along = error(range(1), lambda: discretisation.with_spaces(x=discretisation.x.richer()))
            across = error(
                range(1, len(lines)),
                lambda: discretisation.with_spaces(section=discretisation.section.richer()),
            )
    except (NewtonFailure, OutOfMemory):
        return None
    return np.array([along, across])


def _is_fine(discretisation: Discretisation, line: Line) -> bool:
    if discretisation.size > _LARGE[discretisation.section.dimension]:
        return line.cells >= _SOME_CELLS
    return line.cells >= _FINE_CELLS and line.degree == 1
