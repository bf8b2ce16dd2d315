"""Whether enrichment steps still reduce the error."""

from __future__ import annotations

import numpy as np

from ...fem.forms.discretisation import Discretisation
from .state import State

_MOST_STEPS = 60  # ten times the usual number
_TELLING = 1e-2  # a first solve with a larger relative error says little about the rank
_IDLE_STEPS = 3  # in a row; the sketch's scatter can hide the gain of one or two
# A step is so if it leaves more than this of the indicator. A plane section has a rougher model.
_IDLE, _SLOW = 0.8, {1: 0.25, 2: 0.6}
_NEAR_ROUNDING, _AT_ROUNDING = 30, 300  # rounding levels: where one idle step ends it, and is fine
# Beyond about 4√n modes for n nodes across, the reduced matrix is larger than the full one's.
_MODES_A_ROOT, _LEAST_MODE_LIMIT = 4, 96


class Convergence:
    """Watches the steps of one run of the loop."""

    def __init__(self, discretisation: Discretisation) -> None:
        self._most_modes = max(
            _LEAST_MODE_LIMIT, _MODES_A_ROOT * np.sqrt(discretisation.section.size)
        )
        self._steps, self._idle, self._noise = 0, 0, 0.0
        self._slow = _SLOW[discretisation.section.dimension]
        self._last = self._least = np.inf
        self.is_slow = self._crowded = False
        self.gain: float | None = None  # the factor by which the last step cut the indicator

    def has_stalled(self, state: State, noise: float) -> bool:
        """Take note of a step that missed its target; `noise` is the rounding level."""
        self._steps, self._noise = self._steps + 1, noise
        self._idle = 0 if state.indicator < _IDLE * self._least else self._idle + 1
        self.is_slow = state.indicator > self._slow * self._last
        self.gain = self._last / state.indicator if self._steps > 1 and state.indicator else None
        self._last, self._least = state.indicator, min(self._least, state.indicator)
        self._crowded = state.p.mode_count > self._most_modes or self._steps >= _MOST_STEPS
        patience = _IDLE_STEPS if state.error > _NEAR_ROUNDING * noise else 1
        return self._crowded or self._idle >= patience

    def shows_the_rank(self, state: State) -> bool:
        """Whether the latest state is good enough to predict the cost of the rest."""
        return self._steps > 1 or state.error < _TELLING * state.seminorm

    def acceptable(self, limit: float) -> float:
        """The error with which a stalled run may end, given the goal's `limit`."""
        return max(limit, _AT_ROUNDING * self._noise)

    def may_go_on(self) -> bool:
        """Whether there is room for another try, which then starts with a clean record."""
        self._idle = 0
        return not self._crowded
