"""What makes any SNES our Newton's method: the linear solver, the damping and the stopping test."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..errors import ExplainedFailure, NewtonFailure, SolverError, UndefinedStart
from ..runtime.petsc_objects import apply_options, refused_options
from ..systems.system import System
from .accuracies import EPSILON, HALF_THE_DIGITS, PROMPT_STEPS, ROUGH, ROUNDINGS
from .damping import LOOSE, Damping, has_limits, unconverged
from .relaxation import Relaxation

_REASON = PETSc.SNES.ConvergedReason
_DIGIT = 0.1  # one quantity is small beside another, or has clearly fallen, at this ratio
# A residual that falls from here meets rounding before its square underflows.
_SAFE_NORM = np.sqrt(np.finfo(float).tiny) / EPSILON


class Control:
    """Attaches itself to the SNES of a `driver`: that SNES itself, or a TS.

    The driver's callbacks must go through `residual` and `jacobian`. Each solve stops at the
    relative `tolerance`, or once the error is a `reduction` of its longest step, and fails after
    `most_steps`: many, since an exponential term gives way by one unit of p in each.

    After a solve, `accuracy` estimates its relative H¹ error, and `goal` is what it aimed for. The
    first exceeds the second if the solve `chatters`: a few Gauss points keep crossing a cusp of a
    coefficient, such as a soil's saturation, so that every step is damped although all are short.
    """

    def __init__(
        self,
        system: System,
        driver: Any,
        tolerance: float,
        reduction: float = 0.0,
        most_steps: int = 80,
    ) -> None:
        self.system, self._driver, self.reduction = system, driver, reduction
        self._prefix, scope = system.team.prefix + system.prefix, system.scope
        self.snes = snes = driver if isinstance(driver, PETSc.SNES) else scope.own(driver.getSNES())
        snes.setType(PETSc.SNES.Type.NEWTONLS)
        snes.setTolerances(rtol=0.0, atol=0.0, stol=tolerance, max_it=most_steps)
        driver.setOptionsPrefix(self._prefix or None)
        self.ksp = scope.own(snes.getKSP())
        self.ksp.setType(PETSc.KSP.Type.BCGS)
        scope.default_options(self._prefix, {"snes_linesearch_type": "basic"})
        system.configure(self.ksp)
        apply_options(driver, self._prefix)
        system.reconfigure(self.ksp)
        self._forces = system.is_inexact and not PETSc.Options().hasName(self._prefix + "ksp_rtol")
        self.tolerance = snes.getTolerances()[2]
        self.step_limit: int | None = None  # for a solve that should be easy, or else be given up
        self.damping = Damping(system, self.ksp, self.evaluate)
        self._relaxation = (
            Relaxation(system) if system.discretisation.form.equation.lagged else None
        )
        scope.callback(delattr, self, "damping")  # it refers back, and a cycle would hold memory
        if snes.getType() == PETSc.SNES.Type.NEWTONLS:  # the others have no step to damp
            snes.setLineSearchPreCheck(lambda x, step: system.guarded(lambda: self._damp(x, step)))
        snes.setConvergenceTest(self._converged)
        self._is_trying = self._is_known = False  # a trial's `_rows` serve again once accepted
        self._rows: Array = np.zeros(0)
        self.reset()

    def reset(self) -> None:
        """Forget the last solve."""
        self.damping.factor, self.damping.least = 1.0, np.inf
        self.accuracy, self.goal, self.chatters = np.inf, self.tolerance, False
        self.scales, self._travelled, self._longest = (0.0, 0.0), np.inf, 0.0
        self._finished = self._keeps_jacobian = False
        self._first_norm = 0.0
        self._failure: NewtonFailure | None = None
        self._history: list[tuple[float, float]] = []
        self._short_damped: list[float] = []
        if self._relaxation:
            self._relaxation.reset()

    def run(self, solve: Callable[[], object]) -> SolverError | None:
        """Call the driver's `solve`, and return its failure, if it has one. Collective."""
        self.system.error = None
        self.reset()
        self.system.team.checkpoint()
        try:
            with np.errstate(all="ignore"):
                solve()
        except PETSc.Error as error:
            for each in (self._driver, self.snes):  # an interrupted one cannot be destroyed safely
                each.incRef()
            with self.system.team.together():
                raise refused_options(error, self._prefix) from None
        if self.system.error is None and self._driver.getConvergedReason() > 0:
            return None
        linear = self.snes.getConvergedReason() == _REASON.DIVERGED_LINEAR_SOLVE
        return self.system.error or self._failure or unconverged(self.system, linear)

    def residual(self, x: Any, out: Any, rows: Callable[[], Array]) -> None:
        """The body of the driver's callback. `rows` computes this rank's residual at x."""

        def work() -> None:
            is_known, self._is_known = self._is_known and x.equal(self.damping.trial), False
            self._rows = self._rows if is_known else rows().ravel()
            out.array[:] = self._rows
            if not self._is_trying:
                self._check(self._rows)

        if not self.system.guarded(work):
            out.set(0.0)  # so that the solve winds down

    def jacobian(self, x: Any, operator: Any, matrix: Any, shift: float = 0.0) -> None:
        """The body of the driver's callback, for the `shift` σ of σB′ + F′."""
        has_entries = matrix.getType() != PETSc.Mat.Type.PYTHON

        def work() -> None:
            if self._forces:
                self.ksp.rtol = self._forcing()
            if not self._keeps_jacobian:
                self.system.set_shift(shift)
                self.system.linearise(x)
            if has_entries and not self._keeps_jacobian:
                # Some preconditioners would raise on the affected ranks only.
                matrix.getDiagonal(self.damping.correction)
                diagonal = self.damping.correction.array_r
                if not (np.isfinite(diagonal).all() and diagonal.all()):
                    raise NewtonFailure("the Jacobian is singular or not finite")
            if operator != matrix:  # -snes_mf_operator
                operator.assemble()

        if not self.system.guarded(work) and has_entries:
            matrix.assemble()  # this gives back the room of the rows that were never set
            matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
            matrix.zeroEntries()
            matrix.shift(1.0)

    def evaluate(self, x: Any, out: Any) -> float:
        """Set the residual that the SNES sees at x, and return its norm, which may be NaN."""
        self._is_trying, self._is_known = True, False
        self.snes.computeFunction(x, out)
        self._is_trying = False
        if self.system.error is not None:
            raise self.system.error
        return float(out.norm())

    def update_scales(self, x: Any) -> None:
        """Keep `scales` near those of the system at x."""
        if self._travelled > _DIGIT * self.scales[0]:
            self.scales, self._travelled = self.system.scales(x), 0.0

    def _check(self, rows: Array) -> None:
        square, total = self.system.team.sum(np.array([rows @ rows, np.abs(rows).sum()]))
        if square == 0 < total and not self._first_norm > _SAFE_NORM:  # it would pass for solved
            raise ExplainedFailure(
                "the equation's terms are so small that their squares underflow; multiply it by a "
                "large number, or give an `initial` at which they are larger"
            )
        if not np.isfinite(square):
            raise UndefinedStart(
                "the equation is not finite (NaN or overflow) at the starting values; check its "
                "sqrt, log and divisions, or give an `initial` for which they are defined"
            )

    def _forcing(self) -> float:
        """The linear solve need gain no more than Newton's step can, or than is left to gain."""
        if self.damping.factor < 1:
            return ROUGH
        if not 0 < self.accuracy < 1:
            return LOOSE
        possible = 0.0 if self.system.discretisation.form.is_linear else self.accuracy
        wanted = self.goal / self.accuracy / 2
        return float(np.clip(max(possible, wanted), ROUGH, LOOSE))

    def _damp(self, x: Any, step: Any) -> None:
        """Shorten the step x ← x − step, and judge what it leaves."""
        system, damping, length = self.system, self.damping, self.system.h1_norm(step)
        system.team.monitor.krylov_steps[system.name].append(self.ksp.getIterationNumber())
        if self._relaxation:
            return self._relax(self._relaxation, x, step, length)
        self._require_progress(length)
        self.update_scales(x)
        scale, noise = self.scales
        is_tiny = length <= HALF_THE_DIGITS * scale + ROUNDINGS * noise
        rest = damping.search(x, step, length, self.snes.getFunctionNorm(), is_tiny)
        self._is_known, self._travelled = True, self._travelled + damping.factor * length
        self._longest = max(self._longest, damping.factor * length)
        goal = max(self.tolerance * scale, self.reduction * self._longest)
        self.goal, self.accuracy = (each / (scale or length or 1.0) for each in (goal, rest))
        self._finished = self._keeps_jacobian = False
        if damping.factor == 1:
            contraction, goal = rest / length if length else 0.0, goal + noise
            self._keeps_jacobian = contraction < _DIGIT and rest * contraction**2 <= goal
            if is_tiny:  # if it no longer halves the correction, it has met rounding errors
                self._finished = rest <= goal or contraction > 1 / 2
            elif rest <= goal:
                self._finished = self._small_at_nodes(damping.correction, damping.trial, self.goal)
        if (laws := system.discretisation.form.laws).switching_sides:
            # The step that leaves so steep a switch is tiny, however far p then has to go.
            allowed = laws.diffusivity * max(goal, ROUGH**1.5 * scale)
            self._finished &= damping.residual.norm() <= allowed
            self._keeps_jacobian = False
            return step.scale(damping.factor)
        self._notice_chatter(x, step, length / (scale or 1.0))
        step.scale(damping.factor)

    def _relax(self, relaxation: Relaxation, x: Any, step: Any, length: float) -> None:
        """Shorten one of Picard's steps, and judge what is left."""
        self.update_scales(x)
        (scale, noise), factor = self.scales, relaxation.take(x, length)
        self._history.append((length, self.damping.least))
        self._travelled += factor * length
        self._longest = max(self._longest, factor * length)
        goal = max(self.tolerance * scale, self.reduction * self._longest)
        rest = relaxation.rest
        self.goal, self.accuracy = (each / (scale or length or 1.0) for each in (goal, rest))
        self._finished = rest <= goal or length <= ROUNDINGS * noise or relaxation.has_settled
        step.scale(factor)

    def _require_progress(self, length: float) -> None:
        """The shortest step or the least residual must keep halving."""
        self._history.append((length, self.damping.least))
        recent, earlier = self._history[-PROMPT_STEPS:], self._history[:-PROMPT_STEPS]
        if not earlier:
            return
        label = self.system.discretisation.label
        self.system.team.monitor.progress(f"Newton step {len(self._history)} on {label}")
        is_stuck = np.all(np.min(recent, axis=0) > np.min(earlier, axis=0) / 2)
        if is_stuck and not has_limits(self.system):
            raise unconverged(self.system, linear=False)

    def _notice_chatter(self, x: Any, step: Any, length: float) -> None:
        """End after a row of short damped steps that gain no digit, before they count as stuck."""
        is_short, count = length <= ROUGH and self.damping.factor < 1, (PROMPT_STEPS + 1) // 2
        lengths = self._short_damped = [*self._short_damped, length][-count:] if is_short else []
        if len(lengths) == count and length > _DIGIT * lengths[0]:
            self._finished = self.chatters = self._small_at_nodes(step, x, ROUGH)
            self.accuracy = max(lengths[count // 2 :])

    def _small_at_nodes(self, change: Any, x: Any, tolerance: float) -> bool:
        """A thin layer can hold nearly all of the H¹ norm, and so hide the error elsewhere."""
        allowed = max(tolerance, HALF_THE_DIGITS) * self.system.amplitude(x)
        return bool(_DIGIT * change.norm(PETSc.NormType.NORM_INFINITY) <= allowed)

    def _converged(self, snes: Any, steps: int, norms: tuple[float, float, float]) -> int:
        (size, step, residual), (rtol, atol, stol, most) = norms, snes.getTolerances()
        if not steps:  # only this tells of a new solve in a TS
            self.reset()
            self._first_norm = residual
        self.damping.least = min(self.damping.least, residual)
        if (error := self.system.error) is not None:
            if isinstance(error, NewtonFailure):  # a TS may try again with a shorter step
                self._failure, self.system.error = error, None
            return _REASON.DIVERGED_FUNCTION_DOMAIN
        if residual <= max(atol, rtol * self._first_norm):
            self.accuracy = self.accuracy if residual else 0.0
            return _REASON.CONVERGED_FNORM_RELATIVE
        # Other SNES types than NEWTONLS never call the damping.
        if self._finished or (steps and not self._history and step <= stol * size):
            return _REASON.CONVERGED_SNORM_RELATIVE
        most = min(most, self.step_limit or most)
        return _REASON.DIVERGED_MAX_IT if steps >= most else _REASON.CONVERGED_ITERATING
