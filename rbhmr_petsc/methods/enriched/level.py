"""The steps of enrichment on one mesh: solve, estimate the error from the residual, add modes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...bases.compression import orthonormalised, with_more_modes
from ...bounds.residual import Residual
from ...errors import NewtonFailure
from ...fem.forms.discretisation import Discretisation
from ...fem.norms.physical import h1_seminorm
from ...fem.spaces.expansion import Expansion
from ...runtime.team import Team
from .goals import MINOR
from .hyper_reducer import HyperReducer
from .sketch import Sketch
from .state import State

USUAL_GAIN = 0.1  # the share of the error that a step leaves
_NEW_MODES = 14  # in a step, or half as many as there are: solves cost m³
_ATTAINED = 1 / 1.5  # of the model's contrast, a worst case over all points that no error attains


class Level:
    """`amplification` is the factor by which F′⁻¹ may exceed the inverse of its diffusion.

    Without one the likely error stands for the cautious one, which is enough for a start.
    """

    def __init__(
        self, team: Team, discretisation: Discretisation, seed: int, amplification: float | None
    ) -> None:
        self._team, self.discretisation, self.amplification = team, discretisation, amplification
        self.reducer = HyperReducer(team, discretisation, seed)
        self._sketch = Sketch(team, discretisation, seed)

    def solved(self, start: Expansion, expected: float, before: State | None = None) -> State:
        """The Galerkin solution with the modes of `start`, which leave an `expected` error.

        The state `before` it, on this mesh or a coarser one, serves to calibrate the indicator.
        """
        mesh = self.discretisation
        model = before.model if before and before.discretisation is mesh else None
        seminorm = before.seminorm if before else self._team.broadcast(h1_seminorm(mesh, start))
        start = orthonormalised(mesh, start)
        p, rule = self.reducer.solve(start, MINOR * expected, seminorm, model)
        # The step stays in p's modes, so its norm needs no more terms than p has.
        overlap = start.modes.T @ p.modes / mesh.section.size
        step = Expansion(p.coefficients - start.coefficients @ overlap, p.modes, p.spaces)
        state = self._calibrated(replace(self.assessed(p, expected), rule=rule), before, step)
        relative = state.estimate / state.seminorm if state.seminorm else float(state.estimate > 0)
        self._team.monitor.progress(f"{mesh.label}: {p.mode_count} modes, error {relative:.1e}")
        return state

    def assessed(self, p: Expansion, expected: float) -> State:
        """Any p with the profiles of its error, which is about as `expected`."""
        model = self.reducer.model(p)
        residual = self.reducer.residual(p, 2 * MINOR * expected, model)
        profiles = self._sketch.profiles(residual, model)
        if not np.isfinite(indicator := self._team.broadcast(profiles.indicator)):
            raise NewtonFailure("the equation is not finite at the reduced solution")
        return replace(
            State.of(self._team, self.discretisation, p, 0.0),
            indicator=indicator,
            estimate=indicator,
            error=indicator,
            model=model,
            ellipticity=residual.ellipticity,
            profiles=profiles,
            residual=residual if residual.is_exact else None,
        )

    def step(self, state: State, target: float) -> State:
        """A better state, as near to the `target` as one step gets."""
        return self.solved(
            self.enriched(state, target), _aim(state, target) * state.indicator, state
        )

    def with_exact_integrals(self, state: State) -> State:
        """Solve again, and from now on, without hyper-reduction. Raises NoProgress if too dear."""
        self.reducer.distrust()
        return self.solved(state.p, state.error)

    def enriched(self, state: State, target: float) -> Expansion:
        """The state's p without its idle modes, and with the leading modes of its error.

        After a slow step all are kept, as in a Krylov method.
        """
        if state.error <= target or state.profiles is None:
            return self.trimmed(state, target / 2)
        share = MINOR * _aim(state, target)
        if state.gain and state.gain > 1 / 2:
            p, share = self.trimmed(state, 0.0), share * USUAL_GAIN
        else:
            p = self.trimmed(state, share * state.indicator)
        new = state.profiles.new_modes(p.modes, share, max(_NEW_MODES, p.mode_count // 2))
        return with_more_modes(self.discretisation, p, new)

    def trimmed(self, state: State, error: float) -> Expansion:
        """The state's p within this error, in few and orthogonal modes."""
        return orthonormalised(self.discretisation, state.compression.within(error))

    def indicator(self, state: State, residual: Residual) -> float:
        """The error that another residual of the state shows."""
        assert state.model is not None
        return self._sketch.profiles(residual, state.model).indicator

    def _calibrated(self, state: State, before: State | None, step: Expansion) -> State:
        """If errors are c times their indicators, a step is at least c times the indicator's drop.

        Until a step has measured c, the worst case stands for it.
        """
        assert state.model is not None
        indicator, contrast = state.indicator, state.model.contrast
        worst = max(_ATTAINED * contrast * (self.amplification or 1.0), 1.0)
        cautious, effectivity = worst * indicator, before.effectivity if before else None
        if before and before.discretisation is self.discretisation:
            state = replace(state, history=(*before.history, before.indicator))
        if state.gain is not None:
            length = h1_seminorm(self.discretisation, step)
            least = length / state.history[-1]
            drop = max(1 - state.gain, MINOR)  # a smaller one is the sketch's own scatter
            effectivity = float(np.clip(least / drop, 1.0, max(worst, least)))
            cautious = min(cautious, max(indicator * contrast**0.5, MINOR * length))
        likely = indicator * (effectivity or 1.0)
        error = max(likely, cautious) if self.amplification else likely
        likely, error, effectivity = self._team.broadcast((likely, error, effectivity))
        return replace(state, estimate=likely, error=error, effectivity=effectivity)


def _aim(state: State, target: float) -> float:
    """The share of the error that the next step should leave: not far less than the last did."""
    return min(max(target / (state.error or np.inf), MINOR * (state.gain or USUAL_GAIN)), 1.0)
