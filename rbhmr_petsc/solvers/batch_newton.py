"""Newton's method on many small independent systems, as one block-diagonal system for SNES.

Each is damped on its own, by the same test as a single large system.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..ranges import BATCH_ENTRIES, runs
from ..runtime.petsc_objects import Scope, apply_options, indices
from ..runtime.team import Team
from .damping import contracts

_MOST_STEPS = 30  # a sample that converges at all takes a third of these
_SMALLEST_DAMPING = 1e-4  # a sample that needs less is given up, since there are hundreds more


class Batch(Protocol):
    """Systems of n unknowns each. `which` (k,) numbers those whose `unknowns` (k, n) are given."""

    pattern: tuple[Array, Array]  # the row starts and the columns of one matrix, in CSR form

    def residual(self, unknowns: Array, which: Array) -> Array:
        """Shape (k, n)."""

    def jacobian(self, unknowns: Array, which: Array) -> Array:
        """The entries (k, nonzeros) in the `pattern`."""


def solve_batch(one: Team, batch: Batch, unknowns: Array, tolerance: float, prefix: str) -> Array:
    """Improve `unknowns` (samples, n) in place, and say which converged. It sends no messages."""
    converged, nonzeros = np.zeros(len(unknowns), dtype=bool), len(batch.pattern[1])
    for part in runs(slice(0, len(unknowns) if nonzeros else 0), BATCH_ENTRIES // (nonzeros or 1)):
        waiting, steps = np.arange(part.start, part.stop), 0
        while len(waiting) and steps < _MOST_STEPS:
            with Scope() as scope, np.errstate(all="ignore"):
                solver = _Round(scope, batch, waiting, tolerance, one.prefix + prefix)
                steps += solver.solve(unknowns, _MOST_STEPS - steps)
            converged[waiting[solver.converged]] = True
            waiting = waiting[solver.active]
    return converged


class _Round:
    """SNES on some samples. It stops once half are done, so that the rest form a smaller batch."""

    def __init__(
        self, scope: Scope, batch: Batch, samples: Array, tolerance: float, prefix: str
    ) -> None:
        self._batch, self._samples, self._tolerance = batch, samples, tolerance
        starts, columns = batch.pattern
        self._shape = count, width = len(samples), len(starts) - 1
        self.active, self.converged = np.ones(count, dtype=bool), np.zeros(count, dtype=bool)
        self._error: Exception | None = None
        self._diagonal = columns == np.repeat(np.arange(width), np.diff(starts))
        self._entries = np.zeros((count, len(columns)))  # the Mat works on this array itself
        csr = (
            indices(np.r_[0, np.tile(np.diff(starts), count).cumsum()]),
            indices((width * np.arange(count)[:, None] + columns).ravel()),
            self._entries.ravel(),
        )
        matrix = scope.own(
            PETSc.Mat().createAIJWithArrays(count * width, csr, comm=PETSc.COMM_SELF)
        )
        self._x, residual, self._load, self._answer = (
            scope.own(matrix.createVecRight()) for _ in range(4)
        )
        self._snes = scope.own(PETSc.SNES().create(PETSc.COMM_SELF))
        self._snes.setFunction(self._function, residual)
        self._snes.setJacobian(self._guarded(self._jacobian), matrix)
        self._ksp = scope.own(self._snes.getKSP())
        # Rows without gaps do not fill in, and then ILU is an LU that needs no analysis.
        gapless = np.all(columns[starts[1:] - 1] - columns[starts[:-1]] < np.diff(starts))
        scope.default_options(
            prefix,
            {
                "snes_linesearch_type": "basic",
                "ksp_type": "preonly",
                "pc_type": "ilu" if gapless else "lu",
                "pc_factor_shift_type": "inblocks",
            },
        )
        apply_options(self._snes, prefix)
        self._snes.setLineSearchPreCheck(self._guarded(self._damp))
        self._snes.setConvergenceTest(self._finished)

    def solve(self, all_unknowns: Array, most_steps: int) -> int:
        """Advance the samples' rows of `all_unknowns`, and return the number of Newton steps."""
        unknowns = all_unknowns[self._samples]
        self._residuals = self._batch.residual(unknowns, self._samples)
        self._retire(~np.isfinite(self._residuals).all(axis=1))
        self._x.array[:] = unknowns.ravel()
        self._scales = np.ones((len(unknowns), 1))
        self._most_steps = min(most_steps, self._snes.getTolerances()[3])
        self._snes.solve(None, self._x)
        if self._error is not None:
            raise self._error
        if self._snes.getConvergedReason() < 0:
            self.active[:] = False
        all_unknowns[self._samples] = self._x.array_r.reshape(self._shape)
        return max(self._snes.getIterationNumber(), 1)

    def _guarded(self, callback: Callable[..., None]) -> Callable[..., None]:
        """An exception must not unwind through PETSc: keep it, and end the solve."""

        def guarded(*arguments: Any) -> None:
            try:
                callback(*arguments)
            except Exception as error:
                self._error = self._error or error
                self.active[:] = False

        return guarded

    def _retire(self, samples: Array) -> None:
        self.active[samples] = False
        self._residuals[samples] = 0.0

    def _function(self, _snes: Any, _x: Any, out: Any) -> None:
        """The damping has already evaluated the residual at the point that it accepted."""
        out.array[:] = (self._residuals * self._scales).ravel()

    def _jacobian(self, snes: Any, x: Any, _operator: Any, matrix: Any) -> None:
        live = np.flatnonzero(self.active)
        unknowns = x.array_r.reshape(self._shape)[live]
        entries = self._batch.jacobian(unknowns, self._samples[live])
        size = np.abs(entries[:, self._diagonal]).max(axis=1)
        regular = np.isfinite(entries).all(axis=1) & (size > 0)
        self._retire(live[~regular])
        self._entries[:] = self._diagonal
        self._entries[live[regular]] = entries[regular] / size[regular, None]
        self._scales[live[regular], 0] = 1 / size[regular]
        matrix.assemble()
        self._function(snes, x, snes.getFunction()[0])

    def _damp(self, x: Any, step: Any) -> None:
        """Halve each sample's step until its Newton correction shrinks."""
        unknowns, steps = x.array_r.reshape(self._shape), step.array.reshape(self._shape)
        lengths = np.linalg.norm(steps, axis=1)
        self._retire(~np.isfinite(lengths))
        steps[~self.active] = 0.0
        sizes = np.linalg.norm(unknowns - steps, axis=1)
        trying, damping = np.flatnonzero(self.active), 1.0
        while len(trying) and damping >= _SMALLEST_DAMPING:
            trial = unknowns[trying] - steps[trying]
            self._residuals[trying] = self._batch.residual(trial, self._samples[trying])
            rest = self._correction_lengths()[trying]
            solved = (rest <= self._tolerance * sizes[trying]) & (damping == 1)
            self.converged[trying[solved]] = True
            self._retire(trying[solved])
            trying = trying[~solved & ~contracts(rest, lengths[trying], damping)]
            steps[trying] /= 2
            damping /= 2
        self._retire(trying)

    def _correction_lengths(self) -> Array:
        scaled = self._residuals * self._scales
        finite = np.isfinite(np.linalg.norm(scaled, axis=1))
        self._load.array[:] = np.where(finite[:, None], scaled, 0.0).ravel()
        self._ksp.solve(self._load, self._answer)
        lengths = np.linalg.norm(self._answer.array_r.reshape(self._shape), axis=1)
        return np.where(finite, lengths, np.inf)

    def _finished(self, _snes: Any, steps: int, _norms: Any) -> int:
        reason = PETSc.SNES.ConvergedReason
        if steps >= self._most_steps or self.active.sum() <= len(self.active) // 2:
            return reason.CONVERGED_ITS
        return reason.CONVERGED_ITERATING
