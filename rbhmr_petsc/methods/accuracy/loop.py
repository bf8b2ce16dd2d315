"""The adaptive loop: solve, estimate, refine."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ...fem.forms.discretisation import Discretisation
from ...fem.forms.weak_form import WeakForm
from ...fem.functionals.measures import extremes
from ...fem.spaces.expansion import Expansion
from ...runtime.team import Team
from ...solvers.start import starting_guess
from ..answer import Answer
from ..options import Options
from .budget import BUDGET, Task
from .corners import dirichlet_jumps
from .delivery import delivered
from .first_mesh import first_mesh
from .pilot import piloted
from .proposal import proposal
from .reach import obstacle, shortfall
from .retreat import Retreat, attempt, too_slow
from .round import Round
from .unresolved import unresolved

_FIRST_ERROR = 4e-2  # about that of a first mesh


def solve(team: Team, form: WeakForm, options: Options) -> tuple[Discretisation, Answer]:
    """The solution within `options.accuracy` of the PDE's, or the best one with the reason why."""
    assert options.accuracy is not None
    discretisation, lines = first_mesh(team, form, options)
    log = _Log(Task(team, options, options.accuracy, lines.pinned, lines.rough))
    current = _first_round(log, discretisation)
    low, high = team.broadcast(extremes(team, current.estimate.richer, everywhere=False))
    jumps = dirichlet_jumps(current.discretisation, BUDGET.solve * options.accuracy * (high - low))
    if jumps:  # the first round is measured again, in L²
        log.task, log.rounds = replace(log.task, jumps=jumps), []
        current = log.next_round(current.discretisation, _FIRST_ERROR, None, current.estimate.p)
    cause = None
    while not (lines.refusal or cause or current.is_accurate):
        discretisation, expected = proposal(current)
        if not (cause := obstacle(current, discretisation, log.rounds) or too_slow(discretisation)):
            with attempt(team) as failures:
                if ahead := log.retreat.foreseen(current):
                    log.task, mesh, _, start = ahead
                    current = _persevering(log, mesh, log.task.accuracy, None, start)
                else:
                    current = _persevering(log, discretisation, expected, current)
            cause = failures and f"on a finer mesh {failures[0]}" or None
    answer, dropped = delivered(current)
    log.rounds[-1] = current.record(answer, dropped)
    failure = (cause and shortfall(current, log.rounds[-1]["pde_rel"], cause)) or answer.failure
    if not failure and (why := lines.refusal or team.broadcast(unresolved(current.discretisation))):
        failure = f"the error against the PDE cannot be estimated: {why}"
        answer.mesh_errors = None
    return current.discretisation, replace(answer, rounds=log.rounds, failure=failure)


def _first_round(log: _Log, discretisation: Discretisation) -> Round:
    task, start = log.task, None
    if not (is_known := task.options.carried or task.options.basis):
        with attempt(task.team):
            discretisation, start = piloted(task, discretisation)
    if discretisation.form.laws.flux_jumps:
        guess = start or task.team.on_first(1, lambda one: starting_guess(one, discretisation))
        if ahead := log.retreat.transformed(task, discretisation, guess):
            log.task, start = ahead.task, None
    expected = task.accuracy if is_known or start else _FIRST_ERROR
    return _persevering(log, discretisation, expected, None, start)


def _persevering(
    log: _Log,
    discretisation: Discretisation,
    expected: float,
    before: Round | None,
    start: Expansion | None = None,
) -> Round:
    """The round on this mesh; or, if Newton's method fails there, on one of the `retreats`."""
    task = log.task
    with attempt(task.team) as failures:
        return log.next_round(discretisation, expected, before, start)
    for each in log.retreat.tries(task, discretisation, before, start, failures):
        log.task = each.task
        with attempt(task.team) as more:
            return log.next_round(each.discretisation, expected, each.before, each.start)
        failures += more
    raise failures[-1]


class _Log:
    """The report's `rounds`, the progress lines, and the notes of the last round alone."""

    def __init__(self, task: Task) -> None:
        self.task, self._monitor = task, task.team.monitor
        self.retreat = Retreat()
        self._notes = list(self._monitor.notes)
        self.rounds: list[dict[str, Any]] = []

    def next_round(
        self,
        discretisation: Discretisation,
        expected: float,
        before: Round | None,
        start: Expansion | None = None,
    ) -> Round:
        """Raises SolverError."""
        monitor, say = self._monitor, self._monitor.progress
        heading = f"round {len(self.rounds) + 1}, {discretisation.unknowns:,} unknowns"
        heading += f", last estimate {before.estimate.error:.1e}" if before else ""
        say(heading)
        notes, monitor.notes = monitor.notes, list(self._notes)
        monitor.progress = lambda text: say(f"{heading}; {text}")
        try:
            current = Round(self.task, discretisation, expected, before, start)
            notes = monitor.notes
        finally:
            monitor.progress, monitor.notes = say, notes
        self.rounds.append(current.record())
        return current
