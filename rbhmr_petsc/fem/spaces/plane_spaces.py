"""The space for each kind of section: on a given mesh, or from stored arrays."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ...arrays import Array
from ...formulas.program import evaluate
from ...problem.geometry import Geometry
from ...problem.sections import Box, Section, Triangulation
from .box import BoxSpace
from .line import Line
from .plane_space import PlaneSpace
from .triangle_mesh import TriangleMesh
from .triangles import TriangleSpace

_MIDDLES = (np.arange(16) + 0.5) / 16  # enough places for a typical size


def plane_space(
    section: Section,
    geometry: Geometry,
    mesh: Sequence[int],
    degree: int = 1,
    dirichlet: Collection[str] = (),
    nodes: Mapping[str, Sequence[float] | Array] | None = None,
) -> PlaneSpace:
    """`mesh` holds the counts after NX. A box takes `nodes` for "y" and "z" in their place."""
    x = geometry.x0 + (geometry.x1 - geometry.x0) * _MIDDLES[:, None]
    width, height = (
        float(evaluate(each, x=x, eta=_MIDDLES).mean())
        for each in (geometry.width, geometry.height)
    )
    if isinstance(section, Box):
        y, z = ((nodes or {}).get(axis, count) for axis, count in zip("yz", mesh, strict=True))
        return BoxSpace(*_lines((y, z), (degree, degree), dirichlet), (width, height))
    triangles = TriangleMesh.uniform(section, section.splits(mesh[0]))
    return TriangleSpace(triangles, degree, dirichlet, (width, height))


def restored(
    arrays: Mapping[str, Array], kind: str, sides: Sequence[str], dirichlet: Collection[str] = ()
) -> PlaneSpace:
    """The space that gave these `arrays`, on a section of this `kind` with these `sides`."""
    degrees = [int(each) for each in arrays["degrees"]]
    if kind == "box":
        return BoxSpace(*_lines((arrays["y_edges"], arrays["z_edges"]), degrees, dirichlet))
    edges, (y, z) = arrays["side_edges"], arrays["bounds"].tolist()
    groups = {side: edges[edges[:, 2] == k, :2] for k, side in enumerate(sides)}
    patches = arrays["patch_points"], arrays["patch_triangles"], arrays["bulges"]
    section = Triangulation(kind, *patches, groups, (tuple(y), tuple(z)))
    cells = arrays["points"], arrays["triangles"], arrays["patches"]
    mesh = TriangleMesh(section, *cells, int(arrays["splits"][0]))
    return TriangleSpace(mesh, degrees[0], dirichlet, rule=arrays["rule"])


def _lines(
    meshes: Sequence, degrees: Sequence[int], dirichlet: Collection[str]
) -> tuple[Line, Line]:
    return (
        Line("eta", meshes[0], degrees[0], dirichlet, sides=("front", "back")),
        Line("zeta", meshes[1], degrees[1], dirichlet, sides=("bottom", "top")),
    )
