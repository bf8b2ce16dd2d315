"""The coarser meshes on which most modes are found."""

from __future__ import annotations

import numpy as np

from ...fem.adaptivity.breakpoints import breakpoints
from ...fem.forms.discretisation import Discretisation

# Intervals between nodes on the first mesh, where a step costs little more than its overhead.
_FIRST_ALONG, _FIRST_ACROSS = 32, {1: 400, 2: 32}  # by the section's dimension
_REFINEMENT = 8  # from one x-mesh to the next, so that all but the last cost little
# How much finer than the first mesh another must be to pay: a middle one, the last, its section.
_MIDDLE_GAP, _LAST_GAP, _SECTION_GAP = 4.5, 2.0, 3.0
_MOST_FOCI = 12  # breakpoints towards which a mesh is graded; more would undo its gain


def mesh_sequence(discretisation: Discretisation) -> list[Discretisation]:
    """Meshes that end in that of the mesh. Only the first of three or more is coarse across too."""
    counts = [discretisation.x.size - 1]
    while counts[0] // _REFINEMENT > _MIDDLE_GAP * _FIRST_ALONG:
        counts.insert(0, counts[0] // _REFINEMENT)
    spaces = [*(_thinned(discretisation, count) for count in counts[:-1]), discretisation]
    if counts[-1] > _LAST_GAP * _FIRST_ALONG:
        dimension = discretisation.section.dimension
        across = _FIRST_ACROSS[dimension]
        if len(spaces) > 1 and discretisation.section.size > (_SECTION_GAP * across) ** dimension:
            spaces.insert(
                0, discretisation.capped(_FIRST_ALONG, across)
            )  # too coarse across for layers
        else:
            spaces.insert(0, _thinned(discretisation, _FIRST_ALONG))
    return spaces


def _thinned(discretisation: Discretisation, intervals: int) -> Discretisation:
    """With fewer x-nodes, but not at the ends and breakpoints, whose layers need modes too."""
    if discretisation.x.cells <= intervals:
        return discretisation.capped(intervals)
    found = breakpoints(discretisation)
    found = found[np.diff(found, prepend=-2) > 1]
    towards = found if len(found) <= _MOST_FOCI else found[:0]
    return discretisation.with_spaces(discretisation.x.thinned(intervals, towards))
