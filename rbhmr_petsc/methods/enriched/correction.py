"""One enrichment step in a richer space, whose length estimates the error against the PDE."""

from __future__ import annotations

from ...bases.compression import Compression, orthonormalised, with_more_modes
from ...fem.forms.discretisation import Discretisation
from ...fem.spaces.expansion import Expansion
from ...runtime.team import Team
from .hyper_reducer import HyperReducer
from .sketch import Sketch

_SHARE = 0.1  # of the correction: what trimming, the new modes and the solve may each miss


def corrected(
    team: Team, rich: Discretisation, p: Expansion, accuracy: float, seed: int
) -> Expansion:
    """About the solution in `rich`, from a p that has its spaces and its lifting.

    What remains is about a fifth of p's error in H¹, or `accuracy` if that is more.
    Raises NewtonFailure.
    """
    if not rich.unknowns:
        return p
    team.monitor.progress(f"estimating the error on {rich.label}")
    reducer = HyperReducer(team, rich, seed)
    model = reducer.model(p)
    profiles = Sketch(team, rich, seed).profiles(reducer.residual(p, accuracy, model), model)
    allowed = max(_SHARE * profiles.indicator, accuracy / 2)
    kept = orthonormalised(rich, Compression(team, rich, p).within(allowed))
    new = profiles.new_modes(kept.modes, allowed / max(profiles.indicator, allowed), rich.size)
    return reducer.solve(with_more_modes(rich, kept, new), allowed, model)[0]
