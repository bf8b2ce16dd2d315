"""Pseudo-transient continuation, for starts from which Newton's method fails."""

from __future__ import annotations

from typing import Any

from petsc4py import PETSc

from .newton import Newton, NewtonFailure

_MOST_STEPS = 80
_MOST_REJECTIONS = 12


def solve_patiently(newton: Newton, x: Any) -> None:
    """Try Newton's method, then implicit Euler steps of ∂p/∂t = −F(p) that grow until it works."""
    try:
        newton.solve(x)
        return
    except NewtonFailure as error:
        failure = error
    shift, accepted, rejected = _first_shift(newton, x), 0, 0
    while accepted < _MOST_STEPS and rejected < _MOST_REJECTIONS:
        try:
            steps = newton.solve(x, shift)
        except NewtonFailure:
            shift, rejected = shift * 8, rejected + 1
            continue
        shift, accepted = shift / (8 if steps <= 4 else 2), accepted + 1
        if accepted % 4 == 0 and _converges(newton, x):
            return
    with newton.team.together():
        raise type(failure)(str(failure))


def _converges(newton: Newton, x: Any) -> bool:
    try:
        newton.solve(x)
    except NewtonFailure:
        return False
    return True


def _first_shift(newton: Newton, x: Any) -> float:
    """A time step of some tens of cell diffusion times, or from the residual if J is 0."""
    system = newton.system
    rows = system.local_rows(x)
    system.fill_jacobian(rows)
    largest = system.team.max(abs(system.residual(rows)).max())
    system.matrix.assemble()
    diagonal = system.vector()
    system.matrix.getDiagonal(diagonal)
    typical = diagonal.norm(PETSc.NormType.NORM_1) / diagonal.getSize()
    return float(0.02 * typical if typical > 0 else largest)
