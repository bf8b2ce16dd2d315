"""The full system with its Jacobian as a sparse matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..linalg.algebraic_multigrid import use_algebraic_multigrid
from ..ranges import BATCH_ENTRIES, runs
from ..runtime.petsc_objects import indices
from .full import FullSystem
from .multigrid import use_direct_solve, use_geometric_multigrid
from .preconditioners import ALGEBRAIC, DIRECT, USERS

_LEAST_TILE_CELLS = 4  # each tile computes one cell of the next again


class AssembledSystem(FullSystem):
    """For linear elements; and at any degree for a preconditioner that needs the entries."""

    def _create_matrix(self) -> Any:
        self._lengths = np.diff(self.discretisation.section.free_pattern[0])
        self._layouts: dict[int, tuple[Array, Array]] = {}
        _, counts, mine = self._neighbours(self._owned_nodes)
        nonzeros = [indices(np.outer(n, self._lengths).ravel()) for n in (mine, counts - mine)]
        self.team.checkpoint()
        return PETSc.Mat().createAIJ((self.sizes,) * 2, nnz=nonzeros, comm=self.team.comm)

    def fill_jacobian(self, local_rows: Array) -> None:
        self._count_points()
        p, x, share = self._whole(local_rows), self.discretisation.x, self.strip.share
        cell_entries = x.nonzeros * len(self.discretisation.section.pattern[1]) // x.cells
        for tile in runs(share, max(BATCH_ENTRIES // cell_entries, _LEAST_TILE_CELLS)):
            cells = slice(tile.start, min(tile.stop + 1, x.cells))
            entries = self._assembler.jacobian(p, cells)
            if self.held is not None:
                starts, trials = self.discretisation.section.pattern
                tests = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
                self._decouple(entries, cells, tests, trials)
            self._set_rows(x.owned_nodes(tile), np.ascontiguousarray(entries), tile.start)

    def configure(self, ksp: Any) -> None:
        # Newton's method gains about this much in a step, so a tighter linear solve is wasted.
        ksp.setTolerances(rtol=1e-4, atol=0.0, max_it=self.preconditioner.most_steps)
        name, prefix = self.preconditioner.name, self.team.prefix + self.prefix
        pc, self.has_near_inverse = self.scope.own(ksp.getPC()), name != USERS
        if name == DIRECT:
            use_direct_solve(self, pc)
        elif name != USERS:
            self._measure_true_residual(ksp)
            if name == ALGEBRAIC:
                use_algebraic_multigrid(self.scope, pc, prefix)
            else:
                use_geometric_multigrid(self, pc, self._near, name)

    def _set_rows(self, nodes: slice, entries: Array, first_cell: int) -> None:
        """Insert the rows of some x-nodes, from the entries of cells that begin at `first_cell`."""
        x, width = self.discretisation.x, self.width
        first, counts, _ = self._neighbours(nodes)
        starts = x.entries_of(nodes, first + x.free.start, first_cell) * entries.shape[1]
        rows = np.arange(nodes.start, nodes.stop) - x.free.start
        for count in np.unique(counts):
            alike, (places, columns) = counts == count, self._layout_of(int(count))
            self.matrix.setValuesIJV(
                indices(np.r_[0, np.tile(count * self._lengths, alike.sum()).cumsum()]),
                (indices(first[alike, None] * width) + columns).ravel(),
                entries.take(starts[alike, None] + places).ravel(),
                rowmap=indices((rows[alike, None] * width + np.arange(width)).ravel()),
            )

    def _layout_of(self, count: int) -> tuple[Array, Array]:
        """The places among the entries and the columns, in CSR order, for an x-node's rows.

        The node has `count` neighbours, and both are counted from the first of those.
        """
        if count not in self._layouts:
            _, columns, places = self.discretisation.section.free_pattern
            rows = np.repeat(np.arange(self.width), self._lengths)
            order = np.argsort(np.tile(rows, count), kind="stable")
            shifts = np.arange(count)[:, None]
            self._layouts[count] = (
                (shifts * len(self.discretisation.section.pattern[1]) + places).ravel()[order],
                indices((shifts * self.width + columns).ravel()[order]),
            )
        return self._layouts[count]
