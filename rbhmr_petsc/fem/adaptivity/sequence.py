"""Meshes from coarse to fine, on which each solve gives the next its start."""

from __future__ import annotations

import numpy as np

from ...ranges import evenly
from ..forms.discretisation import Discretisation
from .breakpoints import breakpoints


def coarsest(discretisation: Discretisation, along: int = 24, nodes: int = 64) -> Discretisation:
    """With at most `along` intervals each way, and at most about so many `nodes` across."""
    across = min(along, round(nodes ** (1 / discretisation.section.dimension)))
    return discretisation.capped(along, across)


def mesh_sequence(discretisation: Discretisation, ratio: int = 4) -> list[Discretisation]:
    """From about the `coarsest` up to the one given.

    The degree falls first, to 2, since the cells' edges may follow the data. At a `ratio` of 4
    between meshes Newton's method still converges, and all but the last cost little.
    """
    counts, least = _intervals(discretisation), _intervals(coarsest(discretisation))
    if all(count <= 2 * fewest for count, fewest in zip(counts, least, strict=True)):
        return [discretisation]
    if discretisation.degree > 3:
        x, section = discretisation.x, discretisation.section
        coarser = discretisation.with_spaces(
            x.with_degree(min(x.degree, 2)), section.with_degree(min(section.degree, 2))
        )
    else:
        coarser = discretisation.capped(*map(max, (n // ratio for n in counts), least))
    is_smaller = coarser.size < discretisation.size
    return [*(mesh_sequence(coarser) if is_smaller else ()), discretisation]


def thinned_sequence(discretisation: Discretisation, nodes: int = 1000) -> list[Discretisation]:
    """The way to the mesh given for modes, which depend on the section and little on the x-mesh.

    So the section is refined first, on a thinned x-mesh, if it has more than so many `nodes`.
    """
    *coarser, _ = mesh_sequence(discretisation)
    thin, meshes = _thinned(discretisation), [discretisation]
    if 2 * thin.x.size <= discretisation.x.size:
        meshes.insert(0, thin)
    if coarser and discretisation.section.size > max(nodes, coarser[-1].section.size):
        meshes.insert(0, meshes[0].with_spaces(section=coarser[-1].section))
    return meshes


def _thinned(discretisation: Discretisation) -> Discretisation:
    """As coarse along x as the `coarsest`, but graded towards the ends and the breakpoints.

    Layers there need modes of their own. Many breakpoints would undo the gain, and are left out.
    """
    x, intervals = discretisation.x, max(coarsest(discretisation).x.size - 1, 2)
    degree, found = min(x.degree, 2), breakpoints(discretisation)
    found = found[np.diff(found, prepend=-2) > 1]
    found = found if 2 * len(found) <= intervals else found[:0]
    cells, ratio = intervals // degree, 2**degree  # so the nodes' spacing doubles
    offsets = ratio ** np.arange(max(round(np.log(x.cells / cells) / np.log(ratio)), 0))
    centres = np.r_[0, x.cells, (found + 1) // (x.degree + 1)]
    near = np.add.outer(centres, np.r_[0, offsets, -offsets]).clip(0, x.cells)
    kept = np.union1d(evenly(cells + 1, x.cells + 1), near)
    return discretisation.with_spaces(x.with_mesh(x.edges[kept], degree))


def _intervals(discretisation: Discretisation) -> tuple[int, int]:
    section = discretisation.section
    return discretisation.x.size - 1, round(section.size ** (1 / section.dimension)) - 1
