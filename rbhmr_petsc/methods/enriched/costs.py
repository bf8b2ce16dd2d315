"""A model of what the rest of a solve would cost, by modes or by the full solver.

Costs are nominal seconds on one core. No clock is read, so a run repeats exactly, on any
number of ranks. The constants are fits to random 2D problems, and hold within a factor of 2.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...bases.compression import Compression
from ...fem.forms.discretisation import Discretisation
from .state import State

TOO_MANY_MODES = "that was quicker than the many modes which this solution needs"
_FULL_ENTRY = 0.7e-6  # for each entry of the Jacobian: a few Newton steps from a good start
_STEP = 0.02  # whatever the mesh
_FACTOR_ENTRY = 5e-6  # for each value of a coefficient or a mode: the rule and the sketch
_BLOCK_ENTRY, _BLOCK_PRODUCT = 0.11e-6, 0.1e-9  # assembly grows as m², and factorising as m³
_STEP_GAIN = 10.0  # by which a step usually cuts the error
_USUAL_TARGET = 1 / 10  # of the tolerance: a state with too few modes asks for far less
_FINAL_STEPS = 2  # on the mesh asked for, after the coarser ones
_SURPLUS, _MOST_GROWTH = 1.4, 3.0  # modes in a solve, and in the end, over those that count now
# A coarse solution has a high rank if so many modes leave this error, and well over the target.
_MANY_MODES, _SLOW_DECAY, _WELL_MORE = 12, 3e-4, 5.0
_FINE_GROWTH, _HIGH_RANK_STEPS = 2.0, 3  # a fine mesh then needs twice its modes, in a few steps
_STEP_GROWTH = 1.3  # of the modes, from one step to the next
# For the modes and a full solve together. Nobody minds so short a wait, and so a small mesh
# shows the real method.
_AFFORDABLE = 0.9


class Rival(NamedTuple):
    """The full solver, on the the mesh asked for and with the relative `tol`, or 0 for none."""

    discretisation: Discretisation
    tol: float


def full_cost(discretisation: Discretisation) -> float:
    """Of the full solver, from a reduced solution."""
    return _FULL_ENTRY * discretisation.x.nonzeros * discretisation.section.nonzeros


def step_cost(discretisation: Discretisation, modes: float) -> float:
    """Of one enrichment step with so many modes."""
    blocks, neighbours = (
        discretisation.x.nonzeros,
        discretisation.x.nonzeros / discretisation.x.size,
    )
    factors = _FACTOR_ENTRY * modes * (discretisation.x.size + discretisation.section.size)
    return (
        _STEP + factors + blocks * modes**2 * (_BLOCK_ENTRY + _BLOCK_PRODUCT * neighbours * modes)
    )


def rank_is_too_high(
    final: Discretisation, coarse: Compression, seminorm: float, target: float
) -> bool:
    """Whether a coarse solution's singular values show that the full solver will be quicker."""
    if final.constraints is not None:  # many of its modes only carry the values on the sides
        return False
    if coarse.count_for(max(_SLOW_DECAY * seminorm, _WELL_MORE * target)) <= _MANY_MODES:
        return False
    modes = _SURPLUS * _FINE_GROWTH * coarse.count_for(target)
    return _HIGH_RANK_STEPS * step_cost(final, modes) > full_cost(final)


def modes_pay(
    discretisation: Discretisation, rival: Rival, state: State, target: float, gain: float | None
) -> bool:
    """Whether enriching a state on the mesh will reach the `target` at less than the rival's cost.

    `gain` is the factor by which the last step, if any, cut the error.
    """
    final, target = rival.discretisation, max(target, _USUAL_TARGET * rival.tol * state.seminorm)
    gain = np.sqrt(_STEP_GAIN * np.clip(gain or _STEP_GAIN, 1.0, _STEP_GAIN))  # one step is noisy
    growth = (
        _STEP_GROWTH if discretisation is final else 1.0
    )  # a finer mesh starts from trimmed modes
    modes = max(_SURPLUS * _modes_needed(state, target), growth * state.p.mode_count)
    steps = max(np.ceil(np.log(np.divide(state.error, target)) / np.log(gain)), 1)
    cost = steps * step_cost(discretisation, modes)
    if discretisation is not final:
        cost += _FINAL_STEPS * step_cost(final, modes)
    return bool(cost <= _budget(final))


def last_mesh_pays(final: Discretisation, modes: int) -> bool:
    """Whether it pays to go on to the mesh asked for, with so many modes."""
    return _FINAL_STEPS * step_cost(final, modes) <= _budget(final)


def _budget(final: Discretisation) -> float:
    return max(full_cost(final), _AFFORDABLE - full_cost(final))


def _modes_needed(state: State, target: float) -> float:
    """Singular values above the state's own error are trusted, and go on falling geometrically."""
    known, wanted = np.log(np.array([state.indicator, target]) / (state.seminorm or 1.0))
    growth = np.clip(wanted / known, 1.0, _MOST_GROWTH) if known < 0 else _MOST_GROWTH
    count_for = state.compression.count_for
    return float(max(growth * count_for(state.indicator), count_for(target)))
