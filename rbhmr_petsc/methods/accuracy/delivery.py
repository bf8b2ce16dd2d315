"""The last round's answer, in as few modes as the rest of the accuracy allows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...bases.compression import Compression
from ...bounds.certificate import Certificate
from ...fem.norms.physical import l2_norm
from ...fem.spaces.expansion import Expansion
from .. import on_mesh
from ..answer import Answer
from .budget import BUDGET
from .round import Round


def delivered(last: Round) -> tuple[Answer, float]:
    """With its bound, or as the options ask instead; and the relative error that this adds."""
    task, discretisation, estimate = last.task, last.discretisation, last.estimate
    options = replace(last.options, no_bound=last.options.no_bound or bool(task.transform))
    team, answer, seminorm = task.team, last.answer, estimate.seminorm
    last.look_between_points()
    last.measure_outputs()
    tol, best = BUDGET.modes * last.care * task.accuracy, estimate.p
    if not options.traits.reduced:
        answer = Answer(best, estimate=last.solve_error * seminorm)
    elif options.certify:
        own = replace(options, tol=tol, tol_given=True, start=best, basis=None)
        answer = on_mesh.solve(team, discretisation, own)
    else:
        if not (last.by_modes and _will_do(last, answer.expansion)):
            answer = _compressed(last, tol)
        on_mesh.complete(team, discretisation, answer, options)
    if task.transform:
        answer.flows = estimate.flows_of(discretisation, best)
        answer.certificate = Certificate(reason="It was solved through Kirchhoff's transform.")
    dropped = (answer.estimate or 0.0) / (seminorm or np.inf)
    answer.mesh_errors = estimate.parts
    if task.jumps:
        dropped = _l2_distance(last, answer.expansion)
        answer.l2_errors = np.append(estimate.parts / (estimate.size or np.inf), dropped)
        answer.infinite = task.jumps.infinite
        team.monitor.note(
            f"{task.jumps.sentence} The accuracy refers to the L2 error, the outputs and the other "
            "flows."
        )
    answer.outputs = {name: each.delivered(answer.expansion) for name, each in last.outputs.items()}
    for note in filter(None, (each.note for each in last.outputs.values())):
        team.monitor.note(note)
    return answer, dropped


def _compressed(last: Round, tol: float) -> Answer:
    """Within the relative `tol` in H¹, and with as many more modes as the other promises need."""
    team, estimate = last.task.team, last.estimate
    compression = Compression(team, last.discretisation, estimate.p)
    p, count = compression.expansion, compression.count_for(tol * estimate.seminorm)
    while not _will_do(last, short := p.truncated(count)) and count < p.mode_count:
        count = max(compression.count_for(compression.errors[count] / 4), count + 1)
    # The richer solution shows the solve's own error too.
    own = min(last.solve_error, np.inf if estimate.in_l2 else estimate.error) * estimate.seminorm
    error = float(np.hypot(compression.errors[count], own))
    history = [(count, error / (estimate.seminorm or 1.0))]
    return Answer(short, estimate=error, basis=p, history=history)


def _will_do(last: Round, p: Expansion) -> bool:
    if last.estimate.in_l2 and _l2_distance(last, p) > BUDGET.modes * last.task.accuracy:
        return False
    return all(each.is_kept_by(p) for each in last.outputs.values())


def _l2_distance(last: Round, p: Expansion) -> float:
    distance = l2_norm(last.discretisation, p - last.estimate.p)
    return last.task.team.broadcast(distance / (last.estimate.size or np.inf))
