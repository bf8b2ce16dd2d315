"""Newton's method for a steady system, on a SNES of its own."""

from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc

from ..systems.system import System
from .control import Control


class Newton(Control):
    """Solves F(x) = 0. After a failure, `reached` is the last iterate."""

    def __init__(self, system: System, tolerance: float, reduction: float = 0.0) -> None:
        self._start, snes = system.vector(), system.scope.own(PETSc.SNES().create(system.team.comm))
        snes.setFunction(self._function, system.vector())
        snes.setJacobian(lambda _, *arguments: self.jacobian(*arguments), system.matrix)
        super().__init__(system, snes, tolerance, reduction)
        self.reached = self.damping.trial

    def solve(self, x: Any, most_steps: int | None = None) -> int:
        """Improve x in place and return the number of steps; on failure x is left unchanged."""
        x.copy(self._start)
        self.step_limit = most_steps
        if failure := self.run(lambda: self.snes.solve(None, x)):
            x.copy(self.reached)
            self._start.copy(x)
            with self.system.team.together():
                raise failure
        self.update_scales(x)
        if not np.isfinite(self.accuracy):  # the user's options ended it before any measurement
            self.jacobian(x, self.system.matrix, self.system.matrix)
            self.ksp.setOperators(self.system.matrix)
            if (norm := self.evaluate(x, self.damping.residual)) < np.inf:
                self.accuracy = self.damping.measured(norm) / (self.scales[0] or 1.0)
        return int(self.snes.getIterationNumber())

    def correct(self, x: Any) -> bool:
        """Try for the `reduction` by two steps with the preconditioner alone, and say if it worked.

        That needs no Jacobian. The second step measures what the first has left.
        """
        system, damping, lengths, norms = self.system, self.damping, [], []
        x.copy(damping.trial)
        with system.team.together():
            system.linearise(x)
        self.ksp.setOperators(system.matrix)
        for _ in range(2):
            if not system.is_nearly_solved:
                return False
            norms.append(self.evaluate(damping.trial, damping.residual))
            if not norms[-1] < np.inf:
                return False
            lengths.append(damping.preconditioned())
            damping.trial.axpy(-1.0, damping.correction)
        goal, rest = self.reduction * lengths[0], lengths[1]
        if not (rest <= goal < np.inf and norms[1] <= self.reduction * norms[0]):
            return False
        damping.trial.copy(x)
        self.scales = system.scales(x)
        self.goal, self.accuracy = (each / (self.scales[0] or 1.0) for each in (goal, rest))
        return True

    def _function(self, _snes: Any, x: Any, out: Any) -> None:
        self.residual(x, out, lambda: self.system.residual(self.system.local_rows(x)))
