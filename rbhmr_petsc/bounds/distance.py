"""How far an expansion is from another, and from the Dirichlet data, with nothing sampled."""

from __future__ import annotations

import numpy as np

from ..fem.discretisation import Discretisation
from ..fem.expansion import Expansion
from ..fem.norms import h1_seminorm, magnitude
from ..fem.ranges import TILE_POINTS, runs
from ..fem.region import grid
from ..fem.sampling import Sampler
from ..runtime.team import Team

_ROUNDING = 1e-12  # of the size of an expansion's terms: what sums and rotations of them leave


def distance(team: Team, space: Discretisation, first: Expansion, second: Expansion) -> float:
    """|first − second|₁.

    `h1_seminorm` takes the map's metric from a few lines of points. That is exact while the metric
    is a polynomial across the section, which z-walls that vary with y can spoil.
    """
    walls = space.geometry.z_walls
    if walls is None or "y" not in walls.lower.variables | walls.upper.variables:
        return team.broadcast(h1_seminorm(space, first - second))
    sample, total = Sampler(space.domain, first - second), 0.0
    for rows in runs(team.share(space.shape[0]), TILE_POINTS // space.shape[1]):
        state, metric = sample.state(rows), space.form.metric(grid(space.x, space.section, rows))
        terms = (g * state[i] * state[j] * (1 + (i < j)) for (i, j), g in metric.items() if i)
        total += space.x.weights[rows] @ sum(terms) @ space.section.weights
    return float(np.sqrt(abs(team.sum(total))))


def has_dirichlet_data(space: Discretisation, p: Expansion) -> bool:
    """Whether p equals the lifting at every Dirichlet node, to rounding."""
    rest = p - space.lifting
    gaps = rest.x[space.x.fixed] @ rest.y.T, rest.x @ rest.y[space.section.fixed].T
    return all(np.abs(each).max(initial=0.0) <= _ROUNDING * magnitude(rest) for each in gaps)
