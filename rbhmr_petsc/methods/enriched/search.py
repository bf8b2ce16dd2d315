"""The enrichment loop. Every decision to go on, to distrust or to hand over is made here."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...bases.compression import Compression
from ...bounds.inf_sup import inf_sup
from ...bounds.residual import sampled_ellipticity
from ...errors import NewtonFailure
from ...fem.adaptivity.sequence import coarsest, thinned_sequence
from ...fem.adaptivity.transfer import refined
from ...fem.forms.discretisation import Discretisation
from ...fem.norms.physical import h1_seminorm
from ...fem.spaces.expansion import Expansion
from ...runtime.memory import Size, full_solve_fits
from ...runtime.team import Team
from ...solvers.nested import changes_branch, coarse_solution, solve_full
from ..costs import QUICK, modes_pay, step_cost
from ..options import DEFAULT_TOL, Options
from .first_modes import COARSE_ERROR, first_modes
from .goals import MINOR, NEGLIGIBLE, Goal, Measuring, Tolerance
from .hyper_reducer import NoProgress
from .level import USUAL_GAIN, Level
from .state import State
from .verification import Doubt

_COARSE_SLACK = 20.0  # times the target: enough on a coarser section, which lacks the last modes
_NEAR_MISS = 2.0  # times the target: on a thinned mesh or at a first solve, not worth a step
_BASIS_SUFFICES = 3.0  # times the tolerance's limit, for the first solve from an earlier basis
_IDLE_STEPS = 3  # in which the indicator must halve; its scatter can hide the gain of fewer
_ROUNDINGS = 300  # rounding levels: an error that no step lowers
_MOST_GROWTH = 3.0  # of the rank, as far as a forecast can tell


class Search:
    """Finds a solution that meets the goal, and that `doubt` has nothing against.

    `failure` says why, if the solution found falls short.
    """

    def __init__(
        self,
        team: Team,
        discretisation: Discretisation,
        goal: Goal,
        options: Options,
        doubt: Callable[[Level, State], Doubt | None],
    ) -> None:
        self._team, self._final, self._goal, self._options = team, discretisation, goal, options
        self._doubt, self._full_fits = doubt, full_solve_fits(team, Size.of(discretisation))
        self._best: State | None = None
        self.failure: str | None = None

    def run(self, basis: Expansion | None) -> State:
        """From the options' start, else from a `basis`, else from a coarse solution."""
        team, final, start = self._team, self._final, self._options.start
        if not final.unknowns:
            return State.of(team, final, final.lifting, 0.0)
        if start is None and basis is not None:
            with suppress(NewtonFailure), team.together():
                # A foreign basis must not carry the solve to another branch of solutions.
                if isinstance(self._goal, Measuring) or not changes_branch(team, final, basis):
                    return self._from_basis(basis)
            self._best = None
        if start is None:
            attempt = partial(self._from_coarse, *coarse_solution(team, final))
        else:
            attempt = partial(self._from_basis, start)
        try:
            with team.together():
                return attempt()
        except NewtonFailure as cause:
            return self._handed_over(cause)

    def _enrich(
        self,
        meshes: list[Discretisation],
        p: Expansion,
        expected: float,
        amplification: float,
        suffices: float = 0.0,
    ) -> State:
        """The loop, from a p on the first of the `meshes`. Raises NewtonFailure to hand over."""
        levels = (
            Level(self._team, each, self._options.seed, amplification * (each is self._final))
            for each in meshes
        )
        level, ceiling = next(levels), np.inf
        state = level.solved(p, expected)
        while True:
            self._record(state)
            target = min(self._target(state), ceiling)
            misses = state.error > min(self._allowed(state, target, suffices), ceiling)
            if misses and not _has_stalled(state):
                self._require_modes_to_pay(state, target)
                state = level.step(state, target)
            elif misses and state.rule:
                state = level.with_exact_integrals(state)
            elif misses:
                raise NoProgress(f"enrichment stopped paying at {state.p.mode_count} modes")
            elif level.discretisation is not self._final:
                self._require_modes_to_pay(state, target)
                p, level = level.enriched(state, target), next(levels)
                state = self._moved(level, state, p, target)
            elif (doubt := self._doubt(level, state)) is None:
                return state
            elif doubt.missed_data:
                self._best = None  # its estimate is disproved, so it must not be delivered
                state = level.with_exact_integrals(state)
            elif doubt.gain * state.error > max(NEGLIGIBLE * state.seminorm, state.noise):
                ceiling = doubt.gain * state.error
            else:
                raise NoProgress(doubt.reason)

    def _from_basis(self, basis: Expansion) -> State:
        team, final = self._team, self._final
        tol = self._goal.tol if isinstance(self._goal, Tolerance) else None
        p = final.interpolate_and_lift(basis)
        expected = team.broadcast((tol or DEFAULT_TOL) * h1_seminorm(final, p))
        p = Compression(team, final, p).within(MINOR**2 * expected if tol else 0.0)
        amplification = self._amplification(coarsest(final), p)
        return self._enrich([final], p, expected, amplification, _BASIS_SUFFICES * bool(tol))

    def _from_coarse(self, coarse: Discretisation, p: Expansion) -> State:
        team, meshes = self._team, thinned_sequence(self._final)
        first = first_modes(team, meshes[0], p, self._options.seed)
        expected = team.broadcast(USUAL_GAIN * COARSE_ERROR * h1_seminorm(meshes[0], first))
        return self._enrich(meshes, first, expected, self._amplification(coarse, p))

    def _amplification(self, coarse: Discretisation, p: Expansion) -> float:
        """By how much F′⁻¹ exceeds the inverse of the least diffusion, on a coarse mesh."""

        def work(one: Team) -> float:
            beta = inf_sup(one, coarse, p, MINOR**2)
            diffusion = sampled_ellipticity(coarse, coarse.interpolate_and_lift(p))
            return max(1.0, diffusion / beta) if beta else 1 / NEGLIGIBLE

        return self._team.on_first(1, work)

    def _moved(self, level: Level, before: State, p: Expansion, target: float) -> State:
        """The first state on a finer mesh, from the one `before` and a start p.

        Where a mesh on the way is too small for the modes to pay, its full solution gives them.
        """
        team, mesh = self._team, level.discretisation
        p = refined(team, mesh, p)
        if mesh is self._final:
            return level.solved(p, target, before)
        if full_solve_fits(team, Size.of(mesh)) and not modes_pay(mesh, p.mode_count, slack=QUICK):
            with suppress(NewtonFailure), team.together():
                state = self._full(mesh, target / (before.seminorm or 1.0), p)
                return replace(state, effectivity=before.effectivity)
        # On a finer section the residual shows the new modes, with no need of a solve.
        state = level.assessed(p, max(target, USUAL_GAIN * COARSE_ERROR * before.seminorm))
        return replace(state, effectivity=before.effectivity)

    def _target(self, state: State) -> float:
        target = self._goal.target(state.compression, state.seminorm)
        return max(self._team.broadcast(target), state.noise)

    def _allowed(self, state: State, target: float, suffices: float) -> float:
        """The error with which the steps on a mesh may end."""
        limit, is_final = self._goal.limit(state.seminorm), state.discretisation is self._final
        if _has_stalled(state) or state.profiles is None:
            return max(limit, _ROUNDINGS * state.noise) if is_final else np.inf
        if state.discretisation.section is not self._final.section:
            return _COARSE_SLACK * target
        if is_final and state.history:
            return target
        return max(_NEAR_MISS * target, suffices * limit)

    def _require_modes_to_pay(self, state: State, target: float) -> None:
        """Forecast the steps that are left, and the rank at their end.

        Singular values above the state's own error are trusted, and go on falling geometrically.
        """
        final, count_for = self._final, state.compression.count_for
        if not self._full_fits:  # then the reduced matrix must not outgrow the full one
            if not modes_pay(final, state.p.mode_count, 1, QUICK):
                raise NoProgress(f"enrichment stopped paying at {state.p.mode_count} modes")
            return
        if not state.indicator or (not state.gain and state.error > COARSE_ERROR * state.seminorm):
            return  # so rough a first solve says little about the rank
        # A state with too few modes has a small truncation error, and so asks for far too much.
        target = max(target, MINOR**2 * min((self._options.tol or 0) * state.seminorm, state.error))
        known, wanted = np.log(np.array([state.indicator, target]) / (state.seminorm or 1.0))
        growth = np.clip(wanted / known, 1.0, _MOST_GROWTH) if known < 0 else _MOST_GROWTH
        rank = int(max(growth * count_for(state.indicator), count_for(target)))
        if (state.gain or 0.0) > MINOR:  # slow steps need far more modes than the solution has
            rank = max(rank, state.p.mode_count)
        gain = np.sqrt(USUAL_GAIN * np.clip(state.gain or 0.0, USUAL_GAIN, 1.0))  # one is noisy
        steps = max(np.ceil(np.log(target / state.error) / np.log(gain)), 0)
        if state.discretisation is not final:
            steps = 2 + steps * step_cost(state.discretisation, rank) / step_cost(final, rank)
        if not self._team.broadcast(modes_pay(final, rank, steps, QUICK)):
            raise NoProgress("that was quicker than the many modes which this solution needs")

    def _record(self, state: State) -> None:
        best = self._best
        if not best or best.discretisation is not state.discretisation or state.error <= best.error:
            self._best = state

    def _handed_over(self, cause: NewtonFailure) -> State:
        """The full solver's solution, or where that does not fit, the best that the modes gave."""
        team, final, best = self._team, self._final, self._best
        # After any other failure, what was learnt may be what misled Newton's method.
        is_sound = isinstance(cause, NoProgress)
        try:
            with team.monitor.phase("solve"), team.together():
                state = self._finished(refined(team, final, best.p) if best and is_sound else None)
        except NewtonFailure as failure:
            can_stand = is_sound or not self._full_fits
            if best is None or best.discretisation is not final or not can_stand:
                raise (failure if self._full_fits else cause) from None
            self.failure = f"{cause}; try a looser tolerance or a coarser mesh"
            team.monitor.note(f"The estimate is unchecked: {cause}, and {failure}.")
            return best
        team.monitor.note(f"The full solver finished the solve, since {cause}.")
        return state

    def _finished(self, start: Expansion | None) -> State:
        """By the full solver, whose own error must not hide the truncation's or spoil a bound."""
        if not self._full_fits:
            raise NewtonFailure("the full system does not fit in memory")
        final, options = self._final, self._options
        tolerance = min(MINOR**3 * (options.tol or NEGLIGIBLE), DEFAULT_TOL)
        state = self._full(final, tolerance, start or options.start)
        target = 0.0 if options.certify else self._target(state)
        if MINOR * state.error > target:
            with suppress(NewtonFailure), self._team.together():
                state = self._full(final, target / state.seminorm, state.p)
        return state

    def _full(self, mesh: Discretisation, tolerance: float, start: Expansion | None) -> State:
        tolerance = float(np.clip(tolerance, MINOR**3 * NEGLIGIBLE, COARSE_ERROR))
        return State.of(self._team, mesh, *solve_full(self._team, mesh, tolerance, start))


def _has_stalled(state: State) -> bool:
    indicators = *state.history, state.indicator
    return min(indicators[-_IDLE_STEPS:]) >= min(indicators[:-_IDLE_STEPS], default=np.inf) / 2
