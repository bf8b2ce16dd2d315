"""The full residual and Jacobian on a run of x-cells, by sum factorisation in cache-sized tiles."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from ...arrays import Array
from ...ranges import TILE_POINTS, runs, shifted
from ..spaces.element import Cells
from ..spaces.expansion import Expansion
from ..spaces.space import PointSet, Space
from .bilinear import BilinearKernel
from .discretisation import Discretisation
from .region import Region, grid, section_terms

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

    def stored(self, p: NodalRows, cells: slice) -> Array:
        """⟨B(p), v⟩, in the shape of the `residual`."""
        x, storage = self.discretisation.x, self.discretisation.storage
        out = np.full((x.part(cells).size, self.discretisation.section.size), 0.0)
        for tile in runs(cells, self.tile_cells):
            rows = out[shifted(x.nodes_of(tile), x.nodes_of(cells))]
            _add_residual(rows, storage, p(x.nodes_of(tile)), tile, storage.residual)
        return out

    def jacobian(self, p: NodalRows, cells: slice) -> Array:
        """The entries of F′(p); shape (nonzeros of the run along x, nonzeros of the section)."""
        nodal, parts = p(self.discretisation.x.nodes_of(cells)), []
        for region in self.discretisation.regions:
            along = region.along_cells(cells)
            if along and region.jacobian.formulas:
                entries = region.jacobian(
                    grid(along, region.across), accurate_state(region, along, nodal)
                )
                parts.append(region.across.assemble_entries(section_terms(along, entries)))
        return sum(parts[1:], parts[0]).T


def state(region: Region, along: PointSet, nodal: Array) -> list[Array]:
    """The state at a region's points `along` x, from nodal values (x-nodes, section nodes)."""
    if region.channels == 1:
        return [region.across.at_points(along.at_points(nodal).T).T]
    assert isinstance(along, Cells) and isinstance(region.across, Space)
    values, *across = region.across.evaluated(along.at_points(nodal))
    return [values, along.differentiated(values[None])[0], *across]


def tested(region: Region, along: PointSet, channels: Mapping[int, Array]) -> Array:
    """Σ ∫ F_i v_i for each node's function v: the transpose of `state`, with the weights."""
    if region.channels == 1:
        return along.assemble_vector(region.across.assemble_vector(channels[0].T).T)
    assert isinstance(along, Cells) and isinstance(region.across, Space)
    parts = {max(i - 1, 0): values for i, values in channels.items() if i != 1}
    if 1 in channels:
        by_x = along.differentiated(np.ascontiguousarray(channels[1])[None], adjoint=True)[0]
        parts[0] = np.add(parts[0], by_x, out=by_x) if 0 in parts else by_x
    return along.assemble_vector(region.across.tested(parts))


def accurate_state(region: Region, along: PointSet, nodal: Array) -> list[Array]:
    """As `state`, but a level that all values share costs the slopes no digits."""
    level = np.clip(0.0, nodal.min(), nodal.max())
    if not level:
        return state(region, along, nodal)
    values, *slopes = state(region, along, nodal - level)
    return [values + level, *slopes]


def _add_residual(
    rows: Array, region: Region, nodal: Array, cells: slice, channels: Channels
) -> None:
    if (along := region.along_cells(cells)) is None:
        return
    if values := channels(grid(along, region.across), accurate_state(region, along, nodal)):
        rows += tested(region, along, values)
