"""The formulas of an equation that a mesh has to resolve, in the reference coordinates."""

from __future__ import annotations

from collections.abc import Iterator

from ...fem.forms.discretisation import Discretisation
from ...fem.forms.weak_form import ENDS
from ...formulas.graph import Node, constant, substitute, variable
from ...problem.geometry import REFERENCE_AXES

COORDINATES = frozenset(REFERENCE_AXES)


def data_formulas(discretisation: Discretisation) -> list[Node]:
    """The integrands, and each side's data with the coordinate put in that is constant there.

    Coordinates run from 0 to 1, x included.
    """
    along = {"x": variable("x") * discretisation.x.length + discretisation.x.start}
    formulas = [*discretisation.form.residual.formulas.values(), *_side_formulas(discretisation)]
    return [substitute(formula, along) for formula in formulas]


def _side_formulas(discretisation: Discretisation) -> Iterator[Node]:
    for side, condition in discretisation.form.equation.boundary.items():
        points = (
            (discretisation.x if side in ENDS else discretisation.section).boundary(side).variables
        )
        fixed = {name: constant(at[0]) for name, at in points.items() if (at == at[0]).all()}
        pieces = [(p.value, p.where, p.at_least, p.at_most) for p in condition.parts]
        for formula in (condition.value, *(each for piece in pieces for each in piece)):
            yield substitute(discretisation.form.mapped(formula), fixed)
