"""One solve, from the loaded problem to its report."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..bounds.certificate import certify
from ..bounds.residual import exact_residual, require_elliptic, sampled_ellipticity
from ..errors import SolverError
from ..fem.discretisation import Discretisation
from ..fem.expansion import Expansion
from ..fem.weak_form import WeakForm
from ..problem.problem import Problem
from ..runtime.memory import Size, require_memory
from ..runtime.team import Team
from ..systems.newton import NewtonFailure
from ..systems.pure_neumann import is_pure_neumann, pinned
from . import readings, reference, report
from .answer import Answer
from .diagnosis import explained, require_diffusion
from .enriched import method as enriched
from .options import Options
from .published import method as published
from .report import Report, empty_report

__all__ = ["Outcome", "empty_report", "run"]


@dataclass(frozen=True, eq=False)
class Outcome:
    """The same on every rank. `basis` is the best start for a neighbouring problem."""

    expansion: Expansion
    collateral: dict[str, Array]
    report: Report
    basis: Expansion


def run(team: Team, problem: Problem, options: Options) -> Outcome:
    """Solve, and say how well. Raises SolverError where there is no solution to show."""
    needs_q1 = options.compare or options.method == "reference"
    require_memory(team, Size.of_mesh(options.mesh), needs_q1, not options.no_bound)
    monitor = team.monitor
    start = time.perf_counter()
    with np.errstate(all="ignore"):
        with monitor.phase("solve" if options.method == "reference" else "train"):
            space = Discretisation.on_mesh(
                WeakForm(problem._equation), options.mesh, options.degree, options.nodes
            )
            require_diffusion(space)
            space = pinned(team, space) if is_pure_neumann(problem._equation) else space
            answer = _answer(team, space, problem, options)
        with monitor.phase("bound"):
            _check(team, space, answer, options)
            figures = empty_report(problem, options, team.size, None)
            figures |= report.solution_figures(team, space, answer, options)
        seconds = {**monitor.seconds, "total": time.perf_counter() - start}
        message = answer.failure or _shortfall(figures)
        p = answer.expansion
        figures |= readings.readings(team, space, p, answer.basis or p, options)
        figures["exact"] = report.exact_errors(team, space, answer.expansion, not options.no_bound)
        if options.compare:
            figures["comparison"], failure = _compare(team, space, answer, options)
            message = message or failure or _disproof(figures)
            seconds["reference"] = monitor.seconds["reference"] or seconds["total"]
    figures["seconds"] |= {
        name: team.max(seconds.get(name, 0.0))
        for name in ("train", "solve", "bound", "total", *["reference"] * options.compare)
    }
    figures |= {"converged": message is None, "message": message, "notes": list(monitor.notes)}
    figures["peak_memory_mb"] = report.peak_memory_mb(team)
    return Outcome(p, answer.collateral, team.broadcast(report.plain(figures)), answer.basis or p)


def _answer(team: Team, space: Discretisation, problem: Problem, options: Options) -> Answer:
    try:
        with team.together():
            if options.method == "reference":
                return reference.solve(team, space)
            if options.method == "published":
                return published.solve(team, space, problem._training, options)
            return enriched.solve(team, space, options)
    except NewtonFailure as failure:
        raise explained(team, space, failure) from None


def _check(team: Team, space: Discretisation, answer: Answer, options: Options) -> None:
    """Give the answer the estimate and the bound that its method left out."""
    p = answer.expansion
    if options.method != "published":  # whose answer is judged by its distance from a better one
        sampled_ellipticity(space, answer.basis or p)
    if options.method == "reference":
        require_elliptic(exact_residual(team, space, p).ellipticity)
    elif answer.certificate is None and not options.no_bound:
        answer.certificate = certify(team, space, p)
    if answer.estimate is None:
        try:
            answer.estimate = enriched.estimate_error(team, space, p, options)
        except NewtonFailure as failure:
            answer.failure = answer.failure or f"the error cannot be estimated, since {failure}"
    if answer.estimate and answer.certificate and answer.certificate.bound is not None:
        answer.estimate = min(answer.estimate, answer.certificate.bound)


def _shortfall(figures: Report) -> str | None:
    """Why the solution is not what was asked for, going by its estimate."""
    estimate, tol = figures["error"]["estimate_rel"], figures["tol"]
    # The paper's method can return garbage, whose distance from the truth is about its own size.
    if estimate is None or not estimate < (0.5 if figures["method"] == "published" else np.inf):
        return "the error is about as large as the solution; try more modes, or the default method"
    if tol is not None and estimate > tol:
        advice = "the default method" if figures["method"] == "published" else "a looser tolerance"
        return f"the estimated relative error {estimate:.1e} misses the tolerance; try {advice}"
    return None


def _compare(
    team: Team, space: Discretisation, answer: Answer, options: Options
) -> tuple[Report | None, str | None]:
    truth = p = answer.expansion
    if options.method != "reference":
        try:
            with team.monitor.phase("reference"), team.together():
                truth = reference.solve(team, space).expansion
        except SolverError as failure:
            return None, f"the reference solve failed: {failure}"
    bound = answer.certificate.bound if answer.certificate else None
    return report.comparison(space, p, truth, bound), None


def _disproof(figures: Report) -> str | None:
    error, tol = figures["comparison"]["h1_error_rel"], figures["tol"]
    if error and tol and figures["error"]["estimate_rel"] and error > max(tol, 1e-10):
        return f"the true relative error {error:.1e} misses the tolerance; try a tighter one"
    return None
