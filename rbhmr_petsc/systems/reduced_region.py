"""One integral of the weak form, tested with the modes at the points of a rule."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from ..bases.eim import interpolation_points
from ..fem.forms.hyper_reduction import Rule
from ..fem.forms.region import Region, directions, grid
from ..fem.forms.weak_form import Entry, Integrands
from ..fem.spaces.space import PointSet
from ..formulas.graph import Node
from ..linalg.dense import low_rank
from ..ranges import ALL, TILE_POINTS, runs, shifted
from ..runtime.team import Team

# The Jacobian's coefficients are compressed to this accuracy before they meet the modes.
# On a plane section that product costs more than the further Newton steps of a rough Jacobian.
_RANK_TOLERANCE, _PLANE_RANK_TOLERANCE = 2e-4, 5e-2
_SIDE = 128  # points, of a tile: thinner products waste BLAS, and wider Gram matrices are dear
_RUN_VALUES = 1 << 21  # compressed at a time, to limit the memory
_SAMPLED = 8  # one point in so many shows how the coefficients vary along x: about one a cell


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
        self._at = {
            each: whole if each.projections is None else [f[each.points] for f in whole]
            for each in {rule, self._jacobian_rule}
        }
        self._tables = self._projected_tables(jacobian_rule) if jacobian_rule else {}
        self._plane, self._sample = "zeta" in region.across.variables, None
        count = len(self._jacobian_rule.points)
        # One side of a run must be short, since the compression takes its Gram matrix.
        run = _RUN_VALUES // (4 * _SIDE) if count <= 2 * _SIDE else min(_RUN_VALUES // count, _SIDE)
        if self._plane and rule.projections is None and count > _SAMPLED * _SIDE:
            self._sample = region.across.spread(count // _SAMPLED)
            run = min(_RUN_VALUES // len(self._sample), 2 * _SIDE)
        self.jacobian_cells = self._cells_for(max(run, 2 * _SAMPLED))

    def tested(self, integrands: Integrands, factors: Array | None, cells: slice) -> Array:
        """The integral against each x-node's function times each mode, shape (x-nodes, m)."""
        x, nodes, rule = self.region.x, self.region.x.nodes_of(cells), self._rule
        out = np.zeros((nodes.stop - nodes.start, self._width))
        count = self._cells_for(max(TILE_POINTS // len(rule.points), _SIDE))
        for run in runs(cells, count if self.region.end is None else x.cells):
            if not integrands.formulas or (along := self.region.along_cells(run)) is None:
                continue
            mine = shifted(x.nodes_of(run), nodes)
            state = [] if factors is None else self._state_along(along, factors[mine])
            moments: dict[int, Array] = {}
            for columns in _tiles(len(along.weights), len(rule.points)):
                for channel, values in self._at_tile(
                    integrands, rule, along, state, ALL, columns
                ).items():
                    product = np.ascontiguousarray(values) @ self._tests[channel][columns]
                    i = directions(channel)[0]
                    moments[i] = moments[i] + product if i in moments else product
            for i, values in moments.items():
                out[mine] += along.assemble_vector(values, i)
        return out

    def jacobian(self, factors: Array, cells: slice) -> Iterator[tuple[Array, Array]]:
        """Pairs (entries of x's pattern, t) and (t, m²), whose products sum to the blocks."""
        if (along := self.region.along_cells(cells)) is None:
            return
        compressed = self._compressed(along, self._state_along(along, factors))
        integrals: dict[tuple[Node, int, int], Array] = {}
        for (i, j), formula in self.region.jacobian.formulas.items():
            group, profiles = (formula, directions(i)[0], directions(j)[0]), compressed[formula][1]
            integrals[group] = integrals.get(group, 0.0) + self._integrals(i, j, profiles)
        for (formula, test, trial), across in integrals.items():
            yield along.assemble_entries([(compressed[formula][0], test, trial)]), across

    def _compressed(self, along: PointSet, state: list[Array]) -> dict[Node, tuple[Array, Array]]:
        """The Jacobian's distinct coefficients on a run, as factors (x-points, t) and (t, L).

        A wide rule takes the factors along x from a sample of its points, and those across from
        the few slices that determine them.
        """
        rows, formulas = np.arange(len(along.weights)), self.region.jacobian.formulas
        sample = self._sample if len(rows) > 2 * _SAMPLED else None
        values = self._coefficients(along, state, rows, sample)
        tolerance = _PLANE_RANK_TOLERANCE if self._plane else _RANK_TOLERANCE
        first = int(self.region.name != "storage")  # the least channel that sets the scale
        tolerance *= _evenness([values[f] for (i, j), f in formulas.items() if i == j >= first])
        found = {formula: low_rank(each, tolerance) for formula, each in values.items()}
        if sample is None:
            return found
        rows = np.unique(np.hstack([0, *(interpolation_points(w) for w, _ in found.values())]))
        slices = self._coefficients(along, state, rows, None)
        return {f: (w, np.linalg.pinv(w[rows]) @ slices[f]) for f, (w, _) in found.items()}

    def _coefficients(
        self, along: PointSet, state: list[Array], rows: Array, sample: Array | None
    ) -> dict[Node, Array]:
        """The Jacobian's distinct coefficients on some rows, at a `sample` of points or at all."""
        jacobian, rule = self.region.jacobian, self._jacobian_rule
        keys = {formula: key for key, formula in jacobian.formulas.items()}
        count = len(rule.points if sample is None else sample)
        values = {formula: np.empty((len(rows), count)) for formula in keys}
        for part in runs(slice(0, len(rows)), max(TILE_POINTS // count, 2 * _SIDE)):
            for tile in _tiles(part.stop - part.start, count):
                columns = tile if sample is None else sample[tile]
                entries = self._at_tile(jacobian, rule, along, state, rows[part], columns)
                for formula, key in keys.items():
                    values[formula][part, tile] = entries[key]
        return values

    def _state_along(self, along: PointSet, factors: Array) -> list[Array]:
        return [along.at_points(factors, i) for i in range(min(self.region.channels, 2))]

    def _at_tile(
        self,
        integrands: Integrands,
        rule: Rule,
        along: PointSet,
        state: list[Array],
        rows: Any,
        columns: Any,
    ) -> dict[Any, Array]:
        """The integrands at some of the points along x and some of the rule's."""
        place = grid(along, self.region.across, rows, rule.points[columns])
        self._team.monitor.count_points(place["x"].size * rule.points[columns].size)
        across, orders = self._at[rule], self._orders if state else []
        return integrands(place, [state[i][rows] @ across[j][columns].T for i, j in orders])

    def _cells_for(self, points: int) -> int:
        return max(points * self.region.x.cells // len(self.region.x.weights), 1)

    def _integrals(self, i: int, j: int, profiles: Array) -> Array:
        """∫ c φ_k φ_l, differentiated as entry (i, j) says, for each row c; shape (rows, m²)."""
        if self._tables:
            return profiles @ self._tables[i, j]
        width, trials = self._width, self._at[self._rule][self._orders[j][1]][:, -self._width :]
        out = np.zeros((len(profiles) * width, width))
        for part in runs(slice(0, len(trials)), max(TILE_POINTS // (len(out) or 1), _SIDE)):
            tests = np.ascontiguousarray(self._tests[i][part].T)
            out += (profiles[:, None, part] * tests).reshape(len(out), len(tests.T)) @ trials[part]
        return out.reshape(-1, width**2)

    def _projected_tables(self, rule: Rule) -> dict[Entry, Array]:
        weights = self.region.across.weights
        products = {
            (i, j): np.einsum("l,lk,lm->lkm", weights, self._modes[i], self._modes[j])
            for i, j in self.region.jacobian.formulas
        }
        return {
            key: rule.weights(key, each.reshape(len(each), -1)) for key, each in products.items()
        }


def _tiles(rows: int, columns: int) -> list[slice]:
    """Equal runs of columns, each of which makes about one tile with the rows."""
    return runs(slice(0, columns), math.ceil(columns / max(round(rows * columns / TILE_POINTS), 1)))


def _evenness(diffusions: list[Array]) -> float:
    """The least diffusion over the greatest: errors must be small beside the least."""
    return float(min((size.min() / size.max() for size in map(np.abs, diffusions)), default=0.0))
