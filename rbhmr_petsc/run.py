"""The command line: python -m rbhmr_petsc.run [PROBLEM] [OPTIONS] [PETSC OPTIONS]."""

from __future__ import annotations

import gc
import os
import signal
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from . import __version__
from .cli import arguments
from .errors import InputError, SolverError
from .output.summary import summary, sweep_summary
from .problem import catalogue
from .runtime.launcher import RANK_VARIABLES, launcher_rank, outlive_reader, skip_network_probes
from .runtime.libraries import start_petsc
from .runtime.progress import say
from .runtime.startup import borrowed_team

if TYPE_CHECKING:
    from .jobs.single import Job
    from .runtime.team import Team

_TIMEOUT = 10  # seconds that a failed rank waits for the others before it ends the job


def main(words: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    try:
        given = arguments.parse(sys.argv[1:] if words is None else words)
        if (text := _information(given)) is None:
            _compute(given)
        elif launcher_rank() == 0:
            say(text, sys.stdout)
    except (InputError, SolverError) as error:
        if _rank() == 0:
            say(f"error: {error}", sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        say("interrupted", sys.stderr)
        os._exit(128 + signal.SIGINT)  # finalising MPI would wait for ranks that are still at work
    return 0


def _information(given: Namespace) -> str | None:
    """The answer to an option that asks for no solve."""
    if given.help:
        return arguments.parser().format_help()
    if given.version:
        return f"rbhmr_petsc {__version__}"
    if given.list:
        return "\n".join(f"{name:<17}{catalogue.description(name)}" for name in catalogue.names())
    return None if given.show is None else catalogue.portable_text(given.show)


def _compute(given: Namespace) -> None:
    stdout = _reserve_stdout() if given.json else sys.stdout
    gc.disable()  # imports make many objects and no garbage
    skip_network_probes()
    if given.petsc:
        outlive_reader()
    start_petsc(given.petsc)
    with borrowed_team(None, None, verbose=True, timeout=_TIMEOUT) as team:
        from .jobs import single

        with team.together():
            problem = single.as_problem(given.problem)
        out = Path("results", problem.name) if given.out is None else given.out
        options = {name: getattr(given, name) for name in arguments.SOLVE_OPTIONS}
        job = single.prepare(team, problem, out=out, **options)
        gc.freeze()  # a collection that walks all the imported modules takes 50 ms
        gc.enable()
        (_sweep if given.sweep else _solve)(team, job, given, stdout if team.rank == 0 else None)
        gc.freeze()  # the interpreter would collect Matplotlib's objects as it exits


def _solve(team: Team, job: Job, given: Namespace, stdout: TextIO | None) -> None:
    from .jobs import single
    from .output.folder import report_text

    done = single.attempt(team, job)
    try:
        single.store(team, job, done)
    finally:  # a full disk must not cost the figures too
        if given.json:
            say(report_text(done.report), stdout)
        elif done.solution is not None:
            say(summary(done.report), stdout)
    if not given.json and done.solution is not None:
        say(f"  results    {job.folder}", stdout)
    if done.error is not None:
        raise done.error


def _sweep(team: Team, job: Job, given: Namespace, stdout: TextIO | None) -> None:
    from .jobs import sweep as sweeps
    from .output.folder import report_text

    name, values = given.sweep
    attempts = sweeps.run_sweep(team, job, name, values, given.set)
    reports = [each.report for each in attempts]
    if given.json:
        say(report_text(reports), stdout)
    else:
        say(f"{sweep_summary(reports)}\nresults: {job.folder}", stdout)
    if error := sweeps.sweep_error(attempts):
        raise error


def _reserve_stdout() -> TextIO:
    """Standard output for the report alone: all else, PETSc's C code too, gets standard error."""
    sys.stdout.flush()
    reserved = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    return reserved


def _rank() -> int:
    """The true rank. MPI's end also keeps the others from ending the job before rank 0 speaks."""
    if any(name in os.environ for name in RANK_VARIABLES) or "mpi4py.MPI" in sys.modules:
        with suppress(ImportError, RuntimeError):
            from mpi4py import MPI

            return int(MPI.COMM_WORLD.rank)
    return launcher_rank()


if __name__ == "__main__":
    sys.exit(main())
