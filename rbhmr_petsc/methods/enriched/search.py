"""The way to an enriched solution: from a basis, over a sequence of meshes, or by a full solve.

Most modes are found on coarse x-meshes, at a cost linear in the section's size. The mesh
asked for starts from their solution, and seldom needs more than a step or two.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ...bases.compression import Compression
from ...bounds.inf_sup import inf_sup
from ...bounds.residual import sampled_ellipticity
from ...fem.adaptivity.transfer import refined
from ...fem.forms.discretisation import Discretisation
from ...fem.norms.physical import h1_seminorm
from ...fem.spaces.expansion import Expansion
from ...runtime.memory import Size, full_solve_fits
from ...runtime.team import Team
from ...solvers.nested import changes_branch, coarse_solution, solve_full, solve_full_from_coarse
from ...solvers.newton import NewtonFailure
from ..options import Options
from .costs import TOO_MANY_MODES, Rival, last_mesh_pays, rank_is_too_high
from .enrichment import Enrichment
from .first_modes import first_modes
from .goals import NEGLIGIBLE, Goal, Measuring, Preliminary, Tolerance, Within
from .hyper_reducer import NoProgress
from .mesh_sequence import mesh_sequence
from .state import State

# In units of the target: where the coarser meshes stop. They cannot show the last modes.
_FIRST_SLACK, _LATER_SLACK = 6.0, 1.5
_FIRST_ERROR = 1e-3  # relative: about what the first modes leave
_KEPT_SHARE = 1 / 5  # of the target: what trimming between two meshes may lose
_USUAL_TOLERANCE = 1e-4  # stands for a goal that has none
# Of the tolerance, for a basis: the error expected, what trimming may lose, and what is enough.
_BASIS_ERROR, _BASIS_TRIM, _BASIS_SUFFICES = 0.8, 1 / 8, 0.6
# The amplification needs one digit. Its intervals along x and across, by the section's dimension.
_STABILITY_INTERVALS, _STABILITY_TOLERANCE = {1: (24, 24), 2: (16, 6)}, 0.1
_GOOD_START = 1.5e-2  # a worse solution, relative, costs more Newton steps than a mesh in between
_SINGULAR = 1e12  # the amplification of a singular Jacobian
# The full solver's error, over the tolerance; and the range in which that is relative.
_FULL_SHARE, _FULL_RANGE = 2e-2, (1e-13, 1e-4)
_FULL_MISS = 3.0  # times the target: up to here the estimate is still within that factor


class Search:
    """Finds a solution that meets the goal, by the cheapest way that works."""

    def __init__(
        self, team: Team, discretisation: Discretisation, goal: Goal, options: Options
    ) -> None:
        self._team, self._discretisation, self._goal, self._options = (
            team,
            discretisation,
            goal,
            options,
        )
        self._full_fits = full_solve_fits(team, Size.of(discretisation))
        self._coarse: Expansion | None = None
        self._levels: list[Enrichment] = []
        self.finest: Enrichment | None = None
        self.failure: str | None = None
        self.amplification = 1.0  # by which the estimate allows F′⁻¹ to exceed the diffusion's

    def run(self, basis: Expansion | None) -> State:
        """From the options' start, else from a `basis`, else from a coarse solution."""
        if not self._discretisation.unknowns:
            return self._state_of(self._discretisation.lifting, 0.0)
        if self._options.start is not None:
            try:
                with self._team.together():
                    return self._from_basis(self._options.start)
            except NewtonFailure as error:
                return self._rescue(error)
        if basis is not None:
            with suppress(NewtonFailure), self._team.together():
                # A foreign basis must not carry the solve to another branch of solutions.
                measuring = isinstance(self._goal, Measuring)
                if measuring or not changes_branch(self._team, self._discretisation, basis):
                    return self._from_basis(basis)
            self._levels.clear()
        coarse = coarse_solution(self._team, self._discretisation)
        try:
            return self._from_coarse(*coarse)
        except NewtonFailure as error:
            return self._rescue(error)

    def resume_exactly(self, state: State) -> State:
        """Go on without hyper-reduction, which has missed something."""
        assert self.finest is not None
        self.finest.best = None
        try:
            self.finest.reducer.distrust()
            return self.finest.converge(state.p, self._goal, state.error)
        except NewtonFailure as error:
            return self._rescue(error)

    def richer(self, state: State, tolerance: float) -> State:
        """With more modes, to about this relative error. Raises NewtonFailure."""
        if self.finest is None or state.profiles is None:
            raise NoProgress("the modes have stopped paying")
        goal = Within(tolerance)
        target = min(goal.target(state.compression, state.seminorm), state.error / 2)
        return self.finest.converge(self.finest.enriched(state, target), goal, target)

    def full(self, state: State, tolerance: float) -> State:
        """The full solver's solution, from that of `state`. Raises NewtonFailure."""
        if not self._full_fits:
            raise NewtonFailure("the full system does not fit in memory")
        tolerance = float(np.clip(tolerance, *_FULL_RANGE))
        return self._state_of(*solve_full(self._team, self._discretisation, tolerance, state.p))

    def _from_basis(self, basis: Expansion) -> State:
        team, discretisation = self._team, self._discretisation
        p = discretisation.interpolate_and_lift(basis)
        small = discretisation.capped(*_STABILITY_INTERVALS[discretisation.section.dimension])
        seminorm, amplification = h1_seminorm(discretisation, p), self._amplification(small, p)
        tol = self._goal.tol if isinstance(self._goal, Tolerance | Within) else 0.0
        accuracy = team.broadcast(_BASIS_ERROR * (tol or _USUAL_TOLERANCE) * seminorm)
        p = Compression(team, discretisation, p).within(_BASIS_TRIM * accuracy if tol else 0.0)
        return self._level(discretisation, amplification).converge(
            p, self._goal, accuracy, _BASIS_SUFFICES * tol
        )

    def _from_coarse(self, coarse: Discretisation, p: Expansion) -> State:
        team, self._coarse = self._team, p
        # A goal that refers to the fine mesh means nothing on the others.
        early = Tolerance(_USUAL_TOLERANCE) if isinstance(self._goal, Measuring) else self._goal
        self._require_low_rank(coarse, p, early)
        amplification = self._amplification(coarse, p)
        *earlier, _ = spaces = mesh_sequence(self._discretisation)
        p = first_modes(team, spaces[0], p, self._options.seed)
        error = team.broadcast(_FIRST_ERROR * h1_seminorm(spaces[0], p))
        for discretisation, following in zip(earlier, spaces[1:], strict=True):
            goal = Preliminary(early, _FIRST_SLACK if discretisation is spaces[0] else _LATER_SLACK)
            level = self._level(discretisation, None)
            state = level.converge(p, goal, error)
            error = team.broadcast(early.target(state.compression, state.seminorm))
            if (
                discretisation.section is following.section
            ):  # the last modes need no solve of their own
                kept = level.enriched(state, error)
            else:
                kept = state.compression.within(_KEPT_SHARE * error)
            p = refined(team, following, kept)
        if earlier and self._full_fits and not last_mesh_pays(self._discretisation, p.mode_count):
            raise NoProgress(TOO_MANY_MODES)
        return self._level(self._discretisation, amplification).converge(p, self._goal, error)

    def _require_low_rank(self, coarse: Discretisation, p: Expansion, goal: Goal) -> None:
        compression, seminorm = Compression(self._team, coarse, p), h1_seminorm(coarse, p)
        high = rank_is_too_high(
            self._discretisation, compression, seminorm, goal.target(compression, seminorm)
        )
        if self._full_fits and self._team.broadcast(high):
            raise NoProgress(TOO_MANY_MODES)

    def _level(self, discretisation: Discretisation, amplification: float | None) -> Enrichment:
        rival = Rival(self._discretisation, self._options.tol or 0.0) if self._full_fits else None
        level = Enrichment(self._team, discretisation, self._options.seed, amplification, rival)
        self._levels.append(level)
        self.finest = level if discretisation is self._discretisation else None
        return level

    def _amplification(self, coarse: Discretisation, p: Expansion) -> float:
        def work(one: Team) -> float:
            beta = inf_sup(one, coarse, p, _STABILITY_TOLERANCE)
            diffusion = sampled_ellipticity(coarse, coarse.interpolate_and_lift(p))
            return max(1.0, diffusion / beta) if beta else _SINGULAR

        self.amplification = self._team.on_first(1, work)
        return self.amplification

    def _rescue(self, cause: NewtonFailure) -> State:
        """Where modes do not pay or do not converge, the full solver still gives the answer."""
        best = next((level.best for level in reversed(self._levels) if level.best), None)
        finest, self.finest = self.finest, None
        if self._full_fits:
            with self._team.monitor.phase("solve"):
                state = self._sharpened(self._full_from(best, isinstance(cause, NoProgress)))
            self._team.monitor.note(f"The full solver finished the solve, since {cause}.")
            return state
        if finest is None or finest.best is None:
            raise cause
        self.failure = f"{cause}; try a looser tolerance or a coarser mesh"
        return finest.best

    def _full_from(self, best: State | None, is_sound: bool) -> State:
        """From what was learnt if it `is_sound`; else that may be what misled Newton's method."""
        team, discretisation, tol = self._team, self._discretisation, self._options.tol
        tolerance = float(np.clip(_FULL_SHARE * tol if tol else NEGLIGIBLE, *_FULL_RANGE))
        if is_sound and self._coarse and not (best and best.error < _GOOD_START * best.seminorm):
            return self._state_of(
                *solve_full_from_coarse(team, discretisation, tolerance, self._coarse)
            )
        start = refined(team, discretisation, best.p) if is_sound and best else self._options.start
        return self._state_of(*solve_full(team, discretisation, tolerance, start))

    def _sharpened(self, state: State) -> State:
        """The full solver's state, solved further if its own error would hide the truncation's."""
        target = self._team.broadcast(self._goal.target(state.compression, state.seminorm))
        if state.error > _FULL_MISS * target > 0:
            with suppress(NewtonFailure), self._team.together():
                return self.full(state, target / state.seminorm)
        return state

    def _state_of(self, p: Expansion, accuracy: float) -> State:
        seminorm = self._team.broadcast(h1_seminorm(self._discretisation, p))
        compression = Compression(self._team, self._discretisation, p)
        return State(p, compression, seminorm, accuracy * seminorm, accuracy * seminorm)
