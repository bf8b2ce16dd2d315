"""The dual norm on a uniform bilinear mesh, without moving the residual between ranks.

A sine or cosine transform in η leaves one tridiagonal matrix T in x for each frequency, and
the squared norm is Σ rᵀT⁻¹r. Eliminating a node adds its share to that sum, so each rank
condenses its own cells, by pairs, into a single segment.
"""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...ranges import BATCH_ENTRIES
from ...runtime.team import Team
from ..spaces.eigenbasis import Waves
from ..spaces.line import Line
from ..spaces.strip import Strip


class _Segment(NamedTuple):
    """The form link·(u − v)² + left·u² + right·v² in the end values u and v, with their loads.

    Each array runs over the frequencies. `energy` is the share of the nodes eliminated.
    """

    link: Array
    left: Array
    right: Array
    left_load: Array
    right_load: Array
    energy: float = 0.0


def condensed_dual_norm(
    team: Team, x: Line, section: Line, weights: tuple[float, ...], rows: Array
) -> float:
    """As `dual_norm`, where both lines are uniform and linear."""
    across, (mass, x_weight, y_weight) = Waves(section), weights
    step, fixed = x.widths[0], [side in x.dirichlet for side in x.sides]
    shifts = (mass + y_weight * across.eigenvalues) * step
    nothing = np.zeros(len(shifts))
    cell = _Segment(x_weight / step - shifts / 6, shifts / 2, shifts / 2, nothing, nothing)
    # Each node brings the cell before it, but a loose left end has none.
    skipped = int(not fixed[0] and Strip(team, x).unknowns.start == 0 and len(rows) > 0)
    first_load = team.sum(across.analyse(rows[0]) if skipped else nothing)
    pieces, start, doubled = [], skipped, [cell]
    while 2 ** len(doubled) <= BATCH_ENTRIES // len(shifts):
        doubled.append(_joined(doubled[-1], doubled[-1]))
    while start < len(rows):
        levels = min((len(rows) - start).bit_length(), len(doubled))
        stop = start + 2 ** (levels - 1)
        pieces.append(_condensed(doubled[:levels], across.analyse(rows[start:stop])))
        start = stop
    mine = [reduce(_joined, pieces)] if pieces else []
    whole = reduce(
        _joined, [each for part in team.gather(mine) for each in part] + [cell] * fixed[1]
    )
    link, left, load, energy = whole.link, whole.left, whole.left_load + first_load, whole.energy
    if not fixed[1]:
        pivot = link + whole.right
        energy += np.sum(whole.right_load**2 / pivot)
        link, load = link * whole.right / pivot, load + link * whole.right_load / pivot
    if not fixed[0]:
        energy += np.sum(load**2 / (link + left))
    return float(np.sqrt(energy))


def _condensed(doubled: list[_Segment], loads: Array) -> _Segment:
    """2ⁿ equal cells as one segment, given the loads (2ⁿ, frequencies) at their right ends.

    `doubled` are the segments of 1, 2, 4, ..., 2ⁿ cells without loads.
    """
    left, right, energy = None, loads, 0.0
    for half in doubled[:-1]:  # as `_joined`, for many pairs of equal segments
        middle = right[0::2] if left is None else right[0::2] + left[1::2]
        inverse = 1 / (2 * half.link + half.left + half.right)
        energy += float(np.einsum("ij,ij->j", middle, middle) @ inverse)
        passed_on = middle * (half.link * inverse)
        left = passed_on if left is None else left[0::2] + passed_on
        right = right[1::2] + passed_on
    whole = doubled[-1]._replace(right_load=right[0], energy=energy)
    return whole if left is None else whole._replace(left_load=left[0])


def _joined(first: _Segment, second: _Segment) -> _Segment:
    """Eliminate the node between two segments. In this form no terms cancel."""
    middle, load = first.right + second.left, first.right_load + second.left_load
    pivot = first.link + second.link + middle
    value = load * (1 / pivot)
    return _Segment(
        first.link * second.link / pivot,
        first.left + first.link * middle / pivot,
        second.right + second.link * middle / pivot,
        first.left_load + first.link * value,
        second.right_load + second.link * value,
        first.energy + second.energy + float(np.vdot(load, value)),
    )
