"""The [domain] table as a geometry and a kind of cross-section."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, shown
from ..formulas.curves import ROUNDING
from ..formulas.graph import Node
from ..formulas.program import evaluate
from .equation import ENDS
from .files.document import known_keys, path_in
from .geometry import Geometry, ZWalls
from .language.namespace import Namespace
from .limits import SAMPLES
from .sections import Box, Section, Triangulation, disc
from .values import DECIMAL_COMMA, as_pair, located
from .walls import check_y_walls, check_z_walls, closed_ends, defined_at_ends

_RULES = {
    "x": "the ends of the domain are constants",
    "y": "a wall may depend on x alone",
    "z": "z's walls may depend on x and y alone",
}


def read_section(table: Mapping[str, Any], sides: Collection[str], folder: Path) -> Section | None:
    """The cross-section, or None for a 2D problem. `sides` are those that the problem names."""
    value = table.get("section", "box" if "z" in table else None)
    if value is None:
        return None
    with located("[domain] section"):
        word = value.strip().lower() if isinstance(value, str) else None
        if word in ("box", "disc", "disk"):
            return Box() if word == "box" else disc()
        file = known_keys(value, ("file",)).get("file") if isinstance(value, Mapping) else value
        if not isinstance(file, str | PathLike) or (word is not None and "." not in word):
            raise InputError(f'write "disc" or {{ file = "profile.msh" }}, not {shown(value)}')
        from .files import mesh_file

        return mesh_file.read_section(path_in(folder, file), sides)


def read_domain(table: Mapping[str, Any], names: Namespace, section: Section | None) -> Geometry:
    """The geometry that the keys x, y, z and axisymmetric state. Its walls keep parameters."""
    bind = names.parameters.bind
    if isinstance(section, Triangulation) and section.kind == "mesh":
        table = {**dict(zip("yz", section.bounds, strict=True)), **table}
    with located("[domain] x"):
        x0, x1 = (end.value for end in bind(_ends(table, "x", names)))
        if not ROUNDING * max(abs(x0), abs(x1)) < x1 - x0 < np.inf:
            raise InputError(f"the domain from {x0:.15g} to {x1:.15g} is empty; it needs x0 < x1")
    with located("[domain] y"), np.errstate(all="ignore"):
        lower, upper = (defined_at_ends(wall, bind, x0, x1) for wall in _ends(table, "y", names))
        check_y_walls(bind(lower), bind(upper), x0, x1)
    plane = Geometry.between(x0, x1, bind(lower), bind(upper))
    with located("[domain] axisymmetric"):
        axis = _axis(table.get("axisymmetric", False), plane, section)
    if section is None:
        return Geometry.between(x0, x1, lower, upper, axisymmetric=axis)
    with located("[domain] z"), np.errstate(all="ignore"):
        bottom, top = (defined_at_ends(wall, bind, x0, x1) for wall in _ends(table, "z", names))
        check_z_walls(bind(bottom), bind(top), plane.y, x0, x1)
    return Geometry.between(x0, x1, lower, upper, ZWalls.between(bottom, top))


def collapsed_ends(geometry: Geometry) -> list[str]:
    """The ends at which two walls meet, so that they have no extent."""
    gaps = geometry.width, geometry.height
    closed = np.any([closed_ends(gap, geometry.x0, geometry.x1) for gap in gaps], axis=0)
    return [end for end, is_closed in zip(ENDS, closed, strict=True) if is_closed]


def _ends(table: Mapping[str, Any], axis: str, names: Namespace) -> list[Node]:
    form = f"{axis} = [{axis}0, {axis}1]"
    if axis not in table:
        raise InputError(f"this key is missing; give {form}")
    value = table[axis]
    if (pair := as_pair(value)) is None:
        hint = f"; {DECIMAL_COMMA}" if isinstance(value, list) and len(value) > 2 else ""
        raise InputError(f"give two values, {form}, not {shown(value)}{hint}")
    earlier = tuple("xyz"[: "xyz".index(axis)])
    return [names.formula(end, earlier, _RULES[axis]) for end in pair]


def _axis(value: Any, plane: Geometry, section: Section | None) -> str | None:
    if value is False:
        return None
    axis = value.strip().lower() if isinstance(value, str) else None
    if axis not in ("x", "y"):
        raise InputError(f'name the axis of revolution, "x" or "y", not {shown(value)}')
    if section is not None:
        raise InputError("a body of revolution is stated in 2D; leave out z and section, or this")
    x = np.linspace(plane.x0, plane.x1, SAMPLES[0])
    inner, outer = (evaluate(wall, x=x) for wall in (plane.lower, plane.upper))
    radius, name = (inner, "y") if axis == "x" else (x, "x")
    if radius.min() < -ROUNDING * (outer if axis == "x" else x).max():
        raise InputError(
            f"the radius {name} is negative, down to {radius.min():.6g}; "
            f"state the half of the body with {name} ≥ 0"
        )
    return axis
