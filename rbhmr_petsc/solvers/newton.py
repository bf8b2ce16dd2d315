"""SNES Newton with damping that does not depend on the units of the equation.

A step is accepted when it shrinks the Newton correction, measured with the step's own
Jacobian (Deuflhard's natural monotonicity test). The same correction estimates the remaining
error, and so decides convergence.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..errors import LinearFailure, NewtonFailure, SolverError
from ..runtime.petsc_objects import apply_options, refused_options
from ..systems.system import System
from .damping import contracts

_REASON = PETSc.SNES.ConvergedReason
_MOST_STEPS = 80  # an exponential term gives way by one unit of p in each
_STAGNATION_STEPS = 15  # in which the shortest step or the least residual must halve
_LONG = 10  # steps, after which each shows in the progress line
_SMALLEST_DAMPING = 1e-10  # a dry soil's first step can be that much too long
_RETREATS = 10, 2  # the most and the least by which a refused step shrinks
_RECOVERY = 4  # the factor by which damping eases from step to step, or grows after a NaN
_MEASURING_TOLERANCE = 1e-2  # a correction's length needs two digits
_LOOSEST = 3e-2  # tolerance of a linear solve
_NODAL_SLACK = 10  # the error at a node over that in H¹, both relative, in a smooth problem
# A full step this short that no longer halves the correction has met rounding errors.
_TINY_STEP, _NOISE_STEP = 1e-8, 100
_STALLED = 0.5  # the contraction above which such a step ends the solve
_FAST = 0.1  # a contraction at which the old Jacobian serves for the last steps
# Chatter: so many damped steps in a row, all this short, that gain less than this factor.
_CHATTER_STEPS, CHATTER_LENGTH, _CHATTER_GAIN = 8, 1e-4, 10
_SAFE_NORM = 1e-140  # a residual that falls from here meets rounding before its square underflows
_UNSOLVED = 0.9  # of the residual: what a linear solve that achieved nothing leaves


class ExplainedFailure(NewtonFailure):
    """A failure whose message already gives its cause and what to try."""


class UndefinedStart(ExplainedFailure):
    """The equation is not finite at an iterate."""


class Newton:
    """Solves F(x) + shift·(x − x_start) = 0 for a system; `shift` serves continuation.

    It stops at the relative `tolerance`, or once the error is a `reduction` of its first step.
    After a solve, `accuracy` estimates its relative H¹ error. That exceeds the tolerance if the
    solve `chatters`: a few Gauss points keep crossing a cusp of a coefficient, such as a soil's
    saturation, so that every step is damped although all are short.
    """

    def __init__(self, system: System, tolerance: float, reduction: float = 0.0) -> None:
        self._reduction = reduction
        self.system, self.team, scope = system, system.team, system.scope
        self.accuracy, self.chatters = np.inf, False
        self._prefix = self.team.prefix + system.prefix
        self._limited = any(
            PETSc.Options().hasName(self._prefix + name) for name in ("snes_max_it", "ksp_max_it")
        )
        self._start, self._trial, self._trial_residual, self._correction, self._defect = (
            system.vector() for _ in range(5)
        )
        self.reached = self._trial  # after a failure, the last iterate
        self.snes = scope.own(PETSc.SNES().create(self.team.comm))
        self.snes.setType(PETSc.SNES.Type.NEWTONLS)
        self.snes.setFunction(
            self._guarded(self._residual, lambda out: out.set(0.0)), system.vector()
        )
        self.snes.setJacobian(self._guarded(self._jacobian, _make_identity), system.matrix)
        self.snes.setTolerances(rtol=0.0, atol=0.0, stol=tolerance, max_it=_MOST_STEPS)
        self.snes.setOptionsPrefix(self._prefix or None)
        self.ksp = scope.own(self.snes.getKSP())
        self._pc = scope.own(self.ksp.getPC())
        self.ksp.setType(PETSc.KSP.Type.BCGS)
        scope.default_options(self._prefix, {"snes_linesearch_type": "basic"})
        system.configure(self.ksp)
        apply_options(self.snes, self._prefix)
        system.reconfigure(self.ksp)
        self._forces = system.is_inexact and not PETSc.Options().hasName(self._prefix + "ksp_rtol")
        self.tolerance = self.snes.getTolerances()[2]
        if self.snes.getType() == PETSc.SNES.Type.NEWTONLS:  # the others have no step to damp
            self.snes.setLineSearchPreCheck(self._guarded(self._damp))
        self.snes.setConvergenceTest(self._converged)

    def solve(self, x: Any, shift: float = 0.0, most_steps: int | None = None) -> int:
        """Improve x in place and return the number of steps; on failure x is left unchanged."""
        x.copy(self._start)
        self._shift, self._damping, self.accuracy = shift, 1.0, np.inf
        self._finished = self._reuse_jacobian = self._trial_known = self._damped = False
        self.system.error = None
        self._first_norm, self._least_norm, self._most_steps = 0.0, np.inf, most_steps
        self._history: list[tuple[float, float]] = []
        self._short_damped: list[float] = []
        self.scales, self._travelled, self._longest = (0.0, 0.0), 0.0, 0.0
        self.chatters, self.goal = False, self.tolerance
        self.team.checkpoint()
        try:
            with np.errstate(all="ignore"):
                self.snes.solve(None, x)
        except PETSc.Error as error:
            self.snes.incRef()  # an interrupted solver cannot be destroyed safely
            with self.team.together():  # x may still be locked, so it is not restored
                raise refused_options(error, self._prefix) from None
        if self.system.error is None and self.snes.getConvergedReason() > 0:
            if not self._history or self._travelled > _FAST * self.scales[0]:
                self.scales = self.system.scales(x)
            if not np.isfinite(self.accuracy):
                self._measure_accuracy(x)
            return int(self.snes.getIterationNumber())
        x.copy(self.reached)
        self._start.copy(x)
        with self.team.together():
            reason = self.snes.getConvergedReason()
            raise self.system.error or self._failure(linear=reason == _REASON.DIVERGED_LINEAR_SOLVE)

    def correct(self, x: Any) -> bool:
        """Try for the `reduction` by two steps with the preconditioner alone, and say if it worked.

        That needs no Jacobian. The second step measures what the first has left.
        """
        system, residual, step = self.system, self._trial_residual, self._correction
        system.error, self._shift, self._first_norm = None, 0.0, 0.0
        lengths: list[float] = []
        x.copy(self._trial)
        with self.team.together():
            system.linearise(x)
        self.ksp.setOperators(system.matrix)
        while (
            system.is_nearly_solved and len(lengths) < 2 and self._evaluate(self._trial, residual)
        ):
            self._pc.apply(residual, step)
            self._trial.axpy(-1.0, step)
            lengths.append(system.h1_norm(step))
        if len(lengths) < 2 or not lengths[1] <= self._reduction * lengths[0] < np.inf:
            return False
        self._trial.copy(x)
        self.scales = system.scales(x)
        self.goal, self.accuracy = np.divide(
            [self._reduction * lengths[0], lengths[1]], self.scales[0] or 1.0
        )
        return True

    def _guarded(
        self, callback: Callable[..., None], harmless: Callable[[Any], Any] = lambda out: None
    ) -> Callable[..., None]:
        """After an exception, make the callback's output `harmless` and let the solve wind down."""

        def guarded(*arguments: Any) -> None:
            if not self.system.guarded(lambda: callback(*arguments)):
                harmless(arguments[-1])

        return guarded

    def _evaluate(self, x: Any, out: Any) -> bool:
        rows = self.system.residual(self.system.local_rows(x)).ravel()
        out.array[:] = (
            rows + self._shift * (x.array_r - self._start.array_r) if self._shift else rows
        )
        square, total = self.team.sum(np.array([out.array_r @ out.array_r, np.abs(rows).sum()]))
        if square == 0 < total and not self._first_norm > _SAFE_NORM:  # it would pass for solved
            raise ExplainedFailure(
                "the equation's terms are so small that their squares underflow; multiply it by a "
                "large number, or give an `initial` at which they are larger"
            )
        return bool(np.isfinite(square))

    def _residual(self, _snes: Any, x: Any, out: Any) -> None:
        if self._trial_known and x.equal(self._trial):
            self._trial_residual.copy(out)
        elif not self._evaluate(x, out):
            raise UndefinedStart(
                "the equation is not finite (NaN or overflow) at the starting values; check its "
                "sqrt, log and divisions, or give an `initial` for which they are defined"
            )

    def _jacobian(self, _snes: Any, x: Any, operator: Any, matrix: Any) -> None:
        if self._forces:
            self.ksp.rtol = self._forcing()
        if not self._reuse_jacobian:
            self.system.linearise(x)
        if not self._reuse_jacobian and matrix.getType() != PETSc.Mat.Type.PYTHON:
            if self._shift:
                matrix.shift(self._shift)
            # Some preconditioners would raise on the affected ranks only.
            matrix.getDiagonal(self._correction)
            diagonal = self._correction.array_r
            if not (np.isfinite(diagonal).all() and diagonal.all()):
                raise NewtonFailure("the Jacobian is singular or not finite")
        if operator != matrix:  # -snes_mf_operator
            operator.assemble()

    def _forcing(self) -> float:
        """The linear solve need gain no more than Newton's step can, or than is left to gain."""
        if self._damping < 1:
            return _MEASURING_TOLERANCE**2
        if not 0 < self.accuracy < 1:
            return _LOOSEST
        possible = 0.0 if self.system.discretisation.form.is_linear else self.accuracy
        wanted = _FAST * self.goal / self.accuracy
        return float(np.clip(max(possible, wanted), _TINY_STEP, _LOOSEST))

    def _damp(self, x: Any, step: Any) -> None:
        """Shorten the step x ← x − step until it passes the monotonicity test."""
        self._damped = True
        if (count := len(self._history)) >= _LONG and self._most_steps is None:
            self.team.monitor.progress(
                f"Newton step {count + 1} on {self.system.discretisation.label}"
            )
        self.team.monitor.krylov_steps[self.system.name].append(self.ksp.getIterationNumber())
        length = self.system.h1_norm(step)
        if self._travelled > _FAST * self.scales[0] or len(self._history) == 0:
            self.scales, self._travelled = self.system.scales(x), 0.0
        scale, noise = self.scales
        self._require_progress(length)
        self._krylov_steps = self.ksp.getIterationNumber()
        damping, undefined = min(1.0, _RECOVERY * self._damping), False
        while np.isfinite(length) and damping >= _SMALLEST_DAMPING:
            self._trial.waxpy(-damping, step, x)
            undefined = self.system.crosses_pole(x, self._trial)
            undefined = undefined or not self._evaluate(self._trial, self._trial_residual)
            self._trial_known = not undefined
            rest = np.inf if undefined else self._rest(length * damping)
            stalled = (
                damping == 1
                and length <= _TINY_STEP * scale + _NOISE_STEP * noise
                and rest < np.inf
            )
            # A few nearly degenerate cells can spoil the correction while the residual falls.
            falls = np.isfinite(rest) and self._trial_residual.norm() < self._least_norm / 2
            if contracts(rest, length, damping) or stalled or falls:
                self._travelled += damping * length
                self._longest = max(self._longest, damping * length)
                goal = max(self.tolerance * scale, self._reduction * self._longest)
                self.goal, goal = goal / (scale or length or 1.0), goal + noise
                self._accept(damping, length, rest, goal, stalled)
                if self._finished and not stalled:
                    self._finished = self._small_at_nodes(self._correction, self._trial, self.goal)
                self.accuracy = rest / (scale or length or 1.0)
                self._notice_chatter(x, step, damping, length / (scale or 1.0))
                step.scale(damping)
                return
            damping = self._next_damping(damping, length, rest, step)
        if undefined:
            raise UndefinedStart(
                "every step leads to a NaN; check the equation's sqrt, log and divisions"
            )
        raise NewtonFailure("no step brings Newton's method closer to a solution")

    def _require_progress(self, length: float) -> None:
        self._history.append((length, self._least_norm))
        if len(self._history) > _STAGNATION_STEPS and not self._limited:
            recent, earlier = self._history[-_STAGNATION_STEPS:], self._history[:-_STAGNATION_STEPS]
            if np.all(np.min(recent, axis=0) > np.min(earlier, axis=0) / 2):
                raise self._failure(linear=False)

    def _notice_chatter(self, x: Any, step: Any, damping: float, length: float) -> None:
        is_short = length <= CHATTER_LENGTH and damping < 1
        self._short_damped = [*self._short_damped, length][-_CHATTER_STEPS:] if is_short else []
        lengths = self._short_damped
        if len(lengths) == _CHATTER_STEPS and lengths[0] < _CHATTER_GAIN * length:
            self._finished = self.chatters = self._small_at_nodes(step, x, CHATTER_LENGTH)
            self.accuracy = max(lengths[-_CHATTER_STEPS // 2 :])

    def _small_at_nodes(self, change: Any, x: Any, tolerance: float) -> bool:
        """A thin layer can hold nearly all of the H¹ norm, and so hide the error elsewhere."""
        allowed = _NODAL_SLACK * max(tolerance, _TINY_STEP) * self.system.amplitude(x)
        return bool(change.norm(PETSc.NormType.NORM_INFINITY) <= allowed)

    def _accept(self, damping: float, length: float, rest: float, goal: float, small: bool) -> None:
        contraction = rest / length if length else 0.0
        self._damping = damping
        self._finished = damping == 1 and (rest <= goal or (small and contraction > _STALLED))
        self._reuse_jacobian = (
            damping == 1 and contraction < _FAST and rest * contraction**2 <= goal
        )

    def _next_damping(self, damping: float, length: float, rest: float, step: Any) -> float:
        if not np.isfinite(rest):
            return damping / _RECOVERY
        self._correction.axpy(damping - 1, step)
        curvature = self.system.h1_norm(self._correction)
        best = damping**2 * length / (2 * curvature)  # if the residual is quadratic along the step
        return float(np.clip(best, *np.divide(damping, _RETREATS)))

    def _rest(self, length: float) -> float:
        """The size of the correction after a step of this length.

        Where a good preconditioner shows that the step has plainly succeeded, that serves. The
        Krylov steps that it needed say by how much it may be out.
        """
        if self.system.has_near_inverse and self._trial_residual.norm() < self._least_norm:
            self._pc.apply(self._trial_residual, self._correction)
            rest = self.system.h1_norm(self._correction) * max(self._krylov_steps, 1)
            if rest <= _STALLED * length:
                return rest
        return self._correction_size()

    def _correction_size(self) -> float:
        if self.system.solved_directly:
            self._pc.apply(self._trial_residual, self._correction)
        else:
            tolerance = self.ksp.rtol
            self.ksp.rtol = max(tolerance, _MEASURING_TOLERANCE)
            self.ksp.solve(self._trial_residual, self._correction)
            self.ksp.rtol = tolerance
            if self.ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT:
                raise self._failure(linear=True)
        size = self.system.h1_norm(self._correction)
        if self.ksp.getConvergedReason() < 0 or not np.isfinite(size):
            return np.inf
        # A bad preconditioner can pass its own test with a tiny correction that solves nothing.
        self.system.matrix.mult(self._correction, self._defect)
        self._defect.axpy(-1.0, self._trial_residual)
        if self._defect.norm() > _UNSOLVED * self._trial_residual.norm():
            raise self._failure(linear=True)
        return size

    def _converged(self, snes: Any, steps: int, norms: tuple[float, float, float]) -> int:
        size, step, residual = norms
        rtol, atol, stol, most = snes.getTolerances()
        self._first_norm = self._first_norm if steps else residual
        self._least_norm = min(self._least_norm, residual)
        if self.system.error is not None:
            return _REASON.DIVERGED_FUNCTION_DOMAIN
        if residual <= max(atol, rtol * self._first_norm):
            self.accuracy = self.accuracy if residual else 0.0
            return _REASON.CONVERGED_FNORM_RELATIVE
        # Other SNES types than NEWTONLS never call the damping.
        if self._finished or (steps and not self._damped and step <= stol * size):
            return _REASON.CONVERGED_SNORM_RELATIVE
        most = min(most, self._most_steps or most)
        return _REASON.DIVERGED_MAX_IT if steps >= most else _REASON.CONVERGED_ITERATING

    def _measure_accuracy(self, x: Any) -> None:
        """For a solve that the user's options ended before the damping measured it."""
        self._jacobian(self.snes, x, self.system.matrix, self.system.matrix)
        self.ksp.setOperators(self.system.matrix)
        if self._evaluate(x, self._trial_residual):
            self.accuracy = self._correction_size() / (self.scales[0] or 1.0)

    def _failure(self, linear: bool) -> SolverError:
        solver = "the Krylov solver" if linear else "Newton's method"
        text = f"{solver} did not converge on the {self.system.name} system"
        if self._limited:
            names = f"-{self._prefix}snes_max_it and -{self._prefix}ksp_max_it"
            return SolverError(f"{text} within the limits given; raise {names}")
        return LinearFailure(text) if linear else NewtonFailure(text)


def _make_identity(matrix: Any) -> None:
    if matrix.getType() == PETSc.Mat.Type.PYTHON:
        return
    matrix.assemble()  # this gives back the room of the rows that were never set
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    matrix.zeroEntries()
    matrix.shift(1.0)
