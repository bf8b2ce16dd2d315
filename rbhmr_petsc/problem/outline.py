"""Sample points on the sides of a domain, for the checks of its statement."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..formulas.graph import Node, substitute
from ..formulas.program import evaluate
from .equation import ENDS, SIDES, Part
from .geometry import REFERENCE_AXES, Geometry
from .jumps import crossings
from .limits import NEAR, ROOT_OF_ROUNDING, SAMPLES
from .sections import EDGES, Section, Triangulation


def side_names(section: Section | None) -> tuple[str, ...]:
    """The two ends, then the sides of the section."""
    return SIDES if section is None else (*ENDS, *section.sides)


def fractions(count: int) -> Array:
    """Increasing points just inside (0, 1), off the corners. Uneven, to miss round numbers."""
    return np.linspace(NEAR, 1 - NEAR, count) ** 1.01


def in_reference(formula: Node, geometry: Geometry) -> Node:
    """A formula in the physical coordinates, rewritten in the reference ones."""
    return substitute(formula, geometry.coordinates)


def on_points(formula: Node, geometry: Geometry, points: Array) -> Array:
    """A formula in the physical coordinates, at reference points of shape (dimension, ...)."""
    named = dict(zip(REFERENCE_AXES, points, strict=False))
    return evaluate(in_reference(formula, geometry), **named)


def side_grid(geometry: Geometry, section: Section | None, side: str) -> Array:
    """Reference points on a side, (dimension, pieces, m, n); each piece is an m × n grid."""
    count = SAMPLES[section is not None]
    share = fractions(count)
    if side in ENDS:
        across = [share[None, :, None]] if section is None else _section_grid(section, share)
        end = geometry.x1 if side == "right" else geometry.x0
        return np.array(np.broadcast_arrays(end, *across))
    x = (geometry.x0 + (geometry.x1 - geometry.x0) * share)[None, :, None]
    wall = float(side in ("top", "back"))
    if isinstance(section, Triangulation):
        edges = section.groups[side]
        points = _edge_points(section, edges, fractions(max(3, count // len(edges))))
        return np.array(np.broadcast_arrays(x, points[:, None, :, 0], points[:, None, :, 1]))
    if section is None:
        return np.array(np.broadcast_arrays(x, wall))
    walls = (wall, share) if side in ("front", "back") else (share, wall)
    return np.array(np.broadcast_arrays(x, *walls))


def part_ends(geometry: Geometry, grid: Array, parts: Sequence[Part]) -> Array:
    """Points (2, dimension, n) of a side's grid just before and after a part may end."""
    wheres = [in_reference(part.where, geometry) for part in parts]
    # The clearance steps over a single point that no part covers.
    pairs = [pair[1:] for pair in crossings(wheres, grid, REFERENCE_AXES, ROOT_OF_ROUNDING)]
    return np.concatenate([np.zeros((2, len(grid), 0)), *pairs], axis=2)


def part_samples(geometry: Geometry, grid: Array, parts: Sequence[Part]) -> Array:
    """Points (dimension, n) that show every part of a side, and every gap between parts."""
    return np.hstack([grid.reshape(len(grid), -1), *part_ends(geometry, grid, parts)])


def contains(geometry: Geometry, section: Section | None, point: Sequence[float]) -> bool:
    """Whether a physical point lies in the closed domain, up to rounding."""
    if not _between(geometry.x0, point[0], geometry.x1, geometry.x1 - geometry.x0):
        return False
    x = np.clip(point[0], geometry.x0, geometry.x1)
    walls = [(geometry.lower, geometry.upper)]
    walls += [(geometry.z_walls.lower, geometry.z_walls.upper)] if geometry.z_walls else []
    shares = []
    for place, pair in zip(point[1:], walls, strict=True):
        low, high = (float(evaluate(wall, x=x, y=point[1])) for wall in pair)
        if not _between(low, place, high, high - low or geometry.x1 - geometry.x0):
            return False
        shares.append((place - low) / (high - low) if high > low else None)
    if None in shares or not isinstance(section, Triangulation):
        return True
    return _encloses(section, np.array(shares))


def _between(low: float, value: float, high: float, size: float) -> bool:
    margin = NEAR * abs(size) + 4 * np.spacing(abs(value))
    return bool(low - margin <= value <= high + margin)


def _section_grid(section: Section, share: Array) -> list[Array]:
    if not isinstance(section, Triangulation):
        return [share[None, :, None], share[None, None, :]]
    patches = np.arange(len(section.triangles))
    share = fractions(max(3, int(len(share) / np.sqrt(len(patches)))))
    local = np.stack(np.broadcast_arrays(share[:, None], (1 - share[:, None]) * share), axis=-1)
    return list(np.moveaxis(section.mapped(patches[:, None, None], local)[0], -1, 0))


def _edge_points(section: Triangulation, edges: Array, shares: Array) -> Array:
    """Points (edges, shares, 2) along boundary edges, given as (edges, 2) vertex numbers."""
    codes = [len(section.points), 1]
    patches, places = np.nonzero(np.isin(section.triangles[:, EDGES] @ codes, edges @ codes))
    corners = np.eye(3)[EDGES[places]][:, None, :, 1:]
    local = (1 - shares[:, None]) * corners[:, :, 0] + shares[:, None] * corners[:, :, 1]
    return section.mapped(patches[:, None], local)[0]


def _encloses(section: Triangulation, point: Array) -> bool:
    """Whether a point is on the outline, or a ray from it crosses that an odd number of times."""
    if section.kind == "disc":
        return bool(np.hypot(*(point - 0.5)) <= 0.5 + NEAR)
    curved = section.bulges.any()
    edges = np.concatenate(list(section.groups.values()))
    line = _edge_points(section, edges, np.linspace(0, 1, SAMPLES[1] if curved else 2)) - point
    start, end = line[:, :-1].reshape(-1, 2), line[:, 1:].reshape(-1, 2)
    step = end - start
    nearest = np.clip(-(start * step).sum(axis=1) / (step * step).sum(axis=1), 0, 1)
    distance = np.hypot(*(start + nearest[:, None] * step).T).min()
    crossing = (start[:, 1] > 0) != (end[:, 1] > 0)
    ahead = (start[:, 0] * end[:, 1] > start[:, 1] * end[:, 0]) == (step[:, 1] > 0)
    on_wall = distance <= (SAMPLES[1] ** -2 / 4 if curved else NEAR)  # a chord's sag, at most
    return bool(on_wall or (crossing & ahead).sum() % 2)
