"""The parametrised transverse problems, solved in batches.

For parameters μ = (x_l, U_l, U′_l), l = 1 … Q, the ansatz p = lifting + U(x) P(η) with test
functions U v and a Q-point rule in x leaves a nonlinear problem for P alone. A batch of
samples is one long tridiagonal system for SNES, in which each sample is damped on its own.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..fem.discretisation import WALLS, Discretisation
from ..fem.expansion import slopes_at, values_at
from ..fem.sampling import TILE_POINTS, runs
from ..fem.weak_form import Integrands
from ..runtime.petsc_objects import Scope, apply_options, indices
from ..runtime.team import Team

_MOST_STEPS = 30
_SMALLEST_DAMPING = 1e-4
_START_CELLS = 64
_BATCH_UNKNOWNS = 1 << 16


class TransverseProblems:
    """The problems for `parameters` of shape (samples, Q, 3), with columns x, U and U′."""

    def __init__(self, space: Discretisation, parameters: Array) -> None:
        self.space = space
        order = np.argsort(parameters[:, :, :1], axis=1, kind="stable")
        self.parameters = np.take_along_axis(parameters, order, axis=1)
        self._x, self._value, self._slope = np.moveaxis(self.parameters[..., None], 2, 0)
        x, lifting = self._x[..., 0], space.lifting
        start, stop = np.broadcast_to(space.x.nodes[[0, -1], None, None], (2, len(x), 1))
        self.weights = np.diff(np.hstack([start, (x[:, 1:] + x[:, :-1]) / 2, stop]))  # α_l
        position = (x - start) / space.x.length
        self._lifted = (
            values_at(lifting.x, position),
            slopes_at(lifting.x, position) / space.x.length,
        )

    def evaluate(self, integrands: Integrands, profiles: Array, which: Any) -> dict[Any, Array]:
        """Integrands, each (n, Q, 2·NY), of the samples `which` with profiles P (n, NY+1)."""
        y, lifting = self.space.y, self.space.lifting
        values, slopes = y.values(profiles.T).T[:, None], y.slopes(profiles.T).T[:, None]
        amplitude = self._value[which]
        state = [amplitude * values, self._slope[which] * values, amplitude * slopes]
        if lifting.lifted:
            level, rise = (each[which] for each in self._lifted)
            across = y.values(lifting.y).T
            state[0] += level @ across
            state[1] += rise @ across
            state[2] += level @ y.slopes(lifting.y).T
        return integrands(self._x[which], y.points, state)

    def residual(self, profiles: Array, which: Any) -> Array:
        """Shape (n, NY+1)."""
        tested: list[Any] = [None, None]
        for i, values in self.evaluate(self.space.form.residual, profiles, which).items():
            term = self._summed(values, self._amplitude(i, which), which).T
            tested[i == 2] = term if tested[i == 2] is None else tested[i == 2] + term
        out = self.space.y.test(*tested).T
        for wall, outflow, _ in self._wall_terms(profiles, which):
            out[:, wall] += self._summed(outflow, self._value[which], which)[:, 0]
        return out

    def jacobian(self, profiles: Array, which: Any) -> Array:
        """The three diagonals, shape (n, NY+1, 3)."""
        groups: dict[tuple[bool, bool], Array] = {}
        for (i, j), values in self.evaluate(self.space.form.jacobian, profiles, which).items():
            term = self._summed(
                values, self._amplitude(i, which) * self._amplitude(j, which), which
            )
            groups[i == 2, j == 2] = groups.get((i == 2, j == 2), 0.0) + term
        bands = self.space.y.couple_rows((values, *kind) for kind, values in groups.items())
        for wall, _, slope in self._wall_terms(profiles, which):
            bands[:, wall, 1] += self._summed(slope, self._value[which] ** 2, which)[:, 0]
        return bands

    def _amplitude(self, channel: int, which: Any) -> Array:
        return (self._slope if channel == 1 else self._value)[which]

    def _summed(self, values: Array, factor: Array, which: Any) -> Array:
        return np.einsum("nq,nql->nl", self.weights[which] * factor[..., 0], values)

    def _wall_terms(self, profiles: Array, which: Any) -> list[tuple[int, Array, Array]]:
        terms = []
        for side, wall in self.space.flux_sides(WALLS):
            lifted = self._lifted[0][which] @ self.space.lifting.y[wall]
            p = lifted[..., None] + self._value[which] * profiles[:, wall, None, None]
            terms.append((wall, *self.space.side_terms(side, self._x[which], p)))
        return terms


def solve_transverse(
    team: Team, problems: TransverseProblems, start: Array | None = None, tolerance: float = 1e-10
) -> tuple[Array, Array]:
    """This rank's profiles P (samples, NY+1), and which of them converged; the rest are 0.

    It sends no messages: give each rank its own samples.
    """
    space, count = problems.space, len(problems.parameters)
    profiles = np.zeros((count, space.y.cells + 1)) if start is None else start.copy()
    if space.y.cells > 3 * _START_CELLS:
        coarse = TransverseProblems(space.on(space.x.cells, _START_CELLS), problems.parameters)
        rough, _ = solve_transverse(
            team, coarse, values_at(profiles.T, coarse.space.y.nodes).T, 1e-4
        )
        profiles = values_at(rough.T, space.y.nodes).T.copy()
    converged = np.zeros(count, dtype=bool)
    for part in runs(
        slice(0, count if space.y.free_count else 0), _BATCH_UNKNOWNS // space.y.cells
    ):
        waiting, steps = np.arange(part.start, part.stop), 0
        while len(waiting) and steps < _MOST_STEPS:
            with Scope() as scope, np.errstate(all="ignore"):
                batch = _Batch(team, scope, problems, waiting, tolerance)
                steps += batch.solve(profiles, _MOST_STEPS - steps)
            converged[waiting[batch.converged]] = True
            waiting = waiting[batch.active]
    profiles[~converged] = 0.0
    return profiles, converged


class _Batch:
    """SNES on some samples. It stops once most are done, so that the rest form a smaller batch."""

    def __init__(
        self,
        team: Team,
        scope: Scope,
        problems: TransverseProblems,
        samples: Array,
        tolerance: float,
    ) -> None:
        self._team, self._problems, self._samples = team, problems, samples
        self._y, self._tolerance = problems.space.y, tolerance
        self._shape = count, width = len(samples), self._y.free_count
        self.active, self.converged = np.ones(count, dtype=bool), np.zeros(count, dtype=bool)
        self._error: Exception | None = None
        neighbours = np.arange(width)[:, None] + np.arange(-1, 2)
        self._inside = (neighbours >= 0) & (neighbours < width)
        columns = width * np.arange(count)[:, None] + neighbours[self._inside]
        starts = np.r_[0, np.tile(self._inside.sum(axis=1), count).cumsum()]
        self._entries = np.zeros(columns.shape)  # the Mat works on this array itself
        csr = indices(starts), indices(columns.ravel()), self._entries.ravel()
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
        prefix = team.prefix + "transverse_"
        scope.default_options(prefix, {
            "snes_linesearch_type": "basic", "ksp_type": "preonly", "pc_type": "ilu",
            "pc_factor_shift_type": "inblocks",
        })  # fmt: skip
        apply_options(self._snes, prefix)
        self._snes.setLineSearchPreCheck(self._guarded(self._damp))
        self._snes.setConvergenceTest(self._finished)

    def solve(self, profiles: Array, most_steps: int) -> int:
        """Advance the samples' rows of `profiles`, and return the number of Newton steps."""
        unknowns = profiles[self._samples, self._y.free]
        self._residuals = self._evaluate(self._problems.residual, unknowns, self._samples)
        self._retire(~np.isfinite(self._residuals).all(axis=1))
        self._x.array[:] = unknowns.ravel()
        self._scales = np.ones((len(unknowns), 1))
        self._most_steps = min(most_steps, self._snes.getTolerances()[3])
        self._snes.solve(None, self._x)
        if self._error is not None:
            raise self._error
        if self._snes.getConvergedReason() < 0:
            self.active[:] = False
        profiles[self._samples, self._y.free] = self._x.array_r.reshape(self._shape)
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

    def _evaluate(self, function: Any, unknowns: Array, samples: Array) -> Array:
        profiles = np.zeros((len(unknowns), self._y.cells + 1))
        profiles[:, self._y.free] = unknowns
        self._team.monitor.count_points(2 * profiles.size * self._problems.parameters.shape[1])
        parts = runs(slice(0, len(samples)), TILE_POINTS // (2 * self._y.cells))
        return np.concatenate([function(profiles[s], samples[s])[:, self._y.free] for s in parts])

    def _retire(self, samples: Array) -> None:
        self.active[samples] = False
        self._residuals[samples] = 0.0

    def _function(self, _snes: Any, _x: Any, out: Any) -> None:
        """The damping has already evaluated the residual at the point that it accepted."""
        out.array[:] = (self._residuals * self._scales).ravel()

    def _jacobian(self, snes: Any, x: Any, _operator: Any, matrix: Any) -> None:
        live = np.flatnonzero(self.active)
        unknowns = x.array_r.reshape(self._shape)[live]
        bands = self._evaluate(self._problems.jacobian, unknowns, self._samples[live])
        size = np.abs(bands[..., 1]).max(axis=1)
        regular = np.isfinite(bands).all(axis=(1, 2)) & (size > 0)
        self._retire(live[~regular])
        self._entries[:] = np.broadcast_to([0.0, 1.0, 0.0], self._inside.shape)[self._inside]
        self._entries[live[regular]] = bands[regular][:, self._inside] / size[regular, None]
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
            self._residuals[trying] = self._evaluate(
                self._problems.residual, trial, self._samples[trying]
            )
            rest = self._correction_lengths()[trying]
            solved = (rest <= self._tolerance * sizes[trying]) & (damping == 1)
            self.converged[trying[solved]] = True
            self._retire(trying[solved])
            trying = trying[~solved & ~(rest <= (1 - damping / 4) * lengths[trying])]
            steps[trying] /= 2
            damping /= 2
        self._retire(trying)

    def _correction_lengths(self) -> Array:
        scaled = self._residuals * self._scales
        finite = np.isfinite(np.linalg.norm(scaled, axis=1))
        self._load.array[:] = np.where(finite[:, None], scaled, 0.0).ravel()
        self._ksp.solve(self._load, self._answer)
        return np.where(
            finite, np.linalg.norm(self._answer.array_r.reshape(self._shape), axis=1), np.inf
        )

    def _finished(self, _snes: Any, steps: int, _norms: Any) -> int:
        reason = PETSc.SNES.ConvergedReason
        if steps >= self._most_steps or self.active.sum() <= len(self.active) // 3:
            return reason.CONVERGED_ITS
        return reason.CONVERGED_ITERATING
