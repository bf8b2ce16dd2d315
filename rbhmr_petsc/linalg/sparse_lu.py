"""PETSc's sparse LU on one rank."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..runtime.petsc_objects import NO_PIVOT_TEST, Scope, indices


class SparseLU:
    """The inverse of a CSR matrix. After a zero pivot, its solutions are infinite.

    Its PETSc objects belong to one rank, so the garbage collector may destroy them.
    """

    def __init__(self, starts: Array, columns: Array, entries: Array) -> None:
        size = len(starts) - 1
        csr = indices(starts), indices(columns), entries
        self._matrix = PETSc.Mat().createAIJ((size, size), csr=csr, comm=PETSc.COMM_SELF)
        self._pc = PETSc.PC().create(PETSc.COMM_SELF)
        self._pc.setType(PETSc.PC.Type.LU)
        self._pc.setFactorPivot(zeropivot=NO_PIVOT_TEST)
        self._pc.setOperators(self._matrix)
        self._pc.setUp()

    def __call__(self, loads: Array, transposed: bool = False) -> Array:
        """The solutions for loads of shape (size,) or (size, k)."""
        apply = self._pc.applyTranspose if transposed else self._pc.apply
        rows = np.array(np.atleast_2d(loads.T), dtype=float, order="C")
        with Scope() as scope:
            load, solution = map(scope.own, self._matrix.createVecs())
            for row in rows:
                load.array[:] = row
                apply(load, solution)
                row[:] = solution.array_r
        return rows.T.reshape(loads.shape)
