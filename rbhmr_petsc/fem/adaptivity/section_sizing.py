"""Triangles that are small enough to see what a graded grid over the section resolves."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ..forms.discretisation import Discretisation
from ..spaces.triangles import TriangleSpace

_NARROW = 1 / 16  # of the section: the coarsest triangles' Gauss points see any wider cell
_CELLS_A_TRIANGLE = 3  # across it, so that some Gauss point falls in each
_MARGIN = 0.2  # of their extent: how far a triangle reaches beyond its Gauss points
_MOST_TRIANGLES, _MOST_LEVELS = 2000, 30  # beyond those a first round takes minutes


def has_narrow_cells(edges: Sequence[Array]) -> bool:
    """Whether a grid with these edges on each axis holds more than coarse triangles see."""
    return any(np.diff(each).min() < _NARROW for each in edges)


def sized_like(discretisation: Discretisation, edges: Sequence[Array]) -> Discretisation:
    """With triangles split where the grid is narrow on both axes, or on the only one that is."""
    section = discretisation.section
    assert isinstance(section, TriangleSpace)
    axes = [k for k, each in enumerate(edges) if has_narrow_cells([each])]
    for _ in range(_MOST_LEVELS if axes else 0):
        spans = [_spans(section, name) for name in ("eta", "zeta")]
        sizes = np.max([high - low for low, high in spans], axis=0)
        wanted = np.max([_narrowest(edges[k], *spans[k]) for k in axes], axis=0)
        coarse = np.flatnonzero((wanted < _NARROW) & (sizes > _CELLS_A_TRIANGLE * wanted))
        if not len(coarse) or len(sizes) + 3 * len(coarse) > _MOST_TRIANGLES:
            break
        section = section.refined(coarse)
    return discretisation.with_spaces(section=section)


def _spans(section: TriangleSpace, name: str) -> tuple[Array, Array]:
    """Each triangle's least and greatest coordinate, roughly."""
    low, high = np.full(section.cells, np.inf), np.full(section.cells, -np.inf)
    np.minimum.at(low, section.point_cells, section.variables[name])
    np.maximum.at(high, section.point_cells, section.variables[name])
    return low - _MARGIN * (high - low), high + _MARGIN * (high - low)


def _narrowest(edges: Array, low: Array, high: Array) -> Array:
    meets = (edges[1:] > low[:, None]) & (edges[:-1] < high[:, None])
    return np.where(meets, np.diff(edges), np.inf).min(axis=1)
