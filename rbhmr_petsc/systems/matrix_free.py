"""The full system of a high degree, whose Jacobian is a shell matrix."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..errors import LinearFailure, OutOfMemory
from ..fem.forms.assembly import NodalRows
from ..fem.forms.kirchhoff import Coefficients, factor
from ..fem.forms.linearisation import Linearisation
from ..fem.forms.weak_form import STATE
from ..formulas.graph import ONE
from ..runtime.memory import BYTES, fits
from ..runtime.petsc_objects import Scope
from .full import FullSystem
from .low_order import LowOrderCycle, LowOrderMatrix
from .preconditioners import LOW_ORDER, SEPARABLE, Preconditioner
from .separable import NEARLY_SEPARABLE, SeparableFit

_OUTDATED = 1.5  # a preconditioner is kept until a coefficient has changed by this factor


class MatrixFreeSystem(FullSystem):
    """`preconditioner` turns from `SEPARABLE` to `LOW_ORDER` where the first does not suit."""

    is_inexact = True
    _ksp: Any = None
    _p: NodalRows | None = None
    _is_final = False  # whether the preconditioner suits every state

    def _create_matrix(self) -> Any:
        self._inverse: Callable[[Array], Array] | None = None
        self._inverse_scope = self.scope.enter_context(Scope())
        self._jacobian: Linearisation | None = None
        self._coefficients = np.zeros(0)
        self._known: list[tuple[Array, Array]] = []
        self.scope.callback(self._release)
        shell = _Shell(self, self._product)
        return PETSc.Mat().createPython((self.sizes,) * 2, shell, self.team.comm).setUp()

    def set_shift(self, shift: float) -> None:
        if shift != self.shift:
            self._p, self._is_final = None, False
        super().set_shift(shift)

    def linearise(self, x: Any) -> None:
        """The Jacobian's coefficients are left to its first product, which may never come."""
        discretisation = self.discretisation
        if self._p is None or not discretisation.form.is_linear:
            self._p, self._jacobian = self._whole(self.local_rows(x)), None
        s = factor(discretisation.form.jacobian)
        nodal = (
            []
            if s.formulas[0] is ONE
            else [self._p(self._owned_nodes)[:, discretisation.section.free]]
        )
        self._factor = s.compact({}, nodal)[0]
        self.team.checkpoint()
        self.matrix.assemble()
        if self._is_final:
            return
        coefficients = Coefficients(self._assembler, self._p, self.strip.share)
        if self.preconditioner.name == SEPARABLE and not self._update_separable(coefficients):
            given, self.preconditioner = self.preconditioner, Preconditioner(LOW_ORDER)
            self._inverse, self.is_nearly_solved = None, False
            if self._ksp is not None and self._ksp.max_it == given.most_steps:  # not the user's
                self._ksp.max_it = self.preconditioner.most_steps
        if self.preconditioner.name == LOW_ORDER:
            self._update_low_order(coefficients)
        self._is_final = coefficients.constant

    def configure(self, ksp: Any) -> None:
        ksp.setTolerances(atol=0.0, max_it=self.preconditioner.most_steps)
        self.has_near_inverse, self._ksp = True, ksp
        self._measure_true_residual(ksp)

    def reconfigure(self, ksp: Any) -> None:
        """The user's options for the preconditioner go to the multigrid cycle inside the shell."""
        pc = self.scope.own(ksp.getPC())
        pc.setType(PETSc.PC.Type.PYTHON)
        pc.setPythonContext(_Shell(self, self._precondition))

    def view(self, viewer: Any) -> None:
        """For -ksp_view."""
        viewer.printfASCII(f"  sum factorisation, with the {self.preconditioner.name} operator\n")
        if isinstance(self._inverse, LowOrderCycle):
            self._inverse.pc.view(viewer)

    def _release(self) -> None:
        """PETSc's references form a cycle, which would keep the arrays until a collection."""
        self._p = self._jacobian = self._inverse = None
        self._known = []

    def _update_separable(self, coefficients: Coefficients) -> bool:
        # No separable operator has single nodes that are held, or pinned by a spring.
        if self.held_unknowns is not None or self.discretisation.form.equation.spring is not None:
            return False
        fit = SeparableFit(self.team, coefficients)
        contrast = self.team.broadcast(fit.contrast)
        # A close fit's own solution is often enough, and half a step of BiCGStab shows that.
        self.is_nearly_solved = contrast <= _OUTDATED
        if self._ksp is not None and self._ksp.getType() == PETSc.KSP.Type.BCGS:
            self._ksp.setInitialGuessKnoll(self.is_nearly_solved)
        if not contrast <= NEARLY_SEPARABLE:
            return False
        if self._is_outdated(fit.values):
            try:
                with self.team.together():
                    self._inverse = fit.inverse()
            except LinearFailure:
                return False
        return self._inverse is not None

    def _update_low_order(self, coefficients: Coefficients) -> None:
        if self._inverse is None:
            self._require(BYTES.point, BYTES.low_order, "multigrid")
        matrix = LowOrderMatrix(self, coefficients)
        if self.team.max(not (np.isfinite(matrix.values).all() and (matrix.values > 0).all())):
            raise LinearFailure("the Jacobian is singular or not finite")
        if self._is_outdated(matrix.values):
            self._inverse_scope.close()
            self._inverse = LowOrderCycle(self, self._inverse_scope, matrix)

    def _require(self, a_point: int, a_node: int, what: str) -> None:
        """The forecast before the solve did not know that so many more bytes would be needed."""
        needed = a_point * math.prod(self.discretisation.shape) + a_node * self.discretisation.size
        if not fits(self.team, needed):
            raise OutOfMemory(
                f"{what} would need {needed / 1e9:.1f} GB of memory, more than is left"
            )

    def _is_outdated(self, coefficients: Array) -> bool:
        old = self._coefficients
        has_changed = self._inverse is None or old.shape != coefficients.shape
        has_changed = has_changed or bool(
            (
                np.abs(coefficients - old) > (_OUTDATED - 1) * np.fmin(abs(old), abs(coefficients))
            ).any()
        )
        if has_changed := bool(self.team.max(has_changed)):
            self._coefficients, self._known = coefficients, []
        return has_changed

    def _product(self, vector: Any) -> Array:
        if self._jacobian is None:
            assert self._p is not None
            self._count_points()
            entries = self.discretisation.form.jacobian.formulas.values()
            self._require(
                8 * sum(not each.variables.isdisjoint(STATE) for each in set(entries)),
                0,
                "the Jacobian",
            )
            self._jacobian = Linearisation(self._assembler, self._p, self.strip.share)
        section, run = self.discretisation.section, self.discretisation.x.part(self.strip.share)
        nodal = np.full((run.size, section.size), 0.0)
        nodal[:, section.free] = self.local_rows(vector)[: run.size]
        return self._equations(self._jacobian(nodal))

    def _precondition(self, vector: Any) -> Array:
        """Newton's method and the Krylov solver each begin with the same load, so two are kept."""
        assert self._inverse is not None
        load = vector.array_r.reshape(-1, self.width)
        if not self.team.max(load.any()):  # as after a solve that took no step
            return load
        matches = self.team.min([np.array_equal(load, each) for each, _ in self._known] + [True])
        if (index := int(np.argmax(matches))) == len(self._known):
            self._known = [*self._known[-1:], (load.copy(), self._inverse(load))]
            index = -1
        return self._known[index][1] / self._factor


class _Shell:
    """A linear map as PETSc's Mat and PC call it. An exception must not unwind through PETSc."""

    def __init__(self, system: MatrixFreeSystem, rows: Callable[[Any], Array]) -> None:
        self._system, self._rows = system, rows

    def mult(self, _owner: Any, vector: Any, out: Any) -> None:
        def compute() -> None:
            out.array[:] = self._rows(vector).ravel()

        if not self._system.guarded(compute):
            out.set(np.inf)

    apply = mult

    def view(self, owner: Any, viewer: Any) -> None:
        if isinstance(owner, PETSc.PC) and viewer.getType() == PETSc.Viewer.Type.ASCII:
            self._system.view(viewer)
