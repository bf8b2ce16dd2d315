"""The choice between the modes and the full solver, by counts of operations.

An *operation* is one arithmetic step on one entry of an array. The counts hold in any dimension,
within a factor of 2 or so. No clock is read, so a run repeats exactly, on any number of ranks.
"""

from __future__ import annotations

import math

from ..fem.forms.discretisation import Discretisation
from ..fem.spaces.expansion import Expansion
from ..runtime.memory import Size, full_solve_fits
from ..runtime.team import Team
from ..systems.separable import is_separable

QUICK, BEARABLE = 1e9, 2e10  # work that is not worth saving; and the most for a check or a pass
_CHANNEL = 20  # for each channel of the weak form at a Gauss point, in one pass over the mesh
_PASSES = 18  # in a full solve from a coarser solution
_NOT_SEPARABLE = 5  # times as many, where fast diagonalisation does not serve
_SPARSE_ENTRY = 300  # to assemble and precondition an entry of the full Jacobian, at degree 1
_CALLS = 2e7  # the interpreter's share of a step or a solve, whatever the mesh
_FACTOR_ENTRY = 4000  # for each value of a coefficient or a mode: the rule and the error's profiles
_BLOCK_ENTRY = 100  # to assemble and store an entry of the reduced Jacobian
_PRODUCT = 0.1  # a multiplication inside a product of dense matrices
_STEPS, _SURPLUS = 3, 1.5  # of a usual solve: its steps, and its modes over those that it keeps


def pass_cost(discretisation: Discretisation) -> float:
    """Of one residual, or one product with the Jacobian, over all Gauss points."""
    return _CHANNEL * discretisation.domain.channels * math.prod(discretisation.shape)


def full_cost(discretisation: Discretisation) -> float:
    """Of the full solver."""
    x, section = discretisation.x, discretisation.section
    assembly = _SPARSE_ENTRY * x.nonzeros * section.nonzeros if discretisation.degree == 1 else 0
    return _CALLS + _PASSES * pass_cost(discretisation) + assembly


def step_cost(discretisation: Discretisation, modes: float) -> float:
    """Of one enrichment step that ends with `modes` modes."""
    x, width = discretisation.x, _SURPLUS * modes
    entry = _BLOCK_ENTRY + _PRODUCT * width * x.nonzeros / x.size
    factors = _FACTOR_ENTRY * width * (x.size + discretisation.section.size)
    return _CALLS + factors + x.nonzeros * width**2 * entry


def takes_modes(
    team: Team, discretisation: Discretisation, near: Expansion | None, usual_rank: int = 10
) -> bool:
    """Whether a solution `near` that one is found by modes: if they pay, or nothing else fits."""
    equation = discretisation.form.equation
    if equation.steep or equation.lagged:  # the modes' estimate needs a tamer Jacobian
        return not full_solve_fits(team, Size.of(discretisation))
    modes = near.mode_count if near else usual_rank
    if modes_pay(discretisation, modes) or not full_solve_fits(team, Size.of(discretisation)):
        return True
    if (
        not modes_pay(discretisation, modes, _STEPS / _NOT_SEPARABLE)
        or full_cost(discretisation) < QUICK
    ):
        return False
    return not is_separable(team, discretisation, near or discretisation.lifting)


def modes_pay(
    discretisation: Discretisation, modes: int, steps: float = _STEPS, slack: float = 0.0
) -> bool:
    """Whether so many `steps` cost less than a full solve, for a solution of rank `modes`.

    The modes are also preferred where both ways together cost less than `slack`.
    """
    full = full_cost(discretisation)
    return steps * step_cost(discretisation, modes) <= max(full, slack - full)
