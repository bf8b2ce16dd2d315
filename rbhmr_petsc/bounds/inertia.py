"""The inertia of a sparse symmetric matrix, by PETSc's factorisations on one rank."""

from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc

from ..runtime.petsc_objects import NO_PIVOT_TEST, Scope, indices

_MUMPS_CONTROLS = {24: 1, 14: 60}  # count zero pivots; percent of room for delayed ones
_STABLE = 1e-9  # a factorisation that solves with a larger residual has failed


def positive_eigenvalues(symmetric: Any) -> int | None:
    """Their number, from an LDLᵀ factorisation; None if that fails."""
    symmetric.sort_indices()
    with Scope() as scope:
        matrix = serial_mat(scope, symmetric)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        factor = scope.own(PETSc.PC().create(PETSc.COMM_SELF))
        factor.setType(PETSc.PC.Type.CHOLESKY)
        factor.setOperators(matrix)
        if PETSc.Sys.hasExternalPackage("mumps"):  # it pivots, and is quicker
            factor.setFactorSolverType("mumps")
            factor.setFactorSetUpSolverType()
            for control, value in _MUMPS_CONTROLS.items():
                scope.own(factor.getFactorMatrix()).setMumpsIcntl(control, value)
        else:
            factor.setFactorOrdering("nd")
            factor.setFactorPivot(zeropivot=NO_PIVOT_TEST)
        load, solution = (scope.own(vector) for vector in matrix.createVecs())
        load.array[:] = symmetric @ np.random.default_rng(0).normal(size=symmetric.shape[0])
        try:
            factor.apply(load, solution)
        except PETSc.Error:  # a zero pivot, or no room for the factors
            return None
        misfit = np.abs(symmetric @ solution.array_r - load.array_r).max()
        if not misfit <= _STABLE * np.abs(load.array_r).max():
            return None
        return int(scope.own(factor.getFactorMatrix()).getInertia()[2])


def serial_mat(scope: Scope, matrix: Any) -> Any:
    """A SciPy CSR matrix with sorted columns, as a Mat on this rank."""
    csr = indices(matrix.indptr), indices(matrix.indices), matrix.data
    return scope.own(PETSc.Mat().createAIJ(matrix.shape, csr=csr, comm=PETSc.COMM_SELF))
