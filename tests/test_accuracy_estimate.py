"""On a given mesh, `error.pde_rel` is near the true error, and its parts say where that lies."""

import numpy as np
import pytest
from manufactured import Known

import rbhmr_petsc as rb
from rbhmr_petsc.fem.adaptivity.grading import graded

CURVED = Known("sin(3*x)*cos(2*y + x)", (0, 2), ("0.2*sin(x)", "1 + 0.1*x"))
CORNER = Known("(x^2 + y^2)^(1/3)", features=([0], [0]))


@pytest.mark.parametrize(
    ("known", "mesh", "degree"),
    [
        (CURVED, (40, 20), 1),
        (CURVED, (60, 5), 1),
        (CURVED, (6, 3), 3),
        (CURVED, (200, 64), 2),
        (CORNER, (8, 8), 1),
        (CORNER, (6, 6), 4),
    ],
)
def test_the_estimate_is_within_a_factor_of_two(known, mesh, degree):
    solution = rb.solve(known.problem(), mesh=mesh, degree=degree, tol=1e-5, no_bound=True)
    assert 0.5 < solution.report["error"]["pde_rel"] / known.error(solution) < 2


@pytest.mark.parametrize(
    ("mesh", "options", "part"),
    [((16, 200), {}, "x"), ((400, 6), {}, "section"), ((200, 200), {"modes": 1}, "modes")],
)
def test_the_largest_part_is_the_one_that_was_starved(mesh, options, part):
    problem = rb.Problem(x=(0, 2), y=(0, 1), diffusivity=1, source="exp(3*x*y)")
    error = rb.solve(problem, mesh=mesh, no_bound=True, **options).report["error"]
    assert error["pde_parts"][part] > 0.9 * error["pde_rel"]


def test_a_kink_on_a_mesh_line_is_no_error():
    problem = rb.Problem(
        x=(0, 1), y=(0, 1), diffusivity="where(y < 0.5, 1, 4)", exact="min(y, 0.375 + y/4)"
    )
    assert rb.solve(problem, mesh=(20, 20), no_bound=True).report["error"]["pde_rel"] < 1e-8


def test_a_thin_cell_says_nothing_about_its_wide_neighbour():
    """So large a mesh is judged by differences. The thin cells hold a layer's high derivatives."""
    offsets = np.array([0.004, 0.01, 0.02, 0.04, 0.07])
    nodes = {"y": np.r_[0, 0.5 - offsets[::-1], 0.5, 0.5 + offsets, 1]}
    problem = rb.Problem(
        x=(0, 1), y=(0, 1), diffusivity=1, exact="sin(x)*(exp(-(50*(y - 0.5))^2) + cos(9*y))"
    )
    report = rb.solve(
        problem, mesh=(200, 12), nodes=nodes, degree=5, tol=1e-6, no_bound=True
    ).report
    assert 1 / 2 < report["error"]["pde_rel"] / report["exact"]["h1_error_rel"] < 4


def test_a_fine_box_in_three_dimensions():
    problem = rb.Problem(
        x=(0, 2), y=(0, 1), z=(0, 1), diffusivity=1, exact="sin(x)*exp(2*y)*cos(z)"
    )
    report = rb.solve(problem, mesh=(16, 16, 16), no_bound=True).report
    assert report["error"]["pde_rel"] == pytest.approx(report["exact"]["h1_error_rel"], rel=0.2)


@pytest.mark.parametrize(("order", "degree"), [(0.625, 3), (2.125, 6)])
def test_the_forecast_for_a_graded_cell_is_its_true_share(order, degree):
    def energy(edges):
        """By Gauss points that crowd towards each cell's start."""
        points, weights = np.polynomial.legendre.leggauss(200)
        offsets, roots = ((points + 1) / 2) ** 8, np.sqrt(4 * weights * ((points + 1) / 2) ** 7)
        basis = roots[:, None] * np.polynomial.legendre.legvander(2 * offsets - 1, degree - 1)
        values = roots[:, None] * (edges[:-1] + np.outer(offsets, np.diff(edges))) ** (order - 0.5)
        return np.linalg.lstsq(basis, values, rcond=None)[1] @ np.diff(edges)

    shares, cuts = graded(order, degree)
    for count in (1, 3):
        true = energy(np.r_[0, cuts[count], 1]) / energy(np.array([0.0, 1.0]))
        assert shares[count] == pytest.approx(true, rel=0.05)
