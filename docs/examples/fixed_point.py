"""A fixed-point coupling: the host supplies the source, and each solve reuses the last one's bases.

    mpiexec -n 2 python docs/examples/fixed_point.py

The host's physics is a heat release that falls as the temperature p rises.
"""

import numpy as np
from petsc4py import PETSc

import rbhmr_petsc as rb

MESH = (60, 30)
dmda = PETSc.DMDA().create([cells + 1 for cells in MESH], comm=PETSc.COMM_WORLD)
temperature, heat = dmda.createGlobalVec(), dmda.createGlobalVec()


def host_step():
    heat.setArray(4 * np.exp(-temperature.getArray(readonly=True)))


solution = None
for step in range(1, 31):
    host_step()
    problem = rb.Problem(
        x=(0, 2), y=(0, 1), diffusivity="1 + p^2", source="heat", fields={"heat": (dmda, heat)}
    )
    solution = rb.solve(problem, mesh=MESH, basis=solution, no_bound=True, comm=dmda.getComm())

    previous, temperature = temperature, solution.to_vec(dmda)
    previous.axpy(-1, temperature)
    change = previous.norm() / temperature.norm()
    previous.destroy()
    PETSc.Sys.Print(f"step {step}: {solution.report['modes']} modes, change {change:.1e}")
    if change < 2e-4:
        break
else:
    raise RuntimeError("the coupling did not settle")

PETSc.Sys.Print(f"temperature at the centre: {solution(1.0, 0.5):.6f}")
