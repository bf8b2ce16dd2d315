"""One Q1 solve with DOLFINx, for scripts/benchmark. Prints its figures as JSON.

    mpiexec -n 2 python scripts/benchmarks/dolfinx_peer.py PROBLEM NXxNY hypre|gamg

It gets the same equation, Gauss rule, starting values and tolerance as rbhmr_petsc.
"""

from __future__ import annotations

import json
import operator
import resource
import sys
import time
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, mesh, nls
from mpi4py import MPI
from petsc4py import PETSc

import rbhmr_petsc as rb
from rbhmr_petsc.fem.discretisation import Discretisation
from rbhmr_petsc.fem.expansion import values_at
from rbhmr_petsc.fem.weak_form import WeakForm
from rbhmr_petsc.formulas.graph import COMPARISONS, ZERO, Node, ordered
from rbhmr_petsc.formulas.program import evaluate
from rbhmr_petsc.problem.values import parse_mesh
from rbhmr_petsc.runtime.team import Team
from rbhmr_petsc.systems.start import starting_guess

TOLERANCE = 1e-4
SIDES = {"left": (0, 0), "right": (0, 1), "bottom": (1, 0), "top": (1, 1)}
UFL = {
    "add": operator.add, "sub": operator.sub, "mul": operator.mul, "div": operator.truediv,
    "neg": operator.neg, "pow": operator.pow, "square": lambda a: a * a, "abs": abs,
    "log": ufl.ln, "min": ufl.min_value, "max": ufl.max_value,
    "where": lambda condition, a, b: ufl.conditional(ufl.ne(condition, 0), a, b),
}  # fmt: skip


def to_ufl(formula: Node, variables: dict[str, Any]) -> Any:
    """A formula without fields, in UFL."""
    done: dict[Node, Any] = {}
    for node in ordered([formula]):
        arguments = [done[each] for each in node.arguments]
        if not arguments:
            done[node] = ufl.as_ufl(node.value) if node.is_constant else variables[node.value]
        elif node.operation in COMPARISONS:
            done[node] = ufl.conditional(getattr(ufl, node.operation)(*arguments), 1.0, 0.0)
        else:
            done[node] = (UFL.get(node.operation) or getattr(ufl, node.operation))(*arguments)
    return done[formula]


def build(space: Discretisation) -> tuple[Any, Any]:
    """The nonlinear problem, and its unknown at the starting values."""
    equation, geometry = space.form.equation, space.geometry
    grid = mesh.create_unit_square(MPI.COMM_WORLD, *space.mesh, mesh.CellType.quadrilateral)
    facets = {
        side: mesh.locate_entities_boundary(grid, 1, lambda z, k=k, at=at: abs(z[k] - at) < 1e-12)
        for side, (k, at) in SIDES.items()
    }
    q1 = fem.FunctionSpace(grid, ("Lagrange", 1))
    p, v = fem.Function(q1), ufl.TestFunction(q1)
    start = starting_guess(Team(MPI.COMM_SELF), space)
    xi, eta, _ = q1.tabulate_dof_coordinates().T
    for along, across in zip(start.x.T, start.y.T, strict=True):
        p.x.array[:] += (values_at(along[:, None], xi) * values_at(across[:, None], eta))[:, 0]
    nodes = grid.geometry.x
    nodes[:, 0] = geometry.x0 + space.x.length * nodes[:, 0]
    nodes[:, 1] = evaluate(geometry.y, x=nodes[:, 0], eta=nodes[:, 1])

    x, y = ufl.SpatialCoordinate(grid)
    names = {"x": x, "y": y, "p": p, "p_x": p.dx(0), "p_y": p.dx(1)}
    flux = ufl.as_vector([to_ufl(each, names) for each in equation.flux])
    rule = {"quadrature_degree": 3}
    sink = to_ufl(equation.reaction - equation.source, names)
    form = (ufl.dot(flux, ufl.grad(v)) + sink * v) * ufl.dx(metadata=rule)
    marked = np.concatenate(list(facets.values()))
    labels = np.repeat(np.arange(4, dtype=np.int32), [len(each) for each in facets.values()])
    tags = mesh.meshtags(grid, 1, np.sort(marked), labels[np.argsort(marked)])
    conditions = []
    for label, side in enumerate(SIDES):
        condition = equation.boundary[side]
        if condition.dirichlet:
            conditions.append(
                fem.dirichletbc(p.copy(), fem.locate_dofs_topological(q1, 1, facets[side]))
            )
        elif condition.value is not ZERO:
            edge = ufl.ds(label, subdomain_data=tags, metadata=rule)
            form -= to_ufl(condition.value, names) * v * edge
    compiler = {"cffi_extra_compile_args": ["-O3", "-march=native"]}
    keyword = "jit_params" if "jit_params" in fem.form.__code__.co_varnames else "jit_options"
    return fem.petsc.NonlinearProblem(form, p, conditions, **{keyword: compiler}), p


def main(name: str, cells: str, preconditioner: str) -> None:
    comm = MPI.COMM_WORLD
    problem, p = build(
        Discretisation(WeakForm(rb.Problem.load(name)._equation), *parse_mesh(cells))
    )
    newton = nls.petsc.NewtonSolver(comm, problem)
    newton.convergence_criterion, newton.rtol, newton.atol = "incremental", TOLERANCE, 0.0
    ksp, options = newton.krylov_solver, PETSc.Options()
    for key, value in {"ksp_type": "bcgs", "ksp_rtol": 1e-3, "pc_type": preconditioner}.items():
        options[ksp.getOptionsPrefix() + key] = value
    ksp.setFromOptions()
    comm.Barrier()
    start = time.perf_counter()
    newton.solve(p)
    seconds = comm.allreduce(time.perf_counter() - start, MPI.MAX)
    energy = comm.allreduce(fem.assemble_scalar(fem.form(ufl.grad(p) ** 2 * ufl.dx)))
    figures = {
        "seconds": {"total": seconds},
        "h1_seminorm": energy**0.5,
        "max": comm.allreduce(p.x.array.max(), MPI.MAX),
        "peak_memory_mb": comm.allreduce(
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-6
        ),
    }
    if comm.rank == 0:
        print(json.dumps(figures))


if __name__ == "__main__":
    main(*sys.argv[1:])
