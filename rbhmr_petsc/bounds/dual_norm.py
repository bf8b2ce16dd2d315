"""The dual norm of a residual, from above.

The eigenfunctions of one direction leave a matrix K + λM in the other for each eigenvalue λ,
and the squared norm is Σ rᵀ(K + λM)⁻¹r.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..fem.condensation import condensed_dual_norm
from ..fem.discretisation import Discretisation
from ..fem.eigenbasis import eigenbasis
from ..fem.line import Line
from ..fem.space import Space
from ..runtime.team import Team

_SHIFT_RATIO = 2.0  # interpolating between such shifts overstates the norm by at most 6%
_ROUNDINGS = 100  # allowed to the eigenvalues and the solves, in units of their expected errors


def dual_norm(team: Team, space: Discretisation, rows: Array) -> float:
    """sup ⟨r, v⟩/‖v‖, from this rank's `rows` (free x-nodes, free section nodes) of r."""
    x, section, weights = space.x, space.section, space.norm.weights
    if not space.unknowns:
        return 0.0
    if isinstance(section, Line) and section.is_uniform_linear and x.is_uniform_linear:
        return condensed_dual_norm(team, x, section, weights, rows)
    other: Space
    if isinstance(section, Line) and _transform_cost(section) <= _transform_cost(x):
        basis, line, other = eigenbasis(section), section, x
        loads = team.transpose(basis.analyse(rows) if len(rows) else rows)
        scale, stiffness = weights[2], weights[1] * x.unit_entries(1)
    else:
        basis, line, other = eigenbasis(x), x, section
        columns = team.transpose(rows).T
        loads = team.transpose(basis.analyse(columns) if len(columns) else columns)
        parts = [w * section.unit_entries(k) for k, w in enumerate(weights[2:], start=1)]
        scale, stiffness = weights[1], np.sum(parts, axis=0)
    eigenvalues = basis.eigenvalues
    doubt = _ROUNDINGS * np.finfo(float).eps * np.sqrt(eigenvalues[-1]) * line.length
    shifts = weights[0] + scale * np.maximum(eigenvalues - doubt / line.length**2, 0.0)
    anchors = shifts if other.dimension == 1 else _anchors(shifts)
    energy = _energy(other, stiffness, shifts[team.share(len(shifts))], anchors, loads)
    doubt += _ROUNDINGS * np.finfo(float).eps * other.diagonal(1).max() * other.weights.sum()
    return float(np.sqrt(team.sum(energy)) * (1 + doubt))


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
        near = slice(
            np.searchsorted(places, index - 1, "right"), np.searchsorted(places, index + 1)
        )
        solved = space.factorised(stiffness + anchors[index] * mass)(loads[:, near].copy())
        total += np.einsum("ij,ij->j", loads[:, near], solved) @ (1 - np.abs(places[near] - index))
    return total
