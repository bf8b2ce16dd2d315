"""The coarser meshes on which modes are found, and the way from one to the next."""

from __future__ import annotations

import numpy as np
from scipy.interpolate import CubicSpline

from ..arrays import Array
from ..runtime.team import Team
from .discretisation import Discretisation
from .expansion import Expansion
from .norms import h1_seminorm

_ROUGH = 0.2
_FIRST_X_CELLS, _FIRST_Y_CELLS = 48, 400
_REFINEMENT = 8


def mesh_sequence(space: Discretisation) -> list[Discretisation]:
    """Meshes that end in that of `space`. Only the first of three or more is coarse in y too."""
    nx, ny = space.mesh
    first, counts = _FIRST_X_CELLS, [nx]
    while counts[0] // _REFINEMENT > 3 * first:
        counts.insert(0, counts[0] // _REFINEMENT)
    spaces = [space.on(count, ny) for count in counts]
    if 3 * nx > 4 * first:
        coarse_in_y = len(spaces) > 1 and ny > 1.5 * _FIRST_Y_CELLS
        spaces.insert(0, space.on(first, _FIRST_Y_CELLS if coarse_in_y else ny))
    return spaces


def refined(team: Team, space: Discretisation, p: Expansion) -> Expansion:
    """p on the mesh of `space`, through splines unless p is too rough for them.

    Q1 solutions are second-order accurate at their nodes but only first-order between them,
    so a spline is a far better start than the function itself.
    """
    linear = space.adopt(p)
    if not p.x.size or not p.y.size:
        return linear
    smooth = space.adopt(Expansion(_spline(p.x, space.x.cells), _spline(p.y, space.y.cells)))
    gentle = h1_seminorm(space, smooth - linear) < _ROUGH * h1_seminorm(space, linear)
    return smooth if team.broadcast(gentle) else linear


def _spline(nodal: Array, cells: int) -> Array:
    if len(nodal) == cells + 1:
        return nodal
    return CubicSpline(np.linspace(0, 1, len(nodal)), nodal)(np.linspace(0, 1, cells + 1))
