"""The [boundary] table as a condition for every side."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, shown
from ..formulas.curves import ROUNDING
from ..formulas.graph import ONE, ZERO, Node, apply
from .domain import collapsed_ends
from .equation import ENDS, NO_CAP, NO_FLOOR, Condition, Part, by_part
from .geometry import Geometry
from .language import vocabulary as language
from .language.reader import Reader
from .limits import ROOT_OF_ROUNDING, STRETCH
from .outline import on_points, part_samples, side_grid, side_names
from .sections import Section
from .values import located, point_text, suggestion


def read_boundary(
    table: Mapping[str, Any], reader: Reader, section: Section | None, default: Node
) -> dict[str, Condition]:
    """Every side's condition. Those that the table leaves out get p = `default`."""
    geometry, given = reader.geometry, {}
    for written, entry in table.items():
        with located("[boundary]"):
            side = find_side(written, section)
            if side in given:
                raise InputError(f"the side '{side}' is given twice; keep one")
        parts = _parts(entry, reader, f"[boundary] {side}")
        given[side], parts = Condition.of(parts), reader.bind(parts)
        if given[side].parts or parts[-1].where is not ONE:
            with located(f"[boundary] {side}"), np.errstate(all="ignore"):
                _check_parts(parts, geometry, side_grid(geometry, section, side))
    _check_names(given)
    boundary = {side: given.get(side, Condition(True, default)) for side in side_names(section)}
    held = any(each.prescribes for side, each in boundary.items() if side not in ENDS)
    for end in collapsed_ends(geometry):
        if end in given and given[end].prescribes and not held:
            raise InputError(
                f"[boundary] {end}: the walls meet at this end, so it has no extent and cannot "
                "hold p by itself; leave it out, and give Dirichlet data on a part of a wall"
            )
        boundary[end] = _natural(boundary[end])
    if geometry.axisymmetric is not None:
        for side in ("left",) if geometry.axisymmetric == "y" else ("bottom",):
            with located(f"[boundary] {side}"):
                if _is_on_axis(reader.bind(boundary[side]), side, side in given, geometry):
                    boundary[side] = _natural(boundary[side])
    return boundary


def find_side(written: Any, section: Section | None) -> str:
    """The side of that name, in any letter case that leaves no doubt."""
    sides = side_names(section)
    similar = [side for side in sides if side.lower() == str(written).strip().lower()]
    if written not in sides and len(similar) != 1:
        owner = "the mesh file" if section is not None and section.kind == "mesh" else "the domain"
        hint = suggestion(written, sides)
        hint += f" The sides are {', '.join(sides[:30])}" * hint.endswith("?")
        raise InputError(f"unknown side {shown(written)}, which {owner} does not have; {hint}")
    return written if written in sides else similar[0]


def _parts(entry: Any, reader: Reader, place: str) -> list[Part]:
    if isinstance(entry, Mapping):
        return [_part(entry, reader, place)]
    return [_part(each, reader, f"{place}[{k + 1}]") for k, each in enumerate(entry)]


def _part(entry: Mapping[str, Any], reader: Reader, place: str) -> Part:
    formulas = {key: value for key, value in entry.items() if key != "name"}
    found = {key: reader.resolved(f"{place}.{key}", key, value) for key, value in formulas.items()}
    dirichlet = "dirichlet" in found
    if "where" in found:
        found["where"] = language.all_of([found["where"]])
    value = found.pop("dirichlet" if dirichlet else "neumann")
    return Part(dirichlet, value, name=entry.get("name"), **found)


def _natural(condition: Condition) -> Condition:
    """For a side without area. Its named parts stay, so that a sweep's reports all have them."""
    if condition.names == [None]:
        return Condition(False, ZERO)
    return Condition.of([Part(False, ZERO, each.where, name=each.name) for each in condition.parts])


def _check_names(boundary: Mapping[str, Condition]) -> None:
    seen = set()
    for side, condition in boundary.items():
        for name in filter(None, (part.name for part in condition.parts)):
            if name in seen:
                raise InputError(
                    f"[boundary] {side}: two parts have the name {shown(name)}; give each its "
                    "own, or join the stretches of one side with 'or'"
                )
            seen.add(name)


def _check_parts(parts: list[Part], geometry: Geometry, grid: Array) -> None:
    points = part_samples(geometry, grid, parts)
    floor = by_part(parts, lambda part: part.at_least)
    cap = by_part(parts, lambda part: part.at_most)
    uncovered = language.negation(language.any_of([part.where for part in parts]))
    sound = language.all_of(
        [apply("le", floor, cap), apply("lt", floor, NO_CAP), apply("lt", NO_FLOOR, cap)]
    )
    for fault, message in (
        (
            uncovered,
            "its parts leave a stretch uncovered near {}; end with a part that has no 'where'",
        ),
        (language.negation(sound), "at_least is above at_most, or one has no value, near {}"),
    ):
        if (bad := on_points(fault, geometry, points) != 0).any():
            places = np.array(
                [on_points(c, geometry, points) for c in language.position(len(grid))]
            )
            first, sizes = places[:, bad.argmax()], np.abs(places).max(axis=1)
            first[np.abs(first) < ROOT_OF_ROUNDING * sizes] = 0  # the samples keep off the corners
            raise InputError(message.format(point_text(first)))


def _is_on_axis(condition: Condition, side: str, given: bool, geometry: Geometry) -> bool:
    """A side on the axis is inside the body, where only symmetry holds."""
    grid = side_grid(geometry, None, side)
    radius = language.position(2)[geometry.axisymmetric == "x"]
    opposite = side_grid(geometry, None, "right" if side == "left" else "top")
    outer = on_points(radius, geometry, opposite)
    on_axis = on_points(radius, geometry, grid) <= ROUNDING * outer.max()
    held = ONE if condition.dirichlet else ZERO
    if condition.constrained:
        held = by_part(condition.parts, lambda part: ONE if part.dirichlet else ZERO)
    is_held = (on_axis & (on_points(held, geometry, grid) != 0)).mean() > STRETCH
    if is_held and (given or not on_axis.all()):
        raise InputError(
            "this side lies on the axis, which is a line inside the body and cannot hold p; "
            "give it { neumann = 0 } there"
        )
    return bool(on_axis.all())
