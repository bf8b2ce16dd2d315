"""One enrichment step in a richer space, whose length estimates the error against the PDE."""

from __future__ import annotations

from ...bases.compression import with_more_modes
from ...fem.forms.discretisation import Discretisation
from ...fem.norms.physical import h1_seminorm
from ...fem.spaces.expansion import Expansion
from ...runtime.team import Team
from ..options import DEFAULT_TOL
from .goals import MINOR
from .level import USUAL_GAIN, Level


def corrected(
    team: Team, rich: Discretisation, p: Expansion, accuracy: float, seed: int
) -> tuple[Expansion, float]:
    """About the solution in `rich`, from a p that has its spaces and its lifting.

    With it comes the H¹ error aimed for: a tenth of p's, or half the `accuracy` if that is more.
    Raises NewtonFailure.
    """
    if not rich.unknowns:
        return p, 0.0
    level = Level(team, rich, seed, None)
    # A hyper-reduced residual costs the more the more exact it is, so start with a rough one.
    expected = max(accuracy, team.broadcast(DEFAULT_TOL * h1_seminorm(rich, p)))
    state = level.assessed(p, expected)
    while state.residual is None and expected > max(accuracy, MINOR * state.indicator):
        state = level.assessed(p, expected := max(accuracy, USUAL_GAIN * state.indicator))
    assert state.profiles is not None
    allowed = max(USUAL_GAIN * state.indicator, accuracy / 2)
    kept = level.trimmed(state, allowed)
    new = state.profiles.new_modes(kept.modes, allowed / (state.indicator or 1.0), None)
    start = with_more_modes(rich, kept, new)
    return level.reducer.solve(start, allowed, state.seminorm, state.model)[0], allowed
