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
from rbhmr_petsc.systems.full import FullSystem
from rbhmr_petsc.systems.preconditioners import Preconditioner

# The preconditioner, the most steps, the problem, and its (mesh, degree, graded axes).
SERIES = {
    "mesh": ("bjacobi", 3, "three-sources", [((60, 30), 1, ""), ((301, 149), 1, "")]),
    "flat cells": ("bjacobi", 6, "radiating-fin", [((100, 20), 1, "xy"), ((12, 6), 6, "xy")]),
    "curved": (
        "sections",
        6,
        "wavy-channel",
        [((60, 30), 1, ""), ((160, 40), 1, "xy"), ((30, 16), 3, "xy"), ((16, 8), 6, "xy")],
    ),
    "box": (
        "bjacobi",
        4,
        "duct-sources",
        [((16, 12, 12), 1, ""), ((16, 12, 12), 1, "xyz"), ((4, 4, 4), 3, "xyz")],
    ),
    "triangles": ("sections", 4, "radiating-beam", [((24, 1), 1, ""), ((8, 1), 2, "x")]),
}


def graded(cells):
    """Half of the cells shrink towards 0, down to about 1e-7."""
    half = cells // 2
    widths = np.r_[np.geomspace(1e-7, 1 / half, half), np.full(cells - half, 1 / half)]
    return np.r_[0, widths.cumsum()[:-1] / widths.sum(), 1]


def posed(team, name, mesh, degree, axes):
    """The discretisation, and a coarse solution to start from."""
    nodes = {axis: graded(cells) for axis, cells in zip("xyz", mesh, strict=False) if axis in axes}
    space = Discretisation.on_mesh(WeakForm(rb.Problem.load(name)._equation), mesh, degree, nodes)
    return space, space.interpolate_and_lift(coarse_solution(team, space)[1])


def most_steps(comm, preconditioner, name, *discretisation):
    space, start = posed(Team(comm), name, *discretisation)
    team = Team(comm)
    with Scope() as scope:
        system = FullSystem(team, scope, space, start, Preconditioner(preconditioner))
        newton = Newton(system, 1e-8)
        newton.solve(system.vector(system.unknowns_of(start)))
        assert scope.own(newton.ksp.getPC()).getType() == "mg"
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
    ladder = [Preconditioner("sor", 1), Preconditioner("sections")]
    monkeypatch.setattr(full_newton, "preconditioners", lambda *_: ladder)
    found = full_newton.full_newton(team, space, start, 1e-10).p
    assert h1_seminorm(space, found - direct) < 1e-8 * h1_seminorm(space, direct)
    del ladder[1]
    with pytest.raises(rb.SolverError, match="Krylov"):
        full_newton.full_newton(team, space, start, 1e-10)


if __name__ == "__main__":
    for each in SERIES:
        test_krylov_steps_stay_few(each, MPI.COMM_WORLD)
