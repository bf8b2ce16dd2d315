"""The right-hand side ⟨f, ξ_i φ_k⟩ of the paper's reduced problem."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...bases.dictionaries import Dictionary
from ...bases.geim import geim
from ...bases.spectrum import spectrum
from ...fem.discretisation import Discretisation
from ...fem.sampling import TILE_POINTS, evenly, runs
from ...runtime.team import Team

_SLICES = 512
_SOURCE_TOLERANCE = 1e-12


def source_load(team: Team, space: Discretisation, modes: Array, exact: bool = True) -> Array:
    """Shape (NX+1, m). Unless `exact`, the source is interpolated in η, at a cost in NX + NY."""
    x, y = space.x, space.y
    eta, tests = y.points, y.weight * y.values(modes)
    if not space.form.source.formulas:
        return np.zeros((x.cells + 1, modes.shape[1]))
    if not exact and len(x.points) > 2 * _SLICES:
        points, cardinal = team.on_first(1, lambda one: _interpolation(one, space))
        eta, tests = eta[points], cardinal.T @ tests
    mine = x.points[team.share(len(x.points)), None]
    moments = np.zeros((len(mine), modes.shape[1]))
    team.monitor.count_points(len(mine) * len(eta))
    for rows in runs(slice(0, len(mine)), max(TILE_POINTS // max(len(eta), 1), 8)):
        moments[rows] = np.ascontiguousarray(space.form.source(mine[rows], eta)[0]) @ tests
    return x.test(team.gather_rows(moments))


def _interpolation(one: Team, space: Discretisation) -> tuple[Array, Array]:
    x, y = space.x, space.y
    weights = np.full(len(y.points), y.weight)
    slices = space.form.source(x.points[evenly(_SLICES, len(x.points))], y.points[:, None])[0]
    found = spectrum(one, slices, weights)
    basis = found.modes[:, : found.count(_SOURCE_TOLERANCE * found.errors[0])]
    interpolant = geim(basis, Dictionary.of_kind("points", y.points, weights, 0.0))
    return interpolant.indices, interpolant.cardinal_basis
