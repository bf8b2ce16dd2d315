"""Meshes from coarse to fine, on which each solve gives the next its start."""

from __future__ import annotations

from ..forms.discretisation import Discretisation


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
        coarser = discretisation.with_spaces(x.with_degree(2), section.with_degree(2))
    else:
        coarser = discretisation.capped(*map(max, (n // ratio for n in counts), least))
    is_smaller = coarser.size < discretisation.size
    return [*(mesh_sequence(coarser) if is_smaller else ()), discretisation]


def _intervals(discretisation: Discretisation) -> tuple[int, int]:
    section = discretisation.section
    return discretisation.x.size - 1, round(section.size ** (1 / section.dimension)) - 1
