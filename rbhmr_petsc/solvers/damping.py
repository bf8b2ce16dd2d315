"""Deuflhard's natural monotonicity test, which does not depend on the units of the equation.

A step is accepted when it shrinks the Newton correction: the next step, taken with this one's
Jacobian. The same correction estimates the error that remains.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..errors import LinearFailure, NewtonFailure, SolverError, UndefinedStart
from ..systems.system import System

LOOSE = 3e-2  # the tolerance of a linear solve that has only to give a direction or a length
_SMALLEST_DAMPING = 1e-10  # a dry soil's first step can be that much too long
_UNSOLVED = 0.9  # of the residual: what a linear solve that achieved nothing leaves


def contracts(correction: Any, step: Any, damping: float) -> Any:
    """Whether a step of that length, scaled by `damping`, has left a short enough `correction`.

    For a linear equation that has 1 − damping of the step's length, and a quarter of the gain is
    enough.
    """
    return correction <= (1 - damping / 4) * step


class Damping:
    """The search along Newton steps. `evaluate(x, out)` sets the residual and returns its norm.

    `factor` is that of the last step, which led to the `trial` with its `residual` and its
    `correction`. `least` is the least norm of a residual so far. A step starts from at most
    `recovery` times the factor before it, and each refusal divides that by a number within
    `retreats`.
    """

    def __init__(
        self,
        system: System,
        ksp: Any,
        evaluate: Callable[[Any, Any], float],
        recovery: float = 4.0,
        retreats: tuple[float, float] = (2.0, 10.0),
    ) -> None:
        self._system, self._ksp, self._evaluate = system, ksp, evaluate
        self._recovery, self._retreats = recovery, retreats
        self._pc = system.scope.own(ksp.getPC())
        self.trial, self.residual, self.correction, self._defect = (
            system.vector() for _ in range(4)
        )
        self.factor, self.least = 1.0, np.inf

    def search(self, x: Any, step: Any, length: float, start: float, is_tiny: bool) -> float:
        """Find the `factor` for x − step, and return the length of the correction there.

        `start` is the residual's norm at x. A step that `is_tiny` may be rounding alone, and need
        not pass the test.
        """
        krylov_steps, is_true = (
            self._ksp.getIterationNumber(),
            self._ksp.getPCSide() == PETSc.PC.Side.RIGHT,
        )
        unsolved = is_true * self._ksp.getResidualNorm() / (start or 1.0)
        factor, norm = min(1.0, self._recovery * self.factor), 0.0
        while np.isfinite(length) and factor >= _SMALLEST_DAMPING:
            self.trial.waxpy(-factor, step, x)
            norm = self._evaluate(self.trial, self.residual)
            rest = (
                self._rest(norm, factor * length, krylov_steps, unsolved)
                if norm < np.inf
                else np.inf
            )
            if rest == np.inf:
                factor /= self._recovery
                continue
            # A few nearly degenerate cells can spoil the correction while the residual falls.
            falls = norm < self.least / 2
            if contracts(rest, length, factor) or falls or (is_tiny and factor == 1):
                self.factor = factor
                return rest
            self.correction.axpy(factor - 1, step)
            # The best factor, were the residual quadratic along the step.
            best = factor**2 * length / (2 * self._system.h1_norm(self.correction))
            factor /= float(np.clip(np.divide(factor, best), *self._retreats))
        if not norm < np.inf:
            raise UndefinedStart(
                "every step leads to a NaN; check the equation's sqrt, log and divisions"
            )
        raise NewtonFailure("no step brings Newton's method closer to a solution")

    def preconditioned(self) -> float:
        """Set the `correction` by the preconditioner alone, and return its length."""
        self._pc.apply(self.residual, self.correction)
        return self._system.h1_norm(self.correction)

    def measured(self, norm: float) -> float:
        """Solve for the `correction` to a `residual` of this norm, and return its length."""
        system, ksp = self._system, self._ksp
        if system.solved_directly:
            size = self.preconditioned()
        else:
            tolerance, ksp.rtol = ksp.rtol, max(ksp.rtol, LOOSE)
            ksp.solve(self.residual, self.correction)
            ksp.rtol = tolerance
            if ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT:
                raise unconverged(system, linear=True)
            size = system.h1_norm(self.correction)
        if ksp.getConvergedReason() < 0 or not np.isfinite(size):
            return np.inf
        # A bad preconditioner can pass its own test with a tiny correction that solves nothing.
        system.matrix.mult(self.correction, self._defect)
        self._defect.axpy(-1.0, self.residual)
        if self._defect.norm() > _UNSOLVED * norm:
            raise unconverged(system, linear=True)
        return size

    def _rest(self, norm: float, length: float, krylov_steps: int, unsolved: float) -> float:
        """The size of the correction after a step of this length.

        Where a good preconditioner shows that it has halved, that serves. The Krylov steps that
        it needed say by how much it may be out. Where it is far too stiff it hides an error, but
        the share of the residual that the linear solve left `unsolved` does not.
        """
        if self._system.has_near_inverse and norm < self.least:
            rest = max(self.preconditioned() * max(krylov_steps, 1) ** 0.5, unsolved * length)
            if rest <= length / 2:
                return rest
        return self.measured(norm)


def has_limits(system: System) -> bool:
    """Whether the user's options limit the steps of the system's solvers."""
    prefix = system.team.prefix + system.prefix
    return any(PETSc.Options().hasName(prefix + name) for name in ("snes_max_it", "ksp_max_it"))


def unconverged(system: System, linear: bool) -> SolverError:
    """The error for a solver that has run out of steps. No other try undoes the user's limits."""
    solver = "the Krylov solver" if linear else "Newton's method"
    text = f"{solver} did not converge on the {system.name} system"
    if has_limits(system):
        prefix = system.team.prefix + system.prefix
        names = f"-{prefix}snes_max_it and -{prefix}ksp_max_it"
        return SolverError(f"{text} within the limits given; raise {names}")
    return LinearFailure(text) if linear else NewtonFailure(text)
