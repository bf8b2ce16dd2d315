"""The Q1 finite element system, on a DMDA of the free nodes that is split along x."""

from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..fem.assembly import Assembler, NodalRows, rows_of
from ..fem.discretisation import Discretisation
from ..fem.expansion import Expansion
from ..fem.sampling import TILE_POINTS, Sampler, evenly, runs
from ..runtime.petsc_objects import Scope, indices
from ..runtime.team import Team
from .multigrid import use_direct_solve, use_multigrid
from .system import System


class Q1System(System):
    """⟨F(p), v⟩ = 0 for all Q1 functions v. `near` is a guess that shapes the multigrid."""

    name, prefix = "Q1", "reference_"

    def __init__(
        self,
        team: Team,
        scope: Scope,
        space: Discretisation,
        near: Expansion,
        preconditioner: str = "lu",
    ) -> None:
        super().__init__(team, scope, space, space.y.free_count)
        self._near, self._preconditioner = near, preconditioner
        self._assembler = Assembler(space)
        local, total = self.sizes
        outside = np.zeros((self.strip.count, self.width), dtype=PETSc.IntType)
        outside[0] += 3
        outside[-1] += 3
        nonzeros = (min(9, local), np.minimum(outside.ravel(), total - local))
        team.checkpoint()
        self.matrix = scope.own(
            PETSc.Mat().createAIJ((self.sizes,) * 2, nnz=nonzeros, comm=team.comm)
        )

    def unknowns_of(self, p: Expansion) -> Array:
        """This rank's rows for an expansion that has the lifting of this mesh."""
        along = p.coefficients[self.space.x.free][self.strip.unknowns]
        return along @ p.modes[self.space.y.free].T

    def residual(self, local_rows: Array) -> Array:
        """This rank's rows of the residual."""
        self.team.monitor.count_points(4 * local_rows.size)
        p, form = self._whole(local_rows), self.space.form
        return self._assembler.residual(p, self.strip.cells, form.residual)[
            self.strip.owned, self.space.y.free
        ]

    def fill_jacobian(self, local_rows: Array) -> None:
        """Set this rank's rows, a few x-nodes at a time."""
        self.team.monitor.count_points(4 * local_rows.size)
        p, x, offsets = self._whole(local_rows), self.space.x, np.arange(-1, 2)
        across = np.arange(self.width)[:, None] + offsets
        across[(across < 0) | (across == self.width)] = -1  # PETSc skips negative indices
        for part in runs(self.strip.unknowns, max(TILE_POINTS // (2 * self.width), 16)):
            first, stop = part.start + x.free.start, part.stop + x.free.start
            cells = slice(max(first - 1, 0), min(stop, x.cells))
            stencils = self._assembler.stencils(p, cells)
            values = stencils[first - cells.start : stop - cells.start, self.space.y.free]
            along = (np.arange(part.start, part.stop)[:, None] + offsets)[:, None, :, None]
            columns = indices(along * self.width) + indices(across[:, None])
            columns[(along < 0) | (along == x.free_count) | (across[:, None] < 0)] = -1
            rows = indices(np.arange(part.start * self.width, part.stop * self.width))
            self.matrix.setValuesRCV(rows[:, None], columns.reshape(-1, 9), values.reshape(-1, 9))

    def configure(self, ksp: Any) -> None:
        """Multigrid with the smoother asked for, or LU."""
        ksp.setTolerances(rtol=1e-4, atol=0.0, max_it=5000)
        pc = self.scope.own(ksp.getPC())
        if PETSc.Options().getString(self.team.prefix + self.prefix + "pc_type", "mg") != "mg":
            return
        ksp.max_it = 60
        if self._preconditioner == "lu":
            use_direct_solve(self, pc)
        else:
            # A diverging cycle inflates the preconditioned residual, which then falls at no gain.
            prefix = self.team.prefix + self.prefix
            if not PETSc.Options().hasName(prefix + "ksp_type"):
                ksp.setPCSide(PETSc.PC.Side.RIGHT)
            use_multigrid(self, pc, self.team.broadcast(self._anisotropy()), self._preconditioner)

    def crosses_pole(self, start: Any, stop: Any) -> bool:
        """Looks at the nodes. Beyond a pole, as in p/(K + p), lie spurious solutions."""
        poles, x, y = self.space.form.poles, self.space.x, self.space.y
        if not poles.formulas:
            return False
        along, lifting = x.nodes[x.free][self.strip.unknowns, None], self.space.lifting
        level = lifting.x[x.free][self.strip.unknowns] @ lifting.y[y.free].T
        before, after = (
            poles(along, y.nodes[y.free], [level + self.rows(v)]) for v in (start, stop)
        )
        crossed = any((np.sign(before[k]) * np.sign(after[k]) < 0).any() for k in before)
        return bool(self.team.max(crossed))

    def _anisotropy(self) -> float:
        x, y = self.space.x, self.space.y
        rows, columns = evenly(16, 2 * x.cells), evenly(16, 2 * y.cells)
        entries = Sampler(self.space, self._near)(self.space.form.jacobian, rows, columns)
        with np.errstate(all="ignore"):
            ratio = np.median(np.abs(entries[1, 1] / entries[2, 2]))
        if not 0 < ratio < np.inf:
            ratio = self.space.width.mean() ** 2
        return float(ratio * (y.step / x.step) ** 2)

    def _whole(self, local_rows: Array) -> NodalRows:
        lifting, first = rows_of(self.space.lifting), self.strip.nodes.start

        def rows(nodes: slice) -> Array:
            p = lifting(nodes)
            p[:, self.space.y.free] += local_rows[nodes.start - first : nodes.stop - first]
            return p

        return rows

    def _create_grid(self, counts: Array) -> Any:
        # y comes first in the DMDA, so that a rank's rows are contiguous.
        sizes = [self.width, self.space.x.free_count]
        return self._create_dmda(sizes, [indices([self.width]), counts], 1)

    def _transverse_energies(self, rows: Array) -> tuple[float, float]:
        y, rise = self.space.y, np.diff(rows, axis=1)
        walls = rows[:, [wall for wall, fixed in zip((0, -1), y.fixed, strict=True) if fixed]]
        slopes = float(np.vdot(rise, rise) + np.vdot(walls, walls))
        return y.step * float(np.vdot(rows, rows)), slopes / y.step
