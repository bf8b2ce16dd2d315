"""The enrichment loop on one mesh: solve, estimate the error from the residual, add modes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...bases.compression import Compression, orthonormalised, with_more_modes
from ...bounds.residual import Residual, empirical_residual, exact_residual
from ...fem.breakpoints import landmarks
from ...fem.discretisation import Discretisation
from ...fem.expansion import Expansion
from ...fem.hyper_reduction import Quadrature
from ...fem.norms import h1_seminorm, magnitude, rounding_level
from ...runtime.team import Team
from ...systems.newton import NewtonFailure
from ...systems.reduced import solve_reduced
from ..options import Options
from .collateral import CollateralFit
from .frozen import FrozenModel
from .goals import Goal
from .sketch import ErrorProfiles, Sketch

_MOST_STEPS = 60
_NEW_MODES = 14
_FEW_X_CELLS = 64
_IDLE_STEPS = 3
_LINES_WORTH = 150  # an empirical residual costs about as much as this many mesh lines
_EXACT_CELLS = 10**8
_CHEAP_Q1_CELLS = 2 * 10**6


class NoProgress(NewtonFailure):
    """More modes have stopped paying."""


@dataclass(frozen=True, eq=False)
class State:
    """A reduced solution with its H¹ seminorm `size`, and its errors.

    `signal` is what the frozen model makes of the residual, `estimate` the likely error, and
    `error` the cautious one on which decisions rest.
    """

    p: Expansion
    compression: Compression
    size: float
    estimate: float
    error: float
    signal: float = 0.0
    quadrature: Quadrature | None = None
    model: FrozenModel | None = None
    ellipticity: float = np.inf
    profiles: ErrorProfiles | None = None


class Enrichment:
    """`amplification` is the factor by which F′⁻¹ may exceed the inverse of its diffusion.

    Without one the likely error stands for the cautious one, which is enough for a start.
    """

    def __init__(
        self, team: Team, space: Discretisation, options: Options, amplification: float | None
    ) -> None:
        self.team, self.space, self._amplification = team, space, amplification
        self.best: State | None = None
        self.interpolation_failed = False
        self.sees_all_cells = space.cells <= _LINES_WORTH * sum(space.mesh)
        self._landmarks = landmarks(space)
        self._sketch = Sketch(team, space, options.seed)
        self._fit = CollateralFit(team, space, self._landmarks, options.seed)
        self._impatient = space.cells <= _CHEAP_Q1_CELLS and not options.no_bound
        self._most_modes = max(96, int(4 * np.sqrt(space.y.cells)))

    def converge(self, p: Expansion, goal: Goal, error: float, suffices: float = 0.0) -> State:
        """Enrich p, whose modes leave an `error` roughly known, until the goal is met.

        The first solve is enough if its relative error is within `suffices`.
        """
        p, before = orthonormalised(self.space, p), None
        accuracy, least, idle = error / 4, np.inf, 0
        for _ in range(_MOST_STEPS):
            p, quadrature = self._solve(p, accuracy, before.model if before else None)
            state = self._assess(p, quadrature, accuracy, before)
            noise = self._noise(p)
            target = self.team.broadcast(max(goal.wanted(state.compression, state.size), noise))
            # A near miss at the first solve costs a mode in compression, not another solve.
            if state.error <= (target if before else max(1.5 * target, suffices * state.size)):
                return state
            idle = 0 if state.signal < 0.8 * least else idle + 1
            least = min(least, state.signal)
            slow = bool(before and state.signal > before.signal / 4)
            hopeless = slow and state.error > 10 * target and self._impatient
            crowded = p.mode_count > self._most_modes // (2 if hopeless else 1)
            if crowded or idle >= (_IDLE_STEPS if state.error > 30 * noise else 1):
                if state.error <= max(goal.needed(state.size), 300 * noise):
                    return state
                if crowded or not quadrature:
                    break
                self.distrust_interpolation()
                idle = 0
            p, before = self.enriched(state, target, slow), state
            accuracy = max(target, 1e-2 * state.error) / 4 * state.signal / state.error
        raise NoProgress(f"enrichment stopped paying at {p.mode_count} modes")

    def confirms(self, state: State, near: Expansion, exact: Residual, allowed: float) -> bool:
        """Whether what the empirical residuals missed shifts the state by at most `allowed`.

        The `exact` residual of a function `near` it may show that without another pass.
        """
        team, space, model = self.team, self.space, state.model
        assert model is not None
        if state.quadrature:
            empirical = empirical_residual(team, space, near, state.quadrature)
            if self._sketch.profiles(exact, model, minus=empirical).size <= allowed / 2:
                return True
        return (
            self._sketch.profiles(exact_residual(team, space, state.p), model).size <= 2 * allowed
        )

    def distrust_interpolation(self) -> None:
        """From now on, integrate and take residuals exactly."""
        if self.space.cells > _EXACT_CELLS:
            raise NoProgress("interpolation failed, and the mesh is too fine for exact integrals")
        self.interpolation_failed = self.sees_all_cells = True

    def _solve(
        self, p: Expansion, accuracy: float, model: FrozenModel | None
    ) -> tuple[Expansion, Quadrature | None]:
        team, space = self.team, self.space
        size = h1_seminorm(space, p)
        tolerance = team.broadcast(min(0.3 * accuracy / size, 1e-4) if size else 1e-10)
        # Interpolation pays where it drops most of the points, for many x-cells.
        worthwhile = space.x.cells > _FEW_X_CELLS and space.y.cells > 3 * p.mode_count + 16
        if p.mode_count and worthwhile and not self.interpolation_failed:
            model = model or FrozenModel(space, p, self._landmarks)
            quadrature = self._interpolation(p, model, accuracy, for_solve=True)
            try:
                if quadrature:
                    with team.monitor.phase("solve"):
                        return solve_reduced(team, space, p, quadrature, tolerance), quadrature
            except NewtonFailure:
                self.distrust_interpolation()
        with team.monitor.phase("solve"):
            exact, patient = Quadrature.exact(space.y), space.x.cells <= _FEW_X_CELLS
            return solve_reduced(team, space, p, exact, tolerance, patient=patient), None

    def _interpolation(
        self, p: Expansion, model: FrozenModel, accuracy: float, for_solve: bool
    ) -> Quadrature | None:
        allowed = max(accuracy / min(model.spread, 100), self._noise(p))
        rule = self._fit(p, model, allowed, for_solve)
        if rule is None:
            self.distrust_interpolation()
        return rule if rule and rule.projections else None

    def _assess(
        self,
        p: Expansion,
        quadrature: Quadrature | None,
        accuracy: float,
        before: State | None,
    ) -> State:
        team, space = self.team, self.space
        model = FrozenModel(space, p, self._landmarks)
        rule = None if self.sees_all_cells else self._interpolation(p, model, 2 * accuracy, False)
        residual = (
            empirical_residual(team, space, p, rule) if rule else exact_residual(team, space, p)
        )
        profiles = self._sketch.profiles(residual, model)
        if not np.isfinite(profiles.size):
            raise NewtonFailure("the equation is not finite at the reduced solution")
        estimate, error = self._errors(p, profiles.size, model.contrast, before)
        size, estimate, error, signal = team.broadcast(
            (h1_seminorm(space, p), estimate, error, profiles.size)
        )
        state = State(
            p, Compression(team, space, p), size, estimate, error, signal,
            quadrature, model, residual.ellipticity, profiles,
        )  # fmt: skip
        self._record(state)
        return state

    def _errors(
        self, p: Expansion, signal: float, contrast: float, before: State | None
    ) -> tuple[float, float]:
        """The likely and the cautious error, where the frozen model gives the error `signal`."""
        # The contrast is a worst case over all points, which no error attains in full.
        likely, cautious = signal, signal * max(contrast * (self._amplification or 1) / 1.5, 1.0)
        if before:
            # If errors are c times their signals, the last step moved by at least c times the
            # drop in the signal. And the step itself estimates the error before it.
            change = h1_seminorm(self.space, p - before.p)
            drop = max(before.signal - signal, before.signal / 4)
            likely = min(signal * max(1.0, change / drop), cautious)
            cautious = max(likely, min(cautious, max(signal * contrast**0.5, change / 3)))
        return likely, cautious if self._amplification else likely

    def _record(self, state: State) -> None:
        relative = state.estimate / state.size if state.size else float(state.estimate > 0)
        nx, ny = self.space.mesh
        self.team.monitor.progress(f"{nx}x{ny}: {state.p.mode_count} modes, error {relative:.1e}")
        if self.best is None or state.error <= self.best.error:
            self.best = state

    def enriched(self, state: State, target: float, slow: bool = False) -> Expansion:
        """Drop the idle modes and add new ones. A `slow` step keeps all, as Krylov methods do."""
        assert state.profiles is not None
        remaining = target / state.error if state.error else np.inf
        p = state.p if slow else state.compression.within(min(remaining * state.signal, target) / 5)
        p = orthonormalised(self.space, p)
        if remaining >= 1:
            return p
        reduction = 1e-3 if slow else max(remaining * (0.3 if remaining < 0.3 else 0.6), 5e-3)
        new = state.profiles.new_modes(p.modes, reduction, max(_NEW_MODES, p.mode_count // 2))
        return with_more_modes(self.space, p, new)

    def _noise(self, p: Expansion) -> float:
        return self.team.broadcast(rounding_level(self.space, magnitude(p)))
