"""Triangles that follow the lines of a grid over the section, and see what it resolves."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ..spaces.space import Space
from ..spaces.triangles import TriangleSpace
from .survey.hidden import SAMPLES
from .survey.survey import Survey, grid

_NARROW = 1 / SAMPLES**2  # of the section: the coarsest triangles' Gauss points see any wider cell
_ON_A_LINE = 1e-6  # of the gap between lines: what a mesh file's digits may move a vertex by
_MOST_TRIANGLES = 2000  # new ones; features that need more are long, and triangles cannot follow


def fitted(section: Space, found: Survey) -> tuple[Space, bool]:
    """Triangles for the survey's grid, and whether they follow all of it."""
    axes = list(found.lines)[1:]
    section, on_lines = cut_along(section, [found.lines[axis] for axis in axes])
    lines = {axis: np.array([0.0, 1.0]) if on_lines else found.lines[axis] for axis in axes}
    edges = list(grid(lines, found.features)[0].values())
    return (sized_like(section, edges), False) if has_narrow_cells(edges) else (section, on_lines)


def cut_along(section: Space, lines: Sequence[Array]) -> tuple[Space, bool]:
    """With edges on these lines of each axis, and whether on all. Curved cells are not cut."""
    assert isinstance(section, TriangleSpace)
    mesh, followed = section.triangles, True
    curved = section.section.is_curved[mesh.patches]
    for axis, places in enumerate(lines):
        nodes = section.node_fractions[axis][section.cell_nodes[curved]]
        low, high = nodes.min(axis=1), nodes.max(axis=1)
        near = _ON_A_LINE * np.diff(places).min()
        for place in places[1:-1]:
            if ((low < place - near) & (place + near < high)).any():
                followed = False
                continue
            level = mesh.points[:, axis] - place
            mesh = mesh.cut(level * (np.abs(level) > near), section.extent)
            if len(mesh.triangles) > section.cells + _MOST_TRIANGLES:
                return section, False
    return section if mesh is section.triangles else section.with_mesh(mesh), followed


def stand_in(section: Space, intervals: int) -> Space | None:
    """The same elements on a thinned drawing, as `capped` makes it; None if that is not needed."""
    if not isinstance(section, TriangleSpace):
        return None
    thin = section.capped(intervals)
    return None if thin.section is section.section else thin.with_degree(section.degree)


def has_narrow_cells(edges: Sequence[Array]) -> bool:
    """Whether a grid with these edges on each axis holds more than coarse triangles see."""
    return any(np.diff(each).min() < _NARROW for each in edges)


def sized_like(section: Space, edges: Sequence[Array]) -> Space:
    """With triangles split where the grid is narrow on both axes, or on the only one that is."""
    assert isinstance(section, TriangleSpace)
    axes = [k for k, each in enumerate(edges) if has_narrow_cells([each])]
    most = section.cells + _MOST_TRIANGLES
    while axes:
        nodes = np.array(section.node_fractions)[:, section.cell_nodes]
        low, high = nodes.min(axis=2), nodes.max(axis=2)
        wanted = np.max([_narrowest(edges[k], low[k], high[k]) for k in axes], axis=0)
        coarse = np.flatnonzero((wanted < _NARROW) & ((high - low).max(axis=0) > 2 * wanted))
        if not len(coarse) or section.cells + 3 * len(coarse) > most:
            break
        section = section.refined(coarse)
    return section


def _narrowest(edges: Array, low: Array, high: Array) -> Array:
    """The least width of the cells that meet each interval."""
    first, stop = np.searchsorted(edges[1:-1], [low, high]) + [[0], [1]]
    widths = np.append(np.diff(edges), np.inf)
    return np.minimum.reduceat(widths, np.ravel([first, stop], "F"))[::2]
