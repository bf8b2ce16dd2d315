"""An expansion's two spaces, as groups of solution.h5."""

from __future__ import annotations

from typing import Any

from ..fem.line import Line
from ..fem.space import Space


def write_spaces(group: Any, x: Line, section: Space) -> None:
    """Fill the group `mesh`."""
    for name, line in zip("xyz", (x, *lines_of(section)), strict=False):
        edges = group.create_dataset(name, data=line.edges, fletcher32=True)
        edges.attrs.update(degree=line.degree, uniform=int(line.is_uniform))


def read_spaces(group: Any, span: tuple[float, float]) -> tuple[Line, Space]:
    """The inverse of `write_spaces`, without the boundary conditions."""
    return _line("x", group["x"], span=span), _line("eta", group["y"])


def lines_of(section: Space) -> tuple[Line, ...]:
    """The lines whose product the section is; none for triangles."""
    return (section,) if isinstance(section, Line) else getattr(section, "lines", ())


def _line(name: str, edges: Any, **more: Any) -> Line:
    mesh = len(edges) - 1 if edges.attrs["uniform"] else edges[()]
    return Line(name, mesh, int(edges.attrs["degree"]), **more)
