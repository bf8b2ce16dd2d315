"""The right-hand side ⟨f, ξ_i φ_k⟩ of the paper's reduced problem."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...bases.dictionaries import Dictionary
from ...bases.geim import geim
from ...bases.spectrum import spectrum
from ...fem.forms.discretisation import Discretisation
from ...fem.forms.region import grid
from ...ranges import TILE_POINTS, evenly, runs
from ...runtime.team import Team
from .section import line_of

_SLICES = 512  # lines across, from which the source's shapes are learnt
_LEAST_ROWS = 8  # in a tile, so that it stays a product of matrices
_SOURCE_TOLERANCE = 1e-12  # far below any error of the modes


def source_load(
    team: Team, discretisation: Discretisation, modes: Array, exact: bool = True
) -> Array:
    """Shape (x-nodes, m). Unless `exact`, the source is interpolated in η, at a cost in NX + NY."""
    x, y = discretisation.x, line_of(discretisation)
    eta, tests = y.points, y.weights[:, None] * y.at_points(modes)
    if not discretisation.form.source.formulas:
        return np.zeros((x.size, modes.shape[1]))
    if not exact and len(x.points) > 2 * _SLICES:
        points, cardinal = team.on_first(1, lambda one: _interpolation(one, discretisation))
        eta, tests = eta[points], cardinal.T @ tests
    mine = x.points[team.share(len(x.points)), None]
    moments = np.zeros((len(mine), modes.shape[1]))
    team.monitor.count_points(len(mine) * len(eta))
    for rows in runs(slice(0, len(mine)), max(TILE_POINTS // max(len(eta), 1), _LEAST_ROWS)):
        source = discretisation.form.source({"x": mine[rows], "eta": eta})[0]
        moments[rows] = np.ascontiguousarray(source) @ tests
    return x.assemble_vector(team.gather_rows(moments))


def _interpolation(one: Team, discretisation: Discretisation) -> tuple[Array, Array]:
    x, y = discretisation.x, line_of(discretisation)
    slices = discretisation.form.source(grid(x, y, evenly(_SLICES, len(x.points))))[0].T
    found = spectrum(one, slices, y.weights)
    basis = found.modes[:, : found.count(_SOURCE_TOLERANCE * found.errors[0])]
    interpolant = geim(basis, Dictionary.of_kind("points", y.points, y.weights, 0.0))
    return interpolant.indices, interpolant.cardinal_basis
