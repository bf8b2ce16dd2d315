"""What users should know about a solution's tables, parts, caps and floors."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..fem.forms.discretisation import Discretisation
from ..fem.forms.sampling import Sampler
from ..fem.forms.side_parts import SideParts
from ..fem.forms.weak_form import Integrands
from ..fem.spaces.expansion import Expansion
from ..formulas.graph import ordered
from ..problem.language.vocabulary import position
from ..problem.outline import on_points
from ..problem.values import point_text
from ..ranges import evenly

_DECIMALS = 8  # to which the search finds the end of a part
_SAMPLED_LINES = 400  # each way, so that the cost does not grow with the mesh
# Of a table's outermost interval. A solution that only reaches the end may overshoot it a little.
_BEYOND = 1e-2


def limits(discretisation: Discretisation, p: Expansion) -> dict[str, list[dict[str, Any]]] | None:
    """For each side with a cap or a floor, the stretches on which p rests on it."""
    slack = 0.0 if discretisation.constraints is None else discretisation.constraints.slack(p)
    found = {
        side: SideParts(
            discretisation.form, discretisation.x, discretisation.section, side
        ).stretches(p, slack)
        for side, condition in discretisation.form.equation.boundary.items()
        if any(part.limited for part in condition.parts)
    }
    return found or None


def part_notes(discretisation: Discretisation, is_given: bool) -> Iterator[str]:
    """A sentence for each side on which the mesh cannot follow the parts.

    Only a mesh that `is_given` is the user's to change.
    """
    geometry = discretisation.geometry
    for side, condition in discretisation.form.equation.boundary.items():
        if len(condition.parts) < 2:
            continue
        point = SideParts(
            discretisation.form, discretisation.x, discretisation.section, side
        ).end_inside_a_cell()
        if point is not None:
            place = [on_points(each, geometry, point) for each in position(geometry.dimension)]
            where = point_text(np.round(place, _DECIMALS))
            advice = "put a mesh line there, or ask for an accuracy"
            advice = (
                advice if is_given else "no mesh line can follow it, so cells were refined instead"
            )
            yield f"A part of the {side} side ends inside a cell, at {where}; {advice}."


def table_notes(discretisation: Discretisation, p: Expansion) -> Iterator[str]:
    """A sentence for each table that the equation reads beyond its ends."""
    tables = discretisation.form.equation.tables
    reached: dict[str, list[float]] = defaultdict(list)
    names = {curve: name for name, curve in tables.items()}
    for region in discretisation.regions if tables else ():
        uses = [
            node for node in ordered(region.residual.formulas.values()) if node.operation == "table"
        ]
        arguments = Integrands({node: node.arguments[0] for node in uses if node.value in names})
        lines = (
            evenly(_SAMPLED_LINES, len(each.weights)) for each in (region.along, region.across)
        )
        for node, values in Sampler(region, p)(arguments, *lines).items():
            reached[names[node.value]] += [np.nanmin(values), np.nanmax(values)]
    for name, extremes in reached.items():
        rows = tables[name].breaks
        first, last = rows[[0, -1]] + _BEYOND * (rows[[0, -1]] - rows[[1, -2]])
        low, high = min(extremes), max(extremes)
        beyond = [low] * int(low < first) + [high] * int(high > last)
        if beyond:
            yield (
                f"The table {name} runs from {rows[0]:.6g} to {rows[-1]:.6g}, but the solution "
                f"takes it to {' and '.join(f'{each:.6g}' for each in beyond)}; "
                "beyond its ends it is constant."
            )
