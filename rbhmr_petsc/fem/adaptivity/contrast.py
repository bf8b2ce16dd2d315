"""Meshes on whose cells the flux changes with p by a limited factor.

Galerkin's method weighs errors by the diffusivity. Where that spans orders of magnitude within a
cell, the polynomial is nearly free on the poor side, and the discrete equations may have no root.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...formulas.graph import ZERO, apply, substitute, variable
from ..forms.discretisation import Discretisation
from ..forms.region import grid
from ..forms.sampling import Sampler
from ..forms.weak_form import STATE, Integrands
from ..spaces.expansion import Expansion
from ..spaces.line import Line
from ..spaces.space import Space
from .cell_errors import lines_of, with_directions

_SAMPLING_DEGREE, _PARTS = 3, 16  # of a cell: for the law, and for the sizes
_PEAK = 4.0  # what the whole rise of a reaction counts for, as a logarithm
_GROWTH = 0.5  # of the sizes, with the distance: a front may move a little, and still find cells
_AT_LIMITS = 0.5  # of the least size: a front turns to meet a seepage face at a tangent


def rates(discretisation: Discretisation, p: Expansion) -> list[Array]:
    """For each of p's lines and cells, the most that the flux's logarithm changes on it.

    That is the diffusivity's rise and fall, or the cell's Péclet number if that is higher.
    The reaction's rise and fall count too.
    """
    x, section = (
        p.spaces[0].with_degree(_SAMPLING_DEGREE),
        p.spaces[1].with_degree(_SAMPLING_DEGREE),
    )
    sampled, form = discretisation.with_spaces(x, section), discretisation.form
    state, lines = Sampler(sampled.domain, p.interpolated(x, section)).state(), lines_of(sampled)
    shape, place = [len(line.weights) for line in lines] + [-1], grid(x, section)
    # The next point's p at this point's place, so that a change of material does not count.
    reaction, moved = form.operator.formulas.get(0, ZERO), {STATE[0]: variable("neighbour")}
    ratio = substitute(form.ellipticity, moved) / form.ellipticity
    change = substitute(reaction, moved) - reaction
    jacobian, found = form.jacobian.formulas, []
    for axis, line in enumerate(lines):
        drift = jacobian.get((axis + 1, 0), ZERO) / jacobian[axis + 1, axis + 1]
        following = np.roll(state[0].reshape(shape), -1, axis).reshape(state[0].shape)
        family = Integrands({0: apply("log", ratio), 1: drift, 2: change, 3: reaction})
        values = family({**place, "neighbour": following}, state)
        logarithms, drifts, changes, sizes = (
            np.moveaxis(np.nan_to_num(np.abs(each), posinf=0).reshape(shape), axis, 0).reshape(
                line.cells, line.degree + 1, -1
            )
            for each in (values.get(key, 0 * following) for key in range(4))
        )
        steps = logarithms + _PEAK * changes / (sizes.max() or 1.0)
        rise = steps[:, :-1].sum(axis=1).max(axis=1) / np.ptp(line.element.points)
        peclet = np.median(drifts, axis=1).max(axis=1) * line.widths
        found.append(np.maximum(rise, peclet))
    return found


def spread(base: Discretisation, p: Expansion, found: list[Array], most: float) -> Discretisation:
    """With the cells of the `base` cut, so that the `rates` found for p are at most this `most`."""
    directions: list[Space] = []
    guides, boundary = lines_of(base.with_spaces(*p.spaces)), base.form.equation.boundary
    for line, guide, rate in zip(lines_of(base), guides, found, strict=True):
        limited = [any(part.limited for part in boundary[side].parts) for side in line.sides]
        places, counts = _counts(guide, rate / most, limited)
        ends = np.interp(line.edges, places, counts)
        pieces = np.ceil(np.diff(ends)).astype(int)
        inner = [
            np.linspace(ends[cell], ends[cell + 1], n + 1)[1:-1] for cell, n in enumerate(pieces)
        ]
        cuts = np.interp(np.concatenate(inner), counts, places)
        directions.append(line.with_mesh(np.union1d(line.edges, cuts)) if len(cuts) else line)
    return with_directions(base, directions if base.section.lines else [*directions, base.section])


def _counts(guide: Line, needed: Array, limited: list[bool]) -> tuple[Array, Array]:
    """Places along the line, and the cells up to each, from those `needed` in the guide's."""
    widths = np.diff(guide.edges)
    shares = (1 - np.cos(np.pi * np.arange(_PARTS) / _PARTS)) / 2
    places = np.r_[(guide.edges[:-1, None] + widths[:, None] * shares).ravel(), 1.0]
    sizes = (widths / np.maximum(needed, widths / 2)).repeat(_PARTS)
    sizes[[0, -1]] = np.where(limited, _AT_LIMITS * sizes.min(), sizes[[0, -1]])
    slope = _GROWTH * (places[1:] + places[:-1]) / 2
    sizes = np.minimum.accumulate(sizes - slope) + slope
    sizes = np.minimum.accumulate((sizes + slope)[::-1])[::-1] - slope
    return places, np.r_[0, np.cumsum(np.diff(places) / sizes)]
