"""One enrichment step in a richer space, whose length estimates the error against the PDE."""

from __future__ import annotations

from ...bases.compression import with_more_modes
from ...fem.forms.discretisation import Discretisation
from ...fem.spaces.expansion import Expansion
from ...runtime.team import Team
from .level import USUAL_GAIN, Level


def corrected(
    team: Team, rich: Discretisation, p: Expansion, accuracy: float, seed: int
) -> Expansion:
    """About the solution in `rich`, from a p that has its spaces and its lifting.

    What remains is about a fifth of p's error in H¹, or `accuracy` if that is more.
    Raises NewtonFailure.
    """
    if not rich.unknowns:
        return p
    level = Level(team, rich, seed, None)
    state = level.assessed(p, accuracy)
    assert state.profiles is not None
    allowed = max(USUAL_GAIN * state.indicator, accuracy / 2)
    kept = level.trimmed(state, allowed)
    new = state.profiles.new_modes(kept.modes, allowed / (state.indicator or 1.0), None)
    start = with_more_modes(rich, kept, new)
    return level.reducer.solve(start, allowed, state.seminorm, state.model)[0]
