"""An expansion's two spaces, as groups of solution.h5."""

from __future__ import annotations

import json
from typing import Any

from ..fem.spaces.box import BoxSpace
from ..fem.spaces.line import Line
from ..fem.spaces.plane_spaces import restored
from ..fem.spaces.space import Space
from ..fem.spaces.triangles import TriangleSpace
from ..problem.sections import Box


def write_spaces(group: Any, x: Line, section: Space) -> None:
    """Fill the group `mesh`."""
    for name, line in zip("xyz", (x, *section.lines), strict=False):
        edges = group.create_dataset(name, data=line.edges, fletcher32=True)
        edges.attrs.update(degree=line.degree, uniform=int(line.is_uniform))
    if isinstance(section, TriangleSpace):
        triangles = group.create_group("section")
        triangles.attrs.update(kind=section.section.kind, sides=json.dumps(section.sides))
        for name, array in section.arrays().items():
            triangles.create_dataset(name, data=array, fletcher32=array.size > 1)


def read_spaces(group: Any, span: tuple[float, float]) -> tuple[Line, Space]:
    """The inverse of `write_spaces`, without the boundary conditions."""
    x = _line("x", group["x"], span=span)
    if "section" in group:
        stored = group["section"]
        arrays = {name: dataset[()] for name, dataset in stored.items()}
        return x, restored(arrays, stored.attrs["kind"], json.loads(stored.attrs["sides"]))
    if "z" in group:
        y = _line("eta", group["y"], sides=Box.sides[:2])
        return x, BoxSpace(y, _line("zeta", group["z"], sides=Box.sides[2:]))
    return x, _line("eta", group["y"])


def _line(name: str, edges: Any, **more: Any) -> Line:
    mesh = len(edges) - 1 if edges.attrs["uniform"] else edges[()]
    return Line(name, mesh, int(edges.attrs["degree"]), **more)
