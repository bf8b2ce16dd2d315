"""One solve, from the loaded problem to its report."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from importlib import import_module

import numpy as np

from ..arrays import Array
from ..errors import SolverError
from ..fem.forms.discretisation import Discretisation
from ..fem.forms.weak_form import WeakForm
from ..fem.spaces.expansion import Expansion
from ..problem.problem import Problem
from ..runtime.memory import Size, full_solve_fits
from ..runtime.team import Team
from . import given_mesh, readings, reference, report
from .accuracy import loop
from .answer import Answer
from .enriched.goals import NEGLIGIBLE
from .options import Options
from .report import Report, empty_report

__all__ = ["Outcome", "empty_report", "run"]

_USELESS = 0.5  # a relative error from which a method without error control has failed
_RESOLVED = 10 * NEGLIGIBLE  # a smaller distance may be the full solver's own error


@dataclass(frozen=True, eq=False)
class Outcome:
    """The same on every rank. `basis` is the best start for a neighbouring problem.

    The `options` are those that held in the end.
    """

    expansion: Expansion
    collateral: dict[str, Array]
    report: Report
    basis: Expansion
    options: Options


def run(team: Team, problem: Problem, options: Options) -> Outcome:
    """Solve, and say how well. Raises SolverError where there is no solution to show."""
    _import_libraries(problem)
    monitor, start = team.monitor, time.perf_counter()
    with np.errstate(all="ignore"):
        discretisation, answer, options = _answer(team, problem, options)
        p, best = answer.expansion, answer.basis or answer.expansion
        with monitor.phase("bound"):
            figures = empty_report(problem, options, team.size, None)
            figures |= report.solution_figures(team, discretisation, answer, options)
        seconds = {**monitor.seconds, "total": time.perf_counter() - start}
        message = answer.failure or _shortfall(figures, options)
        figures |= readings.readings(team, discretisation, answer, options)
        figures["exact"] = report.exact_errors(team, discretisation, p, not options.no_bound)
        if options.compare:
            figures["comparison"], failure = _compare(team, discretisation, answer, options)
            message = message or failure or _disproof(figures)
            seconds["reference"] = monitor.seconds["reference"] or seconds["total"]
    figures["seconds"] |= {
        name: team.max(seconds.get(name, 0.0))
        for name in ("train", "solve", "bound", "total", *["reference"] * options.compare)
    }
    figures |= {"converged": message is None, "message": message, "notes": list(monitor.notes)}
    figures["peak_memory_mb"] = report.peak_memory_mb(team)
    return Outcome(p, answer.collateral, team.broadcast(report.plain(figures)), best, options)


def _import_libraries(problem: Problem) -> None:
    """Those that only 3D needs. The report's times leave imports out."""
    if problem._equation.section is not None:
        import_module("scipy.spatial")
    if problem._equation.has_triangles:
        import_module("skfem")


def _answer(
    team: Team, problem: Problem, options: Options
) -> tuple[Discretisation, Answer, Options]:
    """With the options that held in the end: the default mesh may give way to an accuracy."""
    form, monitor = WeakForm(problem._equation), team.monitor
    with monitor.phase("train" if options.traits.reduced else "solve"):
        if options.mesh is not None:
            notes = list(monitor.notes)
            discretisation, answer, missed = given_mesh.solve(
                team, form, problem._training, options
            )
            if answer and not (missed and options.gives_way):
                return discretisation, answer, options
            options, monitor.notes = options.given_way(), notes
            monitor.note(
                f"The default mesh misses {missed}, so the problem is solved to an accuracy of "
                f"{options.accuracy:g}."
            )
        return *loop.solve(team, form, options), options


def _shortfall(figures: Report, options: Options) -> str | None:
    """Why the solution is not what was asked for, going by its estimate."""
    estimate, tol = figures["error"]["estimate_rel"], figures["tol"]
    if estimate is None or not estimate < (np.inf if options.traits.controls_error else _USELESS):
        return "the error is about as large as the solution; try more modes, or the default method"
    if tol is not None and estimate > tol:
        advice = "a looser tolerance" if options.traits.controls_error else "the default method"
        return f"the estimated relative error {estimate:.1e} misses the tolerance; try {advice}"
    return None


def _compare(
    team: Team, discretisation: Discretisation, answer: Answer, options: Options
) -> tuple[Report | None, str | None]:
    truth = p = answer.expansion
    if options.traits.reduced:
        if not full_solve_fits(team, Size.of(discretisation)):
            return None, "the reference solve on the mesh chosen does not fit in memory"
        try:
            with team.monitor.phase("reference"), team.together():
                # A mesh that the loop chose may be too hard to solve on from nothing.
                start = None if options.accuracy is None else answer.basis
                truth = reference.solve(
                    team, discretisation, replace(options, start=start, tol_given=False)
                ).expansion
        except SolverError as failure:
            return None, f"the reference solve failed: {failure}"
    bound = answer.certificate.bound if answer.certificate else None
    return report.comparison(discretisation, p, truth, bound), None


def _disproof(figures: Report) -> str | None:
    error, tol = figures["comparison"]["h1_error_rel"], figures["tol"] or figures["accuracy"]
    if error and tol and figures["error"]["estimate_rel"] and error > max(tol, _RESOLVED):
        return f"the true relative error {error:.1e} misses the tolerance; try a tighter one"
    return None
