"""Problems that cannot be solved end with their cause, never with an answer."""

import json

import pytest
from support import INSULATED, RECTANGLE

import rbhmr_petsc as rb
from rbhmr_petsc.errors import InternalError

UNSOLVABLE = {
    "too much heat": ({"diffusivity": 1, "reaction": "-5*exp(p)"}, "no solution"),
    "zero": ({"diffusivity": 0, "source": 1}, "zero or negative"),
    "no diffusion along": ({"flux": [0, "p_y"], "source": 1}, "zero or negative"),
    "negative": ({"diffusivity": "-1 - p^2", "source": 1}, "zero or negative"),
    "turns negative": ({"diffusivity": "1 - p", "source": 20}, "zero or negative"),
    "log": ({"diffusivity": "1 + log(p)", "source": 1}, "NaN"),
    "sqrt": ({"diffusivity": 1, "source": "sqrt(x - 1)"}, "NaN"),
    "underflow": ({"diffusivity": 1e-170, "source": 1e-170}, "underflow"),
    "unbalanced": (
        {"diffusivity": 1, "source": "x - 0.999", "boundary": INSULATED},
        "do not balance",
    ),
    "small unbalanced": (
        {"diffusivity": 1, "source": "box(0.7, 0.75, 0.3, 0.35)", "boundary": INSULATED},
        "do not balance",
    ),
}


@pytest.mark.parametrize("method", ["enriched", "reference", "published"])
@pytest.mark.parametrize("name", UNSOLVABLE)
def test_unsolvable_problems(name, method):
    equation, cause = UNSOLVABLE[name]
    with pytest.raises(rb.SolverError, match=cause) as failure:
        rb.solve(rb.Problem(**RECTANGLE, **equation), mesh=(14, 10), method=method)
    assert not isinstance(failure.value, InternalError)


@pytest.mark.parametrize("method", ["enriched", "reference"])
def test_a_small_pocket_of_negative_diffusivity_is_found(method):
    problem = rb.Problem(
        **RECTANGLE, diffusivity="1 + p^2 - 2*box(0.701, 0.704, 0.5, 0.504)", source=1
    )
    with pytest.raises(rb.SolverError, match="zero or negative"):
        rb.solve(problem, mesh=(200, 100), method=method)


def test_balanced_flux_data_are_solved():
    sides = {**INSULATED, "left": {"neumann": 1}, "right": {"neumann": -1}}
    solution = rb.solve(
        rb.Problem(**RECTANGLE, diffusivity=2, boundary=sides), mesh=(30, 20), tol=1e-9
    )
    assert solution([0.0, 2.0], 0.6) == pytest.approx([0, -1], abs=1e-8)


def test_small_sources_that_balance_are_solved():
    pair = "box(0.72, 0.74, 0.3, 0.32) - box(1.3, 1.32, 0.6, 0.62)"
    solution = rb.solve(
        rb.Problem(**RECTANGLE, diffusivity=1, source=pair, boundary=INSULATED), mesh=(100, 50)
    )
    assert solution(0.73, 0.31) > 0 > solution(1.31, 0.61)


@pytest.mark.slow
def test_a_tolerance_below_rounding_keeps_the_best_solution(run_cli, tmp_path):
    run_cli("--mesh", "40x20", "--tol", "1e-17", "--out", "best", status=1)
    report = json.loads((tmp_path / "best" / "report.json").read_text())
    assert not report["converged"] and "rounding" in report["message"]
    truth = rb.solve("three-sources", mesh=(40, 20), method="reference")
    assert rb.load(tmp_path / "best")(0.5, 0.3) == pytest.approx(truth(0.5, 0.3), rel=1e-10)


def test_more_modes_than_the_mesh_has():
    with pytest.raises(rb.InputError, match="room for 9 modes"):
        rb.solve("smooth", mesh=(20, 10), modes=10)


@pytest.mark.parametrize(
    ("mesh", "options"),
    [
        ((10**9, 10**9), {"no_bound": True}),
        ((300_000, 300_000), {}),
        ((10**5, 10**5), {"method": "reference"}),
    ],
)
def test_a_mesh_too_big_for_the_memory(mesh, options):
    with pytest.raises(rb.InputError, match="GB of memory"):
        rb.solve("smooth", mesh=mesh, **options)


def test_a_useless_answer_of_the_papers_method_is_not_called_converged():
    problem = rb.Problem(**RECTANGLE, diffusivity="1 + p", source="100*box(0.7, 0.72, 0.3, 0.34)")
    try:
        report = rb.solve(problem, mesh=(100, 50), method="published", compare=True).report
    except rb.SolverError as failure:
        assert "default method" in str(failure)
    else:
        assert report["comparison"]["h1_error_rel"] < 0.5


def test_the_papers_method_caps_its_modes_at_the_free_nodes():
    solution = rb.solve("smooth", mesh=(12, 6), method="published", modes=7, no_bound=True)
    assert solution.report["modes"] == 5
