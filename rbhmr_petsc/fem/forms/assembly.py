"""The full residual and Jacobian on a run of x-cells, computed in cache-sized tiles."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from ...arrays import Array
from ...ranges import TILE_POINTS, runs, shifted
from ..spaces.expansion import Expansion
from ..spaces.space import PointSet
from .bilinear import BilinearKernel
from .discretisation import Discretisation
from .region import Region, directions, grid, section_terms

# Gives p at a slice of x-nodes and all the section's nodes.
NodalRows = Callable[[slice], Array]
# Gives the channels from the coordinates and the state, as `Integrands` do.
Channels = Callable[[Mapping[str, Array], Iterable[Array]], Mapping[Any, Array]]

# A product with fewer rows is bound by reading the modes, so it takes the next ones too.
_FEW_ROWS, _ROWS_AHEAD = 8, 25


def rows_of(p: Expansion) -> NodalRows:
    """An expansion as the assembler reads it. Copy rows before changing them: calls share them."""
    across, known, values = np.ascontiguousarray(p.y.T), slice(0, 0), np.zeros((0, len(p.y)))

    def rows(nodes: slice) -> Array:
        nonlocal known, values
        if nodes.stop - nodes.start >= _FEW_ROWS:
            return p.x[nodes] @ across
        if not known.start <= nodes.start <= nodes.stop <= known.stop:
            known = slice(nodes.start, nodes.start + _ROWS_AHEAD)
            values = p.x[known] @ across
        return values[shifted(nodes, known)]

    return rows


class Assembler:
    """Results cover the nodes of the given cells, and are complete at those inside the run."""

    def __init__(self, discretisation: Discretisation) -> None:
        self.discretisation, self._kernel = (
            discretisation,
            BilinearKernel.serving(discretisation.x, discretisation.section),
        )
        fitting = (
            TILE_POINTS
            * discretisation.x.cells
            // (discretisation.shape[0] * discretisation.shape[1])
        )
        self.tile_cells = self._kernel.tile_cells if self._kernel else max(fitting, 1)

    def residual(self, p: NodalRows, cells: slice, channels: Channels) -> Array:
        """⟨F(p), v⟩ for each node, flux sides included; shape (x-nodes, section nodes).

        `channels` stand for those of the domain's integral.
        """
        discretisation, nodes = self.discretisation, self.discretisation.x.nodes_of(cells)
        # Unlike `zeros`, this asks for huge pages: faults would cost a sixth of a large pass.
        out = np.full((nodes.stop - nodes.start, discretisation.section.size), 0.0)
        for tile in runs(cells, self.tile_cells):
            nodal, rows = (
                p(discretisation.x.nodes_of(tile)),
                out[shifted(discretisation.x.nodes_of(tile), nodes)],
            )
            if self._kernel:
                self._kernel.add(rows, nodal, tile, channels)
            else:
                _add_residual(rows, discretisation.domain, nodal, tile, channels)
            for side in discretisation.sides:
                _add_residual(rows, side, nodal, tile, side.residual)
        return out

    def jacobian(self, p: NodalRows, cells: slice) -> Array:
        """The entries of F′(p); shape (nonzeros of the run along x, nonzeros of the section)."""
        nodal, parts = p(self.discretisation.x.nodes_of(cells)), []
        for region in self.discretisation.regions:
            along = region.along_cells(cells)
            if along and region.jacobian.formulas:
                entries = region.jacobian(grid(along, region.across), state(region, along, nodal))
                parts.append(region.across.assemble_entries(section_terms(along, entries)))
        return sum(parts[1:], parts[0]).T


def state(region: Region, along: PointSet, nodal: Array) -> list[Array]:
    """The state at some of a region's points, from nodal values (x-nodes, section nodes)."""
    orders = [directions(i) for i in range(region.channels)]
    across = [region.across.at_points(nodal.T, j).T for j in range(orders[-1][1] + 1)]
    return [along.at_points(across[j], i) for i, j in orders]


def _add_residual(
    rows: Array, region: Region, nodal: Array, cells: slice, channels: Channels
) -> None:
    if (along := region.along_cells(cells)) is None:
        return
    tested: dict[int, Array] = {}
    integrands = channels(grid(along, region.across), state(region, along, nodal))
    for channel, values in integrands.items():
        i, j = directions(channel)
        tested[j] = tested.get(j, 0.0) + along.assemble_vector(values, i)
    for j, values in tested.items():
        rows += region.across.assemble_vector(values.T, j).T
