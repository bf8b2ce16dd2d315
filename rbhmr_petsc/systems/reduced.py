"""The reduced problem: m coupled equations in x for the coefficients of m modes."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..fem.forms.discretisation import Discretisation
from ..fem.forms.hyper_reduction import Rule
from ..linalg.dense import gram_root
from ..ranges import runs, shifted
from ..runtime.petsc_objects import Scope, indices
from ..runtime.team import Team
from .interface_solve import InterfaceSolve, use_block_lu
from .reduced_region import ReducedRegion
from .system import System

# By the section's dimension: well below the error of the Jacobian's compressed coefficients.
# Neighbouring ranks compress their shared cell differently, so one step gets no further.
_KRYLOV_TOLERANCE = {1: 1e-6, 2: 1e-3}
_MOST_REFINEMENT_STEPS = 25  # of BiCGStab round the direct solve


class ReducedSystem(System):
    """⟨P[F(p)], ξ_i φ_k⟩ = 0. Its Jacobian has the pattern of x, with an m × m block an entry.

    A Newton step evaluates the domain's integrands at the rule's L points alone, and each flux
    side's at the points of its own rule.
    """

    name, prefix = "reduced", ""

    def __init__(
        self,
        team: Team,
        scope: Scope,
        discretisation: Discretisation,
        modes: Array,
        rule: Rule,
        load: Array | None = None,
        jacobian_rule: Rule | None = None,
    ) -> None:
        width = modes.shape[1]
        super().__init__(team, scope, discretisation, width, block_size=width)
        _, counts, mine = self._neighbours(self._owned_nodes)
        nonzeros = indices(mine), indices(counts - mine)
        self.matrix = scope.own(
            PETSc.Mat().createBAIJ((self.sizes,) * 2, width, nnz=nonzeros, comm=team.comm)
        )
        self._interface = InterfaceSolve(team, scope, width) if team.size > 1 else None
        self._norm_factors = [
            gram_root(rows(modes)).T
            for rows in (discretisation.norm.value_rows, discretisation.norm.gradient_rows)
        ]
        self._functions = functions = np.hstack([discretisation.lifting.y, modes])
        self._domain = ReducedRegion(
            team, discretisation.domain, functions, width, rule, jacobian_rule
        )
        self._sides = [
            ReducedRegion(
                team, side, functions, width, rule.sides.get(side.name) or Rule.exact(side.across)
            )
            for side in discretisation.sides
        ]
        if load is None:
            self._load = self._domain.tested(discretisation.form.source, None, self.strip.cells)
        else:
            self._load = load[self.strip.nodes]

    def residual(self, local_rows: Array) -> Array:
        factors, cells = self._factors(local_rows), self.strip.cells
        out = self._domain.tested(self.discretisation.form.operator, factors, cells) - self._load
        for side in self._sides:
            out += side.tested(side.region.residual, factors, cells)
        return self._owned_equations(out)

    def stored(self, local_rows: Array, lifted: bool = True) -> Array:
        factors, storage = self._factors(local_rows), self._storage
        factors[:, : -self.width] *= lifted
        return self._owned_equations(
            storage.tested(storage.region.residual, factors, self.strip.cells)
        )

    @cached_property
    def _storage(self) -> ReducedRegion:
        """Apart from the domain's integral, whose rule was not fitted to it."""
        region = self.discretisation.storage
        return ReducedRegion(
            self.team, region, self._functions, self.width, Rule.exact(region.across)
        )

    def fill_jacobian(self, local_rows: Array) -> None:
        x, factors, width = self.discretisation.x, self._factors(local_rows), self.width
        blocks = np.zeros((x.part(self.strip.cells).nonzeros, width * width))
        first = 0
        for cells in runs(self.strip.cells, self._domain.jacobian_cells):
            nodal = factors[shifted(x.nodes_of(cells), self.strip.nodes)]
            pairs = [
                pair
                for each in (self._domain, *self._sides)
                for pair in each.jacobian(nodal, cells)
            ]
            if self.shift:
                pairs += [(a * self.shift, b) for a, b in self._storage.jacobian(nodal, cells)]
            along, across = np.hstack([a for a, _ in pairs]), np.vstack([b for _, b in pairs])
            shared = blocks[first].copy()
            np.matmul(along, across, out=blocks[first : first + len(along)])
            blocks[first] += shared
            first += len(along) - 1
        if self.held is not None:
            self._decouple(blocks, self.strip.cells, *np.divmod(np.arange(width * width), width))
        self._set_blocks(blocks.reshape(-1, width, width))

    def configure(self, ksp: Any) -> None:
        """A direct solve as preconditioner; BiCGStab mends what its pivoting loses."""
        tolerance = _KRYLOV_TOLERANCE[self.discretisation.section.dimension]
        ksp.setTolerances(rtol=tolerance, atol=0.0)
        pc = self.scope.own(ksp.getPC())
        if PETSc.Options().hasName(self.team.prefix + "pc_type"):
            return
        ksp.max_it, self.solved_directly = _MOST_REFINEMENT_STEPS, True
        if self._interface:
            pc.setType(PETSc.PC.Type.PYTHON)
            pc.setPythonContext(self._interface)
        else:
            use_block_lu(pc)

    def _set_blocks(self, blocks: Array) -> None:
        """Insert this rank's block rows, from the blocks of all its cells."""
        x, nodes, first_cell = self.discretisation.x, self._owned_nodes, self.strip.cells.start
        starts, columns = x.pattern
        starts = starts[nodes.start : nodes.stop + 1]
        columns = columns[starts[0] : starts[-1]] - x.free.start
        columns[columns == x.free_count] = -1  # PETSc skips negative indices
        first = x.entries_of(nodes, x.neighbours[0][nodes], first_cell)
        owned = blocks[first[0] : first[0] + len(columns)]
        self.matrix.setValuesBlockedCSR(
            indices(starts - starts[0]), indices(columns), owned.ravel()
        )
        if self._interface and self.team.rank:
            self._interface.couple(blocks[first[: x.degree]], blocks[1 : x.degree + 1])

    def _factors(self, local_rows: Array) -> Array:
        return np.hstack([self.discretisation.lifting.x[self.strip.nodes], local_rows])

    def _energies(self, vector: Any) -> Array:
        cells = self.discretisation.x.part(self.strip.share)
        rows = self.local_rows(vector)[: cells.size]
        parts = (rows @ factor for factor in self._norm_factors)
        return self.team.sum(self.discretisation.norm.energies(cells, *parts))
