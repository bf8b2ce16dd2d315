"""A host SNES code that starts from the reduced solution, and saves Newton steps.

    mpiexec -n 2 python docs/examples/initial_guess.py

The host solves Bratu's problem, -Δu = λ exp(u), with its own finite differences.
"""

import numpy as np
from petsc4py import PETSc

import rbhmr_petsc as rb

CELLS, LAMBDA = 48, 6.5
dmda = PETSc.DMDA().create([CELLS + 1, CELLS + 1], stencil_width=1, comm=PETSc.COMM_WORLD)


def residual(snes, u, f):
    """Five points inside, u = 0 on the boundary."""
    (i0, i1), (j0, j1) = dmda.getRanges()
    inside = np.s_[max(i0, 1) : min(i1, CELLS), max(j0, 1) : min(j1, CELLS)]
    local = dmda.getLocalVec()
    dmda.globalToLocal(u, local)
    ghosted = dmda.getVecArray(local)

    def shifted(di, dj):
        i, j = inside
        return ghosted[i.start + di : i.stop + di, j.start + dj : j.stop + dj]

    neighbours = shifted(-1, 0) + shifted(1, 0) + shifted(0, -1) + shifted(0, 1)
    u.copy(f)
    dmda.getVecArray(f)[inside] = (
        4 * shifted(0, 0) - neighbours - LAMBDA * np.exp(shifted(0, 0)) / CELLS**2
    )
    dmda.restoreLocalVec(local)


def host_solve(u, label):
    snes = PETSc.SNES().create(dmda.getComm())
    snes.setOptionsPrefix("host_")
    snes.setDM(dmda)  # PETSc then finds the Jacobian by colouring
    snes.setFunction(residual, dmda.createGlobalVec())
    snes.setTolerances(rtol=0, atol=1e-9, stol=0)
    snes.setFromOptions()
    snes.solve(None, u)
    if snes.getConvergedReason() <= 0:
        raise RuntimeError("the host's Newton iteration diverged")
    PETSc.Sys.Print(f"{label}: {snes.getIterationNumber()} Newton steps, max {u.max()[1]:.8f}")
    snes.destroy()
    u.destroy()


host_solve(dmda.createGlobalVec(), "from zero")

solution = rb.solve(
    "bratu", set={"lam": LAMBDA}, mesh=(CELLS, CELLS), comm=dmda.getComm(), options_prefix="guess_"
)
host_solve(solution.to_vec(dmda), "from the reduced solution")
