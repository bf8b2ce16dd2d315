"""One Q1 solve with DOLFINx, for scripts/benchmark. Prints its figures as JSON.

    mpiexec -n 2 python scripts/benchmarks/dolfinx_peer.py PROBLEM NXxNY hypre|gamg

It gets the same equation, Gauss rule, starting values and tolerance as rbhmr_petsc.
"""

from __future__ import annotations

import json
import resource
import sys
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx_forms import compiled, newton_solver, timed, to_ufl, weak_form
from mpi4py import MPI
from peers import counts

import rbhmr_petsc as rb
from rbhmr_petsc.fem.forms.discretisation import Discretisation
from rbhmr_petsc.fem.forms.weak_form import WeakForm
from rbhmr_petsc.formulas.graph import ZERO
from rbhmr_petsc.formulas.program import evaluate
from rbhmr_petsc.runtime.team import Team
from rbhmr_petsc.solvers.start import starting_guess

TOLERANCE = 1e-4
SIDES = {"left": (0, 0), "right": (0, 1), "bottom": (1, 0), "top": (1, 1)}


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
        p.x.array[:] += np.interp(xi, space.x.node_fractions[0], along) * np.interp(
            eta, space.section.node_fractions[0], across
        )
    nodes = grid.geometry.x
    nodes[:, 0] = geometry.x0 + space.x.length * nodes[:, 0]
    nodes[:, 1] = evaluate(geometry.y, x=nodes[:, 0], eta=nodes[:, 1])

    rule = {"quadrature_degree": 3}
    form = weak_form(equation, p, ufl.dx(metadata=rule))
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
            form -= to_ufl(condition.value, p) * v * edge
    return compiled(form, p, conditions), p


def main(name: str, cells: str, preconditioner: str) -> None:
    comm = MPI.COMM_WORLD
    problem, p = build(
        Discretisation.on_mesh(WeakForm(rb.Problem.load(name)._equation), counts(cells))
    )
    newton = newton_solver(problem, preconditioner, 1e-3)
    newton.rtol = TOLERANCE
    seconds = timed(lambda: newton.solve(p))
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
