"""The way from a solution on a coarse mesh to a start on a finer one."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...runtime.team import Team
from ..forms.discretisation import Discretisation
from ..spaces.box import BoxSpace
from ..spaces.expansion import Expansion
from ..spaces.line import Line
from ..spaces.space import Space

_ROUGH = 0.2  # a spline that changes a function by more than this is overshooting


def refined(team: Team, discretisation: Discretisation, p: Expansion) -> Expansion:
    """p in the spaces of `discretisation`, through splines unless p is too rough for them.

    Linear elements are second-order accurate at their nodes but only first-order between them,
    so a spline is a far better start than the function itself.
    """
    spaces = discretisation.x, discretisation.section
    if discretisation.form.equation.constrained or not p.x.size:  # splines would leave the limits
        return discretisation.interpolate_and_lift(p)
    factors = []
    for coarse, fine, own, other in zip(p.spaces, spaces, (p.x, p.y), (p.y, p.x), strict=True):
        plain = fine.interpolated(coarse, own)
        if _gains_from_splines(coarse, fine):
            smooth, sizes = _spline(coarse, fine, own), np.abs(other).max(axis=0)
            change, whole = (_slope(fine, each * sizes) for each in (smooth - plain, plain))
            plain = smooth if team.broadcast(change < _ROUGH * whole) else plain
        factors.append(plain)
    return discretisation.interpolate_and_lift(Expansion(factors[0], factors[1], spaces))


def _slope(space: Space, nodal: Array) -> float:
    orders = range(1, space.dimension + 1)
    return float(np.linalg.norm([np.linalg.norm(space.stiffness_root(nodal, k)) for k in orders]))


def _gains_from_splines(coarse: Space, fine: Space) -> bool:
    if isinstance(coarse, BoxSpace) and isinstance(fine, BoxSpace):
        return any(map(_gains_from_splines, coarse.lines, fine.lines))
    return isinstance(coarse, Line) and coarse.degree == 1 and coarse.size < fine.size


def _spline(coarse: Space, fine: Space, nodal: Array) -> Array:
    if not _gains_from_splines(coarse, fine):
        return fine.interpolated(coarse, nodal)
    if isinstance(coarse, BoxSpace) and isinstance(fine, BoxSpace):
        return fine.transferred(coarse, nodal, _spline)
    # Cubics through the four nearest nodes: importing SciPy's splines takes longer than a solve.
    nodes, points, count = coarse.node_fractions[0], fine.node_fractions[0], min(coarse.size, 4)
    first = np.clip(np.searchsorted(nodes, points) - 2, 0, coarse.size - count)
    near = [first + k for k in range(count)]
    out = np.zeros((fine.size, nodal.shape[1]))
    for own in near:
        factors = [(points - nodes[k]) / (nodes[own] - nodes[k]) for k in near if k is not own]
        out += np.prod(factors, axis=0)[:, None] * nodal[own]
    return out
