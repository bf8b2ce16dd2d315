"""The full solver's Krylov steps, as the mesh, the degree and the grading change."""

import numpy as np
import pytest
from mpi4py import MPI

import rbhmr_petsc as rb
from rbhmr_petsc.fem.forms.discretisation import Discretisation
from rbhmr_petsc.fem.forms.weak_form import WeakForm
from rbhmr_petsc.fem.norms.physical import h1_seminorm
from rbhmr_petsc.runtime.petsc_objects import Scope
from rbhmr_petsc.runtime.team import Team
from rbhmr_petsc.solvers import full_newton
from rbhmr_petsc.solvers.nested import coarse_solution
from rbhmr_petsc.solvers.newton import Newton
from rbhmr_petsc.systems.assembled import AssembledSystem
from rbhmr_petsc.systems.matrix_free import MatrixFreeSystem
from rbhmr_petsc.systems.preconditioners import (
    ALGEBRAIC,
    ILU,
    LOW_ORDER,
    SEPARABLE,
    SOR,
    Preconditioner,
)

BAR = {"x": (0, 4), "y": (0, 1), "z": (0, 1), "source": 1}
COOLED = {"top": {"neumann": "-30*p"}, "left": {"neumann": "1 - 5*p"}, "back": {"neumann": 0}}
PROBLEMS = {
    "layers": BAR | {"diffusivity": "exp(3*p)*where(x < 2, 1e4, 1)*where(z < 0.5, 1, 50)"},
    "cooled": BAR | {"diffusivity": "1 + x", "reaction": "20*p", "boundary": COOLED},
    "flow": BAR | {"diffusivity": 1, "reaction": "300*y*(1 - y)*p_x"},
    "stiff lens": BAR | {"diffusivity": "(1 + p^2)*(1 + 1e6*box(1, 2, 0.25, 0.5, 0.5, 0.75))"},
    "soft lens": BAR | {"diffusivity": "1 - 0.999*box(1, 2, 0.25, 0.5, 0.5, 0.75)"},
    "cross flow": BAR | {"diffusivity": 1, "reaction": "20*(p_y - p_z) + 30*p_x"},
}
# The preconditioner, the most steps, the problem, and its (mesh, degree, graded axes).
SERIES = {
    "mesh": (ILU, 3, "three-sources", [((60, 30), 1, ""), ((301, 149), 1, "")]),
    "flat cells": (ILU, 6, "radiating-fin", [((100, 20), 1, "xy"), ((12, 6), 6, "xy")]),
    "linear, curved": (ALGEBRAIC, 15, "wavy-channel", [((60, 30), 1, ""), ((160, 40), 1, "xy")]),
    "linear box": (ILU, 4, "duct-sources", [((16, 12, 12), 1, ""), ((16, 12, 12), 1, "xyz")]),
    "box": (SEPARABLE, 3, "duct-sources", [((8, 4, 4), 3, "xyz"), ((10, 5, 5), 6, "")]),
    "long": (SEPARABLE, 3, "three-sources", [((400, 5), 4, ""), ((20, 10), 6, "xy")]),
    "layers": (SEPARABLE, 3, "layers", [((8, 2, 2), 3, ""), ((8, 2, 2), 6, "")]),
    "cooled": (SEPARABLE, 6, "cooled", [((6, 3, 3), 3, ""), ((6, 3, 3), 6, "")]),
    "flow": (SEPARABLE, 12, "flow", [((8, 3, 3), 3, ""), ((8, 3, 3), 6, "")]),
    "curved": (SEPARABLE, 8, "wavy-channel", [((30, 16), 3, "xy"), ((16, 8), 6, "xy")]),
    "triangles": (SEPARABLE, 6, "radiating-beam", [((8, 1), 2, "x"), ((6, 1), 5, "")]),
    "stiff lens": (LOW_ORDER, 15, "stiff lens", [((8, 4, 4), 2, ""), ((8, 4, 4), 5, "")]),
    "soft lens": (LOW_ORDER, 20, "soft lens", [((8, 4, 4), 2, ""), ((8, 4, 4), 5, "")]),
    "cross flow": (LOW_ORDER, 20, "cross flow", [((8, 4, 4), 2, ""), ((8, 4, 4), 4, "")]),
    "low-order triangles": (LOW_ORDER, 20, "radiating-beam", [((8, 1), 2, ""), ((6, 1), 4, "")]),
}


def graded(cells):
    """Half of the cells shrink towards 0, down to about 1e-7."""
    half = cells // 2
    widths = np.r_[np.geomspace(1e-7, 1 / half, half), np.full(cells - half, 1 / half)]
    return np.r_[0, widths.cumsum()[:-1] / widths.sum(), 1]


def posed(team, name, mesh, degree, axes):
    """The discretisation, and a coarse solution to start from."""
    nodes = {axis: graded(cells) for axis, cells in zip("xyz", mesh, strict=False) if axis in axes}
    problem = rb.Problem(**PROBLEMS[name]) if name in PROBLEMS else rb.Problem.load(name)
    space = Discretisation.on_mesh(WeakForm(problem._equation), mesh, degree, nodes)
    return space, space.interpolate_and_lift(coarse_solution(team, space)[1])


def most_steps(comm, preconditioner, name, *discretisation):
    space, start = posed(Team(comm), name, *discretisation)
    team = Team(comm)
    with Scope() as scope:
        choice = Preconditioner(preconditioner)
        kind = MatrixFreeSystem if choice.is_matrix_free else AssembledSystem
        system = kind(team, scope, space, start, choice)
        Newton(system, 1e-8).solve(system.vector(system.unknowns_of(start)))
        assert system.preconditioner == choice
    return max(team.monitor.krylov_steps["full"])


@pytest.mark.parametrize("series", SERIES)
def test_krylov_steps_stay_few(series, comm=MPI.COMM_SELF):
    preconditioner, limit, name, discretisations = SERIES[series]
    for each in discretisations:
        assert most_steps(comm, preconditioner, name, *each) <= limit, each


@pytest.mark.slow
def test_krylov_steps_stay_few_on_three_ranks(launch):
    launch("-m", "mpi4py", __file__, ranks=3)


def test_a_cycle_that_fails_hands_over_to_the_next(monkeypatch):
    team = Team(MPI.COMM_SELF)
    space, start = posed(team, "wavy-channel", (20, 10), 3, "xy")
    direct = full_newton.full_newton(team, space, start, 1e-10).p
    ladder = [Preconditioner(LOW_ORDER, 1), Preconditioner(SOR, 1), Preconditioner(SEPARABLE)]
    monkeypatch.setattr(full_newton, "preconditioners", lambda *_: [*ladder])
    found = full_newton.full_newton(team, space, start, 1e-10).p
    assert h1_seminorm(space, found - direct) < 1e-8 * h1_seminorm(space, direct)
    del ladder[2]
    with pytest.raises(rb.SolverError, match="Krylov"):
        full_newton.full_newton(team, space, start, 1e-10)


if __name__ == "__main__":
    for each in SERIES:
        test_krylov_steps_stay_few(each, MPI.COMM_WORLD)
