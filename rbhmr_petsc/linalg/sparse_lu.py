"""Sparse direct solves on one rank."""

from __future__ import annotations

import weakref
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..runtime.petsc_objects import NO_PIVOT_TEST, Scope, indices


class SparseLU:
    """The inverse of a CSR matrix. After a zero pivot, its solutions are infinite.

    Where PETSc has SuiteSparse, a `symmetric` one goes to CHOLMOD and another that is `large` to
    UMFPACK, whose dense blocks make them 2 to 20 times as fast.
    The PETSc objects belong to one rank, so they may go whenever this does. Left to themselves
    they would stay until PETSc next cleans up, with all their memory.
    """

    def __init__(
        self,
        starts: Array,
        columns: Array,
        entries: Array,
        symmetric: bool = False,
        large: int = 2000,
    ) -> None:
        size = len(starts) - 1
        csr = indices(starts), indices(columns), entries
        self._pc: Any
        self._scope = scope = Scope()
        weakref.finalize(self, scope.close).atexit = False
        self._matrix = scope.own(PETSc.Mat().createAIJ((size, size), csr=csr, comm=PETSc.COMM_SELF))
        has_suite = size > 0 and PETSc.Sys.hasExternalPackage("suitesparse")
        self._is_cholesky = (
            has_suite and symmetric and self._tries(PETSc.PC.Type.CHOLESKY, "cholmod")
        )
        if not (
            self._is_cholesky
            or (has_suite and size > large and self._tries(PETSc.PC.Type.LU, "umfpack"))
        ):
            self._pc = self._factors(PETSc.PC.Type.LU, "petsc")

    def __call__(self, loads: Array, transposed: bool = False) -> Array:
        """The solutions for loads of shape (size,) or (size, k)."""
        apply = self._pc.applyTranspose if transposed else self._pc.apply
        rows = np.array(np.atleast_2d(loads.T), dtype=float, order="C")
        with Scope() as scope:
            if self._is_cholesky and rows.size:  # all loads at once, by dense products
                given, found = (
                    scope.own(
                        PETSc.Mat().createDense(rows.T.shape, array=each, comm=PETSc.COMM_SELF)
                    )
                    for each in (rows.ravel().copy(), rows.ravel())
                )
                scope.own(self._pc.getFactorMatrix()).matSolve(given, found)
                return rows.T.reshape(loads.shape)
            load, solution = map(scope.own, self._matrix.createVecs())
            for row in rows:
                load.array[:] = row
                apply(load, solution)
                row[:] = solution.array_r
        return rows.T.reshape(loads.shape)

    def _tries(self, kind: str, package: str) -> bool:
        """On a matrix that does not suit it, a package raises or gives infinite solutions."""
        try:
            self._pc = self._factors(kind, package)
        except PETSc.Error:
            return False
        load, solution = map(self._scope.own, self._matrix.createVecs())
        self._matrix.getDiagonal(load)
        self._pc.apply(load, solution)
        return bool(np.isfinite(solution.array_r).all())

    def _factors(self, kind: str, package: str) -> Any:
        pc = self._scope.own(PETSc.PC().create(PETSc.COMM_SELF))
        pc.setType(kind)
        pc.setFactorSolverType(package)
        pc.setFactorPivot(zeropivot=NO_PIVOT_TEST)
        pc.setOperators(self._matrix)
        pc.setUp()
        return pc
