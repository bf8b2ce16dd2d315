"""One mesh of the adaptive loop: its solution, and how far that is from the accuracy."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import ROUNDING
from ...bounds.residual import sampled_ellipticity
from ...errors import NewtonFailure
from ...fem.forms.discretisation import Discretisation
from ...fem.spaces.expansion import Expansion
from ...solvers.nested import solve_full
from .. import costs, on_mesh
from ..answer import Answer
from ..diagnosis import explained
from .budget import BUDGET, Task
from .estimate import Estimate, require_finite
from .outputs import OutputError, holds_gradient

LEAST_GAIN = 1.3  # in one round
TOO_LOOSE = 30  # times what a small output needs: then the solves may not even show its error


class Round:
    """The `answer` on a mesh with its `estimate`, for which `expected` is a forecast.

    `flow_error` and the `outputs` are measured once the estimate is accepted. `stalls` counts the
    last rounds in a row that missed though their mesh seemed good enough, and gained little.
    The solves' tolerance is the usual one times `care`. The next mesh may drop cells if `merging`.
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
        while self.is_close and TOO_LOOSE * (needed := self._needed_care) < self.care:
            self.care = needed
            self._measure(accuracy, self.estimate.richer)
            self._judge()
        estimate = self.estimate
        self.stalls: int = before.stalls if before else 0
        self._miss: float = before._miss if before else np.inf
        if self.is_promising:
            self._count_stall()
        # A round that gained little may have lost by merging, and one that nearly passed needs
        # the cells that it has. In L², merging costs more than the cells' series show.
        stuck = before and 2 * estimate.best > before.estimate.best
        keeps = self._has_looked or stuck or estimate.in_l2
        self.merging: bool = not keeps and (not before or before.merging)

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

    def _count_stall(self) -> None:
        """An elusive output gains nothing until its last round, and has limits of its own."""
        outputs = [each.miss for each in self.outputs.values() if not each.is_elusive]
        miss = max(self.estimate.error / BUDGET.mesh / self.task.accuracy, self.flow_miss, *outputs)
        if miss > 1 or len(outputs) == len(self.outputs):
            self.stalls = 0 if miss * LEAST_GAIN < self._miss else self.stalls + 1
        self._miss = miss

    def _judge(self) -> None:
        """The dearer checks, each for an answer that has passed those before it."""
        estimate, self.flow_error = self.estimate, 0.0
        self.outputs = {}
        if self._has_looked or self.is_promising:  # so that what it found keeps its cells
            self.look_between_points()
        if self.is_promising:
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
        transform, self.solve_error = self.task.transform, 0.0
        self.by_modes = options.traits.enriches and not transform
        self.by_modes = self.by_modes and costs.takes_modes(team, discretisation, known)
        try:
            with team.together():
                if self.by_modes:
                    tol, basis = tolerance * BUDGET.modes / BUDGET.solve, None if start else known
                    own = replace(options, tol=tol, start=start, basis=basis, certify=False)
                    self.answer = on_mesh.solve(team, discretisation, replace(own, no_bound=True))
                elif transform:
                    self.answer = Answer(transform.solve(team, discretisation, tolerance, start))
                else:
                    p, accuracy = solve_full(
                        team, discretisation, tolerance, start, self.task.exhaustive
                    )
                    self.answer, self.solve_error = Answer(p), accuracy
                    sampled_ellipticity(discretisation, p)  # raises if it is negative
                best = self.answer.basis or self.answer.expansion
                tolerance *= self.task.accuracy / error / 2
                strict = TOO_LOOSE * self.care < 1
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
        needed = min(needed, estimate.precision, estimate.net_share)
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
    def is_promising(self) -> bool:
        """Whether the best approximation on this mesh is within the accuracy."""
        return self.estimate.best <= BUDGET.mesh * self.task.accuracy or self.at_rounding

    @property
    def is_close(self) -> bool:
        """Whether the error's norm is within the accuracy."""
        return self.is_promising and self.estimate.error <= BUDGET.mesh * self.task.accuracy
