"""Checks of an estimate that no bound vouches for.

The estimate rests on two things: that the slices saw all of the data, and that a coarse mesh
shows how close the Jacobian is to singular. Each is checked on the mesh itself, or noted.
"""

from __future__ import annotations

import numpy as np

from ...bounds.certifier import Certifier
from ...bounds.residual import Residual, exact_residual
from ...fem.forms.discretisation import Discretisation
from ...fem.norms.physical import h1_seminorm
from ...runtime.team import Team
from ...solvers.newton import NewtonFailure
from ..answer import Answer
from ..options import Options
from .search import Search
from .state import State

_QUICK_PASS = 3 * 10**7  # points that even a run without the bound may visit once
_QUICK_PROOF = 2 * 10**6  # and those on which it may prove coercivity point by point
# Unknowns of a full solve that serves as a check, by the section's dimension. It takes seconds;
# and without the bound, about as long as a reduced solve.
_CHECKED_UNKNOWNS, _QUICKLY_CHECKED = {1: 2 * 10**6, 2: 10**5}, {1: 3 * 10**5, 2: 3 * 10**4}
_SLACK = 5.0  # by which the proved β may fall short of the one that the estimate assumed
# Of the answer's estimate: the error that skipped points, and a small β, may add unnoticed.
_UNSEEN_SHARE, _AMPLIFIED_SHARE = 1 / 4, 1 / 2
_SCATTER = 2.0  # by which two sketches of one residual may differ
_FULL_SHARE = 1e-3  # of the answer's error: what a full solve's own may be
_STEP_GAIN = 1 / 3  # asked of an enrichment step that measures the error before it


class Checks:
    """For the states of one search."""

    def __init__(
        self,
        team: Team,
        discretisation: Discretisation,
        search: Search,
        certifier: Certifier,
        options: Options,
    ) -> None:
        self._team, self._discretisation, self._search, self._certifier = (
            team,
            discretisation,
            search,
            certifier,
        )
        self._frugal, self._points = options.no_bound, int(np.prod(discretisation.shape))
        # An accuracy measures the answer by a richer solution, which only a resonance fools too.
        self._is_compared = options.accuracy is not None

    def missed_nothing(self, state: State, answer: Answer, residual: Residual | None) -> bool:
        """Whether the points that hyper-reduction skipped hide nothing, as far as is known.

        `residual` is the state's exact one, if that is at hand.
        """
        level = self._search.finest
        if level is None or level.reducer.sees_all_points:
            return True
        found = level.reducer.features
        if self._frugal and found.unsearched:
            self._unchecked(f"{found.unsearched} cannot be searched for small features")
        if self._frugal and not (len(found.rows) and self._points <= _QUICK_PASS):
            return True
        allowed = _SCATTER * max(state.error, _UNSEEN_SHARE * (answer.estimate or 0.0))
        size = answer.certificate.residual if answer.certificate else None
        if residual and size is not None and size <= allowed * residual.ellipticity < np.inf:
            return True  # even against the least diffusivity
        with self._team.monitor.phase("bound"):
            residual = residual or exact_residual(self._team, self._discretisation, state.p)
            return level.confirms(state, residual, allowed)

    def corrected(self, state: State, answer: Answer) -> State | None:
        """A better state, if the estimate proves to be fooled by a nearly singular Jacobian."""
        team, search = self._team, self._search
        if search.finest is None or not state.seminorm:
            return None
        allowed = max(state.error, _AMPLIFIED_SHARE * (answer.estimate or 0.0))
        step = answer.certificate.newton_step if answer.certificate else None
        with team.monitor.phase("bound"):
            if step <= allowed if step is not None else self._is_stable(state):
                return None
            try:
                with team.together():
                    other = self._measured(state, allowed, doubted=step is not None)
            except NewtonFailure as failure:
                self._unchecked(f"the Jacobian may be nearly singular, and {failure}")
                return None
        if team.broadcast(h1_seminorm(self._discretisation, other.p - state.p) <= allowed):
            return None
        team.monitor.note("The first estimate proved too low on this mesh, so the solve went on.")
        return other

    def _is_stable(self, state: State) -> bool:
        if self._discretisation.form.equation.spring is not None:
            return True  # with no term in p, the constants are all that J can annihilate
        share = 1 / (_SLACK * self._search.amplification)
        if self._is_compared and not self._certifier.may_grow(state.p):
            return True
        visit = not self._frugal or self._points <= _QUICK_PROOF
        return self._certifier.is_stable(state.p, share, visit)

    def _measured(self, state: State, allowed: float, doubted: bool) -> State:
        """A solution whose distance from the state measures its error, whatever β is.

        Only a term that feeds on p can bring a resonance, which new modes might miss too.
        """
        if not (doubted or self._certifier.may_grow(state.p)):
            try:
                with self._team.together():
                    other = self._search.richer(state, _STEP_GAIN * state.error / state.seminorm)
                if self._team.broadcast(
                    h1_seminorm(self._discretisation, other.p - state.p) <= allowed
                ):
                    return other
            except NewtonFailure:
                pass
        limits = _QUICKLY_CHECKED if self._frugal else _CHECKED_UNKNOWNS
        if self._discretisation.unknowns > limits[self._discretisation.section.dimension]:
            raise NewtonFailure("the full system is too large for a check")
        return self._search.full(state, _FULL_SHARE * allowed / state.seminorm)

    def _unchecked(self, why: str) -> None:
        self._team.monitor.note(f"The estimate is unchecked: {why}.")
