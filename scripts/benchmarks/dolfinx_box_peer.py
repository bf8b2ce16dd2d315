"""One solve of any degree with DOLFINx in a 3D box, for scripts/benchmark. Prints JSON.

    mpiexec -n 2 python scripts/benchmarks/dolfinx_box_peer.py \
        PROBLEM NXxNYxNZ DEGREE ACCURACY hypre|gamg VALUES.npz

It starts from its own solution of degree 1. The time covers both Newton solves, and leaves out
the mesh, the compilation of the forms and the matrices' patterns.
"""

from __future__ import annotations

import json
import sys
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx_forms import compiled, newton_solver, timed, weak_form
from mpi4py import MPI
from peers import counts, last_step
from true_error import lobatto_nodes

import rbhmr_petsc as rb
from rbhmr_petsc.formulas.program import evaluate

KRYLOV_RTOL = 1e-2  # two such Newton steps from degree 1 are below any error a 3D mesh reaches


def build(equation: Any, grid: Any, degree: int) -> tuple[Any, Any]:
    """The nonlinear problem, with K + 1 Gauss points a direction, and its unknown."""
    space = fem.FunctionSpace(grid, ("Lagrange", degree))
    p, data = fem.Function(space), fem.Function(space)
    values = {each.value if each.dirichlet else None for each in equation.boundary.values()}
    if len(values) > 1 or None in values:
        raise SystemExit("this peer needs one Dirichlet formula for all sides")
    [formula] = values
    data.interpolate(lambda at: evaluate(formula, x=at[0], y=at[1], z=at[2]))
    facets = mesh.locate_entities_boundary(grid, 2, lambda at: np.ones(at.shape[1], bool))
    condition = fem.dirichletbc(data, fem.locate_dofs_topological(space, 2, facets))
    if equation.initial is not None:
        p.interpolate(lambda at: evaluate(equation.initial, x=at[0], y=at[1], z=at[2]))
    form = weak_form(equation, p, ufl.dx(metadata={"quadrature_degree": 2 * degree + 1}))
    return compiled(form, p, [condition]), p


def main(name: str, cells: str, degree: str, accuracy: str, multigrid: str, path: str) -> None:
    comm, equation = MPI.COMM_WORLD, rb.Problem.load(name)._equation
    box = equation.geometry
    walls = [box.lower, box.upper, box.z_walls.lower, box.z_walls.upper]
    if not all(wall.is_constant for wall in walls):
        raise SystemExit("this peer serves straight boxes only")
    ends = np.reshape([box.x0, box.x1, *(wall.value for wall in walls)], (3, 2))
    grid = mesh.create_box(comm, list(ends.T), counts(cells), mesh.CellType.hexahedron)
    (coarse, start), (fine, p) = (build(equation, grid, order) for order in (1, int(degree)))
    first, last = (newton_solver(each, multigrid, KRYLOV_RTOL) for each in (coarse, fine))
    first.rtol, last.rtol, last.max_it = last_step(1e-2), 0.0, 1
    last.error_on_nonconvergence = False

    def solve() -> None:
        first.solve(start)
        p.interpolate(start)
        for _ in range(first.max_it):
            before = p.vector.copy()
            last.solve(p)
            if (p.vector - before).norm() <= last_step(float(accuracy)) * p.vector.norm():
                return
        raise SystemExit("Newton's method does not converge")

    seconds = timed(solve)
    owned = p.vector.getLocalSize()
    parts = comm.gather((p.function_space.tabulate_dof_coordinates()[:owned], p.x.array[:owned]))
    if comm.rank == 0:
        places, nodal = (np.concatenate(each) for each in zip(*parts, strict=True))
        axes = [
            lobatto_nodes(np.linspace(*span, count + 1), int(degree))
            for span, count in zip(ends, counts(cells), strict=True)
        ]
        index = [
            np.searchsorted((a[1:] + a[:-1]) / 2, at) for a, at in zip(axes, places.T, strict=True)
        ]
        values = np.full([len(axis) for axis in axes], np.nan)
        values[tuple(index)] = nodal
        np.savez(path, *axes, values=values)
        print(json.dumps({"seconds": {"total": seconds}, "unknowns": values.size}))


if __name__ == "__main__":
    main(*sys.argv[1:])
