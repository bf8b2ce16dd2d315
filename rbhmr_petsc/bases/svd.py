"""The SVD of a dense matrix on one rank."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import linalg

from ..arrays import Array
from ..errors import SolverError
from ..linalg.dense import ThinQR
from ..runtime.libraries import hosts_petsc, petsc_and_slepc, start_mpi

if TYPE_CHECKING:
    from ..runtime.team import Team


def svd(team: Team | None, matrix: Array, most: int | None = None) -> tuple[Array, Array, Array]:
    """U (m, k), σ (min(m, n),) and V (n, k) of `matrix` (m, n), with k ≤ `most`.

    SLEPc computes it, under the options prefix `pod_`. Outside a solve there is no `team`, and
    PETSc may not be running. Starting it would wait for all ranks, so then the LAPACK routine
    that SLEPc uses is called directly.
    """
    size = min(matrix.shape)
    count = size if most is None else min(size, most)
    scale = _largest(matrix)
    if scale == 0:
        return np.eye(len(matrix), count), np.zeros(size), np.eye(matrix.shape[1], count)
    tall = ThinQR(matrix) if len(matrix) > size else None
    core = np.asfortranarray((tall.r if tall else matrix) / scale)
    if team is not None:
        left, values, right = _by_slepc(core, count, team.prefix)
    elif hosts_petsc():
        with petsc_and_slepc(start_mpi().COMM_SELF):
            left, values, right = _by_slepc(core, count, "")
    else:
        left, values, right = linalg.svd(core, full_matrices=False, check_finite=False)
        left, right = left[:, :count], right[:count].T
    return (tall.q_times(left) if tall else left), values * scale, right


def right_vectors(matrix: Array) -> Array:
    """V (n, min(m, n)), straight from LAPACK: for a small matrix SLEPc's set-up costs far more."""
    scaled = matrix / (_largest(matrix) or 1.0)
    return linalg.svd(scaled, full_matrices=False, overwrite_a=True, check_finite=False)[2].T


def _largest(matrix: Array) -> float:
    largest = max(matrix.max(initial=0.0), -matrix.min(initial=0.0))
    if not np.isfinite(largest):
        raise SolverError(
            "the equation is not finite everywhere; check its sqrt, log and divisions"
        )
    return largest


def _by_slepc(core: Array, count: int, prefix: str) -> tuple[Array, Array, Array]:
    from petsc4py import PETSc
    from slepc4py import SLEPc

    from ..runtime.petsc_objects import Scope, apply_options

    size, width = core.shape
    with Scope() as scope:
        operator = scope.own(PETSc.Mat().createDense(core.shape, comm=PETSc.COMM_SELF))
        operator.setUp()
        operator.getDenseArray()[:] = core
        operator.assemble()
        solver = scope.own(SLEPc.SVD().create(PETSc.COMM_SELF))
        solver.setOperators(operator)
        solver.setType(SLEPc.SVD.Type.LAPACK)
        solver.setDimensions(size)
        apply_options(solver, prefix + "pod_")
        solver.setWhichSingularTriplets(SLEPc.SVD.Which.LARGEST)
        solver.solve()
        found = min(solver.getConverged(), size)
        if found == 0:
            raise SolverError("the POD did not converge; try it without the -pod_svd options")
        v, u = (scope.own(vector) for vector in operator.createVecs())
        left, values, right = np.zeros((count, size)), np.zeros(size), np.zeros((count, width))
        values[:found] = [solver.getValue(index) for index in range(found)]
        for index in range(min(found, count)):
            solver.getSingularTriplet(index, u, v)
            left[index], right[index] = u.array_r, v.array_r
    return left.T, values, right.T
