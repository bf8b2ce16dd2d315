"""An exact preconditioner for a block-tridiagonal matrix that is split across the ranks.

Each rank factors its own rows; ILU(0) of a block-tridiagonal matrix is its LU. The first and
last block of every rank then satisfy a small block-tridiagonal system of their own (the SPIKE
algorithm), so the number of Krylov steps does not depend on the number of ranks.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..runtime.petsc_objects import Scope, indices
from ..runtime.team import Team


def block_tridiagonal(scope: Scope, sizes: tuple[int, int], width: int, comm: Any) -> Any:
    """A preallocated BAIJ matrix with (local, global) `sizes` and blocks of `width`."""
    count = sizes[1] // width
    nonzeros = (min(3, sizes[0] // width), min(2, count - sizes[0] // width))
    return scope.own(PETSc.Mat().createBAIJ((sizes, sizes), width, nnz=nonzeros, comm=comm))


def set_blocks(matrix: Any, blocks: Array) -> None:
    """Insert this rank's block rows, shape (rows, 3, width, width)."""
    width = blocks.shape[-1]
    first = matrix.getOwnershipRange()[0] // width
    columns = first + np.arange(len(blocks))[:, None] + np.arange(-1, 2)
    columns[columns == matrix.getSize()[0] // width] = -1  # PETSc skips negative indices
    starts = indices(3 * np.arange(len(blocks) + 1))
    matrix.setValuesBlockedCSR(starts, indices(columns.ravel()), blocks.ravel())


class InterfaceSolve:
    """The context of a Python PC. `couplings` are the blocks towards the two neighbours."""

    def __init__(self, team: Team, scope: Scope, width: int) -> None:
        self._team, self._scope, self._width = team, scope, width
        self.couplings = np.zeros((2, width, width))
        self._inner, self._outer = self._factoriser(), self._factoriser()
        size = 2 * width * team.size
        self._interfaces = block_tridiagonal(scope, (size, size), 2 * width, PETSc.COMM_SELF)
        self._outer_vectors = [scope.own(each) for each in self._interfaces.createVecs()]
        self._inner_vectors: list[Any] = []
        self._spikes: dict[int, Array] = {}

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
        for side, end, columns in (
            (0, slice(width), slice(width, None)),
            (1, slice(-width, None), slice(width)),
        ):
            if 0 <= rank + 2 * side - 1 < self._team.size:
                self._spikes[side] = self._responses(end, self.couplings[side])
                blocks[0, 2 * side, :, columns] = self._tips(self._spikes[side].T)
        set_blocks(self._interfaces, self._team.gather_rows(blocks))
        self._interfaces.assemble()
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
        return np.concatenate([values[: self._width], values[-self._width :]])

    def _factoriser(self) -> Any:
        ksp = self._scope.own(PETSc.KSP().create(PETSc.COMM_SELF))
        ksp.setType(PETSc.KSP.Type.PREONLY)
        use_block_lu(self._scope.own(ksp.getPC()))
        return ksp


def use_block_lu(pc: Any) -> None:
    """ILU(0), with no test of pivots against an absolute size."""
    pc.setType(PETSc.PC.Type.ILU)
    pc.setFactorPivot(zeropivot=1e-300)
