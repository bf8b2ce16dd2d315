"""From a checked document to the equation that it states."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..errors import InputError, shown
from ..formulas.curves import Curve
from ..formulas.graph import ZERO, Node, variable
from .boundary import read_boundary
from .data import Field
from .domain import read_domain
from .equation import Equation
from .files.document import Document
from .language.namespace import Namespace
from .language.reader import Reader
from .manufactured import derived_source
from .outputs import read_outputs
from .sections import Section
from .values import as_list


def state_equation(
    document: Document,
    fields: Mapping[str, Field],
    section: Section | None,
    curves: Mapping[str, Curve],
) -> Equation:
    """The equation, with every default filled in."""
    names = Namespace(document.get("define", {}), fields, curves, 2 if section is None else 3)
    geometry = read_domain(document.get("domain", {}), names, section)
    reader = Reader(names, fields, geometry)
    table = document.get("equation", {})
    flux = _flux(table, reader)
    reaction, source, exact, initial = (
        reader.formula(f"[equation] {key}", key, table[key]) if key in table else None
        for key in ("reaction", "source", "exact", "initial")
    )
    boundary = read_boundary(document.get("boundary", {}), reader, section, exact or ZERO)
    if source is None and exact is not None:
        try:
            source = derived_source(exact, flux, reaction or ZERO, reader)
        except InputError as error:
            raise InputError(
                f"[equation] exact: no source can be derived from it: {error}. "
                "Change that, or give 'source' yourself"
            ) from None
    return Equation(
        geometry=geometry,
        flux=tuple(map(reader.with_fields, flux)),
        reaction=reader.with_fields(reaction or ZERO),
        source=reader.with_fields(source or ZERO),
        boundary=boundary,
        exact=exact,
        initial=initial and reader.with_fields(initial),
        section=section,
        outputs=read_outputs(document.get("outputs", {}), reader, section),
        tables=curves,
    ).bound(names.parameters)


def _flux(table: Mapping[str, Any], reader: Reader) -> tuple[Node, ...]:
    """The components of a, from either of the two keys that give it."""
    axes = reader.axes
    form = f"flux = [{', '.join(f'a_{axis}' for axis in axes)}]"
    if ("diffusivity" in table) == ("flux" in table):
        raise InputError(f"[equation]: give exactly one of diffusivity = d and {form}")
    if "diffusivity" in table:
        if isinstance(table["diffusivity"], list):
            example = ", ".join(f'"d{axis}*p_{axis}"' for axis in axes)
            raise InputError(
                "[equation] diffusivity: give one value; for an anisotropic medium write "
                f"flux = [{example}] instead"
            )
        diffusivity = reader.formula("[equation] diffusivity", "flux", table["diffusivity"])
        return tuple(diffusivity * variable(f"p_{axis}") for axis in axes)
    entries = as_list(table["flux"])
    if entries is None or len(entries) != len(axes):
        count = "two" if len(axes) == 2 else "three"
        raise InputError(
            f"[equation] flux: give {count} values, {form}, not {shown(table['flux'])}"
        )
    return tuple(
        reader.formula(f"[equation] flux, a_{axis}", "flux", entry)
        for axis, entry in zip(axes, entries, strict=True)
    )
