"""RB-HMR as Smetana and Ohlberger published it: train the bases, solve, estimate."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...bounds.certifier import certify
from ...bounds.residual import Residual, exact_residual
from ...errors import NewtonFailure, SolverError
from ...fem.forms.discretisation import Discretisation
from ...fem.norms.physical import h1_seminorm
from ...fem.spaces.expansion import Expansion
from ...problem.training_table import Training
from ...runtime.team import Team
from ...solvers.reduced_newton import solve_reduced
from ..answer import Answer
from ..enriched.delivery import padded
from ..enriched.frozen import FrozenModel
from ..enriched.sketch import Sketch
from ..options import Options
from .epm_figures import collateral_figures, measured_errors
from .estimator import Rules, paper_estimator
from .extension import Trainer
from .load import source_load
from .operator_bases import rule_of
from .trained import Trained

_STRIDE = 16  # the search's step grows by one for each so many modes, whose solves are dear
_PLATEAU = 3  # the EPM's residual over the model's, from which more modes cannot help
_REMEDIES = 'fewer modes, or in [training] a smaller epm_tolerance or integration = "exact"'


def solve(
    team: Team, discretisation: Discretisation, training: Training, options: Options
) -> Answer:
    """The reduced solution p_{m,k}^H, with the paper's figures for the report."""
    if not discretisation.unknowns:
        return Answer(discretisation.lifting)
    history: list[tuple[int, float]] = []
    with team.monitor.phase("train"):
        trained = Trainer(team, discretisation, training, options.seed).run()
        report, count = _training_figures(trained), options.modes or trained.mode_count
        if options.tol_given and options.tol:
            count, history = _count_for(team, discretisation, trained, options.tol, options.seed)
    with team.monitor.phase("solve"):
        team.monitor.progress(f"reduced solve with {count} modes")
        try:
            p = reduced_solution(
                team, discretisation, trained, count, exact_source=not options.no_bound
            )
        except NewtonFailure as failure:
            with team.together():
                raise _explained(failure, trained, count) from None
    rule, report["estimator"] = trained.rule, None
    points = None if rule.projections is None else len(rule.points)
    answer = Answer(p, points, rule.arrays(), history=history, published=report)
    if not options.no_bound:
        with team.monitor.phase("bound"):
            residual = exact_residual(team, discretisation, p)
            report["estimator"] = estimate(team, discretisation, trained, p, residual)
            for name, errors in measured_errors(team, trained, p).items():
                report["collateral"][name] |= errors
            answer.certificate = certify(team, discretisation, p, residual)
    return answer


def reduced_solution(
    team: Team,
    discretisation: Discretisation,
    trained: Trained,
    count: int,
    exact_source: bool = True,
) -> Expansion:
    """The solution with `count` modes, on any x-mesh. Raises NewtonFailure."""
    rule, exact = trained.rule, trained.projections is None
    start = trained.coarse.start(discretisation, trained.modes.modes[:, :count])
    if exact:
        start = _filled(team, discretisation, start, count)
    load = source_load(team, discretisation, start.modes, exact_source)
    p = solve_reduced(
        team,
        discretisation,
        start,
        rule,
        load=load,
        jacobian_rule=trained.jacobian_rule,
        pseudo_time=exact,
    )
    # The collateral bases know nothing of modes beyond the snapshots, so those stay unused.
    return p if exact else _filled(team, discretisation, p, count)


def estimate(
    team: Team,
    discretisation: Discretisation,
    trained: Trained,
    p: Expansion,
    residual: Residual | None = None,
) -> dict[str, Any]:
    """The paper's estimator, and the sizes k′ that it used."""
    team.monitor.progress("the paper's estimator")
    richer = trained.richer
    rules = Rules(trained.rule, *map(rule_of, richer)) if richer else None
    exponent = trained.training.sobolev_exponent
    figures = paper_estimator(team, discretisation, p, rules, exponent, residual)
    if (figures["exact_epm_residual"] or 0) > _PLATEAU * (figures["model_residual"] or np.inf):
        team.monitor.note(f"The EPM's error outweighs the modes' own; try {_REMEDIES}.")
    return {**figures, "collateral": collateral_figures(richer[0]) if richer else None}


def _count_for(
    team: Team,
    discretisation: Discretisation,
    trained: Trained,
    tol: float,
    seed: int,
    cells: int = 200,
    margin: float = 0.7,
    attempts: int = 5,
) -> tuple[int, list[tuple[int, float]]]:
    """The first m that meets `tol` on a coarse x-mesh, or else the best; and the errors met.

    The paper has no such search: its tolerance is the POD's, which does not bound the error.
    The modes' error hardly depends on the x-mesh, so `cells` serve, with a `margin` for the finer
    one. After so many `attempts` without a gain the EPM has turned unstable.
    """
    discretisation, rank = discretisation.capped(cells), len(trained.modes.amplitudes)

    def search(one: Team) -> list[tuple[int, float]]:
        sketch, errors, count, idle = Sketch(one, discretisation, seed), {}, 1, 0
        while count <= rank and idle < attempts:
            try:
                p = reduced_solution(one, discretisation, trained, count)
                model = FrozenModel(one, discretisation, p)
                error = sketch.profiles(exact_residual(one, discretisation, p), model).indicator
                errors[count] = error / (h1_seminorm(discretisation, p) or 1.0)
            except NewtonFailure:
                errors[count] = np.inf
            if errors[count] <= margin * tol:
                break
            idle = 0 if errors[count] <= min(errors.values()) else idle + 1
            count += 1 + count // _STRIDE
        return [(count, error) for count, error in errors.items() if np.isfinite(error)]

    history = team.on_first(1, search)
    return min(history, key=lambda each: each[1], default=(trained.mode_count, 0))[0], history


def _filled(team: Team, discretisation: Discretisation, p: Expansion, count: int) -> Expansion:
    """The same function with `count` modes, where the snapshots span fewer."""
    if p.mode_count >= (count := min(count, discretisation.section.free_count)):
        return p
    team.monitor.note(f"The snapshots span only {p.mode_count} modes; the rest are not trained.")
    return padded(discretisation, p, count)


def _training_figures(trained: Trained) -> dict[str, Any]:
    """This builds the bases, so that their cost counts as training."""
    snapshots, second = trained.snapshots, trained.jacobian_rule
    return {
        "samples": len(snapshots),
        "failed_samples": int(np.sum(~snapshots.solved)),
        "quadrature_points": snapshots.parameters.shape[1],
        "value_range": trained.coarse.ranges[1].tolist(),
        "slope_range": trained.coarse.ranges[2].tolist(),
        "eigenvalues": (trained.modes.amplitudes**2).tolist(),
        "collateral": collateral_figures(trained.projections) if trained.projections else None,
        "jacobian_points": len(second.points) if second else None,
    }


def _explained(failure: NewtonFailure, trained: Trained, count: int) -> SolverError:
    if trained.projections is None:
        return failure
    return SolverError(
        f"{failure}. The published EPM turns unstable where its collateral bases do not cover the "
        f"{count} modes; try the default method, {_REMEDIES}"
    )
