"""Whether an accuracy is within reach of the memory and of rounding."""

from __future__ import annotations

import math
from typing import Any

from ...fem.discretisation import Discretisation
from ...runtime.memory import Size, full_solve_fits
from .corners import described
from .round import Round

_MOST_ROUNDS, _MOST_STALLS = 30, 3
# From these unknowns on, by dimension, a round takes seconds, and then minutes. So the loop looks
# ahead: first with the best rate that its degree allows, and later with the rate that it sees.
_COSTLY, _VERY_COSTLY = {2: 3e4, 3: 2e6}, {2: 1.5e5, 3: 1e7}
_RATE_ROUNDS = 3
_MOST_REDUCED_UNKNOWNS = 1e8  # in 3D, where a reduced solve needs no full one to fall back on


def obstacle(current: Round, space: Discretisation, rounds: list[dict[str, Any]]) -> str | None:
    """Why the loop should not go on from the `current` round to `space`."""
    dimension, unknowns = space.geometry.dimension, current.space.unknowns
    if current.answer and current.at_rounding and not current.flows_missed:
        return shortfall(current, "that is the level of rounding errors")
    if space is current.space:
        return shortfall(current, "its cells cannot be made thinner within rounding")
    if current.stalls >= _MOST_STALLS:
        return shortfall(current, "finer meshes have stopped helping")
    if len(rounds) >= _MOST_ROUNDS:
        return shortfall(current, f"{len(rounds)} rounds of refinement did not get there")
    needed, rate = float(space.unknowns), space.degree / dimension
    if unknowns > _VERY_COSTLY[dimension] and len(rounds) >= _RATE_ROUNDS:
        earlier = rounds[-_RATE_ROUNDS]
        growth = math.log(max(unknowns / earlier["unknowns"], 1 + 1e-9))
        rate = min(rate, max(math.log(earlier["pde_rel"] / current.estimate) / growth, 0.1))
    if unknowns > _COSTLY[dimension]:
        needed = max(needed, unknowns * (current.estimate / current.task.accuracy) ** (1 / rate))
    if not _fits(current, space, needed):
        return shortfall(current, f"that would take {needed:.0e} unknowns, too many for the memory")
    return None


def shortfall(current: Round, cause: str) -> str:
    """What was reached, why no more, and where the error sits."""
    place = {name: at for each in current.yardstick.errors for name, at in each.worst.items()}
    reached = f"the relative error against the PDE is about {current.estimate:.1e}"
    if current.flows_missed:
        reached = f"the flows are right only to about {current.flow_error:.1e} of the largest"
    return (
        f"{reached}, which misses the accuracy of {current.task.accuracy:g}: {cause}. Most of the "
        f"error sits near {described(current.space, place)}; ask for less accuracy, or smooth "
        "the data there"
    )


def _fits(current: Round, space: Discretisation, unknowns: float) -> bool:
    """Whether the richer space of one with so many unknowns can be solved in."""
    if space.geometry.dimension == 3 and current.task.options.traits.reduced:
        return unknowns <= _MOST_REDUCED_UNKNOWNS
    size = Size.of(space.with_spaces(space.x.richer(), space.section.richer()))
    along = size.along * min(unknowns / max(space.unknowns, 1), 1e12)
    return full_solve_fits(current.task.team, size._replace(along=int(along)))
