"""Cells that shrink towards one point."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ..forms.discretisation import Discretisation
from ..spaces.line import Line
from ..spaces.triangles import TriangleSpace
from .cell_errors import lines_of, with_directions
from .refinement import thinnest
from .survey.lines import distances

_RATIO = 4.0  # of one cell to the next


def sizes_at(discretisation: Discretisation, point: Array) -> Array:
    """For each reference axis, the greatest size of the cells that touch the point."""
    sizes = [_width_at(*pair) for pair in zip(lines_of(discretisation), point, strict=False)]
    if isinstance(section := discretisation.section, TriangleSpace):
        sizes += [section.cell_sizes[0][section.point_cells == _triangle_at(section, point)][0]] * 2
    return np.array(sizes)


def graded_towards(
    discretisation: Discretisation, point: Array, axes: Array, steps: int
) -> Discretisation:
    """With so many ever smaller cells round a reference point, along the `axes` that are true."""
    directions: list[Line | TriangleSpace] = []
    for line, at, is_cut in zip(lines_of(discretisation), point, axes, strict=False):
        reaches = _width_at(line, at) * _RATIO ** -np.arange(1.0, steps * is_cut + 1)
        reaches = reaches[reaches > _RATIO * thinnest(line)] / line.length
        new, room = line.fractions(at) + np.r_[-reaches, reaches], np.tile(reaches, 2)
        new = new[(new > 0) & (new < 1) & (distances(new, line.edges) > room / 2)]
        directions.append(line.with_mesh(np.union1d(line.edges, new)) if len(new) else line)
    if isinstance(section := discretisation.section, TriangleSpace):
        for _ in range(round(steps * np.log2(_RATIO)) * any(axes[1:])):
            section = section.refined(_triangle_at(section, point))
        directions.append(section)
    return with_directions(discretisation, directions)


def _width_at(line: Line, at: float) -> float:
    share = line.fractions(np.array(at))
    cells = [np.searchsorted(line.edges[1:-1], share, side) for side in ("left", "right")]
    return float(line.widths[cells].max())


def _triangle_at(section: TriangleSpace, point: Array) -> Array:
    return section.triangles.located(point[None, 1:])[0]
