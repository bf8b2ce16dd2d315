"""What a given mesh misses altogether, so that its usual estimate agrees with it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import NewtonFailure, OutOfMemory
from ..fem.adaptivity.survey.slivers import Slivers
from ..fem.adaptivity.survey.survey import survey
from ..fem.adaptivity.survey.wells import deep_well
from ..fem.adaptivity.unseen.check import unseen
from ..fem.forms.discretisation import Discretisation
from ..fem.forms.weak_form import STATE
from ..fem.norms.physical import h1_seminorm, is_constant, is_rounding
from ..fem.spaces.expansion import Expansion
from ..formulas.steepness import FAINT
from ..runtime.team import Team
from .accuracy.corners import described
from .richer import richer_solution

_LEAST_MISMATCH = 0.1  # of the flux: with less, a layer inside one cell has no energy to speak of


class Missed(NamedTuple):
    """The H¹ `errors` (2,) that it adds along x and across, and `words` if it is a feature."""

    errors: Array
    words: str | None


def in_the_data(
    team: Team, discretisation: Discretisation, p: Expansion, found: Slivers, seed: int
) -> Missed | None:
    """By the solution on a mesh that has them, if that is different."""
    size, finer = team.broadcast(h1_seminorm(discretisation, p)), found.finer
    try:
        with team.together():
            distance = richer_solution(team, finer, p, FAINT / 2, seed)[1]
    except (NewtonFailure, OutOfMemory):  # p is not even a start
        distance = size or 1.0
    if not distance > FAINT * size:
        return None
    axes = np.array([finer.x is not discretisation.x, finer.section is not discretisation.section])
    return Missed(distance * axes / np.linalg.norm(axes), words_for(discretisation, found))


def words_for(discretisation: Discretisation, found: Slivers) -> str:
    """The most prominent one."""
    return f"a narrow feature of {found.data} near {described(discretisation, found.place)}"


def in_a_well(team: Team, discretisation: Discretisation, p: Expansion) -> Missed | None:
    """If the mesh does not resolve a deep one, all of p may be wrong."""
    well = team.broadcast(deep_well(discretisation))
    if well is None or not (well.is_hopeless or well.is_missed_by(discretisation)):
        return None
    errors = np.array([team.broadcast(h1_seminorm(discretisation, p)), 0.0])
    return Missed(errors, f"a deep well of the drift near {described(discretisation, well.place)}")


def between_points(
    team: Team, discretisation: Discretisation, p: Expansion, seen: float
) -> Missed | None:
    """By the laws' oscillation and the fluxes' mismatch, if that is more than the error `seen`."""
    # Lines have the survey's slivers, but triangles need not follow a break.
    rough = not discretisation.section.lines and survey(discretisation.form.written).rough
    found = team.on_first(
        1, lambda _: unseen(discretisation, p, rough, _LEAST_MISMATCH, thorough=False)
    )
    along, *across = (float(each.laws.sum() + each.certain.sum()) for each in found.directions)
    error = np.sqrt(along + sum(across))
    if not error > seen or team.broadcast(is_rounding(discretisation, p, error)):
        return None
    size = h1_seminorm(discretisation, p)
    size = team.broadcast(error if is_constant(discretisation, p, size) else size)
    errors = np.sqrt(min(error**2 - seen**2, size**2) * np.array([along, sum(across)])) / error
    if found.place is None or not np.sqrt(found.peaks) > max(seen, FAINT * size):
        return Missed(errors, None)
    level = found.place.get(STATE[0])
    what = "a narrow feature of " + ("the data" if level is None else f"a law at p = {level:.3g},")
    return Missed(errors, f"{what} near {described(discretisation, found.place)}")
