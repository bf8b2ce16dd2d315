"""One mesh of the adaptive loop: its solution, its estimate, and the mesh that should follow."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import ROUNDING
from ...bounds.residual import sampled_ellipticity
from ...errors import NewtonFailure
from ...fem.adaptivity.cell_errors import Errors, total_energy
from ...fem.adaptivity.refinement import cheapest_plan, halved, refined
from ...fem.adaptivity.towards import graded_towards
from ...fem.forms.discretisation import Discretisation
from ...fem.functionals.outputs import reference_point
from ...fem.spaces.expansion import Expansion
from ...solvers.nested import solve_full
from .. import costs, on_mesh
from ..answer import Answer
from ..diagnosis import explained
from .budget import BUDGET, Task
from .estimate import Estimate, require_finite
from .outputs import OutputError, holds_gradient

_DOUBT = 1.12  # the margin on a forecast gain, as a factor and as a power
_LEAST_GAIN, _MOST_GAIN = 1.3, 500  # in one round: cells' errors say nothing about finer details
_STEEP_GAIN = 2.5
_MOST_FLOW_GAIN = 5  # since the flows' error need not come from the mesh at all


_TOO_LOOSE = 30  # times what a small output needs: then the solves may not even show its error
_FIRST_STEPS = 3  # of the grading towards an output's point


class Round:
    """The `answer` on a mesh with its `estimate`, for which `expected` is a forecast.

    `flow_error` and the `outputs` are measured once the estimate is accepted. `stalls` counts the
    last rounds in a row that missed though their mesh seemed good enough, and gained little.
    The solves' tolerance is the usual one times `care`.
    """

    estimate: Estimate
    answer: Answer
    outputs: dict[str, OutputError]
    _last_outputs: dict[str, OutputError]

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
        self.options = replace(task.options, mesh=discretisation.mesh, nodes={})
        self.care: float = before._next_care if before else 1.0
        start = before.estimate.richer if before else start
        self._earlier = before.estimate.errors if before else []
        self._last_outputs = before.outputs or before._last_outputs if before else {}
        self._has_looked: bool = bool(before and before._has_looked)
        self._measure(max(accuracy, min(expected, 1.0)), start)
        # That solve was too loose if it hides the mesh's error, or may be the last.
        if expected > 2 * accuracy and (best := self.estimate.best) <= max(
            accuracy, BUDGET.solve * expected
        ):
            self._measure(max(accuracy, best), self.estimate.richer)
        self._judge()
        while self.is_close and _TOO_LOOSE * (needed := self._needed_care) < self.care:
            self.care = needed
            self._measure(accuracy, self.estimate.richer)
            self._judge()
        estimate = self.estimate
        miss = max(estimate.error / BUDGET.mesh / accuracy, self.flow_miss, self.output_miss)
        self._miss: float = miss if self._is_promising else before._miss if before else np.inf
        self.stalls: int = before.stalls if before else 0
        if before and self._is_promising:
            self.stalls = 0 if miss * _LEAST_GAIN < before._miss else self.stalls + 1
        # A round that gained little may have lost by merging, and one that nearly passed needs
        # the cells that it has. In L², merging costs more than the cells' series show.
        stuck = before and 2 * estimate.best > before.estimate.best
        keeps = self._has_looked or stuck or estimate.in_l2
        self._merging: bool = not keeps and (not before or before._merging)

    @property
    def at_rounding(self) -> bool:
        """Whether the estimate is no more than rounding errors."""
        return self.estimate.best <= self.estimate.floor

    @property
    def flow_miss(self) -> float:
        """The flows' error over what is allowed."""
        return self.flow_error / (BUDGET.flows * self.task.accuracy)

    @property
    def output_miss(self) -> float:
        """The same for the worst output."""
        return max((each.miss for each in self.outputs.values()), default=0.0)

    @property
    def readings_missed(self) -> bool:
        """Whether the answer is accurate but for its flows or its outputs."""
        return self.is_close and max(self.flow_miss, self.output_miss) > 1

    @property
    def is_accurate(self) -> bool:
        """Whether the answer meets the accuracy."""
        return self.is_close and not self.readings_missed

    def record(self, answer: Answer | None = None, dropped: float = 0.0) -> dict[str, Any]:
        """The round's entry in the report; that of an `answer` which has `dropped` some error."""
        modes = (answer or self.answer).expansion.mode_count
        return {
            "unknowns": self.discretisation.unknowns,
            "degree": self.discretisation.degree,
            "mesh": list(self.discretisation.mesh),
            "pde_rel": float(np.hypot(self.estimate.error, dropped)),
            "modes": modes if self.options.traits.reduced else None,
            "solver": "modes" if self.by_modes else "full",
        }

    def look_between_points(self) -> None:
        """An output may read the gradient in a layer that has no energy to speak of."""
        outputs = self.discretisation.form.equation.outputs.values()
        self.estimate.look_between_points(every_layer=any(map(holds_gradient, outputs)))
        self._has_looked = True

    def measure_outputs(self) -> None:
        """Set the `outputs`."""
        team, accuracy, earlier = self.task.team, self.task.accuracy, self._last_outputs
        self.outputs = self.outputs or {
            name: OutputError(team, name, self.estimate, accuracy, earlier.get(name))
            for name in self.discretisation.form.equation.outputs
        }

    def proposal(self) -> tuple[Discretisation, float]:
        """A better mesh with its expected relative error; the same one if no cut would help.

        A forecast is often too good, the more so the further it reaches. So it gets a margin,
        unless that costs more than half of the round that it may save.
        """
        errors, accuracy = self.estimate.errors, self.task.accuracy
        gain = self._steering_error / (BUDGET.aim * accuracy)
        if self.readings_missed:
            return self._for_readings()
        safe_gain = (_DOUBT * gain) ** _DOUBT
        safe = self._refined(errors, safe_gain)
        if costs.full_cost(safe[0]) < costs.QUICK / 10:
            return safe
        enough = total_energy(errors) * (BUDGET.mesh / BUDGET.aim / gain) ** 2
        if safe[1] > BUDGET.mesh * accuracy:  # another round may follow, so the dearest cuts wait
            safe = self._refined(errors, safe_gain, enough)
        lean = self._refined(errors, gain, enough)
        return safe if 2 * safe[0].unknowns <= 3 * lean[0].unknowns else lean

    def _for_readings(self) -> tuple[Discretisation, float]:
        """Flows and integrals depend on the error's energy, a point also on its own cell."""
        missed = [each for each in self.outputs.values() if each.miss > 1]
        miss = max([self.flow_miss, *(each.far_miss for each in missed)])
        better, expected = self.discretisation, self.estimate.error
        if miss > 1:
            gain = min(2 * miss, _MOST_FLOW_GAIN)
            better, expected = self._refined(self.estimate.energy_errors(), gain)
        for each in missed:
            if each.local.any():
                steps = _FIRST_STEPS if each.miss > _MOST_FLOW_GAIN**2 or self.stalls else 1
                point = np.array(reference_point(better.form, each.output))
                better = graded_towards(better, point, 10 * each.local > each.local.max(), steps)
        return better, min(expected, self.task.accuracy)

    def _refined(
        self, errors: list[Errors], gain: float, enough: float = np.inf
    ) -> tuple[Discretisation, float]:
        task, error, energy = self.task, self._steering_error, total_energy(errors)
        # If the mesh seemed good enough, its cells' errors have proved so much too low.
        excess = np.clip(error / (self.estimate.best or np.inf), 1, 2)
        # The noise of a steep law that the Gauss points half resolve falls faster than forecast.
        most = _STEEP_GAIN if self.discretisation.form.equation.steep else _MOST_GAIN
        gain = np.clip(gain, _LEAST_GAIN * excess, most)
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

    def _judge(self) -> None:
        """The dearer checks, each for an answer that has passed those before it."""
        estimate, self.flow_error = self.estimate, 0.0
        self.outputs = {}
        if self._has_looked or self._is_promising:  # so that what it found keeps its cells
            self.look_between_points()
        if self._is_promising:
            if self.task.rough:
                estimate.check_on_halved_mesh()
            estimate.blame_pollution()
        if self.is_close:
            self.flow_error = require_finite(estimate.flow_error())
            self.measure_outputs()

    def _measure(self, error: float, start: Expansion | None) -> None:
        """Solve well within this relative `error`, and estimate."""
        team, discretisation, options = self.task.team, self.discretisation, self.options
        tolerance, known = BUDGET.solve * self.care * error, start or options.basis
        self.by_modes = options.traits.enriches and costs.takes_modes(team, discretisation, known)
        try:
            with team.together():
                if self.by_modes:
                    tol, basis = tolerance * BUDGET.modes / BUDGET.solve, None if start else known
                    own = replace(options, tol=tol, start=start, basis=basis, certify=False)
                    self.answer = on_mesh.solve(team, discretisation, replace(own, no_bound=True))
                    self.solve_error = 0.0
                else:
                    p, accuracy = solve_full(
                        team, discretisation, tolerance, start, self.task.patient
                    )
                    self.answer, self.solve_error = Answer(p), accuracy
                    sampled_ellipticity(discretisation, p)  # raises if it is negative
                best = self.answer.basis or self.answer.expansion
                tolerance *= self.task.accuracy / error / 2
                strict = _TOO_LOOSE * self.care < 1 and bool(discretisation.form.equation.outputs)
                self.estimate = Estimate(
                    self.task, discretisation, best, tolerance, self._earlier, strict
                )
                if self.solve_error > BUDGET.modes * error:
                    self.estimate.count_in(self.solve_error)
        except NewtonFailure as failure:
            raise explained(failure) from None

    @property
    def _needed_care(self) -> float:
        """The solves are measured in H¹, beside which an output or the L² norm may be small."""
        estimate = self.estimate
        needed = min((each.precision for each in self.outputs.values()), default=1.0)
        needed = min(needed, estimate.precision)
        if estimate.in_l2 and estimate.size:
            longest = max(self.discretisation.x.length, np.sqrt(estimate.rich.volume))
            needed = min(needed, np.pi * estimate.size / (longest * estimate.seminorm))
        return max(needed, ROUNDING / (BUDGET.solve * self.task.accuracy))

    @property
    def _next_care(self) -> float:
        """Readings that miss alone may lack digits in the solves: far more, if no flow is right."""
        factor = 1 if not self.readings_missed else 1e-4 if self.flow_error > 0.5 else 1 / 3
        return min(self.care * factor, self._needed_care)

    @property
    def _is_promising(self) -> bool:
        return self.estimate.best <= BUDGET.mesh * self.task.accuracy or self.at_rounding

    @property
    def is_close(self) -> bool:
        """Whether the error's norm is within the accuracy."""
        return self._is_promising and self.estimate.error <= BUDGET.mesh * self.task.accuracy
