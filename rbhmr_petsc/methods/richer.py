"""The solution in a richer space, whose distance estimates the error against the PDE.

It takes the residual there and one step of Newton's method, unless the equation's nonlinearity
spoils that step. The step is taken in low rank where that costs less.
"""

from __future__ import annotations

import math

from ..arrays import ROUNDING
from ..fem.adaptivity.survey.wells import amplification
from ..fem.forms.discretisation import Discretisation
from ..fem.forms.sampling import Sampler
from ..fem.forms.weak_form import STATE, Integrands
from ..fem.functionals.seminorm import shared_seminorm
from ..fem.spaces.expansion import Expansion
from ..runtime.team import Team
from ..solvers.full_newton import full_newton
from ..solvers.nested import CHEAP_NODES
from ..solvers.start import with_free_values
from . import costs
from .enriched.correction import corrected

_AMPLIFICATION = 1e-4  # of the tolerance, where a residual may stand for so much larger an error
_SAMPLED_LINES, _MOST_STEPS = 32, 80


def richer_solution(
    team: Team,
    rich: Discretisation,
    p: Expansion,
    tolerance: float,
    seed: int,
    is_rough: bool = True,
) -> tuple[Expansion, float]:
    """That solution, and its H¹ distance from p.

    It is right to the relative `tolerance`, or if it `is_rough` to a tenth of that distance.
    Raises NewtonFailure.
    """
    team.monitor.progress(f"estimating the error on {rich.label}")
    by_modes, p = costs.takes_modes(team, rich, p), p.interpolated(rich.x, rich.section)
    most_steps = None
    if tight := tightened(team, rich, p, tolerance):
        most_steps = _MOST_STEPS if rich.size <= CHEAP_NODES else None  # which takes an LU
        tolerance, is_rough = tight, False
    reduction = 0.1 * is_rough
    found, before = with_free_values(rich, p), math.inf
    floor = tolerance * shared_seminorm(team, rich, p) if by_modes else 0.0
    while True:
        if by_modes:
            found, rest = corrected(team, rich, found, floor, seed)
        else:
            solved = full_newton(team, rich, found, tolerance, False, most_steps, reduction)
            found, rest, floor = solved.p, solved.accuracy * solved.size, tolerance * solved.size
        distance = shared_seminorm(team, rich, found - p)
        # The start takes up what the nodal Dirichlet data missed within one layer of nodes. In a
        # thin cell that can outweigh the error, and one step may leave too much of it.
        if not (
            (p.lifted or not is_rough) and 2 * max(reduction * distance, floor) < rest < before / 2
        ):
            return found, distance
        before = rest


def tightened(team: Team, rich: Discretisation, p: Expansion, tolerance: float) -> float | None:
    """The tolerance that a solve near p needs instead, if a small residual may mislead there."""
    factor = amplification(rich)
    if not team.broadcast(factor > 1 or _may_resonate(rich, p.interpolated(rich.x, rich.section))):
        return None
    return max(tolerance * _AMPLIFICATION / team.broadcast(factor), ROUNDING)


def _may_resonate(rich: Discretisation, p: Expansion) -> bool:
    """Whether the Jacobian may have a mode near zero, which a rough correction passes over.

    That takes a supply which grows with p, a drift which can pile p up, or no side that holds p.
    """
    equation = rich.form.equation
    if equation.spring is None and not any(side.prescribes for side in equation.boundary.values()):
        return True
    for region in rich.regions:
        entries = region.jacobian.formulas
        # Wells across triangles are not searched for.
        drifts = [
            f
            for (i, j), f in entries.items()
            if i and not j or (j > 1 and not (i or rich.section.lines))
        ]
        if any(each.variables.isdisjoint(STATE) for each in drifts):
            return True
        if (0, 0) in entries:
            lines = (each.spread(_SAMPLED_LINES) for each in (region.along, region.across))
            if (Sampler(region, p)(Integrands({0: entries[0, 0]}), *lines)[0] < 0).any():
                return True
    return False
