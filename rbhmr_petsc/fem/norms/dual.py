"""The dual norm of a residual, from above.

The eigenfunctions of one direction leave a matrix K + λM in the other for each eigenvalue λ,
and the squared norm is Σ rᵀ(K + λM)⁻¹r.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...ranges import BATCH_ENTRIES, runs
from ...runtime.team import Team
from ..forms.discretisation import Discretisation
from ..spaces.box import BoxSpace
from ..spaces.eigenbasis import Eigenbasis, eigenbasis
from ..spaces.line import Line
from ..spaces.space import Space
from .condensation import condensed_dual_norm

_SHIFT_RATIO = 2.0  # interpolating between such shifts overstates the norm by at most 6%
_ROUNDINGS = 100  # allowed to the eigenvalues and the solves, in units of their expected errors
_EPSILON = np.finfo(float).eps


def dual_norm(team: Team, discretisation: Discretisation, rows: Array) -> float:
    """sup ⟨r, v⟩/‖v‖, from this rank's `rows` (free x-nodes, free section nodes) of r."""
    x, section, weights = discretisation.x, discretisation.section, discretisation.norm.weights
    if not discretisation.unknowns:
        return 0.0
    if isinstance(section, Line) and section.is_uniform_linear and x.is_uniform_linear:
        return condensed_dual_norm(team, x, section, weights, rows)
    line: Line
    other: Space
    if isinstance(section, Line) and _transform_cost(section) <= _transform_cost(x):
        line, other, scale, others = section, x, weights[2], weights[1:2]
    else:
        line, other, scale, others = x, section, weights[1], weights[2:]
        rows = team.transpose(rows).T
    basis = eigenbasis(line)
    loads = team.transpose(basis.analyse(rows) if len(rows) else rows)
    eigenvalues, doubt = _lowered(line, basis)
    shifts = weights[0] + scale * eigenvalues
    mine = shifts[team.share(len(shifts))]
    if isinstance(other, BoxSpace):
        energy, more = _energy_on_a_box(other, others, mine, loads)
    else:
        stiffness = np.sum([w * other.unit_entries(k) for k, w in enumerate(others, 1)], axis=0)
        anchors = shifts if other.dimension == 1 else _anchors(shifts)
        energy = _energy(other, stiffness, mine, anchors, loads)
        more = _ROUNDINGS * _EPSILON * other.diagonal(1).max() * other.weights.sum()
    return float(np.sqrt(team.sum(energy)) * (1 + doubt + more))


def _lowered(line: Line, basis: Eigenbasis) -> tuple[Array, float]:
    """The eigenvalues less their rounding errors, and the transform's relative error."""
    doubt = _ROUNDINGS * _EPSILON * np.sqrt(basis.eigenvalues[-1]) * line.length
    return np.maximum(basis.eigenvalues - doubt / line.length**2, 0.0), doubt


def _energy_on_a_box(
    box: BoxSpace, weights: tuple[float, ...], shifts: Array, loads: Array
) -> tuple[float, float]:
    """As `_energy`, by the eigenfunctions of the box's lines; and their relative error."""
    y, z = map(eigenbasis, box.lines)
    (by_y, y_doubt), (by_z, z_doubt) = _lowered(box.y, y), _lowered(box.z, z)
    across, total = weights[0] * by_y + weights[1] * by_z[:, None], 0.0
    for part in runs(slice(0, len(shifts)), BATCH_ENTRIES // across.size):
        grid = loads[:, part].T.reshape(-1, len(by_y), len(by_z))
        spectrum = y.analyse(z.analyse(grid).swapaxes(1, 2))
        total += float(np.sum(spectrum**2 / (shifts[part, None, None] + across)))
    return total, y_doubt + z_doubt


def _transform_cost(line: Line) -> int:
    return 0 if line.is_uniform_linear else line.size


def _anchors(shifts: Array) -> Array:
    """Some of the rising shifts, with all others between two that are `_SHIFT_RATIO` apart."""
    chosen = [0]
    while chosen[-1] < len(shifts) - 1:
        reach = np.searchsorted(shifts, _SHIFT_RATIO * shifts[chosen[-1]], side="right") - 1
        chosen.append(max(int(reach), chosen[-1] + 1))
    return shifts[chosen]


def _energy(space: Space, stiffness: Array, shifts: Array, anchors: Array, loads: Array) -> float:
    """Σ rᵀ(K + λM)⁻¹r over `loads` (free nodes, k), with their rising `shifts` (k,) for λ.

    That is convex in λ, so its linear interpolant between the `anchors` is no smaller.
    """
    mass, anchors, total = space.unit_entries(0), np.unique(anchors), 0.0
    places = np.interp(shifts, anchors, np.arange(len(anchors)))
    for index in np.union1d(np.floor(places), np.ceil(places)).astype(int):
        first = np.searchsorted(places, index - 1, "right")
        near = slice(first, np.searchsorted(places, index + 1))
        solved = space.factorised(stiffness + anchors[index] * mass)(loads[:, near].copy())
        total += np.einsum("ij,ij->j", loads[:, near], solved) @ (1 - np.abs(places[near] - index))
    return total
