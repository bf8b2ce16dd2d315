"""What users read off a solution: the flows, the entries of [outputs], and where caps hold."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..fem.forms.discretisation import Discretisation
from ..fem.functionals.flows import flows
from ..fem.functionals.integrals import Integral, integrate
from ..fem.functionals.locate import locate
from ..fem.functionals.pointwise import evaluate_at
from ..fem.spaces.expansion import Expansion
from ..problem.equation import Output
from ..runtime.team import Team
from . import remarks
from .options import Options

KEYS = ("inflow", "inflow_parts", "source", "reaction", "balance", "outputs", "limits")
_EMPIRICAL_TOL = 1e-5  # the empirical quadrature's own error is below this


def readings(
    team: Team, discretisation: Discretisation, p: Expansion, best: Expansion, options: Options
) -> dict[str, Any]:
    """The report's `KEYS`. Flows come from `best`, which is p before its last modes were cut."""
    is_tight = (options.tol or 1.0) < _EMPIRICAL_TOL and not options.no_bound
    exact = is_tight or options.accuracy is not None or not options.traits.reduced
    found = flows(team, discretisation, best, exact)
    outputs = {
        name: _value(team, discretisation, p, output, exact)
        for name, output in discretisation.form.equation.outputs.items()
    }
    for note in (
        *remarks.part_notes(discretisation, options.accuracy is None),
        *remarks.table_notes(discretisation, p),
    ):
        team.monitor.note(note)
    limits = remarks.limits(discretisation, p)
    values = found.inflow, found.parts, found.source, found.reaction, found.balance, outputs, limits
    return dict(zip(KEYS, values, strict=True))


def _value(
    team: Team, discretisation: Discretisation, p: Expansion, output: Output, exact: bool
) -> float:
    geometry = discretisation.geometry
    if output.point is not None:
        _, place = locate(geometry, [np.array(at) for at in output.point])
        return float(evaluate_at(p, [discretisation.form.mapped(output.formula)], *place)[0])
    integral = Integral(p, output.side, team, exact)
    total, size = integrate(integral, geometry, output.formula, output.side)
    if output.kind == "integral":
        return total
    if not size and geometry.axisymmetric:  # the axis has no area, so take the mean along it
        plane = replace(geometry, axisymmetric=None)
        total, size = integrate(integral, plane, output.formula, output.side)
    return total / size if size else np.nan
