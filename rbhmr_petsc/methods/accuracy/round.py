"""One mesh of the adaptive loop: its estimate, its answer, and the mesh that should follow it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import SolverError
from ...fem.adaptivity.cell_errors import total_energy
from ...fem.adaptivity.refinement import cheapest_plan, halved, halved_space, merging_plan, refined
from ...fem.forms.discretisation import Discretisation
from ...fem.spaces.expansion import Expansion
from ...runtime.team import Team
from .. import on_mesh
from ..answer import Answer
from ..options import Options
from .yardstick import Yardstick

# Shares of the accuracy. The mesh's and the modes' errors add in squares.
_ACCEPTED = 0.8  # the rest is a margin for the estimate's own error
_PROMISING = 0.74  # a mesh whose best approximation is worse gets no solve of its own
_AIM = 0.6  # of a refinement
_DOUBT = 1.12  # the power of the gain that is asked for, since a far forecast is often too good
_MODES = 0.3, 0.5  # the least and the most; they get what the mesh leaves
_RETRY = 1 / 3  # of their tolerance, where they alone spoil an answer
# At a singular corner of two Dirichlet sides, the yardstick shows only a quarter of a flow's error.
_FLOWS_ACCEPTED, _FLOWS_AIM = 0.2, 0.1
# A flow's error that a much better mesh did not lower is not the mesh's, and shows in full.
_NOISY_FLOWS = 0.4
_MOST_GAIN = 500  # in one round: cells' errors say nothing about finer details than that
_MOST_FLOW_GAIN = 5  # since the flows' error need not come from the mesh at all
# Asked of a refinement, so that every round gets somewhere; and after an answer that missed,
# whose cells' errors have proved too low.
_LEAST_GAIN = 1.3, 2.5
# Of the solves, each time that the flows alone miss; and if they have no digit right.
_FLOW_TIGHTENING, _NO_DIGIT = (1 / 3, 1e-4), 0.5
_PROGRESS = 0.8  # of an answer's error, the most that the next one should keep
# A mesh whose estimate is within the first share of the accuracy may give way to one with the
# second share of its unknowns. That round costs about what it saves in the answer's solve.
_LAVISH, _LEAN = 0.5, 0.55
_REGRET = 0.5  # a round that leaves more of the estimate may have lost by merging


@dataclass(frozen=True)
class Task:
    """What all rounds share. `pinned` and `rough` are those of the `DataLines`."""

    team: Team
    options: Options
    accuracy: float
    pinned: list[Array]
    rough: bool


class Proposal(NamedTuple):
    """A better mesh with its `expected` relative error; the old one if no cut would help."""

    discretisation: Discretisation
    expected: float


class Round:
    """`discretisation` with its `yardstick`, and after `deliver` with its `answer`.

    `estimate` is the relative error against the PDE: that of the answer if there is one, and
    else that of the best approximation in `discretisation`. `expected` is a forecast of it.
    `stalls` counts the last answers in a row that were little better than the one before.
    """

    flow_error: float

    def __init__(
        self,
        task: Task,
        discretisation: Discretisation,
        expected: float,
        before: Round | None = None,
    ) -> None:
        self.task, self.discretisation = task, discretisation
        self._care: float = 1.0
        options = replace(task.options, mesh=discretisation.mesh, nodes={})
        self._miss: float = before._miss if before else np.inf  # the last answer's, over its limit
        self.stalls: int = before.stalls if before else 0
        if before:
            tightening = (
                _FLOW_TIGHTENING[before.flow_error > _NO_DIGIT] if before.flows_missed else 1
            )
            self._care = before._care * tightening
        self.yardstick: Yardstick = Yardstick(
            task.team,
            discretisation,
            options,
            expected,
            self._care,
            before.yardstick if before else None,
        )
        self._options = replace(options, basis=None)
        self.estimate: float = self.yardstick.estimate
        self.answer: Answer | None = None
        self.posed, self.flow_error, self._has_tried = discretisation, 0.0, False
        stuck = before and _REGRET < self.estimate / (before.estimate or 1) < 1 / _REGRET
        self._merging: bool = before is None or (before._merging and not stuck)

    @property
    def is_promising(self) -> bool:
        """Whether the mesh may be good enough, or is as good as rounding allows."""
        return self.estimate <= _PROMISING * self.task.accuracy or self.at_rounding

    @property
    def at_rounding(self) -> bool:
        """Whether the estimate is no more than rounding errors."""
        return self.estimate <= self.yardstick.floor

    @property
    def flows_missed(self) -> bool:
        """Whether the answer is accurate but for its flows."""
        is_noise = self.stalls and self.estimate <= _NOISY_FLOWS * self.task.accuracy
        allowed = (_NOISY_FLOWS if is_noise else _FLOWS_ACCEPTED) * self.task.accuracy
        return self._seminorm_met and not self.flow_error <= allowed

    @property
    def is_accurate(self) -> bool:
        """Whether there is an answer that meets the accuracy."""
        return self._seminorm_met and not self.flows_missed

    @property
    def record(self) -> dict[str, Any]:
        """The round's entry in the report."""
        p = self.answer.expansion if self.answer else self.yardstick.p
        return {
            "unknowns": self.discretisation.unknowns,
            "degree": self.discretisation.degree,
            "mesh": list(self.discretisation.mesh),
            "pde_rel": self.estimate,
            "modes": p.mode_count if self._options.traits.reduced else None,
        }

    def deliver(self) -> Answer:
        """Solve in `discretisation` itself, and measure that answer. Raises SolverError."""
        task, yardstick = self.task, self.yardstick
        self._has_tried, self._merging = True, False  # cells that an answer needs must stay
        self.stalls += 1  # unless it proves better
        self.posed = on_mesh.posed(task.team, self.discretisation, first=False)
        if task.rough and self.is_promising:  # a run that gives up cannot afford it
            yardstick.add_second(halved_space(self.discretisation), self._options)
        room = np.sqrt(max(_PROMISING**2 - (self.estimate / task.accuracy) ** 2, 0.0))
        tol = self._care * np.clip(room, *_MODES) * max(task.accuracy, min(self.estimate, 1))
        answer, modes = self._solve(tol, yardstick.p)
        # The modes' error shows in the distance too, so it may count twice.
        excess = self.estimate**2 - (_ACCEPTED * task.accuracy) ** 2
        if 0 < excess < 2 * modes**2 and yardstick.estimate <= _PROMISING * task.accuracy:
            answer, _ = self._solve(_RETRY * tol, answer.basis or answer.expansion)
        miss = max(self.estimate / _ACCEPTED, self.flow_error / _FLOWS_ACCEPTED)
        self._miss, self.stalls = miss, 0 if miss < _PROGRESS * self._miss else self.stalls
        return answer

    def leaner(self) -> Proposal | None:
        """A mesh with far fewer unknowns that should still be good enough, if there is one."""
        task, aim = self.task, _AIM * self.task.accuracy
        if not self._merging or self.at_rounding or self.estimate > _LAVISH * task.accuracy:
            return None
        spare = (aim**2 - self.estimate**2) * self.yardstick.seminorm**2
        plan = task.team.broadcast(merging_plan(self.yardstick.errors, task.pinned, spare))
        discretisation = refined(self.discretisation, plan)
        return (
            Proposal(discretisation, aim)
            if discretisation.unknowns <= _LEAN * self.discretisation.unknowns
            else None
        )

    def proposal(self) -> Proposal:
        """The mesh for the next round."""
        task, errors = self.task, self.yardstick.errors
        gain = (self.estimate / (_AIM * task.accuracy)) ** _DOUBT
        if self.flows_missed:
            gain = min(self.flow_error / (_FLOWS_AIM * task.accuracy), _MOST_FLOW_GAIN)
            errors = self.yardstick.energy_errors()
        gain = np.clip(gain, _LEAST_GAIN[self._has_tried], _MOST_GAIN)
        energy = total_energy(errors)
        plan = cheapest_plan(errors, task.pinned, energy / gain**2, self._merging)
        if self.stalls and self._has_tried:  # the cause is not where the error shows
            plan = halved(plan, errors)
        errors_left = self.estimate * np.sqrt(np.divide([plan.energy, plan.stuck], energy or 1.0))
        plan, (expected, stuck) = task.team.broadcast((plan, errors_left))
        is_stuck = stuck > max(_ACCEPTED * task.accuracy, self.estimate / 2)
        return Proposal(
            self.discretisation if is_stuck else refined(self.discretisation, plan), expected
        )

    def _solve(self, tol: float, start: Expansion) -> tuple[Answer, float]:
        """A new `answer`, and the part of its estimate that is due to the modes."""
        team, yardstick = self.task.team, self.yardstick
        answer = on_mesh.solve(team, self.posed, replace(self._options, tol=tol, start=start))
        best, modes = answer.basis or answer.expansion, team.broadcast(answer.estimate or 0.0)
        answer.mesh_errors, flow_error = yardstick.distance(best), yardstick.flow_error(best)
        error = np.hypot.reduce([*answer.mesh_errors, modes])
        seminorm = yardstick.seminorm or np.inf
        if not np.isfinite(error + flow_error):
            raise SolverError("the error cannot be estimated, since it is not finite")
        self.answer, self.estimate, self.flow_error = answer, float(error / seminorm), flow_error
        return answer, modes / seminorm

    @property
    def _seminorm_met(self) -> bool:
        return self.answer is not None and self.estimate <= _ACCEPTED * self.task.accuracy
