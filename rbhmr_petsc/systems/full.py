"""The full finite element system. The section's index runs fastest."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..fem.forms.assembly import Assembler, NodalRows, rows_of
from ..fem.forms.discretisation import Discretisation
from ..fem.spaces.expansion import Expansion
from ..ranges import BATCH_ENTRIES, runs, shifted
from ..runtime.petsc_objects import Scope
from ..runtime.team import Team
from .preconditioners import Preconditioner
from .system import System


class FullSystem(System):
    """⟨F(p), v⟩ = 0 for all finite element functions v. The solution is expected `near` a function.

    `held` chooses among the constraints: there p keeps its starting value, and v is 0.
    """

    name, prefix = "full", "reference_"

    def __init__(
        self,
        team: Team,
        scope: Scope,
        discretisation: Discretisation,
        near: Expansion,
        preconditioner: Preconditioner,
        held: Array | None = None,
    ) -> None:
        super().__init__(team, scope, discretisation, discretisation.section.free_count)
        self._near, self.preconditioner = near, preconditioner
        self._assembler = Assembler(discretisation)
        if held is not None and discretisation.constraints and not np.isnan(held).all():
            self.held = discretisation.constraints.mask(held, self.strip.nodes)
        team.checkpoint()
        self.matrix = scope.own(self._create_matrix())

    def unknowns_of(self, p: Expansion) -> Array:
        """This rank's rows (x-nodes, width) for an expansion that has this mesh's lifting."""
        return p.coefficients[self._owned_nodes] @ p.modes[self.discretisation.section.free].T

    @property
    def held_unknowns(self) -> Array | None:
        held = super().held_unknowns
        return None if held is None else held[:, self.discretisation.section.free]

    def residual(self, local_rows: Array) -> Array:
        self._count_points()
        p, channels = self._whole(local_rows), self.discretisation.form.residual
        return self._equations(self._assembler.residual(p, self.strip.share, channels))

    def stored(self, local_rows: Array, lifted: bool = True) -> Array:
        def alone(nodes: slice) -> Array:
            return self.discretisation.section.padded(
                local_rows[shifted(nodes, self.strip.nodes)].T
            ).T

        p = self._whole(local_rows) if lifted else alone
        return self._equations(self._assembler.stored(p, self.strip.share))

    def set_shift(self, shift: float) -> None:
        """σB′ joins the domain's Jacobian, so that kernels and preconditioners see one operator."""
        if shift != self.shift:
            self.shift, self.discretisation = shift, self.discretisation.shifted(shift)
            self._assembler = Assembler(self.discretisation)

    @abstractmethod
    def _create_matrix(self) -> Any:
        """The Mat that will hold the Jacobian."""

    def _measure_true_residual(self, ksp: Any) -> None:
        """With a poor preconditioner on the left, the residual could fall at no gain."""
        if not PETSc.Options().hasName(self.team.prefix + self.prefix + "ksp_type"):
            ksp.setPCSide(PETSc.PC.Side.RIGHT)

    def _equations(self, tested: Array) -> Array:
        """This rank's rows, from the integrals over its share of the cells."""
        rows = self._owned_equations(self.team.add_shared_row(tested))
        return rows[:, self.discretisation.section.free]

    def _count_points(self) -> None:
        along = self.discretisation.x.points[self.discretisation.x.points_of(self.strip.share)]
        self.team.monitor.count_points(len(along) * self.discretisation.shape[1])

    def _whole(self, local_rows: Array) -> NodalRows:
        lifting = rows_of(self.discretisation.lifting)

        def rows(nodes: slice) -> Array:
            p = lifting(nodes).copy()  # short runs are views of rows that later tiles read too
            p[:, self.discretisation.section.free] += local_rows[shifted(nodes, self.strip.nodes)]
            return p

        return rows

    def _energies(self, vector: Any) -> Array:
        """Those of linear elements between the same nodes, which cost far less."""
        x, section = self.discretisation.x, self.discretisation.section
        run, (_, along, *across) = x.part(self.strip.share), self.discretisation.norm.typical
        rows, masses = self.local_rows(vector), section.lumped[section.free]
        lumped, total = run.lumped, np.zeros(2)
        for tile in runs(slice(0, run.size), BATCH_ENTRIES // section.size):
            rise = np.diff(rows[tile.start : min(tile.stop + 1, run.size)], axis=0)
            nodal = np.zeros((tile.stop - tile.start, section.size))
            nodal[:, section.free] = rows[tile]
            total[0] += along * lumped[tile] @ (rows[tile] ** 2 @ masses) / x.length**2
            total[1] += along * (rise**2 @ masses) @ (1 / run.steps[tile])
            total[1] += lumped[tile] @ section.rough_energies(nodal, across)
        return self.team.sum(total)
