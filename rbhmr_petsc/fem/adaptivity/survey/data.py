"""The formulas that a mesh has to resolve, as functions on the unit square or cube."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import chain, product
from typing import Any

import numpy as np

from ....arrays import Array
from ....formulas.graph import COMPARISONS, ONE, Node, constant, ordered, substitute_all, variable
from ....formulas.intervals import Interval, enclose_in_order, exactly
from ....formulas.program import Program
from ....formulas.steepness import FAINT, POLYNOMIAL, is_polynomial
from ....problem.data import FieldLookup
from ....problem.equation import ENDS
from ....problem.outline import side_grid
from ...forms.laws.poles import at_data
from ...forms.weak_form import STATE, WeakForm

SAME = 1e-13  # two fractions of an axis this close are one, rounded in two ways

Spans = Mapping[str, tuple[float, float]]


class Formulas:
    """Nodes as functions of fractions from 0 to 1 of the variables' `spans`.

    A variable without a span, such as p before a solve, has a value at which nothing cancels.
    Boxes that lie `in_cells` of the fields give those tighter bounds.
    """

    def __init__(self, nodes: Sequence[Node], spans: Spans, in_cells: bool = False) -> None:
        self.nodes, self.spans, self.in_cells = nodes, spans, in_cells
        self._program, self._steps = Program(nodes), ordered(nodes)
        self._others = dict.fromkeys(self._program.variables - set(spans), np.euler_gamma)

    def __call__(self, fractions: Mapping[str, Array]) -> Array:
        """The values, (nodes, ...), at fractions that broadcast together."""
        place = {name: self._placed(name, each) for name, each in fractions.items()}
        return _stacked(self._program(place | self._others), np.broadcast(*place.values()).shape)

    def enclose(self, box: Mapping[str, Interval]) -> tuple[Array, Array]:
        """Lower and upper bounds, (nodes, ...) each; NaN where a node may be undefined."""
        inputs: dict[str, Any] = {name: exactly(each) for name, each in self._others.items()}
        for name, (low, high) in box.items():
            start = self._placed(name, low)
            inputs[name] = start, start if low is high else self._placed(name, high)
        bounds = enclose_in_order(self._steps, inputs, self._looked_up(inputs))
        shape = np.broadcast(*(low for low, _ in box.values())).shape
        low, high = (_stacked([bounds[node][end] for node in self.nodes], shape) for end in (0, 1))
        return low, high

    def _looked_up(self, box: Mapping[str, Interval]) -> dict[Node, Interval]:
        """A field's bounds by its values just inside the corners; true within one of its cells."""
        if not self.in_cells or not (lookups := [n for n in self._steps if n.operation == "data"]):
            return {}
        program, names = (
            Program(lookups),
            sorted(frozenset().union(*(n.variables for n in lookups))),
        )
        inside = [
            [a + share * (b - a) for share in (FAINT, 1 - FAINT)]
            for a, b in (box[name] for name in names)
        ]
        corners = [program(dict(zip(names, at, strict=True))) for at in product(*inside)]
        return {
            node: (reduce(np.minimum, values), reduce(np.maximum, values))
            for node, values in zip(lookups, zip(*corners, strict=True), strict=True)
        }

    def _placed(self, name: str, fractions: Array) -> Array:
        start, stop = self.spans[name]
        return start + (stop - start) * fractions


def _stacked(values: Sequence[Any], shape: tuple[int, ...]) -> Array:
    stack = np.empty((len(values), *shape))
    for row, each in enumerate(values):
        stack[row] = each
    return stack


def spans_of(form: WeakForm) -> Spans:
    """The reference domain."""
    geometry = form.equation.geometry
    return dict.fromkeys(form.axes, (0.0, 1.0)) | {"x": (geometry.x0, geometry.x1)}


def data_formulas(form: WeakForm) -> list[Node]:
    """The integrands and the sides' data."""
    sides = side_formulas(form).values()
    return at_its_level(
        form, [*form.residual.formulas.values(), *resistances(form), *chain(*sides)]
    )


def at_its_level(form: WeakForm, formulas: list[Node]) -> list[Node]:
    """With p near the data's values, where a function holds both it and the coordinates."""
    mixed = ordered(formulas, lambda n: STATE[0] in n.variables and n.variables & {*form.axes})
    if all(node.operation in POLYNOMIAL for node in mixed):
        return formulas
    with np.errstate(all="ignore"):
        values = at_data(variable("p"), form.equation)
    level = float(np.mean(values)) if len(values) else 0.0
    return substitute_all(
        formulas, {STATE[0]: (variable(STATE[0]) / 10 + 1) * level} if level else {}
    )


def resistances(form: WeakForm) -> list[Node]:
    """One over each polynomial factor of the diffusivity, such as a radius. They may peak."""
    found, waiting = [], [form.jacobian.formulas.get((1, 1), ONE)]
    while waiting:
        if (node := waiting.pop()).operation in ("mul", "square"):
            waiting += node.arguments
        elif node.variables and node.variables <= {*form.axes} and is_polynomial(node):
            found.append(ONE / node)
    return list(dict.fromkeys(found))


def side_formulas(form: WeakForm) -> dict[str, list[Node]]:
    """The data of the sides along which they vary, with the `constant_coordinates` put in."""
    found = {}
    for side, condition in form.equation.boundary.items():
        pieces = [(p.value, p.where, p.at_least, p.at_most) for p in condition.parts]
        given = dict.fromkeys([condition.value, *(each for piece in pieces for each in piece)])
        formulas = [form.mapped(each) for each in given if each.variables]
        if any(each.variables.intersection(form.axes) for each in formulas):
            found[side] = substitute_all(formulas, constant_coordinates(form, side))
    return found


def constant_coordinates(form: WeakForm, side: str) -> dict[str, Node]:
    """Those that are constant on a side."""
    equation, geometry = form.equation, form.equation.geometry
    if side in ENDS:
        return {"x": constant(geometry.x1 if side == "right" else geometry.x0)}
    if not equation.has_triangles:
        axis = "eta" if side in ("front", "back") else form.axes[-1]
        return {axis: constant(side in ("top", "back"))}
    across = zip(form.axes[1:], side_grid(geometry, equation.section, side)[1:], strict=True)
    return {axis: constant(at.flat[0]) for axis, at in across if np.ptp(at) < SAME}


def outside_conditions(nodes: Sequence[Node], formulas: Sequence[Node]) -> list[Node]:
    """Of the `ordered` nodes, the comparisons and those whose values reach a formula otherwise."""
    reached = set(formulas)
    for node in reversed(nodes):
        if node.operation in COMPARISONS:
            reached.add(node)
        elif node in reached:
            reached.update(node.arguments)
    return [node for node in nodes if node in reached]


def smooth_variables(formulas: Sequence[Node]) -> frozenset[str]:
    """Those that the formulas hold other than through fields that are constant on each cell."""
    nodes, reached = ordered(formulas), set(formulas)
    for node in reversed(nodes):
        is_steps = isinstance(node.value, FieldLookup) and not node.value.field.nodal
        if node in reached and not is_steps:
            reached.update(node.arguments)
    return frozenset(node.value for node in reached if node.operation == "variable")


def is_opaque(node: Node) -> bool:
    """Whether it looks up a function of the user's, about which nothing is known."""
    return node.operation == "data" and not isinstance(node.value, FieldLookup)
