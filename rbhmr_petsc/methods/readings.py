"""What users read off a solution: the flows, the entries of [outputs], and where caps hold."""

from __future__ import annotations

from typing import Any

from ..fem.forms.discretisation import Discretisation
from ..fem.functionals.flows import flows
from ..fem.functionals.outputs import output_named, output_of
from ..runtime.team import Team
from . import remarks
from .answer import Answer
from .options import Options

KEYS = ("inflow", "inflow_parts", "source", "reaction", "balance", "outputs", "limits")
_EMPIRICAL_TOL = 1e-5  # the empirical quadrature's own error is below this


def readings(
    team: Team, discretisation: Discretisation, answer: Answer, options: Options
) -> dict[str, Any]:
    """The report's `KEYS`. Flows come from the answer's basis, from which no mode was cut."""
    p, form = answer.expansion, discretisation.form
    is_tight = (options.tol or 1.0) < _EMPIRICAL_TOL and not options.no_bound
    exact = is_tight or options.accuracy is not None or not options.traits.reduced
    found = answer.flows or flows(team, discretisation, answer.basis or p, exact)
    found = found.without(answer.infinite)
    outputs = {
        name: answer.outputs[name][0]
        if answer.outputs
        else output_of(team, form, p, output_named(form, name), exact=exact).value
        for name in form.equation.outputs
    }
    for note in (
        *remarks.part_notes(discretisation, options.accuracy is None),
        *remarks.table_notes(discretisation, p),
    ):
        team.monitor.note(note)
    limits = remarks.limits(discretisation, p)
    inflow = found.inflow | dict.fromkeys(answer.infinite.sides)
    parts = found.parts | dict.fromkeys(answer.infinite.parts)
    values = inflow, parts, found.source, found.reaction, found.balance, outputs, limits
    return dict(zip(KEYS, values, strict=True))
