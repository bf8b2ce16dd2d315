"""A rough stand-in for a finely drawn section, on which a solve can find its start.

Every mesh of a section subdivides its patches, so none is coarser than they are. The stand-in
is another section: it has the same outline, with straight edges, and few of the inner vertices.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...arrays import Array
from ...problem.sections import EDGES, Triangulation
from .locator import Locator, determinants

_SLIVER = 1e-9  # of the longest edge's square: three vertices of one straight wall, up to rounding


@lru_cache(maxsize=4)  # a solve asks for a few sizes, again and again
def thinned(section: Triangulation, vertices: int) -> Triangulation:
    """With about so many inner vertices. The section itself if that would not halve it."""
    from scipy.spatial import Delaunay

    straight = replace(section, bulges=section.bulges[:, :, :0])
    places, outline = section.points * np.ptp(section.bounds, axis=1), _outline(section)
    area = np.abs(_doubled_areas(places[section.triangles])).sum() / 2
    buckets, offsets = np.divmod(places / np.sqrt(area / vertices), 1)
    inner = np.setdiff1d(np.arange(len(places)), outline)
    inner = inner[np.argsort(np.hypot(*(offsets[inner] - 0.5).T))]  # the most central one wins
    kept = np.union1d(outline, inner[np.unique(buckets[inner], axis=0, return_index=True)[1]])

    triangles = np.sort(kept[Delaunay(places[kept]).simplices], axis=1)
    corners = places[triangles]
    longest = np.square(corners - np.roll(corners, 1, axis=1)).sum(axis=2).max(axis=1)
    triangles = triangles[np.abs(_doubled_areas(corners)) > _SLIVER * longest]
    depths = Locator(straight)(section.points[triangles].mean(axis=1), nearest=False)[2]
    triangles = triangles[depths > -_SLIVER]
    edges, uses = np.unique(triangles[:, EDGES].reshape(-1, 2), axis=0, return_counts=True)
    # Delaunay's triangles need not follow the outline, though they do for any mesh of good quality.
    if 2 * len(triangles) > len(section.triangles) or not np.array_equal(edges[uses == 1], outline):
        return section
    used = np.unique(triangles)
    return replace(
        straight,
        points=section.points[used],
        triangles=np.searchsorted(used, triangles),
        bulges=straight.bulges[: len(triangles)],
        groups={name: np.searchsorted(used, each) for name, each in section.groups.items()},
    )


def _outline(section: Triangulation) -> Array:
    """The boundary's edges (k, 2), sorted."""
    return np.unique(np.vstack(list(section.groups.values())), axis=0)


def _doubled_areas(corners: Array) -> Array:
    return determinants(corners[:, 1:] - corners[:, :1])
