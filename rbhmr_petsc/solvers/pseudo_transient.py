"""Pseudo-transient continuation: implicit Euler steps of ∂p/∂t = −F(p) towards the steady state.

PETSc's TSPSEUDO takes one undamped Newton step for each time step and stops on the residual,
which fails where coefficients span many orders of magnitude; docs/newton.md has the figures.
"""

from __future__ import annotations

from typing import Any

from petsc4py import PETSc

from .newton import Newton, NewtonFailure

_MOST_STEPS, _MOST_REJECTIONS = 40, 8  # by then the time step has changed by 1e7 or more
_FIRST_SHIFT = 0.02  # of the mean diagonal: a time step of some tens of cell diffusion times
_NEWTON_STEPS, _EASY_NEWTON_STEPS = 12, 4  # in one time step
_BOLD, _CAUTIOUS = 8, 2  # factors on the time step
_STEPS_A_TRY = 4  # time steps between two tries at the steady equation


def newton_or_pseudo_transient(newton: Newton, x: Any) -> int:
    """Newton's method, and pseudo-time where that fails. Returns the last solve's steps."""
    try:
        return newton.solve(x)
    except NewtonFailure as error:
        failure = error
    shift, accepted, rejected = _first_shift(newton, x), 0, 0
    while accepted < _MOST_STEPS and rejected < _MOST_REJECTIONS:
        try:
            steps = newton.solve(x, shift, _NEWTON_STEPS)
        except NewtonFailure:
            shift, rejected = shift * _BOLD, rejected + 1
            continue
        shift /= _BOLD if steps <= _EASY_NEWTON_STEPS else _CAUTIOUS
        accepted += 1
        if accepted % _STEPS_A_TRY == 0:
            try:
                return newton.solve(x)
            except NewtonFailure:
                continue
    with newton.team.together():
        raise type(failure)(str(failure))


def _first_shift(newton: Newton, x: Any) -> float:
    """The inverse of the first time step; from the residual if the Jacobian is 0."""
    system = newton.system
    rows = system.local_rows(x)
    system.fill_jacobian(rows)
    largest = system.team.max(abs(system.residual(rows)).max())
    system.matrix.assemble()
    diagonal = system.vector()
    system.matrix.getDiagonal(diagonal)
    typical = diagonal.norm(PETSc.NormType.NORM_1) / diagonal.getSize()
    return float(_FIRST_SHIFT * typical if typical > 0 else largest)
