"""The parametrised transverse problems, solved in batches.

For parameters μ = (x_l, U_l, U′_l), l = 1 … Q, the ansatz p = lifting + U(x) P(η) with test
functions U v and a Q-point rule in x leaves a nonlinear problem for P alone. A batch of
samples is one long block-diagonal system for SNES, in which each sample is damped on its own.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..fem.discretisation import Discretisation
from ..fem.ranges import TILE_POINTS, runs
from ..fem.region import Region, directions
from ..fem.weak_form import Integrands
from ..runtime.petsc_objects import Scope, apply_options, indices
from ..runtime.team import Team

# A sample that needs more steps or more damping is dropped: there are plenty of others.
_MOST_STEPS = 30
_SMALLEST_DAMPING = 1e-4
# A rough solve on a small section comes first, where that has at most a third of the nodes.
_START_INTERVALS, _START_GAIN, _START_TOLERANCE = 64, 3, 1e-4
_BATCH_UNKNOWNS = 1 << 16  # enough to hide SNES's overhead, and few enough for the cache


class TransverseProblems:
    """The problems for `parameters` of shape (samples, Q, 3), with columns x, U and U′.

    Methods take the `profiles` P (n, section nodes) of the n samples `which`.
    """

    def __init__(self, space: Discretisation, parameters: Array) -> None:
        self.space = space
        order = np.argsort(parameters[:, :, :1], axis=1, kind="stable")
        self.parameters = np.take_along_axis(parameters, order, axis=1)
        self._x, *self._amplitudes = np.moveaxis(self.parameters[..., None], 2, 0)
        x = self._x[..., 0]
        start, stop = np.broadcast_to(np.reshape(space.x.span, (2, 1, 1)), (2, len(x), 1))
        self.weights = np.diff(np.hstack([start, (x[:, 1:] + x[:, :-1]) / 2, stop]))  # α_l
        place = [np.nan_to_num(space.x.fractions(x))]
        self._lifted = [space.x.probe(space.lifting.x, place, order) for order in (0, 1)]
        self._regions = [region for region in space.regions if region.end is None]

    def evaluate(
        self, integrands: Integrands, profiles: Array, which: Any, region: Region | None = None
    ) -> dict[Any, Array]:
        """Integrands on the domain or another region, each of shape (n, Q, points across)."""
        region, lifting = region or self.space.domain, self.space.lifting
        orders = [directions(i) for i in range(region.channels)]
        across = [region.across.at_points(profiles.T, j).T for j in range(orders[-1][1] + 1)]
        state = [self._amplitudes[i][which] * across[j][:, None] for i, j in orders]
        for values, (i, j) in zip(state, orders if lifting.lifted else (), strict=False):
            values += self._lifted[i][which] @ region.across.at_points(lifting.y, j).T
        return integrands({"x": self._x[which], **region.across.variables}, state)

    def residual(self, profiles: Array, which: Any) -> Array:
        """Shape (n, section nodes)."""
        out = np.zeros(profiles.shape)
        for region in self._regions:
            sums = self._summed(self.evaluate(region.residual, profiles, which, region), which)
            for (order,), values in sums.items():
                out += region.across.assemble_vector(values, order).T
        return out

    def jacobian(self, profiles: Array, which: Any) -> Array:
        """The entries in the section's pattern, shape (n, nonzeros)."""
        out = np.zeros((len(profiles), len(self.space.section.pattern[1])))
        for region in filter(lambda each: each.jacobian.formulas, self._regions):
            sums = self._summed(self.evaluate(region.jacobian, profiles, which, region), which)
            out += region.across.assemble_entries((v, *pair) for pair, v in sums.items()).T
        return out

    def _summed(self, family: dict[Any, Array], which: Any) -> dict[tuple[int, ...], Array]:
        """The sums (points across, n) over the rule in x, by the derivatives taken across."""
        sums: dict[tuple[int, ...], Array] = {}
        for key, values in family.items():
            along, across = zip(*map(directions, np.atleast_1d(key)), strict=True)
            factor = np.prod([self._amplitudes[i][which][..., 0] for i in along], axis=0)
            term = np.einsum("nq,nql->nl", self.weights[which] * factor, values).T
            sums[across] = sums.get(across, 0.0) + term
        return sums


def solve_transverse(
    team: Team, problems: TransverseProblems, start: Array | None = None, tolerance: float = 1e-10
) -> tuple[Array, Array]:
    """This rank's profiles P (samples, section nodes), and which converged; the rest are 0.

    It sends no messages: give each rank its own samples.
    """
    space, count = problems.space, len(problems.parameters)
    section = space.section
    profiles = np.zeros((count, section.size)) if start is None else start.copy()
    small = (
        section.capped(_START_INTERVALS)
        if section.size > _START_GAIN * _START_INTERVALS
        else section
    )
    if section.size > _START_GAIN * small.size:
        coarse = TransverseProblems(space.with_spaces(section=small), problems.parameters)
        guess = small.interpolated(section, profiles.T).T
        rough, _ = solve_transverse(team, coarse, guess, _START_TOLERANCE)
        profiles = section.interpolated(small, rough.T).T.copy()
    converged = np.zeros(count, dtype=bool)
    for part in runs(slice(0, count if section.free_count else 0), _BATCH_UNKNOWNS // section.size):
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
        self._section, self._tolerance = problems.space.section, tolerance
        self._shape = count, width = len(samples), self._section.free_count
        self.active, self.converged = np.ones(count, dtype=bool), np.zeros(count, dtype=bool)
        self._error: Exception | None = None
        starts, columns, self._places = self._section.free_pattern
        self._identity = columns == np.repeat(np.arange(width), np.diff(starts))
        columns = width * np.arange(count)[:, None] + columns
        starts = np.r_[0, np.tile(np.diff(starts), count).cumsum()]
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
            "snes_linesearch_type": "basic", "ksp_type": "preonly", 
            "pc_type": "ilu" if self._section.dimension == 1 else "lu",  # a line has no fill
            "pc_factor_shift_type": "inblocks",
        })  # fmt: skip
        apply_options(self._snes, prefix)
        self._snes.setLineSearchPreCheck(self._guarded(self._damp))
        self._snes.setConvergenceTest(self._finished)

    def solve(self, profiles: Array, most_steps: int) -> int:
        """Advance the samples' rows of `profiles`, and return the number of Newton steps."""
        unknowns = profiles[self._samples, self._section.free]
        self._residuals = self._residuals_at(unknowns, self._samples)
        self._retire(~np.isfinite(self._residuals).all(axis=1))
        self._x.array[:] = unknowns.ravel()
        self._scales = np.ones((len(unknowns), 1))
        self._most_steps = min(most_steps, self._snes.getTolerances()[3])
        self._snes.solve(None, self._x)
        if self._error is not None:
            raise self._error
        if self._snes.getConvergedReason() < 0:
            self.active[:] = False
        profiles[self._samples, self._section.free] = self._x.array_r.reshape(self._shape)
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

    def _residuals_at(self, unknowns: Array, samples: Array) -> Array:
        return self._evaluate(self._problems.residual, unknowns, samples)[:, self._section.free]

    def _evaluate(self, function: Any, unknowns: Array, samples: Array) -> Array:
        profiles = np.zeros((len(unknowns), self._section.size))
        profiles[:, self._section.free] = unknowns
        points = len(self._section.weights)
        self._team.monitor.count_points(points * len(samples) * self._problems.parameters.shape[1])
        parts = runs(slice(0, len(samples)), TILE_POINTS // points)
        return np.concatenate([function(profiles[s], samples[s]) for s in parts])

    def _retire(self, samples: Array) -> None:
        self.active[samples] = False
        self._residuals[samples] = 0.0

    def _function(self, _snes: Any, _x: Any, out: Any) -> None:
        """The damping has already evaluated the residual at the point that it accepted."""
        out.array[:] = (self._residuals * self._scales).ravel()

    def _jacobian(self, snes: Any, x: Any, _operator: Any, matrix: Any) -> None:
        live = np.flatnonzero(self.active)
        unknowns = x.array_r.reshape(self._shape)[live]
        entries = self._evaluate(self._problems.jacobian, unknowns, self._samples[live])
        entries = entries[:, self._places]
        size = np.abs(entries[:, self._identity]).max(axis=1)
        regular = np.isfinite(entries).all(axis=1) & (size > 0)
        self._retire(live[~regular])
        self._entries[:] = self._identity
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
            self._residuals[trying] = self._residuals_at(trial, self._samples[trying])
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
