"""The residual at the nodes of constrained sides, from the cells that touch them alone."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...ranges import TILE_POINTS, runs
from ...runtime.team import Team
from ..spaces.expansion import Expansion
from .assembly import Assembler, rows_of
from .discretisation import Discretisation
from .region import Region, directions
from .sampling import Sampler

_NODES_AT_A_TIME = 32  # their basis functions are dense arrays over the section's points


def side_residual(team: Team, discretisation: Discretisation, p: Expansion, wanted: Array) -> Array:
    """⟨F(p), v⟩ where the mask `wanted` (constrained nodes,) is true, else 0. Collective."""
    limits, x = discretisation.constraints, discretisation.x
    assert limits is not None
    out, on_wall = np.zeros(len(wanted)), wanted & ~np.isin(limits.along, limits.ends)
    for end in np.intersect1d(limits.ends, limits.along[wanted]) if team.rank == 0 else ():
        cell, here = slice(x.cells - 1, x.cells) if end else slice(0, 1), limits.along == end
        values = Assembler(discretisation).residual(rows_of(p), cell, discretisation.form.residual)
        out[here] = values[-1 if end else 0, limits.across[here]]
    if on_wall.any():
        nodes, column = np.unique(limits.across[on_wall], return_inverse=True)
        values = np.sum(
            [_at_section_nodes(team, each, p, nodes) for each in discretisation.regions], axis=0
        )
        out[on_wall] = values[limits.along[on_wall], column]
    return team.sum(np.where(wanted, out, 0.0))


def _at_section_nodes(team: Team, region: Region, p: Expansion, nodes: Array) -> Array:
    """This rank's part of a region's residual at some nodes of the section: (x-nodes, nodes)."""
    along, channels = region.along, region.residual.formulas
    tests = {j: _tests(region, p, nodes, j) for j in {directions(i)[1] for i in channels}}
    touching = [np.flatnonzero(each.getnnz(axis=1)) for each in tests.values()]
    columns = np.unique(np.concatenate([nodes[:0], *touching]))
    tests = {j: each[columns] for j, each in tests.items()}
    moments, sample = np.zeros((2, len(along.weights), len(nodes))), Sampler(region, p)
    if len(columns):
        for rows in runs(team.share(len(along.weights)), max(TILE_POINTS // len(columns), 1)):
            for channel, values in sample(region.residual, rows, columns).items():
                i, j = directions(channel)
                moments[i, rows] += values @ tests[j]
    return along.assemble_vector(moments[0]) + along.assemble_vector(moments[1], 1)


def _tests(region: Region, p: Expansion, nodes: Array, derivative: int) -> sparse.csr_matrix:
    """The nodes' basis functions at the region's points across, times the weights."""
    across, blocks = region.across, []
    for run in runs(slice(0, len(nodes)), _NODES_AT_A_TIME):
        units = 1.0 * (np.arange(len(p.y))[:, None] == nodes[run])
        weighted = across.weights[:, None] * across.at_points(units, derivative)
        blocks.append(sparse.csr_matrix(weighted))
    return sparse.hstack(blocks, format="csr")
