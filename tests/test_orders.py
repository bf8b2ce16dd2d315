"""Elements of degree K converge with order K in H¹ and K + 1 in L², against exact solutions."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import Q1_SOLUTIONS

import rbhmr_petsc as rb

DEGREES = range(1, 7)
EXACT = "sin(2*x + 1)*cos(2*y - 0.5) + x*y"
# Its flux a·n through the right end, for the diffusivity 1 + p².
FLUX = f"(1 + ({EXACT})^2)*(2*cos(2*x + 1)*cos(2*y - 0.5) + y)"
# And through a flat top, as a Robin condition.
ROBIN = f"(1 + ({EXACT})^2)*(x - 2*sin(2*x + 1)*sin(2*y - 0.5)) + 3*({EXACT} - p)"
SETTINGS = {
    "uniform": {"y": (0, 1)},
    "graded": {"y": (0, 1)},
    "curved": {"y": ("0.2*sin(x)", "1 + 0.1*x^2")},
    "flux sides": {
        "y": ("0.2*sin(x)", 1),
        "boundary": {"right": {"neumann": FLUX}, "top": {"neumann": ROBIN}},
    },
}


def errors(setting, degree, cells, method):
    problem = rb.Problem(x=(0, 2), diffusivity="1 + p^2", exact=EXACT, **SETTINGS[setting])
    options = {"mesh": (2 * cells, cells)}
    if setting == "graded":
        x, y = (np.linspace(0, 1, count + 1) for count in options.pop("mesh"))
        options["nodes"] = {"x": (x + 2 * x**2) / 3, "y": np.sin(1.3 * y) / np.sin(1.3)}
    if method == "enriched":
        options |= {"tol": 10.0 ** -(3 + 1.2 * degree), "no_bound": True}
    found = rb.solve(problem, degree=degree, method=method, **options).report["exact"]
    return [found["h1_error_rel"], found["l2_error_rel"]]


def orders(setting, degree, method="enriched"):
    """In H¹ and L², from two meshes on which the errors are asymptotic and above rounding."""
    cells = 8 if degree == 1 else 4
    coarse, fine = np.array([errors(setting, degree, n, method) for n in (cells, 3 * cells // 2)])
    assert fine[0] < 0.6 * 8.0**-degree + 0.05**degree
    return (np.log(coarse / fine) / np.log(1.5)).tolist()


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("degree", DEGREES)
def test_orders(setting, degree):
    assert orders(setting, degree) == pytest.approx([degree, degree + 1], abs=0.25)


@pytest.mark.parametrize("degree", DEGREES)
def test_orders_of_the_full_solver(degree):
    assert orders("flux sides", degree, "reference") == pytest.approx(
        [degree, degree + 1], abs=0.25
    )


@pytest.mark.parametrize("shifts", [[0], [1, 2, 3]])
@pytest.mark.slow
def test_orders_on_three_ranks(run_script, shifts):
    """Each shift pairs every degree with another setting."""
    done = run_script(
        f"""
        import json, sys
        sys.path.insert(0, {str(Path(__file__).parent)!r})
        from mpi4py import MPI
        from test_orders import DEGREES, SETTINGS, orders
        found = [[K, orders([*SETTINGS][(K + k) % 4], K)] for K in DEGREES for k in {shifts}]
        if MPI.COMM_WORLD.rank == 0:
            print(json.dumps(found))
    """,
        ranks=3,
        timeout=240,
    )
    for degree, found in json.loads(done.stdout):
        assert found == pytest.approx([degree, degree + 1], abs=0.25)


def test_degree_4_on_a_small_mesh_has_the_error_that_ngsolve_finds():
    report = rb.solve("smooth", degree=4, mesh=(16, 4)).report
    assert report["exact"]["h1_error_rel"] == pytest.approx(1.5e-3, rel=0.05)


NAMES = sorted({case["case"] for case in Q1_SOLUTIONS})
# Cells from 1e-7 to 0.1 of the domain.
GRADED = np.r_[0, 10.0 ** np.arange(-7, -1), np.linspace(0.1, 1, 10)]


def check_against_the_full_solution(name, **options):
    report = rb.solve(name, tol=1e-4, compare=True, **options).report
    error, true = report["error"], report["comparison"]
    assert report["converged"] and true["h1_error_rel"] <= 1e-4
    assert error["certified"] and error["bound"] >= true["h1_error"]


@pytest.mark.parametrize(("index", "name"), list(enumerate(NAMES)))
@pytest.mark.slow
def test_the_tolerance_holds_at_high_degrees(index, name):
    check_against_the_full_solution(name, degree=2 + index % 5, mesh=(14, 8))


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("degree", DEGREES[1:])
def test_the_tolerance_holds_on_strongly_graded_meshes(name, degree):
    nodes = {"x": GRADED, "y": 1 - GRADED[::-1]}
    # In a thin cell the ball holds huge gradients, so a law in the gradient needs a tiny ball.
    insist = name == "minimal-surface"
    check_against_the_full_solution(name, degree=degree, nodes=nodes, certify=insist)
