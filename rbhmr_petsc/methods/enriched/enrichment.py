"""The enrichment loop on one mesh: solve, estimate the error from the residual, add modes."""

from __future__ import annotations

import numpy as np

from ...bases.compression import Compression, orthonormalised, with_more_modes
from ...bounds.residual import Residual
from ...fem.forms.discretisation import Discretisation
from ...fem.norms.physical import h1_seminorm, rounding_level
from ...fem.spaces.expansion import Expansion
from ...runtime.team import Team
from ...solvers.newton import NewtonFailure
from .convergence import Convergence
from .costs import TOO_MANY_MODES, Rival, modes_pay
from .goals import Goal
from .hyper_reducer import HyperReducer, NoProgress
from .sketch import Sketch
from .state import State, calibrated

_SOLVE_SHARE = 1 / 4  # of the error expected after a step: what its rule and Newton may add
_BEST_GAIN = 1e-2  # no step is expected to cut the error further
_NEAR_MISS = 2.0  # at the first solve this costs a mode in compression, not another solve
# Of the target: what dropping idle modes may lose. A target can be three times a truncation error,
# so at exactly a third, rounding would decide about that mode.
_TRIM_SHARE = 0.3
_NEW_MODES = 14  # in a step, or half as many as there are: solves cost m³
# The new modes aim at this share of the target, since the frozen model's modes are not the best.
_AIM, _DEEPEST_AIM = 0.3, 5e-3
# On a plane section a step leaves more than this of the error, so modes that hold less are idle.
_PLANE_GAIN = 0.12
_SLOW_AIM = 1e-3  # after a slow step, nearly all that the profiles hold


class Enrichment:
    """`amplification` is the factor by which F′⁻¹ may exceed the inverse of its diffusion.

    Without one the likely error stands for the cautious one, which is enough for a start.
    The loop gives up if its `rival`, the full solver, would be quicker.
    """

    def __init__(
        self,
        team: Team,
        discretisation: Discretisation,
        seed: int,
        amplification: float | None,
        rival: Rival | None,
    ) -> None:
        self.team, self.discretisation, self._amplification = team, discretisation, amplification
        self._gain = _PLANE_GAIN if discretisation.section.dimension > 1 else 0.0
        self.best: State | None = None
        self.reducer = HyperReducer(team, discretisation, seed)
        self._sketch, self._rival = Sketch(team, discretisation, seed), rival

    def converge(self, p: Expansion, goal: Goal, error: float, suffices: float = 0.0) -> State:
        """Enrich p, whose modes leave an `error` roughly known, until the goal is met.

        The first solve is enough if its relative error is within `suffices`. Raises NoProgress.
        """
        watch = Convergence(self.discretisation)
        state = self._solved(orthonormalised(self.discretisation, p), _SOLVE_SHARE * error, None)
        if state.error <= max(_NEAR_MISS * self._target(state, goal), suffices * state.seminorm):
            return state
        while state.error > (target := self._target(state, goal)):
            if watch.has_stalled(state, self._noise(state)):
                if state.error <= watch.acceptable(goal.limit(state.seminorm)):
                    break
                self._try_exact_integrals(state, watch)
            if watch.shows_the_rank(state) and not self._pays(state, target, watch.gain):
                raise NoProgress(TOO_MANY_MODES)
            expected = max(target / state.error, _BEST_GAIN, self._gain) * state.indicator
            p = self.enriched(state, target, watch.is_slow)
            state = self._solved(p, _SOLVE_SHARE * expected, state)
        return state

    def enriched(self, state: State, target: float, slow: bool = False) -> Expansion:
        """Drop the idle modes and add new ones. A `slow` step keeps all, as Krylov methods do."""
        assert state.profiles is not None
        remaining = target / state.error if state.error else np.inf
        idle = _TRIM_SHARE * min(remaining * state.indicator, target)
        gain = self._gain if remaining < 1 else 0.0
        idle = max(idle, gain * state.indicator)
        p = orthonormalised(
            self.discretisation, state.p if slow else state.compression.within(idle)
        )
        if remaining >= 1:
            return p
        reduction = _SLOW_AIM if slow else max(_AIM * remaining, _DEEPEST_AIM, gain)
        new = state.profiles.new_modes(p.modes, reduction, max(_NEW_MODES, p.mode_count // 2))
        return with_more_modes(self.discretisation, p, new)

    def confirms(self, state: State, exact: Residual, allowed: float) -> bool:
        """Whether the state's `exact` residual shows an error of `allowed` at most."""
        assert state.model is not None
        return self._sketch.profiles(exact, state.model).indicator <= allowed

    def _solved(self, start: Expansion, accuracy: float, before: State | None) -> State:
        """The reduced solution with the modes of `start`, and its error."""
        team, discretisation = self.team, self.discretisation
        p, rule = self.reducer.solve(start, accuracy, before.model if before else None)
        model = self.reducer.model(p)
        residual = self.reducer.residual(p, 2 * accuracy, model)
        profiles = self._sketch.profiles(residual, model)
        if not np.isfinite(profiles.indicator):
            raise NewtonFailure("the equation is not finite at the reduced solution")
        seminorm, step = team.spread(
            [
                lambda _: h1_seminorm(discretisation, p),
                lambda _: h1_seminorm(discretisation, p - before.p) if before else 0.0,
            ]
        )
        last = (before.indicator, step) if before else None
        likely, cautious = calibrated(
            profiles.indicator, model.contrast, self._amplification or 1.0, last
        )
        figures = seminorm, likely, cautious if self._amplification else likely
        state = State(
            p,
            Compression(team, discretisation, p),
            *team.broadcast((*figures, profiles.indicator)),
            rule,
            model,
            residual.ellipticity,
            profiles,
            residual if residual.is_exact else None,
        )
        self._record(state)
        return state

    def _try_exact_integrals(self, state: State, watch: Convergence) -> None:
        """The one remedy for a stalled run. Raises NoProgress if it has been used."""
        if not (state.rule and watch.may_go_on()):
            raise NoProgress(f"enrichment stopped paying at {state.p.mode_count} modes")
        self.reducer.distrust()

    def _pays(self, state: State, target: float, gain: float | None) -> bool:
        if self._rival is None:
            return True
        return self.team.broadcast(modes_pay(self.discretisation, self._rival, state, target, gain))

    def _target(self, state: State, goal: Goal) -> float:
        target = self.team.broadcast(goal.target(state.compression, state.seminorm))
        return max(target, self._noise(state))

    def _noise(self, state: State) -> float:
        return self.team.broadcast(rounding_level(self.discretisation, state.p))

    def _record(self, state: State) -> None:
        relative = state.estimate / state.seminorm if state.seminorm else float(state.estimate > 0)
        count = state.p.mode_count
        self.team.monitor.progress(
            f"{self.discretisation.label}: {count} modes, error {relative:.1e}"
        )
        if self.best is None or state.error <= self.best.error:
            self.best = state
