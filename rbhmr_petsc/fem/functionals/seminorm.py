"""The H¹ seminorm of an expansion of any rank."""

from __future__ import annotations

from dataclasses import replace

from ...formulas.graph import ZERO, variable
from ...runtime.team import Team
from ..forms.discretisation import Discretisation
from ..forms.weak_form import STATE
from ..norms.physical import h1_seminorm, magnitude
from ..spaces.expansion import Expansion
from .integrals import Integral


def shared_seminorm(team: Team, discretisation: Discretisation, p: Expansion) -> float:
    """The same on all ranks. Collective.

    The factors' products cost the square of the rank. With few points along x for each term, a
    pass over the mesh is cheaper, and the ranks share it.
    """
    if 2 * discretisation.shape[0] > 5 * p.x.shape[1] or not (size := team.broadcast(magnitude(p))):
        return team.broadcast(h1_seminorm(discretisation, p))
    square = ZERO
    for (i, j), weight in discretisation.form.metric.formulas.items():
        if i:
            square += weight * (2 - (i == j)) * variable(STATE[i]) * variable(STATE[j])
    return size * abs(Integral(replace(p, x=p.x / size), None, team).of({0: square})[0]) ** 0.5
