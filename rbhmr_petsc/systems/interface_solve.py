"""An exact preconditioner for the reduced matrix, which is split across the ranks.

Each rank factors its own rows; on a line of cells, ILU(0) is the LU. Two neighbours meet in one
x-node. Its m values, and the m sums that its equations take from the cell after it, satisfy a
small block-tridiagonal system (the SPIKE algorithm). So the number of Krylov steps depends on
neither the number of ranks nor the degree.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..runtime.petsc_objects import NO_PIVOT_TEST, Scope, indices
from ..runtime.team import Team


class InterfaceSolve:
    """The context of a Python PC, for blocks of `width`."""

    def __init__(self, team: Team, scope: Scope, width: int) -> None:
        self._team, self._scope, self._width = team, scope, width
        self._from_left, self._to_left = np.zeros((2, width, width))
        self._inner, self._outer = self._factoriser(), self._factoriser()
        self._interfaces = scope.own(
            PETSc.Mat().createBAIJ(
                2 * width * team.size, 2 * width, nnz=min(3, team.size), comm=PETSc.COMM_SELF
            )
        )
        self._outer_vectors = [scope.own(each) for each in self._interfaces.createVecs()]
        self._inner_vectors: list[Any] = []
        self._spikes: dict[int, Array] = {}

    def couple(self, from_left: Array, to_left: Array) -> None:
        """Give the blocks (K, m, m) between this rank's first K nodes and the node before them."""
        self._from_left, self._to_left = np.vstack([*from_left]), np.hstack([*to_left])

    def setUp(self, pc: Any) -> None:
        """Factor this rank's rows, and then the system for the interfaces."""
        with Scope() as scope:
            _, matrix = (scope.own(each) for each in pc.getOperators())
            block = scope.own(matrix.getDiagonalBlock())
            self._inner.setOperators(block)
            self._inner_vectors = self._inner_vectors or [*map(self._scope.own, block.createVecs())]
        width, rank = self._width, self._team.rank
        blocks = np.zeros((1, 3, 2 * width, 2 * width))
        blocks[0, 1] = np.eye(2 * width)
        self._spikes = {}
        for side, end, columns, coupling in (
            (0, slice(len(self._from_left)), slice(width, None), self._from_left),
            (1, slice(-width, None), slice(width), np.eye(width)),
        ):
            if 0 <= rank + 2 * side - 1 < self._team.size:
                self._spikes[side] = self._responses(end, coupling)
                blocks[0, 2 * side, :, columns] = self._tips(self._spikes[side].T)
        self._set_interfaces(self._team.gather_rows(blocks))
        self._outer.setOperators(self._interfaces)

    def apply(self, _pc: Any, load: Any, solution: Any) -> None:
        """solution = A⁻¹ load."""
        local, answer = self._inner_vectors
        local.array[:] = load.array_r
        self._inner.solve(local, answer)
        tips, interfaces = self._outer_vectors
        tips.array[:] = self._team.gather_rows(self._tips(answer.array_r))
        self._outer.solve(tips, interfaces)
        edges = interfaces.array_r.reshape(-1, 2, self._width)
        solution.array[:] = answer.array_r - sum(
            edges[self._team.rank + 2 * side - 1, 1 - side] @ spikes
            for side, spikes in self._spikes.items()
        )

    def _set_interfaces(self, blocks: Array) -> None:
        columns = np.arange(len(blocks))[:, None] + np.arange(-1, 2)
        columns[-1, -1] = -1  # PETSc skips negative indices
        starts = indices(3 * np.arange(len(blocks) + 1))
        self._interfaces.setValuesBlockedCSR(starts, indices(columns.ravel()), blocks.ravel())
        self._interfaces.assemble()

    def _responses(self, end: slice, coupling: Array) -> Array:
        """The local solutions (rows), for each column of a coupling put at one end."""
        local, answer = self._inner_vectors
        responses = np.empty((self._width, local.size))
        local.set(0.0)
        for response, column in zip(responses, coupling.T, strict=True):
            local.array[end] = column
            self._inner.solve(local, answer)
            response[:] = answer.array_r
        return responses

    def _tips(self, values: Array) -> Array:
        return np.concatenate(
            [self._to_left @ values[: len(self._from_left)], values[-self._width :]]
        )

    def _factoriser(self) -> Any:
        ksp = self._scope.own(PETSc.KSP().create(PETSc.COMM_SELF))
        ksp.setType(PETSc.KSP.Type.PREONLY)
        use_block_lu(self._scope.own(ksp.getPC()))
        return ksp


def use_block_lu(pc: Any) -> None:
    """ILU(0), with no test of pivots against an absolute size."""
    pc.setType(PETSc.PC.Type.ILU)
    pc.setFactorPivot(zeropivot=NO_PIVOT_TEST)
