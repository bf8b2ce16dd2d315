"""The inf-sup constant β and the continuity constant γ of a Jacobian, by SLEPc's SVD.

With K the Gram matrix of the norm, they are the extreme singular values of K^(−1/2) J K^(−1/2).
β comes from the inverse of that matrix, whose largest singular value is found in few steps
however ill conditioned J is. These run on one rank, for meshes of moderate size.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from ..arrays import Array
from ..fem.axis import Axis
from ..fem.discretisation import Discretisation
from ..fem.expansion import Expansion
from ..fem.spectrum import Spectrum
from ..runtime.petsc_objects import Scope, apply_options, refused_options
from ..runtime.team import Team
from ..systems.full import Q1System

_FLOATING_POINT_ERROR = 72


def inf_sup(one: Team, space: Discretisation, p: Expansion, tolerance: float = 1e-3) -> float:
    """β of F′(p) on the mesh of `space`, to which p is interpolated; 0 if F′ is singular."""
    with Scope() as scope:
        matrix = _jacobian(one, scope, space, p)
        factor = scope.own(PETSc.PC().create(PETSc.COMM_SELF))
        factor.setType(PETSc.PC.Type.LU)
        factor.setFactorPivot(zeropivot=1e-300)
        factor.setOperators(matrix)
        factor.setUp()
        shell = _Scaled(scope, space, matrix, (factor.apply, factor.applyTranspose), inverse=True)
        return 1 / _largest_singular_value(one, scope, shell, tolerance)


def continuity(one: Team, space: Discretisation, p: Expansion, tolerance: float = 1e-2) -> float:
    """γ of F′(p) on the mesh of `space`, to which p is interpolated."""
    with Scope() as scope:
        matrix = _jacobian(one, scope, space, p)
        shell = _Scaled(scope, space, matrix, (matrix.mult, matrix.multTranspose), inverse=False)
        return _largest_singular_value(one, scope, shell, tolerance)


def _jacobian(one: Team, scope: Scope, space: Discretisation, p: Expansion) -> Any:
    """F′(p) as a serial Mat on the free nodes, with the y index running fastest."""
    system = Q1System(one, scope, space, p := space.adopt(p))
    system.fill_jacobian(system.local_rows(system.vector(system.unknowns_of(p))))
    system.matrix.assemble()
    return system.matrix


class _Scaled:
    """SᵀA S for a factor S of K (if `inverse`) or of K⁻¹, as the context of a Python Mat."""

    def __init__(
        self, scope: Scope, space: Discretisation, matrix: Any, actions: Any, inverse: bool
    ):
        (self._along, x_values), (self._across, y_values) = (
            _eigenvectors(axis, inverse) for axis in (space.x, space.y)
        )
        mass, x_weight, y_weight = space.norm_weights
        eigenvalues = mass + x_weight * x_values[:, None] + y_weight * y_values
        self._scales = eigenvalues ** (0.5 if inverse else -0.5)
        self._actions = actions
        self._in, self._out = (scope.own(vector) for vector in matrix.createVecs())
        self.size, self.unit = self._scales.size, 1.0

    def mult(self, _matrix: Any, x: Any, y: Any) -> None:
        y.array[:] = self.apply(x.array_r)

    def multTranspose(self, _matrix: Any, x: Any, y: Any) -> None:
        y.array[:] = self.apply(x.array_r, transposed=True)

    def apply(self, weights: Array, transposed: bool = False) -> Array:
        shape = self._scales.shape
        self._in.array[:] = (
            self._along @ (self._scales * weights.reshape(shape)) @ self._across.T
        ).ravel()
        self._actions[transposed](self._in, self._out)
        image = self._along.T @ self._out.array_r.reshape(shape) @ self._across
        return (image * self._scales).ravel() / self.unit


def _eigenvectors(axis: Axis, times_mass: bool) -> tuple[Array, Array]:
    """V or M V as a dense matrix, which beats a fast transform at these sizes."""
    spectrum = Spectrum(axis)
    vectors = spectrum.synthesise(np.eye(axis.free_count)).T
    if times_mass:
        vectors = axis.test(axis.values(axis.padded(vectors)))[axis.free]
    return vectors, spectrum.eigenvalues


def _largest_singular_value(one: Team, scope: Scope, shell: _Scaled, tolerance: float) -> float:
    """Infinite where it cannot be found."""
    with np.errstate(all="ignore"):
        shell.unit = float(np.linalg.norm(shell.apply(np.full(shell.size, shell.size**-0.5))))
    if not 0 < shell.unit < np.inf:
        return np.inf
    operator = scope.own(PETSc.Mat().createPython((shell.size,) * 2, shell, PETSc.COMM_SELF))
    operator.setUp()
    solver = scope.own(SLEPc.SVD().create(PETSc.COMM_SELF))
    solver.setOperators(operator)
    solver.setImplicitTranspose(True)
    solver.setType(SLEPc.SVD.Type.CROSS)
    solver.setDimensions(1, min(12, shell.size))
    solver.setTolerances(tolerance, 500)
    apply_options(solver, one.prefix + "infsup_")
    solver.setWhichSingularTriplets(SLEPc.SVD.Which.LARGEST)
    try:
        solver.solve()
    except PETSc.Error as error:
        if error.ierr != _FLOATING_POINT_ERROR:
            raise refused_options(error, one.prefix + "infsup_") from None
        return np.inf
    return float(solver.getValue(0) * shell.unit) if solver.getConverged() else np.inf
