"""The Jacobian at one state, kept as its coefficients at the Gauss points."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...ranges import runs, shifted
from .assembly import Assembler, NodalRows, accurate_state, state, tested
from .region import grid


class Linearisation:
    """F′(p) on a run of x-`cells`. Its action costs what a residual does, less the formulas."""

    def __init__(self, assembler: Assembler, p: NodalRows, cells: slice) -> None:
        x, self._tiles = assembler.discretisation.x, []
        for run in runs(cells, assembler.tile_cells):
            nodal, nodes = p(x.nodes_of(run)), shifted(x.nodes_of(run), x.nodes_of(cells))
            for region in assembler.discretisation.regions:
                if region.jacobian.formulas and (along := region.along_cells(run)):
                    at = grid(along, region.across), accurate_state(region, along, nodal)
                    self._tiles.append((region, along, nodes, region.jacobian.compact(*at)))

    def __call__(self, nodal: Array) -> Array:
        """F′(p) v, for nodal values (the run's x-nodes, section nodes)."""
        out = np.full(nodal.shape, 0.0)
        for region, along, nodes, entries in self._tiles:
            trial, channels = state(region, along, nodal[nodes]), dict[int, Array]()
            for (i, j), values in entries.items():
                term = values * trial[j]
                channels[i] = np.add(channels[i], term, out=term) if i in channels else term
            out[nodes] += tested(region, along, channels)
        return out
