"""A plain full solver that assembles no high-order matrix: CASE [--check] [--newton-error].

It runs on one core, on a mesh made by hand, and shares no numerical code with the package.
It prints JSON, in which `seconds` is the CPU time of a solve of degree 2 and then the true one.
Each flag adds a relative H¹ distance: `error`, from the solution of two degrees more, and
`newton_error`, from the converged solution on the same mesh.
"""

from __future__ import annotations

import json
import sys
import time
from typing import Any

import numpy as np
from peer_cases import CASES, Case
from peer_grid import Grid, kronecker_back
from peer_preconditioners import FastDiagonalisation, low_order_matrix, use_boomeramg
from petsc4py import PETSc

from rbhmr_petsc.arrays import Array

LINEAR_TOLERANCE = 3e-2
CONTRACTION = 0.05  # what a Newton step is taken to leave of the error
START_TOLERANCE = 3e-3
MOST_STEPS = 40


class Newton:
    """Inexact Newton steps by GMRES. It is also the context of the Jacobian's shell Mat."""

    def __init__(self, case: Case, degree: int) -> None:
        self.case, self.grid, self.products = case, Grid(case.edges, degree), 0

    def mult(self, _: Any, direction: Any, result: Any) -> None:
        self.products += 1
        value, flux = self.grid.at_points(direction.array_r.reshape(self.grid.shape))
        for component, drift in zip(flux, self._drift, strict=True):
            component *= self._diffusion
            component += drift * value
        result.array[:] = self.grid.divergence(flux).ravel()

    def solve(self, p: Array, tolerance: float) -> Array:
        """The solution, from the start p."""
        grid, case = self.grid, self.case
        jacobian = PETSc.Mat().createPython(p.size, self).setUp()
        step, residual = jacobian.createVecs()
        gmres = PETSc.KSP().create()
        gmres.setOperators(jacobian)
        gmres.setTolerances(rtol=LINEAR_TOLERANCE)
        load = kronecker_back(grid.values, grid.weights * case.source(grid.points))
        value, gradient = grid.at_points(p)
        for count in range(MOST_STEPS):
            d, derivative = case.law(grid.points, value)
            if case.nearly_separable:
                gmres.pc.setType("python")
                gmres.pc.setPythonContext(FastDiagonalisation(grid, d))
            elif count == 0:
                gmres.setOperators(jacobian, low_order_matrix(grid, d))
                use_boomeramg(gmres.pc)
            self._diffusion, derivative = grid.weights * d, grid.weights * derivative
            self._drift = [derivative * each for each in gradient]
            flux = [self._diffusion * each for each in gradient]
            residual.array[:] = (load - grid.divergence(flux)).ravel()
            gmres.solve(residual, step)
            if gmres.getConvergedReason() < 0:
                break
            p, before = p + step.array_r.reshape(p.shape), gradient
            value, gradient = grid.at_points(p)
            change = grid.seminorm([*map(np.subtract, gradient, before)])
            if CONTRACTION * change < tolerance * grid.seminorm(gradient):
                return p
        sys.exit("error: the peer did not converge")

    def seminorm(self, p: Array) -> float:
        return self.grid.seminorm(self.grid.at_points(p)[1])


def main(name: str, *flags: str) -> None:
    case = CASES[name]
    low, high = Newton(case, 2), Newton(case, case.degree)
    start = time.process_time()
    guess = low.solve(np.zeros(low.grid.shape), START_TOLERANCE)
    p = high.solve(low.grid.interpolated(guess, high.grid), case.tolerance)
    report = {"seconds": time.process_time() - start, "unknowns": p.size}
    report |= {"products": high.products, "h1_seminorm": (size := high.seminorm(p))}
    if "--newton-error" in flags:
        report["newton_error"] = high.seminorm(high.solve(p, case.tolerance / 1e3) - p) / size
    if "--check" in flags:
        richer = Newton(case, case.degree + 2)
        p = high.grid.interpolated(p, richer.grid)
        report["error"] = richer.seminorm(richer.solve(p, case.tolerance / 10) - p) / size
    print(json.dumps(report))


if __name__ == "__main__":
    main(*sys.argv[1:])
