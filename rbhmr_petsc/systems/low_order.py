"""The Jacobian of linear elements between the same nodes, and a multigrid cycle on it.

It has seven entries a row on a box. Mixed derivatives are left out, and advection is upwinded,
so that the matrix is of the kind for which algebraic multigrid was made.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ..arrays import Array
from ..fem.forms.kirchhoff import Coefficients
from ..fem.forms.region import Region
from ..fem.spaces.stencil import Stencil
from ..linalg.algebraic_multigrid import use_algebraic_multigrid
from ..runtime.petsc_objects import Scope, apply_options, indices
from .system import System


class LowOrderMatrix:
    """This rank's rows, each x-node's in the same layout. `values` is their diagonal."""

    def __init__(self, system: System, coefficients: Coefficients) -> None:
        self._system, discretisation = system, system.discretisation
        run, section = discretisation.x.part(coefficients.cells), discretisation.section
        x, across, domain = Stencil.of_cells(run), section.stencil, discretisation.domain

        def whole(region: Region, key: tuple[int, int]) -> Array | None:
            shape = 1 if region.end else len(run.weights), len(region.across.weights)
            values = coefficients(region, key)
            return None if values is None else np.broadcast_to(values, shape)

        diagonal = np.zeros((run.size, section.size))
        for region in discretisation.regions:
            if (values := whole(region, (0, 0))) is not None:
                values = values.clip(0)
                if region.across is section:
                    values = values @ across.to_nodes.T
                else:
                    values = np.abs(region.across.assemble_vector(values.T).T)
                if region.end is None:
                    diagonal += x.to_nodes @ values
                else:
                    diagonal[-discretisation.x.sides.index(region.end)] += values[0]

        def along_x(key: Any) -> Any:
            values = whole(domain, key)
            return 0.0 if values is None else x.to_edges[0] @ values @ across.to_nodes.T

        def in_section(key: Any, matrix: Any) -> Any:
            values = whole(domain, key)
            return 0.0 if values is None else x.to_nodes @ values @ matrix.T

        forward, backward, first, second = _couplings(
            along_x((1, 1)), along_x((0, 1)) * x.steps, along_x((1, 0)) * x.steps
        )
        after, before = np.zeros((2, *diagonal.shape))
        after[:-1], before[1:] = forward, backward
        diagonal[:-1] += first
        diagonal[1:] += second
        channels, any_way = range(2, domain.channels), sum(across.to_edges)
        forward, backward, *ends = _couplings(
            sum(in_section((i, i), across.to_edges[i - 2]) for i in channels),
            sum(in_section((0, i), any_way) * across.steps[:, i - 2] for i in channels),
            sum(in_section((i, 0), any_way) * across.steps[:, i - 2] for i in channels),
        )
        for nodes, values in zip(across.edges.T, ends, strict=True):
            diagonal += [np.bincount(nodes, row, section.size) for row in values]
        entries = np.hstack([diagonal, before, after, forward, backward])
        self._entries = system.team.add_shared_row(entries)[system.strip.owned]
        self.values = self._entries[:, : section.size][:, section.free].ravel()

    def rows(self) -> Any:
        """As a SciPy matrix (this rank's unknowns, all unknowns)."""
        system, section = self._system, self._system.discretisation.section
        width, (first, second) = system.width, section.stencil.edges.T
        number, nodes = np.full(section.size, -1), np.arange(section.size)
        number[section.free] = np.arange(width)
        rows = number[np.r_[nodes, nodes, nodes, first, second]]
        columns = number[np.r_[nodes, nodes, nodes, second, first]]
        kept = np.flatnonzero((rows >= 0) & (columns >= 0))
        columns[section.size : 3 * section.size] += np.repeat([-width, width], section.size)
        kept = kept[np.lexsort((columns[kept], rows[kept]))]
        mine = system.strip.unknowns
        columns = indices(np.arange(mine.start, mine.stop) * width)[:, None] + indices(
            columns[kept]
        )
        entries, outside = self._entries[:, kept], (columns < 0) | (columns >= system.sizes[1])
        entries[outside], columns[outside] = 0.0, 0
        starts = np.r_[0, np.tile(np.bincount(rows[kept], minlength=width), len(entries)).cumsum()]
        matrix = sparse.csr_matrix((entries.ravel(), columns.ravel(), starts), system.sizes)
        matrix.eliminate_zeros()
        return matrix


class LowOrderCycle:
    """One cycle on a `LowOrderMatrix`, for this rank's rows of unknowns. The `scope` owns it."""

    def __init__(self, system: System, scope: Scope, low_order: LowOrderMatrix) -> None:
        rows, team = low_order.rows(), system.team
        csr = indices(rows.indptr), indices(rows.indices), rows.data
        team.checkpoint()
        matrix = scope.own(PETSc.Mat().createAIJ((system.sizes,) * 2, csr=csr, comm=team.comm))
        self._load, self._solution = map(scope.own, matrix.createVecs())
        if (held := system.held_unknowns) is not None:
            self._load.array[:] = ~held.ravel()
            matrix.diagonalScale(self._load, self._load)
            self._load.array[:] = low_order.values
            matrix.setDiagonal(self._load)
        self.pc = scope.own(PETSc.PC().create(team.comm))
        self.pc.setOperators(matrix)
        use_algebraic_multigrid(scope, self.pc, team.prefix + system.prefix)
        apply_options(self.pc, team.prefix + system.prefix)
        self.pc.setUp()

    def __call__(self, rows: Array) -> Array:
        self._load.array[:] = rows.ravel()
        self.pc.apply(self._load, self._solution)
        return self._solution.array_r.reshape(rows.shape).copy()


def _couplings(conductance: Any, advection: Any, drift: Any) -> tuple[Array, ...]:
    """An edge's entries (first, second) and (second, first), and those on the diagonal.

    `advection` is the flow along it in b·∇p v, and `drift` that in p b·∇v.
    """
    odd, even = (advection - drift) / 2, (advection + drift) / 2
    if np.any(odd):
        conductance = np.where(conductance > 0, np.maximum(conductance, np.abs(odd)), conductance)
    return odd - conductance, -odd - conductance, conductance - even, conductance + even
