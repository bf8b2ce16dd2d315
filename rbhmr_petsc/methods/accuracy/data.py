"""The formulas of an equation that a mesh has to resolve, in the reference coordinates."""

from __future__ import annotations

from collections.abc import Iterator

from ...fem.discretisation import Discretisation
from ...fem.weak_form import ENDS
from ...formulas.graph import Node, constant, substitute, variable
from ...problem.geometry import REFERENCE_AXES

COORDINATES = frozenset(REFERENCE_AXES)


def data_formulas(space: Discretisation) -> list[Node]:
    """The integrands, and each side's data with the coordinate put in that is constant there.

    Coordinates run from 0 to 1, x included.
    """
    along = {"x": variable("x") * space.x.length + space.x.start}
    formulas = [*space.form.residual.formulas.values(), *_side_formulas(space)]
    return [substitute(formula, along) for formula in formulas]


def _side_formulas(space: Discretisation) -> Iterator[Node]:
    for side, condition in space.form.equation.boundary.items():
        points = (space.x if side in ENDS else space.section).boundary(side).variables
        fixed = {name: constant(at[0]) for name, at in points.items() if (at == at[0]).all()}
        pieces = [(p.value, p.where, p.at_least, p.at_most) for p in condition.parts]
        for formula in (condition.value, *(each for piece in pieces for each in piece)):
            yield substitute(space.form.mapped(formula), fixed)
