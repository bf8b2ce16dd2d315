"""The full finite element system. The section's index runs fastest."""

from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..fem.forms.assembly import Assembler, NodalRows, rows_of
from ..fem.forms.discretisation import Discretisation
from ..fem.spaces.expansion import Expansion
from ..ranges import runs, shifted
from ..runtime.petsc_objects import Scope, indices
from ..runtime.team import Team
from .multigrid import use_direct_solve, use_point_cycle, use_section_cycle
from .preconditioners import Preconditioner
from .system import System

_TILE_ENTRIES = 1 << 18  # of the Jacobian, computed at a time
_LEAST_TILE_CELLS = 4  # each tile computes one cell of the next again
# Newton's method gains about this much in a step, so a tighter linear solve is wasted.
_KRYLOV_TOLERANCE = 1e-4
_MOST_KRYLOV_STEPS = 5000  # with a preconditioner of the user's, which may be a weak one


class FullSystem(System):
    """⟨F(p), v⟩ = 0 for all finite element functions v. `near` shapes the multigrid.

    `held` chooses among the space's constraints: there p keeps its starting value, and v is 0.
    """

    name, prefix = "full", "reference_"

    def __init__(
        self,
        team: Team,
        scope: Scope,
        discretisation: Discretisation,
        near: Expansion,
        preconditioner: Preconditioner | None = None,
        held: Array | None = None,
    ) -> None:
        super().__init__(team, scope, discretisation, discretisation.section.free_count)
        self._near, self._preconditioner = near, preconditioner or Preconditioner("lu")
        self._assembler = Assembler(discretisation)
        if held is not None and discretisation.constraints is not None:
            self.held = discretisation.constraints.mask(held, self.strip.nodes)
        self._lengths = np.diff(discretisation.section.free_pattern[0])
        self._layouts: dict[int, tuple[Array, Array]] = {}
        _, counts, mine = self._neighbours(self._owned_nodes)
        nonzeros = [indices(np.outer(n, self._lengths).ravel()) for n in (mine, counts - mine)]
        team.checkpoint()
        self.matrix = scope.own(
            PETSc.Mat().createAIJ((self.sizes,) * 2, nnz=nonzeros, comm=team.comm)
        )

    def unknowns_of(self, p: Expansion) -> Array:
        """This rank's rows (x-nodes, width) for an expansion that has this mesh's lifting."""
        return p.coefficients[self._owned_nodes] @ p.modes[self.discretisation.section.free].T

    def residual(self, local_rows: Array) -> Array:
        self._count_points()
        discretisation, p = self.discretisation, self._whole(local_rows)
        values = self._assembler.residual(p, self.strip.cells, discretisation.form.residual)
        return self._owned_equations(values)[:, discretisation.section.free]

    def fill_jacobian(self, local_rows: Array) -> None:
        self._count_points()
        p, x, share = self._whole(local_rows), self.discretisation.x, self.strip.share
        cell_entries = x.nonzeros * len(self.discretisation.section.pattern[1]) // x.cells
        for tile in runs(share, max(_TILE_ENTRIES // cell_entries, _LEAST_TILE_CELLS)):
            cells = slice(tile.start, min(tile.stop + 1, x.cells))
            entries = self._assembler.jacobian(p, cells)
            if self.held is not None:
                starts, trials = self.discretisation.section.pattern
                tests = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
                self._decouple(entries, cells, tests, trials)
            self._set_rows(x.owned_nodes(tile), np.ascontiguousarray(entries), tile.start)

    def configure(self, ksp: Any) -> None:
        """The preconditioner asked for, unless the user's options name another."""
        ksp.setTolerances(rtol=_KRYLOV_TOLERANCE, atol=0.0, max_it=_MOST_KRYLOV_STEPS)
        pc, prefix = self.scope.own(ksp.getPC()), self.team.prefix + self.prefix
        if PETSc.Options().getString(prefix + "pc_type", "mg") != "mg":
            return
        name, ksp.max_it = self._preconditioner
        if name == "lu":
            use_direct_solve(self, pc)
            return
        # A diverging cycle inflates the preconditioned residual, which then falls at no gain.
        if not PETSc.Options().hasName(prefix + "ksp_type"):
            ksp.setPCSide(PETSc.PC.Side.RIGHT)
        if name == "sections":
            use_section_cycle(self, pc)
        else:
            use_point_cycle(self, pc, self._near, name)

    def crosses_pole(self, start: Any, stop: Any) -> bool:
        """Looks at the nodes. Beyond a pole, as in p/(K + p), lie spurious solutions."""
        poles, section, lifting = (
            self.discretisation.form.poles,
            self.discretisation.section,
            self.discretisation.lifting,
        )
        if not poles.formulas:
            return False
        place = {name: values[section.free] for name, values in section.node_variables.items()}
        place["x"] = self.discretisation.x.nodes[self._owned_nodes, None]
        level = lifting.x[self._owned_nodes] @ lifting.y[section.free].T
        before, after = (poles(place, [level + self.rows(v)]) for v in (start, stop))
        crossed = any((np.sign(before[k]) * np.sign(after[k]) < 0).any() for k in before)
        return bool(self.team.max(crossed))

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

    def _count_points(self) -> None:
        along = self.discretisation.x.points[self.discretisation.x.points_of(self.strip.cells)]
        self.team.monitor.count_points(len(along) * self.discretisation.shape[1])

    def _whole(self, local_rows: Array) -> NodalRows:
        lifting = rows_of(self.discretisation.lifting)

        def rows(nodes: slice) -> Array:
            p = lifting(nodes).copy()  # short runs are views of rows that later tiles read too
            p[:, self.discretisation.section.free] += local_rows[shifted(nodes, self.strip.nodes)]
            return p

        return rows

    def _norm_rows(self, rows: Array) -> tuple[Array, Array]:
        nodal = np.zeros((len(rows), self.discretisation.section.size))
        nodal[:, self.discretisation.section.free] = rows
        return self.discretisation.norm.value_rows(
            nodal.T
        ).T, self.discretisation.norm.gradient_rows(nodal.T).T
