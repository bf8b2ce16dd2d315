"""From a checked document to the equation that it states."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from ..formulas.graph import ZERO, Node, data, substitute, variable
from .data import Field, FieldLookup, UserFunction
from .document import Document
from .domain import read_domain
from .equation import SIDES, Condition, Equation
from .language import VARIABLES
from .manufactured import derived_source
from .namespace import Namespace, field_variable
from .values import as_pair, located, shown

_X, _Y = variable("x"), variable("y")
_PLACE = ("x", "y")
_RULES = {
    "source": "the source depends on x and y alone; move the term to 'reaction', sign reversed",
    "initial": "the initial guess depends on x and y alone",
    "exact": "the exact solution is a formula in x and y alone, with no fields",
    "dirichlet": "Dirichlet data depend on x and y alone; a Robin condition is 'neumann'",
    "neumann": "flux data depend on x, y and p alone",
}


def state_equation(document: Document, fields: Mapping[str, Field]) -> Equation:
    """The equation, with every default filled in."""
    table, sides = document.get("equation", {}), document.get("boundary", {})
    reader = _Reader(document, fields)
    flux = reader.flux(table)
    reaction, source, exact, initial = (
        reader.formula(f"[equation] {key}", key, table[key]) if key in table else None
        for key in ("reaction", "source", "exact", "initial")
    )
    boundary = {side: Condition(True, exact or ZERO) for side in SIDES}
    for side, condition in sides.items():
        [(kind, value)] = condition.items()
        formula = reader.formula(f"[boundary] {side}.{kind}", kind, value)
        boundary[side] = Condition(kind == "dirichlet", reader.with_fields(formula))
    if source is None and exact is not None:
        try:
            source = derived_source(exact, flux, reaction or ZERO, reader.geometry)
        except InputError as error:
            raise InputError(
                f"[equation] exact: no source can be derived from it: {error}. "
                "Change that, or give 'source' yourself"
            ) from None
    return Equation(
        geometry=reader.geometry,
        flux=(reader.with_fields(flux[0]), reader.with_fields(flux[1])),
        reaction=reader.with_fields(reaction or ZERO),
        source=reader.with_fields(source or ZERO),
        boundary=boundary,
        exact=exact,
        initial=initial and reader.with_fields(initial),
    )


class _Reader:
    """Turns the value of a key into a formula, by the rules for that key."""

    def __init__(self, document: Document, fields: Mapping[str, Field]) -> None:
        self._names = Namespace(document.get("define", {}), fields)
        self.geometry = geometry = read_domain(document.get("domain", {}), self._names)
        eta = (_Y - geometry.lower) / geometry.width
        self._lookups = {
            field_variable(name): data(FieldLookup(field, geometry.x0, geometry.x1), _X, eta)
            for name, field in fields.items()
        }

    def formula(self, place: str, key: str, value: Any) -> Node:
        """The formula, in which each field is still a variable."""
        if callable(value) and key in ("source", "initial", "dirichlet"):
            return data(UserFunction(value, place), _X, _Y)
        variables = {"neumann": (*_PLACE, "p")}.get(key, _PLACE if key in _RULES else VARIABLES)
        allowed = {*variables, *(() if key == "exact" else self._lookups)}
        with located(place):
            return self._names.formula(value, allowed, _RULES.get(key, ""))

    def with_fields(self, formula: Node) -> Node:
        """The formula with its fields looked up at (x, y)."""
        return substitute(formula, self._lookups)

    def flux(self, table: Mapping[str, Any]) -> tuple[Node, Node]:
        """(a_x, a_y), from either of the two keys that give it."""
        if ("diffusivity" in table) == ("flux" in table):
            raise InputError(
                "[equation]: give exactly one of diffusivity = d and flux = [a_x, a_y]"
            )
        if "diffusivity" in table:
            if isinstance(table["diffusivity"], list):
                raise InputError(
                    "[equation] diffusivity: give one value; for an anisotropic medium write "
                    'flux = ["dx*p_x", "dy*p_y"] instead'
                )
            diffusivity = self.formula("[equation] diffusivity", "flux", table["diffusivity"])
            return diffusivity * variable("p_x"), diffusivity * variable("p_y")
        if (pair := as_pair(table["flux"])) is None:
            raise InputError(
                f"[equation] flux: give two values, flux = [a_x, a_y], not {shown(table['flux'])}"
            )
        return (
            self.formula("[equation] flux, a_x", "flux", pair[0]),
            self.formula("[equation] flux, a_y", "flux", pair[1]),
        )
