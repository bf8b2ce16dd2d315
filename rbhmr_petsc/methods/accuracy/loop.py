"""The adaptive loop: solve in a richer space, see where the mesh falls short of it, refine."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from ...errors import InternalError, SolverError
from ...fem.adaptivity.refinement import refined_blindly
from ...fem.forms.discretisation import Discretisation
from ...fem.forms.weak_form import WeakForm
from ...fem.functionals.measures import extremes
from ...runtime.team import Team
from ..answer import Answer
from ..options import Options
from .corners import dirichlet_jump
from .first_mesh import first_mesh
from .reach import obstacle, shortfall
from .round import Round, Task

_FIRST_ERROR = 4e-2  # about that of a first mesh
_BLIND_TRIES = 2  # each has over ten times the unknowns of the one before
_NEGLIGIBLE_JUMP = 0.1  # of the accuracy times the solution's range; its energy grows only as log


def solve(team: Team, form: WeakForm, options: Options) -> tuple[Discretisation, Answer]:
    """The solution within `options.accuracy` of the PDE's, or the best one with the reason why."""
    assert options.accuracy is not None
    discretisation, lines = first_mesh(team, form, options)
    task, log = Task(team, options, options.accuracy, *lines), _Log(team)
    current = _first_round(task, discretisation, log)
    low, high = team.broadcast(extremes(team, current.yardstick.p, everywhere=False))
    jump = dirichlet_jump(current.discretisation, _NEGLIGIBLE_JUMP * task.accuracy * (high - low))
    current, cause = (current, None) if jump else _refine(current, log)
    current, answer = log.last_answer(current)
    failure = jump or (cause and not current.is_accurate and shortfall(current, cause))
    return current.posed, replace(answer, rounds=log.rounds, failure=failure or answer.failure)


def _refine(current: Round, log: _Log) -> tuple[Round, str | None]:
    """The last round, and why it is the last if it is not accurate."""
    task = current.task
    while True:
        current = _leanest(current, log)
        if current.is_promising:
            with _attempt(task.team):  # what fails on this mesh may work on a finer one
                log.deliver(current)
        if current.is_accurate:
            return current, None
        discretisation, expected = current.proposal()
        if cause := obstacle(current, discretisation, log.rounds):
            return current, cause
        with _attempt(task.team) as failures:
            current = log.begin(task, discretisation, expected, current)
        if failures:
            return current, f"on a finer mesh {failures[0]}"


def _leanest(current: Round, log: _Log) -> Round:
    """The round on the smallest mesh that merging gives, as long as that stays promising."""
    while proposal := current.leaner():
        with _attempt(current.task.team) as failures:
            leaner = log.begin(current.task, *proposal, current)
        if failures or not leaner.is_promising:
            log.rounds.append(current.record)
            break
        current = leaner
    return current


def _first_round(task: Task, discretisation: Discretisation, log: _Log) -> Round:
    """A mesh that resolves nothing may have no solution, so finer ones get a try too."""
    expected = task.accuracy if task.options.basis else _FIRST_ERROR
    for _ in range(_BLIND_TRIES):
        with _attempt(task.team):
            return log.begin(task, discretisation, expected, None)
        discretisation = refined_blindly(discretisation)
    return log.begin(task, discretisation, expected, None)


@contextmanager
def _attempt(team: Team) -> Iterator[list[SolverError]]:
    """Catch a solver's failure, on all ranks alike."""
    failures: list[SolverError] = []
    try:
        with team.together():
            yield failures
    except InternalError:
        raise
    except SolverError as failure:
        failures.append(failure)


class _Log:
    """The report's `rounds`, the progress lines, and the notes of the last answer alone."""

    def __init__(self, team: Team) -> None:
        self._monitor, self._notes = team.monitor, list(team.monitor.notes)
        self._say: Callable[[str], None] = team.monitor.progress
        self._delivered: Round | None = None
        self.rounds: list[dict[str, Any]] = []

    def begin(
        self, task: Task, discretisation: Discretisation, expected: float, before: Round | None
    ) -> Round:
        """The next round."""
        with self._headed(len(self.rounds) + 1, discretisation, before):
            current = Round(task, discretisation, expected, before)
        self.rounds.append(current.record)
        return current

    def deliver(self, current: Round) -> Answer:
        """The last round's answer."""
        self._monitor.notes[:] = self._notes
        with self._headed(len(self.rounds), current.discretisation, current):
            answer = current.deliver()
        self.rounds[-1], self._delivered = current.record, current
        return answer

    def last_answer(self, current: Round) -> tuple[Round, Answer]:
        """The last round with its answer; or if it can have none, the last round that has one."""
        if current.answer is None and self._delivered:
            with _attempt(current.task.team):
                self.deliver(current)
            current = self._delivered
        return current, current.answer or self.deliver(current)

    @contextmanager
    def _headed(
        self, number: int, discretisation: Discretisation, last: Round | None
    ) -> Iterator[None]:
        heading = f"round {number}, {discretisation.unknowns:,} unknowns"
        heading += f", last estimate {last.estimate:.1e}" if last else ""
        self._monitor.progress = lambda text: self._say(f"{heading}; {text}")
        self._say(heading)
        try:
            yield
        finally:
            self._monitor.progress = self._say
