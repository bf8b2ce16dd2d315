"""Figures of a solution for the report: its extremes and its discretisation error."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..formulas.derivatives import derivative
from ..formulas.graph import Node
from ..formulas.program import Program
from ..runtime.team import Team
from .discretisation import Discretisation
from .expansion import Expansion, slopes_at, values_at
from .sampling import TILE_POINTS, evenly, runs

_LINES = 64
_SAMPLED_CELLS = 400


def extremes(team: Team, p: Expansion, everywhere: bool) -> tuple[float, float]:
    """The least and greatest nodal value: over all nodes, or by a search along mesh lines."""
    if not everywhere:
        return -_summit(Expansion(-p.x, p.y)) + 0.0, _summit(p)
    low, high = np.inf, -np.inf
    for rows in runs(team.share(len(p.x)), 2 * TILE_POINTS // len(p.y)):
        values = p.x[rows] @ p.y.T
        low, high = min(low, values.min()), max(high, values.max())
    return team.min(low), team.max(high)


def _summit(p: Expansion) -> float:
    """Climb from many rows at once, by turns to the best node of a row and of a column."""
    rows = np.union1d(evenly(_LINES, len(p.x)), [*p.x.argmax(axis=0), *p.x.argmin(axis=0)]).astype(
        int
    )
    for _ in range(12):
        columns = np.unique((p.x[rows] @ p.y.T).argmax(axis=1))
        values = p.y[columns] @ p.x.T
        best = np.argsort(-values.max(axis=1), kind="stable")[:8]
        rows = np.unique(values[best].argmax(axis=1))
    return float(values.max())


def mesh_error(space: Discretisation, p: Expansion) -> float | None:
    """An estimate of the Q1 solution's own H¹ error: that of interpolation, h‖p″‖/√12.

    Each cell takes the smaller second difference of its two nodes, so that a kink on a mesh
    line, which Q1 resolves, does not count.
    """
    if min(space.mesh) < 2:
        return None
    width, energy = space.width.mean(), 0.0
    for along, across, axis, other, weight in (
        (p.x, p.y, space.x, space.y, width), (p.y, p.x, space.y, space.x, 1 / width),
    ):  # fmt: skip
        lines = values_at(across, (np.arange(_LINES) + 0.5) / _LINES)
        kinks = np.abs(lines @ np.diff(along, 2, axis=0).T) / axis.step
        kinks = np.minimum(np.c_[kinks[:, :1], kinks], np.c_[kinks, kinks[:, -1:]])
        energy += weight * np.vdot(kinks, kinks) / 12 * axis.step * other.length / _LINES
    return float(np.sqrt(energy))


def errors_from_exact(
    team: Team, space: Discretisation, p: Expansion, exact: Node, everywhere: bool
) -> Array:
    """Squared norms [error in H¹, exact in H¹, error in L², exact in L²], by Gauss rules.

    Unless `everywhere`, a large mesh is represented by evenly spaced cells.
    """
    formulas = [exact, derivative(exact, "x"), derivative(exact, "y")]
    geometry = space.geometry
    program = Program([*map(space.form.mapped, formulas), geometry.width, geometry.shear])
    (xi, x_weights), (eta, y_weights) = (_gauss_rule(n, everywhere) for n in space.mesh)
    across, across_slopes = values_at(p.y, eta).T, slopes_at(p.y, eta).T
    along, along_slopes = values_at(p.x, xi), slopes_at(p.x, xi) / space.x.length
    totals = np.zeros(4)
    for rows in runs(team.share(len(xi)), TILE_POINTS // len(eta)):
        x = geometry.x0 + space.x.length * xi[rows, None]
        value, by_x, by_y, width, shear = program({"x": x, "eta": eta})
        p_y = along[rows] @ across_slopes / width
        p_x = along_slopes[rows] @ across - shear * p_y
        with np.errstate(all="ignore"):
            squares = (
                (p_x - by_x) ** 2 + (p_y - by_y) ** 2, by_x**2 + by_y**2,
                (along[rows] @ across - value) ** 2, value**2,
            )  # fmt: skip
            weights = x_weights[rows, None] * width * y_weights
            totals += [np.sum(each * weights) for each in squares]
    return team.sum(totals)


def _gauss_rule(cells: int, everywhere: bool) -> tuple[Array, Array]:
    count = cells if everywhere else min(cells, _SAMPLED_CELLS)
    chosen = ((np.arange(count) + 0.5) * cells / count).astype(int)
    points, weights = np.polynomial.legendre.leggauss(5 if cells <= 256 else 3)
    return ((chosen[:, None] + (points + 1) / 2) / cells).ravel(), np.tile(weights, count)
