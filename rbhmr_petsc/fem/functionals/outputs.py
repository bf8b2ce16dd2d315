"""The values of the entries of [outputs]."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...formulas.graph import apply, substitute, variable
from ...formulas.steepness import is_polynomial
from ...problem.equation import Output
from ...runtime.team import Team
from ..forms.constraints import TOUCHING
from ..forms.weak_form import WeakForm
from ..norms.physical import magnitude
from ..spaces.expansion import Expansion
from .locate import locate
from .pointwise import evaluate_at
from .quadrature import Quadrature, integrate


def output_named(form: WeakForm, name: str) -> Output:
    """As it is to be evaluated."""
    output = form.equation.outputs[name]
    return replace(output, formula=form.laws.within_levels(output.formula))


def held_values(form: WeakForm, output: Output) -> set[float]:
    """The constant caps, floors and Dirichlet values of the side over which it is taken."""
    parts = form.equation.boundary[output.side].all_parts if output.side else ()
    limits = [
        each for a in parts for each in ([a.value] if a.dirichlet else [a.at_least, a.at_most])
    ]
    return {each.value for each in limits if each.is_constant and np.isfinite(each.value)}


def reference_point(form: WeakForm, output: Output) -> list[Array]:
    """That of an output at a point."""
    assert output.point is not None
    return locate(form.equation.geometry, [np.array(at) for at in output.point])[1]


def output_of(team: Team, form: WeakForm, p: Expansion, output: Output, **how: Any) -> Quadrature:
    """The same on all ranks. `how` are the settings of `integrate`."""
    geometry = form.equation.geometry
    if output.point is not None:
        found = evaluate_at(p, [form.mapped(output.formula)], *reference_point(form, output))
        value = team.broadcast(float(found[0]))
        return Quadrature(value, abs(value), 0.0, 1.0)
    formula, level = output.formula, variable("p")
    if not is_polynomial(formula):  # so that rounding does not decide whether p is at its cap
        for held in held_values(form, output):
            is_held = apply("le", apply("abs", level - held), TOUCHING * magnitude(p))
            formula = substitute(formula, {"p": apply("where", is_held, held, level)})
    total = integrate(p, geometry, formula, output.side, team, **how)
    if output.kind == "integral":
        return total
    if not total.size and geometry.axisymmetric:  # the axis has no area, so take the mean along it
        plane = replace(geometry, axisymmetric=None)
        total = integrate(p, plane, formula, output.side, team, **how)
    return Quadrature(*(each / (total.size or np.nan) for each in total))
