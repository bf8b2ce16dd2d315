"""The reduced problem: m coupled equations in x for the coefficients of m modes."""

from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..fem.dense import gram_root
from ..fem.discretisation import Discretisation
from ..fem.expansion import Expansion
from ..fem.hyper_reduction import Rule
from ..fem.ranges import runs, shifted
from ..runtime.petsc_objects import Scope, indices
from ..runtime.team import Team
from .interface_solve import InterfaceSolve, use_block_lu
from .newton import Newton
from .pseudo_transient import newton_or_pseudo_transient
from .reduced_region import ReducedRegion
from .system import CELLS_A_RANK, System

_NODES_A_RANK = 4  # with fewer, the interface system is as large as the whole
# By the section's dimension: well below the error of the Jacobian's compressed coefficients.
# Neighbouring ranks compress their shared cell differently, so one step gets no further.
_KRYLOV_TOLERANCE = {1: 1e-6, 2: 1e-3}
_MOST_KRYLOV_STEPS = 2000  # with a preconditioner of the user's
_MOST_REFINEMENT_STEPS = 25  # of BiCGStab round that preconditioner


def solve_reduced(
    team: Team,
    space: Discretisation,
    start: Expansion,
    rule: Rule,
    tolerance: float = 1e-10,
    *,
    load: Array | None = None,
    jacobian_rule: Rule | None = None,
    patient: bool = False,
    held: Array | None = None,
) -> Expansion:
    """The Galerkin solution with the modes of `start`, which has the lifting of `space`.

    Modes should be near orthogonal. `load` (x-nodes, m) replaces the source as `rule`
    integrates it. With a `jacobian_rule`, Newton's method uses that rule's projection of
    ∂F_i/∂u_j in place of the exact derivative of the residual. `patient` allows continuation.
    The coefficients marked in `held` (x-nodes, m) keep their values.
    Raises NewtonFailure on every rank.
    """
    if not (start.mode_count and space.x.free_count):
        return start

    def work(few: Team) -> Array:
        with Scope() as scope:
            system = ReducedSystem(few, scope, space, start.modes, rule, load, jacobian_rule)
            system.held = None if held is None else held[system.strip.nodes]
            x = system.vector(start.coefficients[space.x.free][system.strip.unknowns])
            newton = Newton(system, tolerance)
            newton_or_pseudo_transient(newton, x) if patient else newton.solve(x)
            return few.gather_rows(system.rows(x))

    ranks = min(space.x.free_count // _NODES_A_RANK, space.x.cells // CELLS_A_RANK)
    return start.with_modes(space.x.padded(team.on_first(ranks, work)), start.modes)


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
        space: Discretisation,
        modes: Array,
        rule: Rule,
        load: Array | None = None,
        jacobian_rule: Rule | None = None,
    ) -> None:
        width = modes.shape[1]
        super().__init__(team, scope, space, width, block_size=width)
        _, counts, mine = self._neighbours(self._owned_nodes)
        nonzeros = indices(mine), indices(counts - mine)
        self.matrix = scope.own(
            PETSc.Mat().createBAIJ((self.sizes,) * 2, width, nnz=nonzeros, comm=team.comm)
        )
        self._interface = InterfaceSolve(team, scope, width) if team.size > 1 else None
        self._norm_factors = [
            gram_root(rows(modes)).T for rows in (space.norm.value_rows, space.norm.gradient_rows)
        ]
        functions = np.hstack([space.lifting.y, modes])
        self._domain = ReducedRegion(team, space.domain, functions, width, rule, jacobian_rule)
        self._sides = [
            ReducedRegion(
                team, side, functions, width, rule.sides.get(side.name) or Rule.exact(side.across)
            )
            for side in space.sides
        ]
        if load is None:
            self._load = self._domain.tested(space.form.source, None, self.strip.cells)
        else:
            self._load = load[self.strip.nodes]

    def residual(self, local_rows: Array) -> Array:
        factors, cells = self._factors(local_rows), self.strip.cells
        out = self._domain.tested(self.space.form.operator, factors, cells) - self._load
        for side in self._sides:
            out += side.tested(side.region.residual, factors, cells)
        return self._owned_equations(out)

    def fill_jacobian(self, local_rows: Array) -> None:
        x, factors, width = self.space.x, self._factors(local_rows), self.width
        blocks = np.zeros((x.part(self.strip.cells).nonzeros, width * width))
        first = 0
        for cells in runs(self.strip.cells, self._domain.jacobian_cells):
            nodal = factors[shifted(x.nodes_of(cells), self.strip.nodes)]
            pairs = [
                pair
                for each in (self._domain, *self._sides)
                for pair in each.jacobian(nodal, cells)
            ]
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
        tolerance = _KRYLOV_TOLERANCE[self.space.section.dimension]
        ksp.setTolerances(rtol=tolerance, atol=0.0, max_it=_MOST_KRYLOV_STEPS)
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
        x, nodes, first_cell = self.space.x, self._owned_nodes, self.strip.cells.start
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
        return np.hstack([self.space.lifting.x[self.strip.nodes], local_rows])

    def _norm_rows(self, rows: Array) -> tuple[Array, Array]:
        return rows @ self._norm_factors[0], rows @ self._norm_factors[1]
