"""One request, from the user's arguments to a solution and its files."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, SolverError
from ..fem.spaces.expansion import Expansion
from ..methods import driver
from ..methods.choices import choose
from ..methods.options import Options, switch
from ..output import ROUNDING
from ..output import folder as folders
from ..output.result import Result
from ..problem.problem import Problem
from ..runtime.monitor import Monitor
from ..runtime.team import Team
from ..solution import Solution, load, result_of


@dataclass(frozen=True)
class Job:
    """A checked request. Without a `folder` nothing is written."""

    problem: Problem
    options: Options
    folder: Path | None
    full_output: bool


@dataclass(frozen=True)
class Attempt:
    """How a job ended. There is always a report, and a solution unless a solver broke down."""

    report: dict[str, Any]
    solution: Solution | None
    error: SolverError | None


def prepare(
    team: Team, problem: Any, *, set: Any, basis: Any, out: Any, full_output: Any, **choices: Any
) -> Job:
    """Check all of `solve`'s arguments, the output folder too, before any work is done."""
    with team.together():
        problem = as_problem(problem)
        if set is not None and not (isinstance(set, Mapping) and not set):
            problem = problem.with_values(set)
        options = choose(problem, basis=_basis(basis, problem), **choices)
        folder = None if out is None else folders.as_path(out)
        job = Job(problem, options, folder, switch(full_output, "full_output"))
    require_agreement(team, (problem._document, options.settings, folder is None))
    _require_same_fields(team, problem)
    with team.together():
        if folder is not None and team.rank == 0:
            folders.check_writable(folder)
    return job


def as_problem(problem: Any) -> Problem:
    """A problem, given as such or by its path or built-in name."""
    return problem if isinstance(problem, Problem) else Problem.load(problem)


def require_agreement(team: Team, request: object) -> None:
    """Ranks that were asked for different things would hang, or mix them into a wrong answer."""
    if team.max(team.broadcast(request) != request):
        raise InputError(
            "the ranks were given different problems or options; "
            "to solve several at once, give each its own communicator with comm="
        )


def attempt(team: Team, job: Job) -> Attempt:
    """Solve. A solver's failure is returned, the same on every rank; bad input is raised."""
    team.monitor = Monitor(team.monitor.progress)
    try:
        with team.together():
            outcome = driver.run(team, job.problem, job.options)
    except SolverError as error:
        return failure(team, job, error)
    problem, report = job.problem, outcome.report
    result = Result(
        expansion=outcome.expansion,
        collateral=outcome.collateral,
        geometry=problem._equation.geometry,
        flux=problem._equation.flux,
        fields=problem._fields,
        document=problem._document,
        settings=outcome.options.settings,
        report=report,
        uncompressed=None if outcome.basis is outcome.expansion else outcome.basis,
    )
    missed = None if report["converged"] else SolverError(report["message"])
    return Attempt(report, Solution(result), missed)


def failure(team: Team, job: Job, error: SolverError) -> Attempt:
    """An attempt that left no solution."""
    return Attempt(
        driver.empty_report(job.problem, job.options, team.size, str(error)), None, error
    )


def store(team: Team, job: Job, done: Attempt, brief: bool = False) -> None:
    """Write the job's folder, if it has one: the first rank the files, the second the picture."""
    if job.folder is None:
        return
    team.monitor.progress(f"writing {job.folder}")
    with team.together(), team.monitor.phase("output"):
        if done.solution is not None:
            _write_shared(team, job.folder, result_of(done.solution), job.full_output, brief)
        elif team.rank == 0:
            folders.write_failure(job.folder, done.report)
    done.report["seconds"]["output"] = team.broadcast(done.report["seconds"]["output"])


def _write_shared(team: Team, folder: Path, result: Result, full: bool, brief: bool) -> None:
    @cache
    def picture() -> bytes | None:
        artist = min(1, team.size - 1)
        return team.gather(folders.drawn(result) if team.rank == artist else None)[artist]

    if team.rank == 0:
        folders.write_result(folder, result, full, brief, picture)
    if team.size > 1 and not brief:
        picture()  # collective, so the first rank joins even if it needed none


def _require_same_fields(team: Team, problem: Problem) -> None:
    """The document names an array by its shape alone, and each rank may have drawn its own."""
    if team.size == 1:
        return
    for field in problem._fields.values():
        first = team.broadcast(field.values)
        same = np.allclose(field.values, first, rtol=ROUNDING, atol=0.0)
        require_agreement(team, same)


def _basis(basis: Any, problem: Problem) -> Expansion | None:
    if basis is None:
        return None
    result = result_of(basis if isinstance(basis, Solution) else load(basis))
    theirs, ours = result.geometry.dimension, problem._equation.geometry.dimension
    if theirs != ours:
        raise InputError(
            f"the basis is that of a {theirs}D solution, and this problem is {ours}D; "
            "give another basis, or none"
        )
    return result.basis
