"""Jumps of the Dirichlet data, which make the solution's H¹ seminorm infinite."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import combinations, product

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
                "seminorm is infinite and no relative accuracy can be met; make the data "
                "continuous there, for example with a short ramp, or give one side a Robin "
                "condition, or solve on a given mesh"
            )
    return None


def described(discretisation: Discretisation, place: Mapping[str, float | Array]) -> str:
    """A point of the reference domain, in the user's coordinates."""
    coordinates = discretisation.geometry.coordinates
    values = (f"{float(evaluate(each, **place)) + 0.0:.6g}" for each in coordinates.values())
    return f"({', '.join(coordinates)}) = ({', '.join(values)})"


def _pairs(discretisation: Discretisation) -> Iterator[tuple[Array, Array, dict[str, Array], str]]:
    """Two values of the data at the same places, NaN where there is none, and words for those."""
    data = _data(discretisation)
    nodes = {side: _nodes(discretisation, side) for side in data}
    places = {side: _place(discretisation, *nodes[side]) for side in data}
    values = {side: evaluate(data[side], **places[side]) for side in data}
    for first, second in combinations(data, 2):
        along, across = (
            np.intersect1d(*pair, assume_unique=True, return_indices=True)
            for pair in zip(nodes[first], nodes[second], strict=True)
        )
        (rows, first_rows, second_rows), (columns, first_columns, second_columns) = along, across
        one = values[first][np.ix_(first_rows, first_columns)]
        other = values[second][np.ix_(second_rows, second_columns)]
        where = f"at the corner of the sides {first} and {second}"
        yield one, other, _place(discretisation, rows, columns), where
    for side, line in product(data, lines_of(discretisation)):
        if line.name in data[side].variables and np.ptp(places[side][line.name]):
            before, after = _limits(data[side], values[side], places[side], line)
            yield before, values[side], places[side], f"on the side {side}"
            yield values[side], after, places[side], f"on the side {side}"


def _limits(data: Node, own: Array, place: dict[str, Array], line: Line) -> Array:
    """The values just before the nodes and just after them; their `own` but at jumps."""
    steps = line.length * np.outer([_NEAR, _FAR], [-1, 1])[..., None, None]
    near, far = evaluate(data, **{**place, line.name: (place[line.name] + steps).clip(*line.span)})
    return np.where(2 * np.abs(near - own) > np.abs(far - own), near, own)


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
