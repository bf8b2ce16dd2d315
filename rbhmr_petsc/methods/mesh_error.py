"""A given mesh's own error against the PDE, at a small part of a solve's cost."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..errors import SolverError
from ..fem.discretisation import Discretisation
from ..fem.expansion import Expansion
from ..fem.interpolation_error import interpolation_errors, is_estimable
from ..fem.norms import h1_seminorm
from ..runtime.team import Team
from .answer import Answer
from .enriched.hyper_reducer import HyperReducer
from .enriched.sketch import Sketch

# Relative: how well a hyper-reduced residual is known at best. Smaller errors are of no interest
# on a mesh that is large enough to need one.
_FINEST = 1e-7


def mesh_errors(team: Team, space: Discretisation, answer: Answer, seed: int) -> Array | None:
    """The H¹ errors due to the x-mesh and to the section's, shape (2,); None if they are unknown.

    Each is the error indicator of the solution in a space that is richer in that direction.
    """
    p = answer.basis or answer.expansion
    if is_estimable(space):
        return interpolation_errors(space, p)
    estimate = answer.estimate or 0.0
    accuracy = team.broadcast(max(estimate, _FINEST * h1_seminorm(space, p)))
    richer = (
        space.with_spaces(x=space.x.richer()),
        space.with_spaces(section=space.section.richer()),
    )
    try:
        with team.together():
            errors = np.array([_indicator(team, each, p, accuracy, seed) for each in richer])
    except SolverError:
        return None
    own = 0.0 if answer.basis else estimate  # a basis is far closer to the full solution
    return np.sqrt(np.maximum(errors**2 - own**2, 0.0))


def _indicator(team: Team, rich: Discretisation, p: Expansion, accuracy: float, seed: int) -> float:
    lifted = rich.interpolate_and_lift(p)
    data = h1_seminorm(rich, lifted - p)  # what the nodal Dirichlet data missed
    if not rich.unknowns:
        return data
    reducer = HyperReducer(team, rich, seed)
    model = reducer.model(lifted)
    profiles = Sketch(team, rich, seed).profiles(reducer.residual(lifted, accuracy, model), model)
    return float(np.hypot(data, profiles.indicator))
