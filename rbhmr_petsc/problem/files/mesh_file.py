"""A cross-section from a mesh file, checked to be one plane piece of sound triangles."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...formulas.curves import ROUNDING
from ..sections import EDGES, WALL, Triangulation, bulges_through
from ..values import located
from .mesh_formats import line_groups, load

_TRIANGLES = ("triangle", "triangle6", "triangle10", "triangle15", "triangle21")  # by order
_VOLUMES = ("tetra", "hexahedron", "wedge", "pyramid", "polyhedron")
_FLAT = np.finfo(np.float32).eps  # of the section's size; some formats keep only single precision
_SAMPLES = 1025  # along a curved edge, which puts the bounding box within 1e-6 of its bulge


def read_section(path: Path, mentioned: Collection[str] = ()) -> Triangulation:
    """The section in a mesh file, moved and stretched to fill the unit square.

    The two coordinates that vary become y and z, in their order. `mentioned` holds the sides
    that the problem gives conditions: a group without a name is a side of its own only if its
    number is among them, and where groups overlap a mentioned one has the edge.
    """
    with located(f"the mesh file {path}"):
        mesh = load(path)
        nodes, order = _triangles(mesh)
        plane = _plane(np.asarray(mesh.points, float), nodes)
        used = np.unique(nodes[:, :3])
        corners = np.searchsorted(used, nodes[:, :3])
        triangles = np.sort(corners, axis=1)
        bulges = _bulges(plane, nodes, order)
        section = Triangulation("mesh", plane[used], triangles, bulges, {})
        boundary = _boundary(section, _orientations(section))
        numbers = np.full(len(plane), -1)
        numbers[used] = np.arange(len(used))
        named, numbered = line_groups(mesh)
        groups = named | {name: lines for name, lines in numbered.items() if name in mentioned}
        edges = {name: np.sort(numbers[lines], axis=1) for name, lines in groups.items()}
        return _normalised(replace(section, groups=_sides(boundary, edges, mentioned)))


def _triangles(mesh: Any) -> tuple[Array, int]:
    """The nodes of each triangle, corners first, and the order of the triangles."""
    kinds = {block.type for block in mesh.cells if len(block.data)}
    if volumes := sorted(kind for kind in kinds if kind.startswith(_VOLUMES)):
        raise InputError(
            f"this is a volume mesh, with cells of the type {volumes[0]}; give a plane mesh of "
            "the cross-section alone, which is then drawn out along x"
        )
    faces = {kind for kind in kinds if not kind.startswith(("line", "vertex"))}
    if others := sorted(faces - {*_TRIANGLES, "quad"}):
        name = "curved quadrilaterals" if others[0].startswith("quad") else "cells"
        raise InputError(f"it has {name} of the type {others[0]}; mesh the section with triangles")
    if not faces:
        raise InputError(
            "it has no triangles; mesh the surface, and if there are physical groups put the "
            "surface in one too, since Gmsh saves nothing else"
        )
    orders = {1 if kind == "quad" else 1 + _TRIANGLES.index(kind) for kind in faces}
    if len(orders) > 1:
        raise InputError("it mixes cells of different orders")
    blocks = [block for block in mesh.cells if block.type in faces]
    points = np.asarray(mesh.points, float)
    for block in blocks:
        data = np.asarray(block.data, int)
        if data.min() < 0 or data.max() >= len(points) or not np.isfinite(points[data]).all():
            raise InputError("a cell refers to a node that is missing or has no finite position")
    nodes = np.vstack([_split(np.asarray(block.data, int), points) for block in blocks])
    # Format 2.2 repeats a triangle for each group that it is in.
    first = np.unique(np.sort(nodes[:, :3], axis=1), axis=0, return_index=True)[1]
    return nodes[np.sort(first)], orders.pop()


def _split(cells: Array, points: Array) -> Array:
    """Triangles as they are, and quadrilaterals cut along the diagonal that halves them best."""
    if cells.shape[1] != 4:
        return cells
    corners = np.pad(points[cells], ((0, 0), (0, 0), (0, 3 - points.shape[1])))
    turns = np.cross(np.roll(corners, -1, 1) - corners, np.roll(corners, 1, 1) - corners)
    areas = np.einsum("cij,cj->ci", turns, turns.sum(axis=1))  # negative at a reflex corner
    other = areas[:, ::2].min(axis=1) > areas[:, 1::2].min(axis=1)
    cells = np.where(other[:, None], np.roll(cells, 1, axis=1), cells)
    return np.vstack([cells[:, [0, 1, 2]], cells[:, [0, 2, 3]]])


def _plane(points: Array, nodes: Array) -> Array:
    """The two coordinates that vary."""
    extents = np.ptp(points[np.unique(nodes)], axis=0)
    if len(extents) == 2:
        return points
    if extents.min() > _FLAT * extents.max():
        raise InputError(
            "the triangles do not lie in a coordinate plane; draw the section with x, y or z fixed"
        )
    return np.delete(points, extents.argmin(), axis=1)


def _bulges(plane: Array, nodes: Array, order: int) -> Array:
    """The bulges of all edges, for the triangles with their corners sorted."""
    count = len(nodes)
    if order == 1:
        return np.zeros((count, 3, 0, 2))
    ends = np.stack([nodes[:, :3], np.roll(nodes[:, :3], -1, axis=1)], axis=-1)
    inner = nodes[:, 3 : 3 * order].reshape(count, 3, order - 1)
    inner = np.where(ends[..., :1] < ends[..., 1:], inner, inner[..., ::-1])
    ends = np.sort(ends, axis=-1)
    # Sorted corners have their edges in the order (0, 1), (1, 2), (0, 2).
    lowest, highest = (extreme(nodes[:, :3], axis=1)[:, None] for extreme in (np.min, np.max))
    place = np.where(ends[..., 1] < highest, 0, np.where(ends[..., 0] > lowest, 1, 2))
    chords, shares = plane[ends.reshape(-1, 2)], np.arange(1, order) / order
    found = bulges_through(chords, plane[inner.reshape(-1, order - 1)], shares)
    lengths = np.linalg.norm(chords[:, 1] - chords[:, 0], axis=1)
    found[np.abs(found).max(axis=(1, 2)) < _FLAT * lengths] = 0
    bulges = np.zeros((count, 3, order - 1, 2))
    bulges[np.arange(count)[:, None], place] = found.reshape(bulges.shape)
    return bulges if bulges.any() else bulges[:, :, :0]


def _orientations(section: Triangulation) -> Array:
    """Whether each triangle runs anticlockwise. One of no area, or folded, is refused."""
    steps = 8 if section.bulges.size else 1
    local = np.array([(i, j) for i in range(steps + 1) for j in range(steps + 1 - i)]) / steps
    patches = np.arange(len(section.triangles))[:, None]
    areas = np.linalg.det(section.mapped(patches, local[None])[1])
    corners = section.points[section.triangles]
    least = ROUNDING * np.square(corners - np.roll(corners, 1, axis=1)).sum(axis=2).max(axis=1)
    for bad, fault in (
        (np.abs(areas).min(axis=1) <= least, "has no area: it is degenerate"),
        (areas.min(axis=1) * areas.max(axis=1) < 0, "is folded by its curved edges"),
    ):
        if bad.any():
            raise InputError(f"the triangle at {_place(corners[bad][0])} {fault}")
    return areas[:, 0] > 0


def _boundary(section: Triangulation, anticlockwise: Array) -> Array:
    """The edges (k, 2) that have a triangle on one side only."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    count = len(section.triangles)
    edges, numbers, uses = np.unique(
        section.triangles[:, EDGES].reshape(-1, 2), axis=0, return_inverse=True, return_counts=True
    )
    numbers = numbers.ravel()
    senses = np.where(anticlockwise, 1, -1)[:, None] * [1, 1, -1]
    if (bad := (uses > 2) | (np.abs(np.bincount(numbers, senses.ravel())) > 1)).any():
        raise InputError(f"triangles overlap at {_place(section.points[edges[bad][0]])}")
    links = coo_matrix((np.ones(3 * count), (np.repeat(np.arange(count), 3), numbers))).tocsr()
    if (pieces := connected_components(links @ links.T)[0]) > 1:
        raise InputError(
            f"the section is in {pieces} pieces that are not connected by any edge; solve for "
            "each alone, or if they touch let them share their nodes (in Gmsh, `Coherence;`)"
        )
    return edges[uses == 1]


def _sides(boundary: Array, groups: dict[str, Array], mentioned: Collection[str]) -> dict:
    """Each boundary edge in exactly one side. Lines inside the section belong to none."""
    codes = boundary @ [2**32, 1]
    members = {name: np.isin(codes, edges @ [2**32, 1]) for name, edges in groups.items()}
    owners = np.full(len(boundary), WALL, object)
    for name in sorted(members.keys() - {WALL}, key=lambda each: (each not in mentioned, each)):
        taken = members[name] & (owners != WALL)
        if name in ("left", "right") and members[name].any():
            raise InputError(
                f"it has a boundary group named {name!r}, but `left` and `right` are the two "
                "ends along x; rename the group"
            )
        if name in mentioned and taken.any():
            raise InputError(
                f"the groups {owners[taken][0]!r} and {name!r} share edges, so only one of them "
                "can have a boundary condition"
            )
        owners[members[name] & ~taken] = name
    sides = {name: boundary[owners == name] for name in dict.fromkeys([*groups, WALL])}
    return {name: edges for name, edges in sides.items() if len(edges)}


def _normalised(section: Triangulation) -> Triangulation:
    outline = [section.points]
    shares = np.linspace(0, 1, _SAMPLES)[:, None]
    corners = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
    for edge, (a, b) in enumerate(EDGES):
        curved = np.flatnonzero(section.bulges[:, edge].any(axis=(1, 2)))
        along = (1 - shares) * corners[a] + shares * corners[b]
        outline.append(section.mapped(curved[:, None], along[None])[0].reshape(-1, 2))
    low, high = np.vstack(outline).min(axis=0), np.vstack(outline).max(axis=0)
    return replace(
        section,
        points=(section.points - low) / (high - low),
        bulges=section.bulges / (high - low),
        bounds=((float(low[0]), float(high[0])), (float(low[1]), float(high[1]))),
    )


def _place(points: Array) -> str:
    return "({:.6g}, {:.6g})".format(*points.mean(axis=0))
