"""The value of a key as a formula, by the rules for that key. This needs NumPy alone."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ...formulas.graph import Node, data, substitute, variable
from ..data import Field, UserFunction, field_lookups
from ..files.document import Document
from ..files.tables import curves_of
from ..geometry import AXES, Geometry
from ..values import located
from .namespace import Namespace, field_variable
from .vocabulary import variables

# What a key may depend on, if not everything; {} stands for the coordinates.
_RULES = {
    "source": "the source depends on {} alone; move the term to 'reaction', sign reversed",
    "initial": "the initial guess depends on {} alone",
    "exact": "the exact solution is a formula in {} alone, with no fields",
    "dirichlet": "Dirichlet data depend on {} alone; a Robin condition is 'neumann'",
    "neumann": "flux data depend on {} alone",
    "where": "a part of a side is chosen by {} alone; for a limit on p use at_most or at_least",
    "at_most": "a cap depends on {} alone",
    "at_least": "a floor depends on {} alone",
}
_FUNCTION_KEYS = ("source", "initial", "dirichlet")


def read_expression(
    text: Any, document: Document, fields: Mapping[str, Field], geometry: Geometry
) -> Node:
    """An expression in a problem's names, as a formula in the coordinates, p and its gradient."""
    curves = curves_of(document.get("tables", {}))
    names = Namespace(document.get("define", {}), fields, curves, geometry.dimension)
    return names.parameters.bind(Reader(names, fields, geometry).resolved(None, "output", text))


class Reader:
    """Reads the values of a problem whose domain is known.

    The formulas keep their parameters. Checks take them through `bind`, as `geometry` has been.
    """

    def __init__(self, names: Namespace, fields: Mapping[str, Field], geometry: Geometry) -> None:
        self.names, self.bind = names, names.parameters.bind
        self.geometry = self.bind(geometry)
        self.axes = AXES[: geometry.dimension]
        lookups = field_lookups(fields, geometry)
        self._lookups = {field_variable(name): lookup for name, lookup in lookups.items()}

    def formula(self, place: str | None, key: str, value: Any) -> Node:
        """The formula, in which each field is still a variable. `place` names it in errors."""
        if callable(value) and key in _FUNCTION_KEYS:
            return data(UserFunction(value, place or key), *map(variable, self.axes))
        own = (*self.axes, "p") if key == "neumann" else self.axes
        own = own if key in _RULES else variables(len(self.axes))
        rule = _RULES.get(key, "").format(f"{', '.join(own[:-1])} and {own[-1]}")
        fields = () if key == "exact" else self._lookups
        with located(place):
            return self.names.formula(value, {*own, *fields}, rule)

    def with_fields(self, formula: Node) -> Node:
        """The formula with its fields looked up at each point."""
        return substitute(formula, self._lookups)

    def resolved(self, place: str | None, key: str, value: Any) -> Node:
        """The formula, with its fields looked up."""
        return self.with_fields(self.formula(place, key, value))
