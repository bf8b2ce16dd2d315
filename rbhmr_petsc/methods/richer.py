"""The solution in a richer space, whose distance estimates the error against the PDE.

It takes the residual there and one step of Newton's method, unless the equation's nonlinearity
spoils that step. The step is taken in low rank where that costs less.
"""

from __future__ import annotations

import math

from ..fem.forms.discretisation import Discretisation
from ..fem.functionals.seminorm import shared_seminorm
from ..fem.spaces.expansion import Expansion
from ..runtime.team import Team
from ..solvers.full_newton import full_newton
from ..solvers.start import with_free_values
from . import costs
from .enriched.correction import corrected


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
    reduction = 0.1 * is_rough
    found, before = with_free_values(rich, p), math.inf
    floor = tolerance * shared_seminorm(team, rich, p) if by_modes else 0.0
    while True:
        if by_modes:
            found, rest = corrected(team, rich, found, floor, seed)
        else:
            solved = full_newton(team, rich, found, tolerance, reduction=reduction)
            found, rest, floor = solved.p, solved.accuracy * solved.size, tolerance * solved.size
        distance = shared_seminorm(team, rich, found - p)
        # The start takes up what the nodal Dirichlet data missed within one layer of nodes. In a
        # thin cell that can outweigh the error, and one step may leave too much of it.
        if not (
            (p.lifted or not is_rough) and 2 * max(reduction * distance, floor) < rest < before / 2
        ):
            return found, distance
        before = rest
