"""A system in time, B(p)′ + F(p) = 0, stepped by PETSc's TS with our Newton's method."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..errors import NewtonFailure
from ..systems.system import System
from .accuracies import PROMPT_STEPS
from .control import Control
from .newton import Newton


class TimeStepper(Control):
    """An implicit `method` of TS, which starts with this `step` and solves each to `tolerance`.

    TS shortens a step whose solve fails, up to `most_failures` times in all. It changes the step
    for no other reason, unless `-ts_adapt_type` says so. Options have the system's prefix.
    """

    def __init__(
        self,
        system: System,
        step: float,
        tolerance: float,
        method: str = "beuler",
        most_failures: int = 12,
    ) -> None:
        system.team.checkpoint()
        self.ts = ts = system.scope.own(PETSc.TS().create(system.team.comm))
        ts.setType(method)
        ts.setEquationType(PETSc.TS.EquationType.IMPLICIT)
        ts.setIFunction(self._function, system.vector())
        ts.setIJacobian(self._jacobian, system.matrix)
        ts.setTimeStep(step)
        ts.setMaxSNESFailures(most_failures)
        ts.setMaxStepRejections(most_failures)
        ts.setErrorIfStepFails(False)
        system.scope.default_options(system.team.prefix + system.prefix, {"ts_adapt_type": "none"})
        super().__init__(system, ts, tolerance)

    def advance(self, x: Any, end: float | None = None) -> None:
        """Take x to the time `end`, or else one step. Raises NewtonFailure on every rank."""
        ts, final = self.ts, PETSc.TS.ExactFinalTime
        ts.setMaxTime(PETSc.INFINITY if end is None else end)
        ts.setMaxSteps(ts.getStepNumber() + 1 if end is None else np.iinfo("i").max)
        ts.setExactFinalTime(final.STEPOVER if end is None else final.MATCHSTEP)
        if failure := self.run(lambda: ts.solve(x)):
            with self.system.team.together():
                raise failure

    def _function(self, _ts: Any, _time: float, x: Any, rate: Any, out: Any) -> None:
        system = self.system

        def rows() -> Array:  # the storage is linear in p, and the lifting is at rest
            stored = system.stored(system.local_rows(rate), lifted=False)
            return stored + system.residual(system.local_rows(x))

        self.residual(x, out, rows)

    def _jacobian(self, _ts: Any, _t: float, x: Any, _rate: Any, shift: float, *mats: Any) -> None:
        self.jacobian(x, mats[0], mats[1], shift)


def newton_or_pseudo_time(
    newton: Newton, x: Any, first: float = 50.0, tries: int = 10, steps: int = 4
) -> int:
    """Newton's method; and where that fails, up to so many `tries` after so many `steps` in time.

    The `first` step is that many diffusion times of a cell, and each grows by as much as it was
    easy. Returns the Newton steps of the last try.
    """
    try:
        return newton.solve(x)
    except NewtonFailure as error:
        failure = error
    stepper = TimeStepper(newton.system, first * _cell_time(newton.system, x), newton.tolerance)
    stepper.step_limit = PROMPT_STEPS
    for _ in range(tries):
        try:
            for _ in range(steps):
                stepper.advance(x)
                ease = PROMPT_STEPS / max(stepper.snes.getIterationNumber(), 1)
                stepper.ts.setTimeStep(2 * ease * stepper.ts.getTimeStep())
        except NewtonFailure:
            break
        with suppress(NewtonFailure):
            return newton.solve(x)
    with newton.system.team.together():
        raise type(failure)(str(failure))


def _cell_time(system: System, x: Any) -> float:
    """The mass over the Jacobian's diagonal; where that is 0, the time in which p moves by 1."""
    diagonal, rows = system.vector(), system.local_rows(x)
    with system.team.together(), np.errstate(all="ignore"):
        system.linearise(x)
        system.matrix.getDiagonal(diagonal)
        ones = system.local_rows(system.vector(np.ones(diagonal.getLocalSize())))
        parts = system.stored(ones, lifted=False), diagonal.array_r, system.residual(rows)
        mass, *rates = system.team.sum([np.abs(each).sum() for each in parts])
    return float(mass / next((rate for rate in rates if 0 < rate < np.inf), mass))
