"""The mesh that should follow a round which has missed the accuracy."""

from __future__ import annotations

import numpy as np

from ...arrays import ROUNDING
from ...fem.adaptivity.cell_errors import Errors, total_energy
from ...fem.adaptivity.refinement import cheapest_plan, halved, refined
from ...fem.adaptivity.towards import graded_towards
from ...fem.forms.discretisation import Discretisation
from ...fem.forms.weak_form import STATE
from .. import costs
from .budget import BUDGET
from .round import LEAST_GAIN, TOO_LOOSE, Round

_DOUBT = 1.12  # the margin on a forecast gain, as a factor and as a power
_MOST_GAIN = 500  # in one round: cells' errors say nothing about finer details
_STEEP_GAIN = 2.5  # the noise of a steep law that is half resolved falls faster than forecast
_READING_GAIN = 5  # since the error of a flow or an output need not come from the mesh at all


def proposal(last: Round) -> tuple[Discretisation, float]:
    """A better mesh with its expected relative error; the same one if no cut would help.

    A forecast is often too good, the more so the further it reaches. So it gets a margin,
    unless that costs more than half of the round that it may save.
    """
    if last.readings_missed:
        return _for_readings(last)
    errors, accuracy = last.estimate.errors, last.task.accuracy
    gain = _steering_error(last) / (BUDGET.aim * accuracy)
    safe_gain = (_DOUBT * gain) ** _DOUBT
    safe = _refined(last, errors, safe_gain)
    if costs.full_cost(safe[0]) < costs.QUICK / 10:
        return safe
    enough = total_energy(errors) * (BUDGET.mesh / BUDGET.aim / gain) ** 2
    if safe[1] > BUDGET.mesh * accuracy:  # another round may follow, so the dearest cuts wait
        safe = _refined(last, errors, safe_gain, enough)
    lean = _refined(last, errors, gain, enough)
    return safe if 2 * safe[0].unknowns <= 3 * lean[0].unknowns else lean


def _for_readings(last: Round) -> tuple[Discretisation, float]:
    """Flows and integrals depend on the error's energy, a point also on its own cell."""
    missed, estimate = [each for each in last.outputs.values() if each.miss > 1], last.estimate
    miss = max([last.flow_miss, *(each.far_miss for each in missed)])
    small = [e.precision for e in missed if e.far_miss > 1 and TOO_LOOSE * e.precision < 1]
    better, expected = last.discretisation, estimate.error
    if small and last.flow_miss <= 1:
        errors = estimate.relative_errors(max(min(small), ROUNDING))
        better, expected = _refined(last, errors, min(2 * miss, _READING_GAIN**2))
    elif miss > 1:
        better, expected = _refined(last, estimate.energy_errors(), min(2 * miss, _READING_GAIN))
    for each in missed:
        if each.local.any():
            better = graded_towards(better, each.point, each.axes, each.steps)
    return better, min(expected, last.task.accuracy)


def _refined(
    last: Round, errors: list[Errors], gain: float, enough: float = np.inf
) -> tuple[Discretisation, float]:
    task, error, energy = last.task, _steering_error(last), total_energy(errors)
    # If the mesh seemed good enough, its cells' errors have proved so much too low.
    excess = np.clip(error / (last.estimate.best or np.inf), 1, 2)
    form = last.discretisation.form
    most = (
        _STEEP_GAIN
        if form.equation.steep and STATE[0] in form.ellipticity.variables
        else _MOST_GAIN
    )
    gain = np.clip(gain, LEAST_GAIN * excess, most)
    plan = cheapest_plan(errors, task.pinned, energy / gain**2, enough, last.merging)
    if last.stalls and last.is_promising:  # the cause is not where the error shows
        plan = halved(plan, errors)
    errors_left = error * np.sqrt(np.divide([plan.energy, plan.stuck], energy or 1.0))
    plan, (expected, stuck) = task.team.broadcast((plan, errors_left))
    is_stuck = stuck > max(BUDGET.mesh * task.accuracy, error / 2)
    return last.discretisation if is_stuck else refined(last.discretisation, plan), expected


def _steering_error(last: Round) -> float:
    """Errors carried in from elsewhere usually go with the cells' own, so count them last."""
    return last.estimate.error if last.is_promising else last.estimate.best
