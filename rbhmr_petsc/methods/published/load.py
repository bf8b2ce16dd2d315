"""The right-hand side ⟨f, ξ_i φ_k⟩ of the paper's reduced problem."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...bases.dictionaries import Dictionary
from ...bases.geim import geim
from ...bases.spectrum import spectrum
from ...fem.forms.discretisation import Discretisation
from ...fem.forms.region import grid
from ...fem.spaces.strip import Strip
from ...ranges import BATCH_ENTRIES, TILE_POINTS, evenly, runs, shifted
from ...runtime.team import Team
from .section import SLICES, line_of
from .snapshots import NOISE


def source_load(
    team: Team, discretisation: Discretisation, modes: Array, exact: bool = True
) -> Array:
    """Shape (x-nodes, m). Unless `exact`, the source is interpolated in η, at a cost in NX + NY."""
    x, y = discretisation.x, line_of(discretisation)
    eta, tests = y.points, y.weights[:, None] * y.at_points(modes)
    if not discretisation.form.source.formulas:
        return np.zeros((x.size, modes.shape[1]))
    if not exact and len(x.points) > 2 * SLICES:
        points, cardinal = team.on_first(1, lambda one: _interpolation(one, discretisation))
        eta, tests = eta[points], cardinal.T @ tests
    mine = x.points[team.share(len(x.points)), None]
    moments = np.zeros((len(mine), modes.shape[1]))
    team.monitor.count_points(len(mine) * len(eta))
    for rows in runs(slice(0, len(mine)), BATCH_ENTRIES // max(len(eta), 1)):
        source = discretisation.form.source({"x": mine[rows], "eta": eta})[0]
        moments[rows] = np.ascontiguousarray(source) @ tests
    return x.assemble_vector(team.gather_rows(moments))


def full_load(team: Team, discretisation: Discretisation) -> Array:
    """⟨f, v⟩ at this rank's free x-nodes and all the section's free nodes."""
    x, y, strip = discretisation.x, discretisation.section, Strip(team, discretisation.x)
    load = np.zeros((strip.nodes.stop - strip.nodes.start, y.size))
    for cells in runs(strip.cells, TILE_POINTS // (len(y.weights) * (x.degree + 1))):
        for source in discretisation.form.source(grid(part := x.part(cells), y)).values():
            rows = shifted(x.nodes_of(cells), strip.nodes)
            load[rows] += y.assemble_vector(part.assemble_vector(source).T).T
    return load[strip.owned, y.free]


def _interpolation(one: Team, discretisation: Discretisation) -> tuple[Array, Array]:
    x, y = discretisation.x, line_of(discretisation)
    slices = discretisation.form.source(grid(x, y, evenly(SLICES, len(x.points))))[0].T
    found = spectrum(one, slices, y.weights)
    basis = found.modes[:, : found.count(NOISE * found.errors[0])]
    interpolant = geim(basis, Dictionary.of_kind("points", y.points, y.weights, 0.0))
    return interpolant.indices, interpolant.cardinal_basis
