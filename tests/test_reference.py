"""The full solver against DOLFINx and against exact solutions."""

import numpy as np
import pytest
from support import Q1_SOLUTIONS, RECTANGLE, case_name

import rbhmr_petsc as rb
from rbhmr_petsc.systems import preconditioners


@pytest.mark.parametrize("case", Q1_SOLUTIONS, ids=case_name)
def test_matches_dolfinx(case):
    solution = rb.solve(case["case"], mesh=case["mesh"], set=case.get("set"), method="reference")
    report, size = solution.report, max(abs(case["min"]), abs(case["max"]))
    for norm in ("h1_seminorm", "l2_norm"):
        assert report[norm] == pytest.approx(case[norm], rel=1e-9)
    x, y, p = np.transpose(case["probes"])
    found = [report["min"], report["max"], *solution(x, y)]
    assert found == pytest.approx([case["min"], case["max"], *p], abs=1e-9 * size, rel=0)
    if "h1_error_rel_to_exact" in case:
        assert report["exact"]["h1_error_rel"] == pytest.approx(
            case["h1_error_rel_to_exact"], rel=1e-5
        )
        assert report["error"]["mesh_rel"] == pytest.approx(case["h1_error_rel_to_exact"], rel=0.2)


def curved_with_robin_side():
    """On the top wall, the Robin data are the exact normal flux plus 2 (exact − p)."""
    return rb.Problem(
        x=(0, 2),
        y=("0.1*sin(2*x)", "1 + 0.2*x^2"),
        diffusivity="1 + p^2",
        exact="u",
        define={
            "u": "sin(x)*exp(y/2)",
            "u_x": "cos(x)*exp(y/2)",
            "u_y": "u/2",
            "outflow": "(1 + u^2)*(u_y - 0.4*x*u_x)/sqrt(1 + (0.4*x)^2)",
        },
        boundary={"top": {"neumann": "outflow + 2*(u - p)"}},
    )


@pytest.mark.parametrize("method", ["reference", "enriched"])
@pytest.mark.parametrize("name", ["smooth", "infiltration", "minimal-surface", "curved"])
def test_first_order_in_h1_and_second_in_l2(name, method):
    problem = curved_with_robin_side() if name == "curved" else name
    coarse, fine = (
        rb.solve(problem, mesh=mesh, method=method, tol=1e-8, no_bound=True).report["exact"]
        for mesh in ((83, 61), (166, 122))
    )
    assert np.log2(coarse["h1_error_rel"] / fine["h1_error_rel"]) == pytest.approx(1, abs=0.1)
    assert np.log2(coarse["l2_error_rel"] / fine["l2_error_rel"]) == pytest.approx(2, abs=0.15)
    assert fine["h1_error_rel"] < 0.04


@pytest.mark.parametrize("mesh", [(1, 1), (1, 9), (9, 1), (2, 2), (3, 701), (701, 3), (67, 45)])
def test_any_mesh_reproduces_a_linear_solution(mesh):
    problem = rb.Problem(
        **RECTANGLE,
        diffusivity="1 + p",
        exact="1 + x + 2*y",
        initial=2,
        boundary={"right": {"neumann": "1 + p"}},
    )
    for method in ("reference", "enriched"):
        assert (
            rb.solve(problem, mesh=mesh, method=method, tol=1e-10).report["exact"]["h1_error_rel"]
            < 1e-9
        )


def test_a_diverging_multigrid_cycle_is_not_taken_for_convergence(monkeypatch):
    monkeypatch.setattr(preconditioners, "_FASTEST_DIRECT", 0)
    problem = rb.Problem(
        x=(0, 2),
        y=("0.2*sin(4*x)", "1 + 0.2*x"),
        diffusivity="exp(1.04*sin(5*x)*cos(7*y))*(1 + p^2)",
        reaction="115*p_x",
        source="-8.92*exp(-((x - 1.6)^2 + (y - 0.705)^2)/0.1)",
        boundary={"left": {"neumann": 0}, "right": {"neumann": 0}, "bottom": {"neumann": "-3*p"}},
    )
    by_sparse_lu = 0.05222004880257
    report = rb.solve(problem, mesh=(100, 40), method="reference").report
    assert report["h1_seminorm"] == pytest.approx(by_sparse_lu, rel=1e-9)
