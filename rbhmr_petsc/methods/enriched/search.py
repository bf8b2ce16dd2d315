"""The way to an enriched solution: from a basis, over a sequence of meshes, or by a Q1 solve.

Most modes are found on coarse x-meshes, at a cost linear in NY. The mesh asked for starts from
their solution, and seldom needs more than a step or two.
"""

from __future__ import annotations

from contextlib import suppress

from ...bases.compression import Compression
from ...bounds.inf_sup import inf_sup
from ...bounds.residual import Residual, sampled_ellipticity
from ...errors import SolverError
from ...fem.discretisation import Discretisation
from ...fem.expansion import Expansion
from ...fem.norms import h1_seminorm
from ...fem.transfer import mesh_sequence, refined
from ...runtime.memory import Size, full_solve_fits
from ...runtime.team import Team
from ...systems.nested import coarse_solution, leads_elsewhere, solve_q1
from ...systems.newton import NewtonFailure
from ..answer import Answer
from ..options import Options
from .enrichment import Enrichment, NoProgress, State
from .first_modes import first_modes
from .goals import NEGLIGIBLE, Goal, Measuring, Preliminary, Tolerance

# In units of the error wanted: where the coarser meshes stop.
_FIRST_SLACK, _LATER_SLACK = 6.0, 1.5


class Search:
    """Finds a solution that meets the goal, by the cheapest way that works."""

    def __init__(self, team: Team, space: Discretisation, goal: Goal, options: Options) -> None:
        self._team, self._space, self._goal, self._options = team, space, goal, options
        self._levels: list[Enrichment] = []
        self.finest: Enrichment | None = None
        self.failure: str | None = None

    def run(self, basis: Expansion | None) -> State:
        if not (self._space.x.free_count and self._space.y.free_count):
            return self._state_of(self._space.lifting, 0.0)
        if basis is not None:
            with suppress(SolverError), self._team.together():
                # A foreign basis must not carry the solve to another branch of solutions.
                measuring = isinstance(self._goal, Measuring)
                if measuring or not leads_elsewhere(self._team, self._space, basis):
                    return self._from_basis(basis)
            self._levels.clear()
        try:
            return self._from_coarse(*coarse_solution(self._team, self._space))
        except NewtonFailure as error:
            return self._rescue(error)

    def confirms(self, state: State, answer: Answer, residual: Residual) -> bool:
        """Whether the cells that an empirical residual skipped hide nothing that matters."""
        if self.finest is None or self.finest.sees_all_cells:
            return True
        allowed = max(state.error, (answer.estimate or 0.0) / 4)
        return self.finest.confirms(state, answer.expansion, residual, allowed)

    def resume_exactly(self, state: State) -> State:
        assert self.finest is not None
        self.finest.best = None
        try:
            self.finest.distrust_interpolation()
            return self.finest.converge(state.p, self._goal, state.error)
        except NewtonFailure as error:
            return self._rescue(error)

    def _from_basis(self, basis: Expansion) -> State:
        team, space = self._team, self._space
        p = space.adopt(basis)
        size, amplification = h1_seminorm(space, p), self._amplification(space.capped(24, 24), p)
        tol = self._goal.tol if isinstance(self._goal, Tolerance) else 0.0
        accuracy = team.broadcast((0.8 * tol or 1e-5) * size)
        p = Compression(team, space, p).within(accuracy / 8 if tol else 0.0)
        return self._level(space, amplification).converge(p, self._goal, accuracy, 0.6 * tol)

    def _from_coarse(self, coarse: Discretisation, p: Expansion) -> State:
        team, amplification = self._team, self._amplification(coarse, p)
        # A goal that refers to the fine mesh means nothing on the others.
        early = Tolerance(1e-4) if isinstance(self._goal, Measuring) else self._goal
        *earlier, _ = spaces = mesh_sequence(self._space)
        p = first_modes(team, spaces[0], p, self._options.seed)
        error = team.broadcast(1e-3 * h1_seminorm(spaces[0], p))
        for space, following in zip(earlier, spaces[1:], strict=True):
            # The coarsest mesh cannot show the last modes, however far it goes.
            goal = Preliminary(early, _FIRST_SLACK if space is spaces[0] else _LATER_SLACK)
            level = self._level(space, None)
            state = level.converge(p, goal, error)
            error = team.broadcast(early.wanted(state.compression, state.size))
            if space is spaces[0]:
                kept = state.compression.within(error / 5)
            else:  # the last few modes need no solve of their own
                kept = level.enriched(state, error)
            p = refined(team, following, kept)
        return self._level(self._space, amplification).converge(p, self._goal, error)

    def _level(self, space: Discretisation, amplification: float | None) -> Enrichment:
        level = Enrichment(self._team, space, self._options, amplification)
        self._levels.append(level)
        self.finest = level if space is self._space else None
        return level

    def _amplification(self, coarse: Discretisation, p: Expansion) -> float:
        def work(one: Team) -> float:
            beta = inf_sup(one, coarse, p, tolerance=0.1)
            return max(1.0, sampled_ellipticity(coarse, coarse.adopt(p)) / beta) if beta else 1e12

        return self._team.on_first(1, work)

    def _rescue(self, cause: NewtonFailure) -> State:
        """Where modes do not pay or do not converge, the Q1 solver still gives the answer."""
        team, space = self._team, self._space
        best = next((level.best for level in reversed(self._levels) if level.best), None)
        finest, self.finest = self.finest, None
        if full_solve_fits(team, Size.of_mesh(space.mesh)):
            start = best.p if best and isinstance(cause, NoProgress) else None
            with team.monitor.phase("solve"):
                tolerance = min((self._options.tol or 0.0) / 100, 1e-6) or NEGLIGIBLE
                p, accuracy = solve_q1(team, space, max(tolerance, 1e-13), start)
            team.monitor.note(f"The Q1 solver finished the solve, since {cause}.")
            return self._state_of(p, accuracy)
        if finest is None or finest.best is None:
            raise cause
        self.failure = f"{cause}; try a looser tolerance or a coarser mesh"
        return finest.best

    def _state_of(self, p: Expansion, accuracy: float) -> State:
        size = self._team.broadcast(h1_seminorm(self._space, p))
        compression = Compression(self._team, self._space, p)
        return State(p, compression, size, accuracy * size, accuracy * size)
