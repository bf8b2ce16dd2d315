"""An equation in UFL, and the Newton solver that both DOLFINx peers use."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import ufl
from dolfinx import fem, nls
from mpi4py import MPI
from peers import ARITHMETIC, STATE, translate
from petsc4py import PETSc

from rbhmr_petsc.formulas.graph import COMPARISONS, OPERATIONS, Node


def _comparison(name: str) -> Callable[[Any, Any], Any]:
    return lambda a, b: ufl.conditional(getattr(ufl, name)(a, b), 1.0, 0.0)


UFL = {
    **{name: getattr(ufl, name) for name in OPERATIONS if hasattr(ufl, name)},
    **{name: _comparison(name) for name in COMPARISONS},
    **ARITHMETIC,
    "constant": ufl.as_ufl,
    "abs": abs,
    "log": ufl.ln,
    "min": ufl.min_value,
    "max": ufl.max_value,
    "where": lambda condition, a, b: ufl.conditional(ufl.ne(condition, 0), a, b),
}


def to_ufl(formula: Node, p: Any) -> Any:
    """A formula in the coordinates, p and its derivatives."""
    names = dict(zip("xyz", ufl.SpatialCoordinate(p.function_space.mesh), strict=False))
    return translate(formula, names | dict(zip(STATE, [p, *ufl.grad(p)], strict=False)), UFL)


def weak_form(equation: Any, p: Any, measure: Any) -> Any:
    """The residual, without the flux sides."""
    v = ufl.TestFunction(p.function_space)
    flux = ufl.as_vector([to_ufl(each, p) for each in equation.flux])
    sink = to_ufl(equation.reaction - equation.source, p)
    return (ufl.dot(flux, ufl.grad(v)) + sink * v) * measure


def compiled(form: Any, p: Any, conditions: list[Any]) -> Any:
    """The nonlinear problem, compiled for this processor."""
    compiler = {"cffi_extra_compile_args": ["-O3", "-march=native"], "timeout": 600}
    keyword = "jit_params" if "jit_params" in fem.form.__code__.co_varnames else "jit_options"
    return fem.petsc.NonlinearProblem(form, p, conditions, **{keyword: compiler})


def newton_solver(problem: Any, multigrid: str, krylov_rtol: float) -> Any:
    """Newton's method with BiCGStab and algebraic multigrid, which stops on the step's size."""
    newton = nls.petsc.NewtonSolver(MPI.COMM_WORLD, problem)
    newton.convergence_criterion, newton.atol = "incremental", 0.0
    ksp, options = newton.krylov_solver, PETSc.Options()
    for key, value in {"ksp_type": "bcgs", "ksp_rtol": krylov_rtol, "pc_type": multigrid}.items():
        options[ksp.getOptionsPrefix() + key] = value
    ksp.setFromOptions()
    return newton


def timed(work: Callable[[], object]) -> float:
    """The seconds that the slowest rank takes."""
    MPI.COMM_WORLD.Barrier()
    start = time.perf_counter()
    work()
    return MPI.COMM_WORLD.allreduce(time.perf_counter() - start, MPI.MAX)
