"""One solve with NGSolve on a rectangle, for scripts/benchmark. Prints its figures as JSON.

    python scripts/benchmarks/ngsolve_peer.py PROBLEM NXxNY DEGREE ACCURACY THREADS VALUES.npz

It condenses the cells' inner unknowns, factorises the rest, and starts from its own solution of
degree 1. The time covers both Newton solves, and leaves out the mesh and the forms.
"""

from __future__ import annotations

import json
import sys
import time
from typing import Any

import ngsolve as ng
import numpy as np
from ngsolve.meshes import MakeStructured2DMesh
from peers import ARITHMETIC, STATE, counts, last_step, translate
from true_error import lobatto_nodes

import rbhmr_petsc as rb
from rbhmr_petsc.formulas.derivatives import derivative
from rbhmr_petsc.formulas.graph import ZERO, Node

MOST_STEPS = 50
OPERATIONS = {
    **ARITHMETIC,
    **{name: getattr(ng, name) for name in ("sqrt", "exp", "log", "sin", "cos", "sinh", "cosh")},
    "constant": ng.CF,
    "tanh": lambda a: 1 - 2 / (ng.exp(2 * a) + 1),
    "abs": lambda a: ng.IfPos(a, a, -a),
    "where": ng.IfPos,
    "min": lambda a, b: ng.IfPos(a - b, b, a),
    "max": lambda a, b: ng.IfPos(a - b, a, b),
    "lt": lambda a, b: ng.IfPos(b - a, 1, 0),
    "le": lambda a, b: ng.IfPos(a - b, 0, 1),
}


class Newton:
    """The equation at one degree, with its unknown `p`."""

    def __init__(self, equation: Any, mesh: Any, degree: int) -> None:
        if not all(condition.dirichlet for condition in equation.boundary.values()):
            raise SystemExit("this peer serves Dirichlet problems only")
        self.space = ng.H1(mesh, order=degree, dirichlet=".*")
        self.p = p = ng.GridFunction(self.space)
        trial, test = ([each, *ng.grad(each)] for each in self.space.TnT())
        names = {"x": ng.x, "y": ng.y, **dict(zip(STATE, [p, *ng.grad(p)], strict=False))}

        def stated(formula: Node) -> Any:
            return translate(formula, names, OPERATIONS)

        terms = list(zip([equation.reaction - equation.source, *equation.flux], test, strict=True))
        self.residual = ng.LinearForm(self.space)
        self.residual += sum(stated(f) * v for f, v in terms if f is not ZERO).Compile() * ng.dx
        self.jacobian = ng.BilinearForm(self.space, condense=degree > 1)
        slopes = [
            (derivative(f, name), u * v)
            for f, v in terms
            for name, u in zip(STATE, trial, strict=False)
        ]
        self.jacobian += sum(stated(f) * uv for f, uv in slopes if f is not ZERO).Compile() * ng.dx
        u, v = self.space.TnT()
        self.energy = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx, nonassemble=True)
        data = {side: stated(each.value) for side, each in equation.boundary.items()}
        self.data = mesh.BoundaryCF(data)

    def start_from(self, guess: Any) -> None:
        """The guess inside, and the Dirichlet data on the boundary."""
        self.p.Set(self.data, ng.BND)
        inside = ng.GridFunction(self.space)
        inside.Set(guess, dual=True)
        self.p.vec.data += ng.Projector(self.space.FreeDofs(), True) * inside.vec

    def solve(self, tolerance: float) -> None:
        """Newton's method, with steps halved until the residual falls."""
        size = self._residual_norm()
        for _ in range(MOST_STEPS):
            step = self._step()
            self.p.vec.data -= step
            if self._seminorm(step) <= tolerance * self._seminorm(self.p.vec):
                return
            share = 1.0
            while not (new := self._residual_norm()) < size and share > 1e-3:
                share /= 2
                self.p.vec.data += share * step
            size = new
        raise SystemExit("Newton's method does not converge")

    def _step(self) -> Any:
        form, load = self.jacobian.Assemble(), self.residual.vec
        step = load.CreateVector()
        inverse = form.mat.Inverse(self.space.FreeDofs(form.condense), inverse="umfpack")
        if form.condense:
            load.data += form.harmonic_extension_trans * load
        step.data = inverse * load
        if form.condense:
            step.data += form.harmonic_extension * step
            step.data += form.inner_solve * load
        return step

    def _residual_norm(self) -> float:
        free = ng.Projector(self.space.FreeDofs(), True)
        return ng.Norm((free * self.residual.Assemble().vec).Evaluate())

    def _seminorm(self, vector: Any) -> float:
        image = vector.CreateVector()
        self.energy.Apply(vector, image)
        return abs(ng.InnerProduct(vector, image)) ** 0.5


def main(name: str, cells: str, degree: str, accuracy: str, threads: str, path: str) -> None:
    equation = rb.Problem.load(name)._equation
    box = equation.geometry
    if not (box.dimension == 2 and box.lower.is_constant and box.upper.is_constant):
        raise SystemExit("this peer serves rectangles only")
    (x0, x1), (y0, y1) = ends = (box.x0, box.x1), (box.lower.value, box.upper.value)
    mesh = MakeStructured2DMesh(
        True, *counts(cells), mapping=lambda s, t: (x0 + s * (x1 - x0), y0 + t * (y1 - y0))
    )
    ng.SetNumThreads(int(threads))
    ng.SetHeapSize(10**8)
    first, last = (Newton(equation, mesh, order) for order in (1, int(degree)))
    with ng.TaskManager():
        start = time.perf_counter()
        first.start_from(
            ng.CF(ng.Integrate(first.data, mesh, ng.BND) / (2 * np.ptp(ends, 1).sum()))
        )
        first.solve(last_step(1e-2))
        last.start_from(first.p)
        last.solve(last_step(float(accuracy)))
        seconds = time.perf_counter() - start
        x, y = (
            lobatto_nodes(np.linspace(*span, count + 1), int(degree))
            for span, count in zip(ends, counts(cells), strict=True)
        )
        values = last.p(mesh(np.repeat(x, len(y)), np.tile(y, len(x)))).reshape(len(x), len(y))
    np.savez(path, x, y, values=values)
    print(json.dumps({"seconds": {"total": seconds}, "unknowns": last.space.ndof}))


if __name__ == "__main__":
    main(*sys.argv[1:])
