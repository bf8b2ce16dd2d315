"""How far an expansion is from another, and from the Dirichlet data, with nothing sampled."""

from __future__ import annotations

import numpy as np

from ..arrays import ROUNDING
from ..fem.forms.discretisation import Discretisation
from ..fem.forms.region import grid
from ..fem.forms.sampling import Sampler
from ..fem.norms.physical import h1_seminorm, magnitude
from ..fem.spaces.expansion import Expansion
from ..ranges import TILE_POINTS, runs
from ..runtime.team import Team


def distance(
    team: Team, discretisation: Discretisation, first: Expansion, second: Expansion
) -> float:
    """|first − second|₁.

    `h1_seminorm` takes the map's metric from a few lines of points. That is exact while the metric
    is a polynomial across the section, which z-walls that vary with y can spoil.
    """
    walls = discretisation.geometry.z_walls
    if walls is None or "y" not in walls.lower.variables | walls.upper.variables:
        return team.broadcast(h1_seminorm(discretisation, first - second))
    x, section = discretisation.x, discretisation.section
    sample, total = Sampler(discretisation.domain, first - second), 0.0
    for rows in runs(team.share(discretisation.shape[0]), TILE_POINTS // discretisation.shape[1]):
        state, metric = sample.state(rows), discretisation.form.metric(grid(x, section, rows))
        terms = (g * state[i] * state[j] * (1 + (i < j)) for (i, j), g in metric.items() if i)
        total += x.weights[rows] @ sum(terms) @ section.weights
    return float(np.sqrt(abs(team.sum(total))))


def has_dirichlet_data(discretisation: Discretisation, p: Expansion) -> bool:
    """Whether p equals the lifting at every Dirichlet node, to rounding."""
    rest = p - discretisation.lifting
    gaps = (
        rest.x[discretisation.x.fixed] @ rest.y.T,
        rest.x @ rest.y[discretisation.section.fixed].T,
    )
    allowed = 10 * ROUNDING * magnitude(rest)  # terms were summed and rotated several times
    return all(np.abs(each).max(initial=0.0) <= allowed for each in gaps)
