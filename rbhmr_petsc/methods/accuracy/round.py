"""One mesh of the adaptive loop: its solution, its estimate, and the mesh that should follow."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...bases.compression import Compression
from ...bounds.residual import sampled_ellipticity
from ...errors import NewtonFailure
from ...fem.adaptivity.cell_errors import Errors, total_energy
from ...fem.adaptivity.refinement import cheapest_plan, halved, refined
from ...fem.forms.discretisation import Discretisation
from ...fem.spaces.expansion import Expansion
from ...runtime.team import Team
from ...solvers.nested import solve_full
from .. import costs, on_mesh
from ..answer import Answer
from ..diagnosis import explained
from ..options import Options
from .estimate import Estimate, require_finite


@dataclass(frozen=True)
class Budget:
    """Shares of the accuracy. The mesh's and the modes' errors add in squares.

    mesh     the most that is accepted; the rest is a margin for the estimate's own error
    aim      of a refinement
    modes    what those that are dropped may add
    solve    what the iterations leave. A flow's error is linear in that, so it is small
    flows    accepted: in a singular corner the estimate shows only a quarter of their error
    """

    mesh: float = 0.75
    aim: float = 0.65
    modes: float = 0.3
    solve: float = 0.06
    flows: float = 0.2


BUDGET = Budget()
_DOUBT = 1.12  # the margin on a forecast gain, as a factor and as a power
_LEAST_GAIN, _MOST_GAIN = 1.3, 500  # in one round: cells' errors say nothing about finer details
_MOST_FLOW_GAIN = 5  # since the flows' error need not come from the mesh at all


@dataclass(frozen=True)
class Task:
    """What all rounds share. `pinned` and `rough` are those of the `DataLines`."""

    team: Team
    options: Options
    accuracy: float
    pinned: list[Array]
    rough: bool


class Round:
    """The `answer` on a mesh with its `estimate`, for which `expected` is a forecast.

    The relative `error` against the PDE counts the dropped modes too, once it is delivered.
    `flow_error` is measured once the estimate is accepted. `stalls` counts the last rounds in a
    row that missed though their mesh seemed good enough, and gained little.
    """

    estimate: Estimate
    _answer: Answer

    def __init__(
        self,
        task: Task,
        discretisation: Discretisation,
        expected: float,
        before: Round | None,
        start: Expansion | None = None,
    ) -> None:
        self.task, team, accuracy = task, task.team, task.accuracy
        self.discretisation = on_mesh.posed(team, discretisation, first=before is None)
        self._options = replace(task.options, mesh=discretisation.mesh, nodes={})
        self._care: float = before._next_care if before else 1.0
        start = before.estimate.richer if before else start
        earlier = before.estimate.errors if before else []
        self._measure(max(accuracy, min(expected, 1.0)), start, earlier)
        # That solve was too loose if it hides the mesh's error, or may be the last.
        if expected > 2 * accuracy and (best := self.estimate.best) <= max(
            accuracy, BUDGET.solve * expected
        ):
            self._measure(max(accuracy, best), self.estimate.richer, earlier)
        estimate, self.flow_error = self.estimate, 0.0
        self._is_promising = estimate.best <= BUDGET.mesh * accuracy or self.at_rounding
        if self._is_promising:
            if task.rough:
                estimate.check_on_halved_mesh()
            estimate.blame_pollution()
        if self._seminorm_met:
            self.flow_error = require_finite(estimate.flow_error())
        self.error = estimate.error
        miss = max(estimate.error / BUDGET.mesh, self.flow_error / BUDGET.flows)
        self._miss: float = miss if self._is_promising else before._miss if before else np.inf
        self.stalls: int = before.stalls if before else 0
        if before and self._is_promising:
            self.stalls = 0 if miss * _LEAST_GAIN < before._miss else self.stalls + 1
        # A round that gained little may have lost by merging, and one that nearly passed needs
        # the cells that it has.
        stuck = before and 2 * estimate.best > before.estimate.best
        self._merging: bool = not (self._is_promising or stuck) and (not before or before._merging)

    @property
    def at_rounding(self) -> bool:
        """Whether the estimate is no more than rounding errors."""
        return self.estimate.best <= self.estimate.floor

    @property
    def flows_missed(self) -> bool:
        """Whether the answer is accurate but for its flows."""
        return self.flow_error > BUDGET.flows * self.task.accuracy

    @property
    def is_accurate(self) -> bool:
        """Whether the answer meets the accuracy."""
        return self._seminorm_met and not self.flows_missed

    @property
    def record(self) -> dict[str, Any]:
        """The round's entry in the report."""
        return {
            "unknowns": self.discretisation.unknowns,
            "degree": self.discretisation.degree,
            "mesh": list(self.discretisation.mesh),
            "pde_rel": self.error,
            "modes": self._answer.expansion.mode_count if self._options.traits.reduced else None,
            "solver": "modes" if self._by_modes else "full",
        }

    def deliver(self) -> Answer:
        """The answer in few modes, with its bound; or what the options ask for instead."""
        team, discretisation, options = self.task.team, self.discretisation, self._options
        answer, seminorm = self._answer, self.estimate.seminorm
        tol = BUDGET.modes * self._care * self.task.accuracy
        best = answer.basis or answer.expansion
        if options.certify or not options.traits.reduced:
            answer = on_mesh.solve(
                team,
                discretisation,
                replace(options, tol=tol, tol_given=True, start=best, basis=None),
            )
        else:
            if not self._by_modes:
                compression = Compression(team, discretisation, best)
                count = compression.count_for(tol * seminorm)
                # The richer solution shows the solve's own error too.
                own = min(self._solve_error, self.estimate.error) * seminorm
                error = float(np.hypot(compression.errors[count], own))
                p, history = compression.expansion, [(count, error / (seminorm or 1.0))]
                answer = Answer(p.truncated(count), estimate=error, basis=p, history=history)
            on_mesh.complete(team, discretisation, answer, options)
        self._answer, answer.mesh_errors = answer, self.estimate.parts
        self.error = float(np.hypot(self.error, (answer.estimate or 0.0) / (seminorm or np.inf)))
        return answer

    def proposal(self) -> tuple[Discretisation, float]:
        """A better mesh with its expected relative error; the same one if no cut would help.

        A forecast is often too good, the more so the further it reaches. So it gets a margin,
        unless that costs more than half of the round that it may save.
        """
        errors, accuracy = self.estimate.errors, self.task.accuracy
        gain = self._steering_error / (BUDGET.aim * accuracy)
        if self.flows_missed:
            gain = min(2 * self.flow_error / (BUDGET.flows * accuracy), _MOST_FLOW_GAIN)
            return self._refined(self.estimate.energy_errors(), gain)
        safe_gain = (_DOUBT * gain) ** _DOUBT
        safe = self._refined(errors, safe_gain)
        if costs.full_cost(safe[0]) < costs.QUICK / 10:
            return safe
        enough = total_energy(errors) * (BUDGET.mesh / BUDGET.aim / gain) ** 2
        if safe[1] > BUDGET.mesh * accuracy:  # another round may follow, so the dearest cuts wait
            safe = self._refined(errors, safe_gain, enough)
        lean = self._refined(errors, gain, enough)
        return safe if 2 * safe[0].unknowns <= 3 * lean[0].unknowns else lean

    def _refined(
        self, errors: list[Errors], gain: float, enough: float = np.inf
    ) -> tuple[Discretisation, float]:
        task, error, energy = self.task, self._steering_error, total_energy(errors)
        # If the mesh seemed good enough, its cells' errors have proved so much too low.
        excess = np.clip(error / (self.estimate.best or np.inf), 1, 2)
        gain = np.clip(gain, _LEAST_GAIN * excess, _MOST_GAIN)
        plan = cheapest_plan(errors, task.pinned, energy / gain**2, enough, self._merging)
        if self.stalls and self._is_promising:  # the cause is not where the error shows
            plan = halved(plan, errors)
        errors_left = error * np.sqrt(np.divide([plan.energy, plan.stuck], energy or 1.0))
        plan, (expected, stuck) = task.team.broadcast((plan, errors_left))
        is_stuck = stuck > max(BUDGET.mesh * task.accuracy, error / 2)
        return self.discretisation if is_stuck else refined(self.discretisation, plan), expected

    @property
    def _steering_error(self) -> float:
        """Errors carried in from elsewhere usually go with the cells' own, so count them last."""
        return self.estimate.error if self._is_promising else self.estimate.best

    def _measure(self, error: float, start: Expansion | None, earlier: list[Errors]) -> None:
        """Solve well within this relative `error`, and estimate."""
        team, discretisation, options = self.task.team, self.discretisation, self._options
        tolerance, known = BUDGET.solve * self._care * error, start or options.basis
        self._by_modes = options.traits.enriches and costs.takes_modes(team, discretisation, known)
        try:
            with team.together():
                if self._by_modes:
                    tol, basis = tolerance * BUDGET.modes / BUDGET.solve, None if start else known
                    own = replace(options, tol=tol, start=start, basis=basis, certify=False)
                    self._answer = on_mesh.solve(team, discretisation, replace(own, no_bound=True))
                else:
                    p, accuracy = solve_full(team, discretisation, tolerance, start)
                    self._answer, self._solve_error = Answer(p), accuracy
                    sampled_ellipticity(discretisation, p)  # raises if it is negative
                best = self._answer.basis or self._answer.expansion
                tolerance *= self.task.accuracy / error / 2
                self.estimate = Estimate(
                    team, discretisation, best, tolerance, options.seed, earlier
                )
        except NewtonFailure as failure:
            raise explained(failure) from None

    @property
    def _next_care(self) -> float:
        """Flows that miss alone may lack digits in the solves: far more, if none is right."""
        return self._care * (
            1 if not self.flows_missed else 1e-4 if self.flow_error > 0.5 else 1 / 3
        )

    @property
    def _seminorm_met(self) -> bool:
        return self._is_promising and self.estimate.error <= BUDGET.mesh * self.task.accuracy
