"""The β of the error bound: exact on a small mesh, and a cautious value on a large one."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..arrays import Array
from ..fem.discretisation import Discretisation
from ..fem.expansion import Expansion
from ..fem.sampling import ALL, TILE_POINTS, Sampler, runs
from ..fem.weak_form import Integrands
from ..formulas.graph import apply
from ..runtime.team import Team
from .inf_sup import inf_sup

_EXACT_CELLS = 5000
_CELLS, _SIDE = 3200, 400
_MOST_CELLS, _LONGEST_SIDE = 500_000, 4000
_MARGIN = 1 - 1e-5  # the SVD approaches β from above


def stability(team: Team, space: Discretisation, p: Expansion, ellipticity: float) -> float:
    """β from two coarser meshes, less their difference, which stands for further refinement.

    A pocket of low diffusivity that both step over would lower β to its own level, so the
    least `ellipticity` on the mesh caps the result. Where they step over other terms, β is
    found on the mesh itself, or is 0 if that costs too much.
    """
    shrink = np.sqrt(_CELLS / space.cells) if space.cells > _EXACT_CELLS else 1.0
    counts = [int(np.clip(round(count * shrink), 8, _SIDE)) for count in space.mesh]
    meshes = [space.capped(*counts), space.capped(*(count // 2 for count in counts))]
    if meshes[0] is space or _steps_over_terms(team, space, meshes[0], p):
        if space.cells > _MOST_CELLS or max(space.mesh) > _LONGEST_SIDE:
            return 0.0
        return _MARGIN * team.on_first(1, partial(inf_sup, space=space, p=p))
    fine, coarse = team.spread([partial(inf_sup, space=mesh, p=p) for mesh in meshes])
    return _MARGIN * min(fine - abs(fine - coarse), ellipticity)


def _steps_over_terms(
    team: Team, space: Discretisation, coarse: Discretisation, p: Expansion
) -> bool:
    """Whether the coarse mesh understates growth or advection that varies from place to place."""
    terms = Integrands({
        key: apply("max", -entry, 0) if key == (0, 0) else apply("abs", entry)
        for key, entry in space.form.jacobian.formulas.items()
        if 0 in key and not entry.variables.isdisjoint(("x", "eta"))
    })  # fmt: skip

    def means(mesh: Discretisation, p: Expansion) -> Array:
        sample, sums = Sampler(mesh, p), np.zeros((3, 3))
        for rows in runs(team.share(2 * mesh.x.cells), TILE_POINTS // (2 * mesh.y.cells)):
            for key, values in sample(terms, rows, ALL).items():
                sums[key] += values.sum() / mesh.cells
        return team.sum(sums)

    if not terms.formulas:
        return False
    return bool(np.any(means(coarse, coarse.adopt(p)) < 0.9 * means(space, p)))
