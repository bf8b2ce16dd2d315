"""The dual norm of a residual, from above.

The eigenfunctions of one direction leave a matrix K + λM in the other for each eigenvalue λ,
and the squared norm is Σ rᵀ(K + λM)⁻¹r.
"""

from __future__ import annotations

import numpy as np

from ...arrays import ROUNDING, Array
from ...ranges import BATCH_ENTRIES, runs
from ...runtime.team import Team
from ..forms.discretisation import Discretisation
from ..spaces.eigenbasis import Eigenbasis, eigenbasis
from ..spaces.line import Line
from ..spaces.space import Space
from .condensation import condensed_dual_norm


def dual_norm(team: Team, discretisation: Discretisation, rows: Array) -> float:
    """sup ⟨r, v⟩/‖v‖, from this rank's `rows` (free x-nodes, free section nodes) of r."""
    x, section, weights = discretisation.x, discretisation.section, discretisation.norm.weights
    if not discretisation.unknowns:
        return 0.0
    line = _transformed(discretisation)
    other: Space
    if line is x:
        other, scale, others = section, weights[1], weights[2:]
        rows = team.transpose(rows).T
    elif line.is_uniform_linear and x.is_uniform_linear:
        return condensed_dual_norm(team, x, line, weights, rows)
    else:
        other, scale, others = x, weights[2], weights[1:2]
    basis = eigenbasis(line)
    loads = team.transpose(basis.analyse(rows) if len(rows) else rows)
    eigenvalues, doubt = _lowered(line, basis)
    shifts = weights[0] + scale * eigenvalues
    mine = shifts[team.share(len(shifts))]
    if len(other.lines) == 2:
        energy, more = _energy_on_a_box(other.lines, others, mine, loads)
    else:
        stiffness = np.sum([w * other.unit_entries(k) for k, w in enumerate(others, 1)], axis=0)
        anchors = shifts if other.lines else _anchors(shifts)
        energy = _energy(other, stiffness, mine, anchors, loads)
        more = ROUNDING * other.diagonal(1).max() * other.weights.sum()
    return float(np.sqrt(team.sum(energy)) * (1 + doubt + more))


def dense_sizes(discretisation: Discretisation) -> list[int]:
    """The orders of the dense eigenproblems that `dual_norm` solves on each rank."""
    box = lines if len(lines := discretisation.section.lines) == 2 else ()
    return list(map(_dense_size, [_transformed(discretisation), *box]))


def _transformed(discretisation: Discretisation) -> Line:
    """The direction whose eigenfunctions are taken first: in 2D the cheaper one, and else x."""
    x, lines = discretisation.x, discretisation.section.lines
    return min(*lines, x, key=_dense_size) if len(lines) == 1 else x


def _dense_size(line: Line) -> int:
    return 0 if line.is_uniform_linear else line.size


def _lowered(line: Line, basis: Eigenbasis) -> tuple[Array, float]:
    """The eigenvalues less their rounding errors, and the transform's relative error."""
    doubt = ROUNDING * np.sqrt(basis.eigenvalues[-1]) * line.length
    return np.maximum(basis.eigenvalues - doubt / line.length**2, 0.0), doubt


def _energy_on_a_box(
    lines: tuple[Line, ...], weights: tuple[float, ...], shifts: Array, loads: Array
) -> tuple[float, float]:
    """As `_energy`, by the eigenfunctions of the box's lines; and their relative error."""
    y, z = bases = [eigenbasis(line) for line in lines]
    (by_y, y_doubt), (by_z, z_doubt) = map(_lowered, lines, bases)
    across, total = weights[0] * by_y + weights[1] * by_z[:, None], 0.0
    for part in runs(slice(0, len(shifts)), BATCH_ENTRIES // across.size):
        grid = loads[:, part].T.reshape(-1, len(by_y), len(by_z))
        spectrum = y.analyse(z.analyse(grid).swapaxes(1, 2))
        total += float(np.sum(spectrum**2 / (shifts[part, None, None] + across)))
    return total, y_doubt + z_doubt


def _anchors(shifts: Array) -> Array:
    """Some of the rising shifts, with all others between two that are a factor of 2 apart.

    Interpolating between them overstates the norm by at most 6%.
    """
    chosen = [0]
    while chosen[-1] < len(shifts) - 1:
        reach = np.searchsorted(shifts, 2 * shifts[chosen[-1]], side="right") - 1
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
