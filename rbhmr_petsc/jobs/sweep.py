"""Many solves over one parameter, each starting from the bases of the one before."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from ..errors import InputError, SolverError, shown
from ..output import sweep_files
from ..problem.values import parse_number
from ..runtime.team import Team
from ..solution import result_of
from . import single
from .single import Attempt, Job


def run_sweep(team: Team, job: Job, name: Any, values: Any, fixed: Container[str]) -> list[Attempt]:
    """One attempt for each value. The table on disk is current after every point."""
    with team.together():
        values = _checked(name, values)
        if name in fixed:
            raise InputError(f"{shown(name)} is both set and swept; leave out one of the two")
    single.require_agreement(team, (name, values))
    attempts: list[Attempt] = []
    say = team.monitor.progress
    for value in values:
        place = f"{name} = {value:g}, point {len(attempts) + 1} of {len(values)}"
        team.monitor.progress = partial(_say_where, say, place)
        folder = job.folder and job.folder / sweep_files.point_folder(name, value)
        point = replace(job, folder=folder)
        done = _attempt_point(team, point, name, value, first=not attempts)
        attempts.append(done)
        single.store(team, point, done, brief=True)
        with team.together():
            if job.folder is not None and team.rank == 0:
                reports = [each.report for each in attempts]
                sweep_files.write_sweep(job.folder, reports, len(attempts) == len(values))
        if done.solution is not None and done.error is None:
            last = result_of(done.solution).basis
            basis = last if job.options.traits.enriches else None
            job = replace(job, options=replace(job.options, basis=basis, carried=last))
    return attempts


def sweep_error(attempts: list[Attempt]) -> SolverError | None:
    """One error for all the points that failed."""
    failed = [each for each in attempts if each.error is not None]
    if not failed:
        return None
    point = failed[0].report["sweep"]
    return SolverError(
        f"{len(failed)} of {len(attempts)} points failed, "
        f"the first at {point['name']} = {point['value']:g}: {failed[0].error}"
    )


def _attempt_point(team: Team, job: Job, name: str, value: float, first: bool) -> Attempt:
    try:
        with team.together():
            problem = job.problem.with_values({name: value})
        done = single.attempt(team, replace(job, problem=problem))
    except InputError as error:
        if first:  # after a point has run, the fault can only be this value's
            raise
        done = single.failure(team, job, SolverError(str(error)))
    done.report["sweep"] = {"name": name, "value": value}
    return done


def _say_where(say: Callable[[str], None], place: str, text: str) -> None:
    say(f"{place}: {text}")


def _checked(name: Any, values: Any) -> list[float]:
    if not isinstance(name, str):
        raise InputError(f"a sweep needs the name of an entry of [define], not {shown(name)}")
    is_list = isinstance(values, Iterable) and not isinstance(values, str | bytes)
    listed = list(values) if is_list and getattr(values, "ndim", 1) == 1 else []
    if not listed:
        raise InputError(f"a sweep needs a list of one or more numbers, not {shown(values)}")
    return [parse_number(value, f"each value of {name}") for value in listed]
