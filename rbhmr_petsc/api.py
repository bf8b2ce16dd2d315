"""`solve` and `sweep`. Modules that start MPI are imported only once PETSc is known to work."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping, Sequence
from inspect import signature
from os import PathLike
from typing import TYPE_CHECKING, Any

from .errors import InputError
from .methods.options import METHODS
from .output.summary import summary, sweep_summary
from .runtime.progress import say
from .runtime.startup import borrowed_team

if TYPE_CHECKING:
    from .problem.problem import Problem
    from .solution import Solution


def solve(
    problem: Problem | str | PathLike[str],
    *,
    accuracy: float | None = None,
    mesh: Sequence[int] | str | None = None,
    nodes: Mapping[str, Iterable[float]] | None = None,
    degree: int | None = None,
    method: str = METHODS[0],
    tol: float | None = None,
    modes: int | None = None,
    certify: bool = False,
    compare: bool = False,
    no_bound: bool = False,
    set: Mapping[str, float | str] | None = None,
    basis: Solution | str | PathLike[str] | None = None,
    seed: int = 0,
    out: str | PathLike[str] | None = None,
    full_output: bool = False,
    comm: Any = None,
    options_prefix: str | None = None,
    verbose: bool = False,
) -> Solution:
    """Solve a problem, given as such or by its path or built-in name. Collective on `comm`.

    The arguments from `accuracy` to `full_output` are the command line's options, but nothing
    is written without `out`. `basis` is an earlier solution or its folder. `comm` is an mpi4py or
    PETSc communicator, by default the world; `options_prefix` goes before every PETSc option.
    With `verbose`, the first rank prints progress and a summary.

    Raises `InputError` or `SolverError` on every rank. Where the tolerance was missed, the
    error's `solution` is the best one reached.
    """
    with borrowed_team(comm, options_prefix, verbose) as team:
        from .jobs import single

        job = single.prepare(
            team,
            problem,
            mesh=mesh,
            method=method,
            tol=tol,
            modes=modes,
            compare=compare,
            no_bound=no_bound,
            set=set,
            basis=basis,
            seed=seed,
            out=out,
            full_output=full_output,
            accuracy=accuracy,
            nodes=nodes,
            degree=degree,
            certify=certify,
        )
        done = single.attempt(team, job)
        if verbose and team.rank == 0 and done.solution is not None:
            say(summary(done.report), sys.stdout)
        try:
            single.store(team, job, done)
        except InputError as error:
            vars(error)["solution"] = done.solution  # a full disk must not cost the solve
            raise
        if done.error is not None:
            done.error.solution = done.solution
            raise done.error
    assert done.solution is not None
    return done.solution


def sweep(
    problem: Problem | str | PathLike[str], name: str, values: Iterable[float], **options: Any
) -> list[Solution]:
    """Solve once for each of the `values` of the [define] entry `name`, sharing the bases.

    The `options` are those of `solve`. A failed point does not stop the others: the
    `SolverError` comes at the end, and its `solution` lists every point's solution or None.
    """
    bound = signature(solve).bind(problem, **options)
    bound.apply_defaults()
    arguments = dict(bound.arguments)
    comm, prefix, verbose = map(arguments.pop, ("comm", "options_prefix", "verbose"))
    with borrowed_team(comm, prefix, verbose) as team:
        from .jobs import single
        from .jobs import sweep as sweeps

        job = single.prepare(team, **arguments)
        attempts = sweeps.run_sweep(team, job, name, values, arguments["set"] or {})
        if verbose and team.rank == 0:
            say(sweep_summary([each.report for each in attempts]), sys.stdout)
        if error := sweeps.sweep_error(attempts):
            error.solution = [each.solution for each in attempts]
            raise error
    return [each.solution for each in attempts if each.solution is not None]
