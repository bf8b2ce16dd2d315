"""The Q1 residual and Jacobian on a run of x-cells, computed in cache-sized tiles."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from .axis import SHAPES, Term
from .discretisation import ENDS, WALLS, Discretisation
from .expansion import Expansion
from .sampling import TILE_POINTS, points_of, runs
from .weak_form import Integrands

# Gives p at a slice of x-nodes and all y-nodes.
NodalRows = Callable[[slice], Array]


def rows_of(p: Expansion) -> NodalRows:
    """An expansion as the assembler reads it."""
    across = np.ascontiguousarray(p.y.T)
    return lambda nodes: p.x[nodes] @ across


class Assembler:
    """Results cover the nodes of the given cells, and are complete at those inside the run.

    `ellipticity` is the least value met so far by residuals of `form.checked`.
    """

    def __init__(self, space: Discretisation) -> None:
        self.space = space
        self.ellipticity = np.inf
        self.tile_cells = int(np.clip(TILE_POINTS // (4 * space.y.cells), 2, 24))
        identity = np.eye(self.tile_cells + 1)
        self._x_values, self._x_slopes = space.x.values(identity), space.x.slopes(identity)
        # All first Gauss points come before all second ones, so that rows stay contiguous.
        self._eta = space.y.points.reshape(-1, 2).T.copy()

    def residual(self, p: NodalRows, cells: slice, integrands: Integrands) -> Array:
        """⟨F(p), v⟩ for each node, boundary integrals included; shape (nodes, NY+1)."""
        out = np.zeros((cells.stop - cells.start + 1, self.space.y.cells + 1))
        for tile in runs(cells, self.tile_cells):
            rows = out[tile.start - cells.start : tile.stop - cells.start + 1]
            self._add_tile(rows, self._evaluate(integrands, p(_nodes(tile)), tile))
        x, y = self.space.x, self.space.y
        for side, wall, values in self._wall_values(p, cells):
            out[:, wall] += x.test(
                self.space.side_terms(side, x.points[points_of(cells)], values)[0]
            )
        for side, end, values in self._end_values(p, cells):
            out[end] += y.test(self.space.side_terms(side, y.points, values)[0])
        return out

    def stencils(self, p: NodalRows, cells: slice) -> Array:
        """The Jacobian, shape (nodes, NY+1, 3, 3), by the neighbour's offsets in x and y."""
        x, y, nodal = self.space.x, self.space.y, p(_nodes(cells))
        along = x.points[points_of(cells)]
        values, slopes = y.values(nodal.T).T, y.slopes(nodal.T).T
        state = x.values(values), x.slopes(values), x.values(slopes)
        groups: dict[tuple[bool, bool], list[Term]] = defaultdict(list)
        for (i, j), entry in self.space.form.jacobian(along[:, None], y.points, state).items():
            groups[i == 2, j == 2].append((entry, i == 1, j == 1))
        bands = y.couple_rows(
            (x.couple(terms).reshape(-1, 2 * y.cells), *across) for across, terms in groups.items()
        )
        out = bands.reshape(len(nodal), 3, -1, 3).transpose(0, 2, 1, 3)
        for side, wall, values in self._wall_values(p, cells):
            slope = self.space.side_terms(side, along, values)[1]
            out[:, wall, :, 1] += x.couple([(slope, False, False)])[..., 0]
        for side, end, values in self._end_values(p, cells):
            slope = self.space.side_terms(side, y.points, values)[1]
            out[end, :, 1, :] += y.couple([(slope, False, False)])[..., 0]
        return out

    def _evaluate(self, integrands: Integrands, nodal: Array, tile: slice) -> dict[Any, Array]:
        count, y = len(nodal) - 1, self.space.y
        rise = nodal[:, 1:] - nodal[:, :-1]
        values = (nodal[:, None, :-1] + SHAPES[:, 1:] * rise[:, None]).reshape(count + 1, -1)
        to_points = self._x_values[: 2 * count, : count + 1]
        state = (
            (to_points @ values).reshape(count, 2, 2, -1),
            ((values[1:] - values[:-1]) * (1 / self.space.x.step)).reshape(count, 1, 2, -1),
            ((to_points / y.step) @ rise).reshape(count, 2, 1, -1),
        )
        x = self.space.x.points[points_of(tile)].reshape(count, 2, 1, 1)
        return integrands(x, self._eta, state)

    def _add_tile(self, rows: Array, channels: dict[Any, Array]) -> None:
        count, y = len(rows) - 1, self.space.y
        if "ellipticity" in channels:
            self.ellipticity = min(self.ellipticity, channels["ellipticity"].min())
        for channel in channels.keys() - {"ellipticity"}:
            basis = (self._x_slopes if channel == 1 else self._x_values)[: 2 * count, : count + 1]
            weight = self.space.x.weight * (0.5 if channel == 2 else y.weight)
            values = np.ascontiguousarray(channels[channel]).reshape(2 * count, -1)
            tested = ((weight * basis.T) @ values).reshape(count + 1, 2, -1)
            if channel == 2:
                right = tested[:, 0] + tested[:, 1]
                rows[:, :-1] -= right
            else:
                left, right = (SHAPES.T @ tested).transpose(1, 0, 2)
                rows[:, :-1] += left
            rows[:, 1:] += right

    def _wall_values(self, p: NodalRows, cells: slice) -> list[tuple[str, int, Array]]:
        walls = self.space.flux_sides(WALLS)
        if not walls or cells.start == cells.stop:
            return []
        edges = np.vstack([p(nodes)[:, [0, -1]] for nodes in runs(_nodes(cells), 64)])
        return [(side, wall, self.space.x.values(edges[:, wall])) for side, wall in walls]

    def _end_values(self, p: NodalRows, cells: slice) -> list[tuple[str, int, Array]]:
        node = {0: 0, -1: self.space.x.cells}
        return [
            (side, end, self.space.y.values(p(slice(node[end], node[end] + 1))[0]))
            for side, end in self.space.flux_sides(ENDS)
            if node[end] in (cells.start, cells.stop)
        ]


def _nodes(cells: slice) -> slice:
    return slice(cells.start, cells.stop + 1)
