"""One integral of the weak form, tested with the modes at the points of a rule."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from ..fem.dense import low_rank
from ..fem.hyper_reduction import Rule
from ..fem.ranges import TILE_POINTS, runs, shifted
from ..fem.region import Region, directions, grid
from ..fem.space import PointSet
from ..fem.weak_form import Entry, Integrands
from ..runtime.team import Team

# The Jacobian's coefficients are compressed to this accuracy before they meet the modes.
# On a plane section that product costs more than the further Newton steps of a rough Jacobian.
_RANK_TOLERANCE, _PLANE_RANK_TOLERANCE = 1e-5, 3e-3
# That takes a Gram matrix of their shorter side, which is cheap up to this size.
_GRAM_SIZE = 128
_LONG_RUN = 4096  # x-points compressed at a time, where the rule's points are the shorter side
_RUN_VALUES = 1 << 21  # and the most values otherwise, to limit the memory
_LEAST_TILE_POINTS = 8  # along x: thinner products waste BLAS


class ReducedRegion:
    """`functions` (section nodes, r) are the lifting's and then the `width` modes.

    Methods take the `factors` (x-nodes, r) that multiply them, on a run of x-cells.
    """

    def __init__(
        self,
        team: Team,
        region: Region,
        functions: Array,
        width: int,
        rule: Rule,
        jacobian_rule: Rule | None = None,
    ) -> None:
        self._team, self.region, self._width, self._rule = team, region, width, rule
        self._orders = [directions(i) for i in range(region.channels)]
        whole = [region.across.at_points(functions, j) for j in range(self._orders[-1][1] + 1)]
        self._modes = [whole[j][:, -width:] for _, j in self._orders]
        self._tests = {
            i: rule.weights(i, region.across.weights[:, None] * self._modes[i])
            for i in region.residual.formulas
            if rule.projections is None or i in rule.projections
        }
        self._jacobian_rule = jacobian_rule or rule
        self._at = {each: [f[each.points].T for f in whole] for each in {rule, self._jacobian_rule}}
        self._tables = self._projected_tables(jacobian_rule) if jacobian_rule else {}
        count = len(self._jacobian_rule.points)
        run = _LONG_RUN if count <= 2 * _GRAM_SIZE else min(_RUN_VALUES // count, _GRAM_SIZE)
        self.jacobian_cells = self._cells_for(max(run, 2 * _LEAST_TILE_POINTS))

    def tested(self, integrands: Integrands, factors: Array | None, cells: slice) -> Array:
        """The integral against each x-node's function times each mode, shape (x-nodes, m)."""
        x, nodes = self.region.x, self.region.x.nodes_of(cells)
        out = np.zeros((nodes.stop - nodes.start, self._width))
        for tile, along, channels in self._tiles(integrands, factors, cells, self._rule):
            moments: dict[int, Array] = {}
            for channel, values in channels.items():
                i, product = (
                    directions(channel)[0],
                    np.ascontiguousarray(values) @ self._tests[channel],
                )
                moments[i] = moments[i] + product if i in moments else product
            for i, values in moments.items():
                out[shifted(x.nodes_of(tile), nodes)] += along.assemble_vector(values, i)
        return out

    def jacobian(self, factors: Array, cells: slice) -> Iterator[tuple[Array, Array]]:
        """Pairs (entries of x's pattern, t) and (t, m²), whose products sum to the blocks."""
        if (along := self.region.along_cells(cells)) is None:
            return
        integrands = self.region.jacobian
        tiles = [
            each for _, _, each in self._tiles(integrands, factors, cells, self._jacobian_rule)
        ]
        entries = {key: np.vstack([each[key] for each in tiles]) for key in integrands.formulas}
        plane = "zeta" in self.region.across.variables
        tolerance = (_PLANE_RANK_TOLERANCE if plane else _RANK_TOLERANCE) * _evenness(entries)
        for (i, j), values in entries.items():
            weights, profiles = low_rank(values, tolerance)
            term = weights, directions(i)[0], directions(j)[0]
            yield along.assemble_entries([term]), self._integrals(i, j, profiles)

    def _tiles(
        self, integrands: Integrands, factors: Array | None, cells: slice, rule: Rule
    ) -> Iterator[tuple[slice, PointSet, dict[Any, Array]]]:
        """The integrands at a rule's points, a few cells at a time."""
        region, nodes, across = self.region, self.region.x.nodes_of(cells), self._at[rule]
        count = self._cells_for(max(TILE_POINTS // len(rule.points), _LEAST_TILE_POINTS))
        for tile in runs(cells, count if region.end is None else region.x.cells):
            if not integrands.formulas or (along := region.along_cells(tile)) is None:
                continue
            self._team.monitor.count_points(len(along.weights) * len(rule.points))
            state = []
            if factors is not None:
                nodal = factors[shifted(region.x.nodes_of(tile), nodes)]
                at_points = [along.at_points(nodal, i) for i in range(min(region.channels, 2))]
                state = [at_points[i] @ across[j] for i, j in self._orders]
            yield tile, along, integrands(grid(along, region.across, columns=rule.points), state)

    def _cells_for(self, points: int) -> int:
        return max(points * self.region.x.cells // len(self.region.x.weights), 1)

    def _integrals(self, i: int, j: int, profiles: Array) -> Array:
        """∫ c φ_k φ_l, differentiated as entry (i, j) says, for each row c; shape (rows, m²)."""
        if self._tables:
            return profiles @ self._tables[i, j]
        tests = np.ascontiguousarray(self._tests[i].T)
        trials = self._at[self._rule][self._orders[j][1]][-self._width :].T
        return np.reshape(
            [(tests * profile) @ trials for profile in profiles], (-1, self._width**2)
        )

    def _projected_tables(self, rule: Rule) -> dict[Entry, Array]:
        weights = self.region.across.weights
        products = {
            (i, j): np.einsum("l,lk,lm->lkm", weights, self._modes[i], self._modes[j])
            for i, j in self.region.jacobian.formulas
        }
        return {
            key: rule.weights(key, each.reshape(len(each), -1)) for key, each in products.items()
        }


def _evenness(entries: dict[Entry, Array]) -> float:
    """The least diffusion over the greatest: errors must be small beside the least."""
    sizes = [np.abs(values) for (i, j), values in entries.items() if i == j > 0]
    return float(min((size.min() / size.max() for size in sizes), default=0.0))
