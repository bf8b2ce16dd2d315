"""A proof on the mesh itself that ⟨F′v, v⟩ ≥ β‖v‖², through matrices on the section.

β and the parameter θ of `LowerForm.holds` are chosen on a few tiles along x, and verified on
all. Tiles that fail join the few, and the choice is made again.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..ranges import evenly, some
from .lower_form import TRADED_SHARES, LowerForm, least_mass
from .multiplier import Multiplier, cancellations
from .tiling import Tiling

# β runs from 5e-5 to 0.99995 of its ceiling, on a logistic scale with this reach.
_REACH = 9.9
# The tiles on which β is chosen, and its resolution on that scale, by the section's dimension.
_TRIALS = {1: (12, 0.1), 2: (3, 0.6)}
_SAFETY = 1e-6  # far more than the rounding errors in the tests of definiteness can be worth


class Coercivity(NamedTuple):
    """`beta` is proved, or 0. `ceiling` is the most that the diffusion allows."""

    beta: float = 0.0
    ceiling: float = 0.0


def coercivity(tiling: Tiling, radius: float = 0.0, enough: float = 0.3) -> Coercivity:
    """For F′(p); or with a radius, for the secants F(p + e) − F(p) with ‖e‖ ≤ radius.

    Once β has the share `enough` of its ceiling, no further multiplier is tried.
    """
    best = Coercivity()
    for multiplier in _multipliers(tiling, radius):
        best = max(best, _proved(tiling, radius, multiplier))
        if best.beta > enough * best.ceiling:
            break
    return best


def is_coercive(tiling: Tiling, share: float) -> bool:
    """Whether F′(p) has a β of this share of its ceiling. It spares the search for the best."""
    level = max(float(np.log(share / (1 - share))), -_REACH)
    return any(_proved(tiling, 0.0, each, level).beta for each in _multipliers(tiling, 0.0))


def _multipliers(tiling: Tiling, radius: float) -> Iterator[Multiplier]:
    x = tiling.discretisation.x
    ends = {side: np.zeros(tiling.section.count) for side in x.sides if side not in x.dirichlet}
    for side in tiling.sides:
        if side.region.end and side.derivatives.entries:
            robin = least_mass(side, np.zeros(1, dtype=int), radius)[0]
            ends[side.region.end] = ends[side.region.end] + robin
    if tiling.team.broadcast(all(np.isfinite(each).all() for each in ends.values())):
        yield from (Multiplier(tiling, ends, cancelled) for cancelled in cancellations(tiling))


def _proved(
    tiling: Tiling, radius: float, multiplier: Multiplier, only: float | None = None
) -> Coercivity:
    """With the highest level that passes, or with the `only` one wanted."""
    lowest, level = (-_REACH, _REACH) if only is None else (only, only)
    team, count = tiling.team, _TRIALS[tiling.discretisation.section.dimension][0]
    rows = np.union1d(evenly(count, tiling.x.count), tiling.suspects)
    trial = LowerForm.of(tiling, rows, radius, multiplier)
    tops = trial.ceilings().min(axis=0)
    if not team.broadcast(any(_passes(trial, tops, lowest, share) for share in _shares(tiling))):
        return Coercivity()  # and no pass over the mesh is wasted
    chunks = tiling.chunks(tiling.domain, "the Jacobian")
    forms = [LowerForm.of(tiling, each, radius, multiplier) for each in chunks]
    mine = (np.c_[form.ceilings(), -form.deficits()] for form in forms)
    figures = team.gather_rows(np.vstack([np.zeros((0, 3)), *mine]))
    tops, failed = figures[:, :2].min(axis=0), figures.argmin(axis=0)
    tiling.suspect(failed[-1])
    # Each round retreats twice as far, so that tiles much like the chosen ones pass too.
    doubtful, last_share, retreat = forms, None, _TRIALS[1][1]
    while retreat < 2:
        rows = np.union1d(rows, some(failed, count))
        trial = LowerForm.of(tiling, rows, radius, multiplier)
        level, share = team.broadcast(_best_level(trial, tops, lowest, level))
        if level < lowest:
            break
        if level < _REACH and len(rows) < tiling.x.count:
            level = max(level - retreat, lowest)
        (beta, theta), retreat = _parameters(tops, level, share), 2 * retreat
        # With the same share, a tile that passed at a higher level passes at this one.
        doubtful = _failing(doubtful if share == last_share else forms, beta, theta)
        own = np.concatenate([rows[:0], *(each.rows for each in doubtful)])
        failed, last_share = np.concatenate(team.gather(own)), share
        if not len(failed):
            return Coercivity(beta * (1 - _SAFETY), float(tops[0]))
    return Coercivity()


def _failing(forms: list[LowerForm], beta: float, theta: float) -> list[LowerForm]:
    """The forms, on the tiles along x where they are not shown to hold."""
    found = []
    for form in forms:
        form.tiling.announce("stability", form.rows[0], form.tiling.x.count)
        passed = form.holds(beta, theta)
        found += [] if passed.all() else [form.part(~passed)]
    return found


def _best_level(
    trial: LowerForm, tops: Array, lowest: float, highest: float
) -> tuple[float, float]:
    """By bisection, the highest level that passes, with its share; −∞ if none."""
    best, resolution = (-np.inf, 0.0), _TRIALS[trial.tiling.discretisation.section.dimension][1]
    for share in _shares(trial.tiling):
        low, high = max(best[0] + resolution, lowest), highest
        if low > high or not _passes(trial, tops, low, share):
            continue
        level, doubtful = high, trial
        while low < level:  # tiles that pass at a level are left out below it
            passed = doubtful.holds(*_parameters(tops, level, share))
            if passed.all():
                low = level
            else:
                high, doubtful = level, doubtful.part(~passed)
            level = (low + high) / 2 if high - low > resolution else low
        best = low, share
    return best


def _shares(tiling: Tiling) -> tuple[float, ...]:
    return TRADED_SHARES if tiling.constants.x_eigenvalue else TRADED_SHARES[:1]


def _passes(trial: LowerForm, tops: Array, level: float, share: float) -> bool:
    return bool(tops[0] > 0 and trial.holds(*_parameters(tops, level, share), True).all())


def _parameters(tops: Array, level: float, share: float) -> tuple[float, float]:
    """β and θ, below the least of `LowerForm.ceilings`."""
    beta = float(tops[0] / (1 + np.exp(-level)))
    return beta, beta + share * (float(tops[1]) - beta)
