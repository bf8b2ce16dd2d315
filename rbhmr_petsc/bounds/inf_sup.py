"""The inf-sup constant β and the continuity constant γ of a Jacobian J, by SLEPc.

With K the matrix of the norm, 1/β² and γ² are the largest eigenvalues of J⁻¹K J⁻ᵀK and of
K⁻¹JᵀK⁻¹J. Both are self-adjoint in that norm, so Lanczos' method finds them in few steps however
ill conditioned J is. They need a sparse factorisation, and run on one rank.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from slepc4py import SLEPc

from ..arrays import Array
from ..fem.forms.assembly import Assembler, rows_of
from ..fem.forms.discretisation import Discretisation
from ..fem.forms.region import section_terms
from ..fem.forms.sampling import Sampler
from ..fem.spaces.expansion import Expansion
from ..linalg.sparse_lu import SparseLU
from ..runtime.petsc_objects import Scope, apply_options, refused_options
from ..runtime.team import Team
from .inertia import positive_eigenvalues, serial_mat

_FLOATING_POINT_ERROR = 72  # PETSC_ERR_FP, which petsc4py does not name
_SHARED_OPTIONS = ("monitor", "converged_reason", "view", "tol", "max_it", "ncv")  # of SVD and EPS

Action = Callable[[Array], Array]


def inf_sup(
    one: Team, discretisation: Discretisation, p: Expansion, tolerance: float = 1e-3
) -> float:
    """β of F′(p) on this mesh, to which p is interpolated; 0 if F′ is singular."""
    return Jacobian(one, discretisation, discretisation.interpolate_and_lift(p)).inf_sup(tolerance)


def continuity(
    one: Team, discretisation: Discretisation, p: Expansion, tolerance: float = 1e-2
) -> float:
    """γ of F′(p) on this mesh, to which p is interpolated."""
    jacobian = Jacobian(one, discretisation, discretisation.interpolate_and_lift(p))
    return jacobian.continuity(tolerance)


class Jacobian:
    """F′(p) as `matrix` and the norm as `gram`, on the free nodes with x's index slowest.

    Test functions are measured in the same norm, until `weigh_tests` is called.
    """

    def __init__(self, one: Team, discretisation: Discretisation, p: Expansion) -> None:
        self._one, self._discretisation, self._p = one, discretisation, p
        x, section, weights = discretisation.x, discretisation.section, discretisation.norm.weights
        self.matrix = self._sparse(
            Assembler(discretisation).jacobian(rows_of(p), slice(0, x.cells))
        )
        mass = x.unit_entries(0)
        gram = np.outer(weights[0] * mass + weights[1] * x.unit_entries(1), section.unit_entries(0))
        for order, weight in enumerate(weights[2:], start=1):
            gram += np.outer(weight * mass, section.unit_entries(order))
        self.gram = self._sparse(gram)
        if (limits := discretisation.constraints) is not None:  # held nodes are no unknowns
            kept = ~limits.mask(limits.held(p), slice(0, x.size))[x.free, section.free].ravel()
            self.matrix, self.gram = (each[kept][:, kept] for each in (self.matrix, self.gram))
        self._test_gram = self.gram

    def weigh_tests(self) -> float:
        """Weigh their norm at each Gauss point by ∂F_1/∂u_1, and return the least such weight."""
        discretisation = self._discretisation
        weight = Sampler(discretisation.domain, self._p)(discretisation.form.jacobian)[1, 1]
        entries = {(k, k): each * weight for k, each in enumerate(discretisation.norm.weights)}
        self._test_gram = self._sparse(
            discretisation.section.assemble_entries(section_terms(discretisation.x, entries)).T
        )
        return float(weight.min())

    def solve(self, load: Array) -> Array:
        """J⁻¹ times a vector (unknowns,); not finite if J is singular."""
        return self._inverse(load)

    def norm(self, vector: Array) -> float:
        """‖v‖ from its free nodal values (unknowns,)."""
        return float(np.sqrt(abs(vector @ (self.gram @ vector))))

    def inf_sup(self, tolerance: float) -> float:
        """β as Lanczos' method finds it, which is too large if anything."""
        solve, gram = self._inverse, self._test_gram
        return self._largest(lambda r: solve(gram @ solve(r, transposed=True)), tolerance) ** -0.5

    def proved_inf_sup(self, margins: tuple[float, ...] = (0.99, 0.9, 0.5)) -> float:
        """A lower bound of β, or 0. A small residual alone may belong to the next eigenvalue.

        So the `margins` are tried in turn, as shares of what Lanczos' method finds.
        """
        found = self.inf_sup((1 - margins[0]) / 3)
        return next((s * found for s in margins if found and self._is_above(s * found)), 0.0)

    def continuity(self, tolerance: float) -> float:
        """γ."""
        solve, matrix = _factorised(self.gram), self.matrix
        return self._largest(lambda r: solve(matrix.T @ solve(matrix @ solve(r))), tolerance) ** 0.5

    def _is_above(self, level: float) -> bool:
        """Whether all singular values σ exceed the level, by Sylvester's law of inertia.

        The pencil of [[0, J], [Jᵀ, 0]] and the two norms has the eigenvalues ±σ. Here it is scaled
        and turned by 45°, which puts J's symmetric part on the diagonal, for safe pivots.
        """
        grams, unit = (self._test_gram, self.gram), sparse.identity(self.gram.shape[0])
        pencil = sparse.bmat([[-level * grams[0], self.matrix], [self.matrix.T, -level * grams[1]]])
        scale = sparse.diags(np.concatenate([each.diagonal() ** -0.5 for each in grams]))
        turn = scale @ sparse.bmat([[unit, unit], [unit, -unit]])
        turned = turn.T @ pencil @ turn
        return positive_eigenvalues(((turned + turned.T) / 2).tocsr()) == self.gram.shape[0]

    @cached_property
    def _inverse(self) -> SparseLU:
        return _factorised(self.matrix)

    @cached_property
    def _layout(self) -> Any:
        """The pattern, whose values are 1 + the place of each entry among the assembler's."""
        spaces = self._discretisation.x, self._discretisation.section
        counts = [each.nonzeros for each in spaces]
        along, across = (
            each.matrix(np.arange(1.0, count + 1))[each.free][:, each.free].tocoo()
            for each, count in zip(spaces, counts, strict=True)
        )
        places, rows, columns = (
            np.add.outer(first * stride, second).ravel()
            for first, stride, second in (
                (along.data - 1, counts[1], across.data),
                (along.row.astype(int), across.shape[0], across.row),
                (along.col.astype(int), across.shape[0], across.col),
            )
        )
        return sparse.csr_matrix((places, (rows, columns)))

    def _sparse(self, entries: Array) -> Any:
        layout = self._layout
        values = entries.ravel()[layout.data.astype(int) - 1]
        return sparse.csr_matrix((values, layout.indices, layout.indptr), shape=layout.shape)

    def _largest(self, action: Action, tolerance: float) -> float:
        """The largest eigenvalue of v ↦ action(Kv), from below; infinite if not found."""
        start = np.random.default_rng(0).normal(size=self.gram.shape[0])
        with np.errstate(all="ignore"), Scope() as scope:
            unit = self.norm(action(self.gram @ start)) / self.norm(start)
            if not 0 < unit < np.inf:
                return np.inf
            vector = self._eigenvector(scope, _Inverse(lambda load: action(load) / unit), tolerance)
            value = self.norm(action(self.gram @ vector)) / self.norm(vector)
            return value if value > 0 else np.inf

    def _eigenvector(self, scope: Scope, inverse: _Inverse, tolerance: float) -> Array:
        """SLEPc's shift-and-invert at 0, whose solver is `inverse`, iterates with that times K."""
        prefix = self._one.prefix + "infsup_"
        given, as_svd = PETSc.Options().getAll(), prefix + "svd_"  # β is a singular value too
        scope.default_options(
            prefix + "eps_",
            {
                name.removeprefix(as_svd): value or ""
                for name, value in given.items()
                if name.removeprefix(as_svd) in _SHARED_OPTIONS and name.startswith(as_svd)
            },
        )
        gram = serial_mat(scope, self.gram)
        size, vector = gram.getSize()[0], scope.own(gram.createVecRight())
        if size == 1:
            return np.ones(1)
        solver = scope.own(SLEPc.EPS().create(PETSc.COMM_SELF))
        placeholder = scope.own(gram.duplicate(copy=True))  # it only gives the sizes
        solver.setOperators(placeholder, gram)
        solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        solver.setTarget(0.0)
        solver.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
        solver.setTolerances(tolerance)
        solver.setPurify(False)
        transform = scope.own(solver.getST())
        transform.setType(SLEPc.ST.Type.SINVERT)
        linear = scope.own(transform.getKSP())
        linear.setType(PETSc.KSP.Type.PREONLY)
        preconditioner = scope.own(linear.getPC())
        preconditioner.setType(PETSc.PC.Type.PYTHON)
        preconditioner.setPythonContext(inverse)
        apply_options(solver, prefix)
        try:
            solver.solve()
        except PETSc.Error as error:
            if error.ierr != _FLOATING_POINT_ERROR and inverse.is_finite:
                raise refused_options(error, prefix) from None
            return np.full(size, np.nan)
        if not (solver.getConverged() and inverse.is_finite):
            return np.full(size, np.nan)
        solver.getEigenvector(0, vector)
        return vector.array_r.copy()


def _factorised(matrix: Any) -> SparseLU:
    return SparseLU(matrix.indptr, matrix.indices, matrix.data)


class _Inverse:
    """The context of a Python PC. It hides overflow from SLEPc, and remembers it."""

    def __init__(self, action: Action) -> None:
        self._action, self.is_finite = action, True

    def apply(self, _preconditioner: Any, load: Any, image: Any) -> None:
        values = self._action(load.array_r)
        self.is_finite = self.is_finite and bool(np.isfinite(values).all())
        image.array[:] = values if self.is_finite else load.array_r
