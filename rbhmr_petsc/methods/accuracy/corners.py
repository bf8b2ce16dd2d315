"""Jumps of the Dirichlet data, which make the solution's H¹ seminorm infinite."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np

from ...arrays import Array
from ...fem.adaptivity.cell_errors import lines_of
from ...fem.forms.discretisation import Discretisation
from ...fem.forms.weak_form import ENDS
from ...fem.spaces.line import Line
from ...formulas.graph import Node, constant
from ...formulas.program import evaluate
from ...problem.equation import by_part

# Distances from a mesh line. Across the nearer pair a jump is as large as across the farther.
_NEAR, _FAR = 1e-12, 1e-7
_UNDEFINED = constant(np.nan)


def dirichlet_jump(discretisation: Discretisation, negligible: float) -> str | None:
    """A message that names a jump above `negligible`, if there is one."""
    for first, second, place, where in _pairs(discretisation):
        if np.any(jumps := np.abs(first - second) > negligible):
            index = np.unravel_index(jumps.argmax(), jumps.shape)
            point = {name: np.broadcast_to(at, jumps.shape)[index] for name, at in place.items()}
            return (
                f"the Dirichlet data jump from {first[index]:.6g} to {second[index]:.6g} {where}, "
                f"at {described(discretisation, point)}, so the solution's H1 "
                f"seminorm is infinite and no "
                "relative accuracy can be met; make the data continuous there, for example with a "
                "short ramp, or give one side a Robin condition, or solve on a given mesh"
            )
    return None


def described(discretisation: Discretisation, place: Mapping[str, float | Array]) -> str:
    """A point of the reference domain, in the user's coordinates."""
    coordinates = discretisation.geometry.coordinates
    values = (f"{float(evaluate(each, **place)) + 0.0:.6g}" for each in coordinates.values())
    return f"({', '.join(coordinates)}) = ({', '.join(values)})"


def _pairs(discretisation: Discretisation) -> Iterator[tuple[Array, Array, dict[str, Array], str]]:
    """Two values of the data at the same places, NaN where there is none, and words for those."""
    data, sides = _data(discretisation), discretisation.form.equation.boundary
    nodes = {side: _nodes(discretisation, side) for side in data}
    for first, second in combinations(data, 2):
        shared = [np.intersect1d(*pair) for pair in zip(nodes[first], nodes[second], strict=True)]
        place = _place(discretisation, *shared)
        one, other = (evaluate(data[side], **place) for side in (first, second))
        yield one, other, place, f"at the corner of the sides {first} and {second}"
    for side in filter(lambda side: sides[side].prescribes, data):
        place = _place(discretisation, *nodes[side])
        for line in lines_of(discretisation):
            if np.ptp(place[line.name]):
                for before, after in _limits(data[side], place, line):
                    yield before, after, place, f"on the side {side}"


def _limits(data: Node, place: dict[str, Array], line: Line) -> Iterator[tuple[Array, Array]]:
    """The values just before and at the nodes, then at and just after them; equal but at jumps."""
    own = evaluate(data, **place)
    for sign in (-1, 1):
        moved = (place[line.name] + sign * step * line.length for step in (_NEAR, _FAR))
        near, far = (evaluate(data, **{**place, line.name: at.clip(*line.span)}) for at in moved)
        limit = np.where(2 * np.abs(near - own) > np.abs(far - own), near, own)
        yield (limit, own) if sign < 0 else (own, limit)


def _data(discretisation: Discretisation) -> dict[str, Node]:
    return {
        side: discretisation.form.mapped(
            each.value
            if each.dirichlet
            else by_part(each.parts, lambda part: part.value if part.dirichlet else _UNDEFINED)
        )
        for side, each in discretisation.form.equation.boundary.items()
        if each.prescribes
    }


def _nodes(discretisation: Discretisation, side: str) -> tuple[Array, Array]:
    if side in ENDS:
        return discretisation.x.boundary(side).nodes, np.arange(discretisation.section.size)
    return np.arange(discretisation.x.size), discretisation.section.boundary(side).nodes


def _place(discretisation: Discretisation, along: Array, across: Array) -> dict[str, Array]:
    place = {name: at[across] for name, at in discretisation.section.node_variables.items()}
    return {"x": discretisation.x.nodes[along, None], **place}
