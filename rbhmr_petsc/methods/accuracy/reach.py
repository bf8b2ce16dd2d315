"""Whether an accuracy is within reach of the memory and of rounding."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...errors import InputError
from ...fem.adaptivity.cell_errors import total_energy
from ...fem.adaptivity.survey.survey import survey
from ...fem.forms.discretisation import Discretisation
from ...runtime.memory import Size, full_solve_fits, require_memory
from .budget import BUDGET, Task
from .corners import described
from .round import Round

_MOST_ROUNDS, _MOST_STALLS = 30, 3  # hard problems take 10 rounds, and a stall halves all cells
# From these unknowns on, by dimension, a round takes seconds, and then minutes. So the loop looks
# ahead, with the rate of convergence that it has seen.
_COSTLY, _VERY_COSTLY = {2: 3e4, 3: 2e6}, {2: 1.5e5, 3: 1e7}
_TELLING_ROUNDS = 3  # the first refinement may only find where the trouble is
# At a jump the rate is known sooner, and a run beyond these unknowns would take many minutes.
_SOONER, _MOST_FOR_A_FRONT, _MANY_CELLS = {2: 10, 3: 50}, {2: 2e6, 3: 2e7}, 4
_MOST_GROWTH = 1e12  # far beyond any memory, but finite
_RESOLVED = 0.1  # while the estimate is larger, the rate may yet rise to the degree's own
_HOPE, _LEAST_RATE = 1.3, 0.1  # rates rise as meshes get better
_MOST_REDUCED_UNKNOWNS = 1e8  # in 3D, where a reduced solve needs no full one to fall back on


def obstacle(
    current: Round, discretisation: Discretisation, rounds: list[dict[str, Any]]
) -> str | None:
    """Why the loop should not go on from the `current` round to `discretisation`."""
    strongest, dimension = current.estimate.strongest, discretisation.geometry.dimension
    # The first mesh overstates the flow through a singular point.
    if (
        strongest
        and len(rounds) > 1
        and strongest.lasting > (BUDGET.mesh * current.task.accuracy) ** 2
    ):
        return "no cell within rounding is thin enough"
    if current.at_rounding and not current.readings_missed:
        return "that is the level of rounding errors"
    if causes := [each.obstacle for each in current.outputs.values() if each.obstacle]:
        return causes[0]
    if discretisation is current.discretisation:
        return "its cells cannot be made thinner within rounding"
    if current.stalls >= _MOST_STALLS:
        return "finer meshes have stopped helping"
    if len(rounds) >= _MOST_ROUNDS:
        return f"{len(rounds)} rounds of refinement did not get there"
    if (needed := _unknowns_for_a_front(current, len(rounds))) > _MOST_FOR_A_FRONT[dimension]:
        return (
            "a coefficient jumps or is steep along a curve that the mesh does not follow. The "
            f"error falls slowly there, and it would take about {needed:.0e} unknowns"
        )
    needed = max(discretisation.unknowns, needed, _unknowns_needed(current, rounds))
    if not fits(current.task, discretisation, needed):
        return f"that would take about {needed:.0e} unknowns, too many for the memory"
    return None


def shortfall(current: Round, error: float, cause: str) -> str:
    """What was reached, why no more, and where the error sits."""
    place = {name: at for each in current.estimate.errors for name, at in each.worst.items()}
    reached = f"the relative error against the PDE is about {error:.1e}"
    if current.is_close and current.output_miss > max(current.flow_miss, 1):
        worst = max(current.outputs.values(), key=lambda each: (each.obstacle == cause, each.miss))
        return (
            f"the output {worst.name} is uncertain by {worst.error:.1e}, which misses the accuracy "
            f"of {current.task.accuracy:g}: {cause}; ask for less accuracy, or leave it out"
        )
    if current.flow_miss > 1:
        reached = f"the flows may be off by {current.flow_error / BUDGET.flows:.1e} of the largest"
    misses = "misses" if error > current.task.accuracy or current.flow_miss > 1 else "is too near"
    missed = f"{reached}, which {misses} the accuracy of {current.task.accuracy:g}: {cause}"
    strongest = current.estimate.strongest
    if strongest and (4 * strongest.energy > error**2 or current.flow_miss > 1):
        return (
            f"{missed}. The solution is singular at "
            f"{described(current.discretisation, strongest.place)}, where materials or conditions "
            f"meet: it goes as the distance to the power {strongest.order:.2g}, and so does the "
            "error with the cells' size. Ask for less accuracy, or give the contact there a width"
        )
    return (
        f"{missed}. Most of the error sits near {described(current.discretisation, place)}; "
        "ask for less accuracy, or smooth the data there"
    )


def _unknowns_for_a_front(current: Round, rounds: int) -> float:
    """Where a jump runs through many cells of two directions, the error goes as √h; else 0."""
    discretisation, estimate = current.discretisation, current.estimate
    form, dimension = discretisation.form, discretisation.geometry.dimension
    sooner = _SOONER[dimension] if rounds >= _TELLING_ROUNDS else 1
    if discretisation.unknowns < _COSTLY[dimension] / sooner:
        return 0.0
    jumps = form.laws.flux_jumps or survey(form.written, sample_functions=True).jumps
    if not (jumps or (estimate.error > 1 / 2 and not discretisation.section.lines)):
        return 0.0  # what so many triangles still miss is as good as a jump
    current.look_between_points()
    assert estimate.unseen is not None
    crossed = [each.crossed for each in estimate.unseen.directions]
    # A triangle counts for two directions, but only those along the curve need shrink.
    ways = sum(each.sum() >= _MANY_CELLS for each in crossed)
    if ways < 2 and (discretisation.section.lines or crossed[1].sum() < _MANY_CELLS**2):
        return 0.0
    energy = sum(each.energies[at].sum() for each, at in zip(estimate.errors, crossed, strict=True))
    miss = estimate.error * np.sqrt(energy / total_energy(estimate.errors)) / current.task.accuracy
    return current.task.team.broadcast(float(discretisation.unknowns * miss ** (2 * ways)))


def _unknowns_needed(current: Round, rounds: list[dict[str, Any]]) -> float:
    """For the accuracy, if errors go on falling as a power of the unknowns; 0 if unknown."""
    dimension, unknowns = current.discretisation.geometry.dimension, current.discretisation.unknowns
    earlier = [each for each in rounds if 0 < each["unknowns"] <= unknowns / 2]
    telling = earlier and current.estimate.error and len(rounds) >= _TELLING_ROUNDS
    if unknowns <= _COSTLY[dimension] or not telling:
        return 0.0
    fall = max(earlier[-1]["pde_rel"] / current.estimate.error, 1.0)
    rate = max(_HOPE * math.log(fall, unknowns / earlier[-1]["unknowns"]), _LEAST_RATE)
    if earlier[-1]["pde_rel"] > _RESOLVED and unknowns <= _VERY_COSTLY[dimension]:
        rate = max(rate, current.discretisation.degree / dimension)
    return float(unknowns * (current.estimate.error / current.task.accuracy) ** (1 / rate))


def fits(task: Task, discretisation: Discretisation, unknowns: float = 0) -> bool:
    """Whether the richer space of one with so many unknowns can be solved in."""
    team, options, dimension = (
        task.team,
        task.options,
        discretisation.geometry.dimension,
    )
    size = Size.of(
        discretisation.with_spaces(discretisation.x.richer(), discretisation.section.richer())
    )
    growth = np.clip(unknowns / max(discretisation.unknowns, 1), 1, _MOST_GROWTH) ** (1 / dimension)
    size = size._replace(
        along=int(size.along * growth), across=int(size.across * growth ** (dimension - 1))
    )
    if dimension == 2 or not options.traits.reduced:
        return full_solve_fits(team, size)
    try:
        require_memory(team, size, False, not options.no_bound)
    except InputError:
        return False
    return unknowns <= _MOST_REDUCED_UNKNOWNS
