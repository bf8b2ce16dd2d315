"""Straight runs of Gauss points across cells, on which a solution can be followed between them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array

if TYPE_CHECKING:
    from .space import PointSet


@dataclass(frozen=True, eq=False)
class Transects:
    """Runs through the cells of one direction of a space, or of its boundary.

    points     (runs, n): each run's n Gauss points, as indices into the `owner`'s
    cells      (runs,): the cell that it crosses, of the line or among the triangles
    measures   (runs,): the part of the owner that it stands for

    An *end* is 2·run for a run's start, and 1 more for its stop. Ends on the faces of cells have

    normals    (ends, dimension): the outward unit normal; 0 for other ends
    partners   (ends,): the end that it meets in the next cell; −1 if there is none
    sides      the ends on each side of the space
    """

    owner: PointSet
    points: Array
    cells: Array
    measures: Array
    normals: Array = field(default_factory=lambda: np.zeros((0, 0)))
    partners: Array = field(default_factory=lambda: np.zeros(0, int))
    sides: dict[str, Array] = field(default_factory=dict)
