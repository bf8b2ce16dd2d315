"""The low-rank step in a richer space, against the full solution there; and the cost model."""

import pytest
from support import one_rank

import rbhmr_petsc as rb
from rbhmr_petsc.fem.forms.discretisation import Discretisation
from rbhmr_petsc.fem.forms.weak_form import WeakForm
from rbhmr_petsc.fem.norms.physical import h1_seminorm
from rbhmr_petsc.methods.costs import modes_pay
from rbhmr_petsc.methods.enriched.correction import corrected
from rbhmr_petsc.solvers.nested import solve_full


def discretised(name, mesh, degree):
    return Discretisation.on_mesh(WeakForm(rb.Problem.load(name)._equation), mesh, degree)


@pytest.mark.parametrize(
    ("name", "mesh", "degree"),
    [
        ("three-sources", (40, 20), 2),
        ("wavy-channel", (60, 12), 1),
        ("infiltration", (30, 20), 2),
        ("duct-sources", (20, 5, 5), 1),
        pytest.param("three-sources", (200, 150), 1, marks=pytest.mark.slow),
    ],
)
def test_one_step_finds_most_of_the_error(name, mesh, degree):
    team, coarse = one_rank(), discretised(name, mesh, degree)
    rich = coarse.with_spaces(coarse.x.richer(), coarse.section.richer())
    p = rich.interpolate_and_lift(solve_full(team, coarse, 1e-8)[0])
    truth = solve_full(team, rich, 1e-8, p)[0]
    error = h1_seminorm(rich, truth - p)
    left = h1_seminorm(rich, truth - corrected(team, rich, p, error / 20, 0)[0]) / error
    assert left < 0.25


def test_modes_pay_on_fine_meshes_and_at_low_ranks():
    fine = discretised("duct-sources", (400, 40, 40), 2)
    assert modes_pay(fine, 22) and not modes_pay(fine, 300)
    assert not modes_pay(discretised("duct-sources", (12, 4, 4), 3), 22)
    assert modes_pay(discretised("three-sources", (3200, 1600), 1), 15)
    assert not modes_pay(discretised("three-sources", (20, 10), 4), 15)
