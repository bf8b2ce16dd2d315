"""The published method against the Q1 solution and against the paper's figures."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import FIRST_EIGHT

import rbhmr_petsc as rb


def with_training(name, **settings):
    document = rb.Problem.load(name)._document
    return rb.Problem(**{**document, "training": {**document.get("training", {}), **settings}})


def published(problem, **options):
    return rb.solve(problem, method="published", compare=True, **options).report


def error(report):
    return report["comparison"]["h1_error_rel"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "modes", "limit"), [("smooth", 10, 1e-3), ("three-sources", 12, 1.5e-3)]
)
def test_the_median_error_over_five_seeds(name, modes, limit):
    reports = [published(name, modes=modes, seed=seed, no_bound=True) for seed in range(5)]
    errors = [error(report) for report in reports]
    assert np.median(errors) <= limit and max(errors) <= 2e-3
    assert len(set(errors)) == 5
    assert all(report["modes"] == modes and report["points"] < 60 for report in reports)


@pytest.mark.parametrize(
    ("name", "mesh", "beta", "margin", "effectivity"),
    [
        ("smooth", (100, 50), 0.0981867, 5e-6, 3.4),
        ("three-sources", (400, 200), 0.07416, 3e-5, 8.5),
    ],
)
@pytest.mark.slow
def test_the_papers_estimator(name, mesh, beta, margin, effectivity):
    report = published(name, mesh=mesh, modes=12)
    found, true = report["published"]["estimator"], report["comparison"]["h1_error"]
    assert found["beta"] == pytest.approx(beta, abs=margin)
    assert found["beta_app"] == pytest.approx(beta, rel=5e-3) and found["beta_app"] != found["beta"]
    assert 0.9 <= found["delta"] / true <= effectivity
    assert found["epm_residual"] == pytest.approx(found["exact_epm_residual"], rel=0.3)
    assert found["beta"] * true / 1.05 < report["error"]["residual"] < 1.05 * found["gamma"] * true
    assert true <= min(found["delta_exact"], report["error"]["bound"])


def test_functionals_and_bisection_reach_the_solver():
    def run(**settings):
        problem = with_training("smooth", sampling="uniform", uniform_samples=200, **settings)
        return published(problem, mesh=(30, 100), modes=8, no_bound=True)

    exact, plain = run(integration="exact"), run(epm_tolerance=1e-5)
    assert exact["integration"] == "exact" and error(exact) < 5e-3
    for kind in ("points", "averages", "gaussians"):
        whole = run(functionals=kind, functional_width=0.02)
        assert error(whole) < 1.2 * error(exact)
        assert (whole["points"] > 50) == (kind != "points")
    split = run(epm_tolerance=1e-5, max_bisections=4)
    before, after = (each["published"]["collateral"]["flux_y"] for each in (plain, split))
    assert (before["intervals"], after["intervals"], after["modes"]) == (1, 16, before["modes"])
    assert after["integration_error"] < 0.1 * before["integration_error"]
    assert split["points"] > 2 * plain["points"] and error(split) != error(plain)


@pytest.mark.slow
def test_both_jacobians_lead_to_one_solution():
    first, second = (
        published(with_training("three-sources", jacobian=kind), mesh=(50, 50), modes=8)
        for kind in ("derivative", "collateral")
    )
    assert second["published"]["jacobian_points"] and not first["published"]["jacobian_points"]
    assert error(second) == pytest.approx(error(first), rel=1e-5)


@pytest.mark.parametrize("integration", ["exact", "epm"])
@pytest.mark.parametrize("name", FIRST_EIGHT)
@pytest.mark.slow
def test_every_built_in_problem_is_solved_and_its_error_told(name, integration):
    report = published(with_training(name, integration=integration), mesh=(50, 25), no_bound=True)
    assert error(report) < (3e-3 if integration == "exact" else 3e-2)
    assert report["error"]["estimate_rel"] == pytest.approx(error(report), rel=0.5, abs=1e-6)


@pytest.mark.parametrize("integration", ["exact", "epm"])
@pytest.mark.parametrize(("name", "degree"), [("smooth", 4), ("radiating-fin", 2), ("bratu", 6)])
@pytest.mark.slow
def test_any_degree_on_a_graded_mesh(name, degree, integration):
    nodes = {"x": list(np.linspace(0, 1, 9) ** 2), "y": list(np.sin(np.linspace(0, np.pi / 2, 8)))}
    report = published(with_training(name, integration=integration), nodes=nodes, degree=degree)
    assert report["degree"] == degree and error(report) < 3e-3
    assert report["error"]["estimate_rel"] == pytest.approx(error(report), rel=0.5, abs=1e-6)
    assert report["published"]["estimator"]["beta"] > 0


def test_the_report_bounds_the_epms_true_error():
    report = published("smooth", mesh=(60, 40), modes=8)
    for each in report["published"]["collateral"].values():
        assert each["snapshot_error"] <= each["a_priori_bound"] < 1.5 * each["snapshot_error"]
        assert each["snapshot_error"] <= each["a_posteriori_estimate"] < 5 * each["snapshot_error"]
        assert each["integration_error"] ** 0.5 <= each["integration_bound"]
        assert each["lebesgue_constant"] >= 1 and each["solution_error"] > 0


def test_default_settings_do_not_depend_on_the_units():
    def run(length, scale):
        problem = rb.Problem(
            x=(0, 2 * length),
            y=(0, length),
            diffusivity=f"{scale}*(1 + p^2)",
            source=f"{10 * scale / length**2}*exp(-x*y/{length**2})",
        )
        return published(problem, mesh=(30, 20), no_bound=True)

    plain, scaled = run(1.0, 1.0), run(1e-6, 1e-12)
    assert (scaled["modes"], scaled["points"]) == (plain["modes"], plain["points"])
    assert error(scaled) == pytest.approx(error(plain), rel=1e-2) and error(plain) < 1e-3


def test_a_flux_through_an_end_reaches_the_snapshots():
    inflow = {"left": {"neumann": "3*box(-1, 1, 0.2, 0.4)"}}
    problem = rb.Problem(x=(0, 2), y=(0, 1), diffusivity="1 + p^2", boundary=inflow)
    assert error(published(problem, mesh=(40, 20), no_bound=True)) < 2e-2


def test_an_equation_that_is_undefined_at_zero():
    closed = {side: {"neumann": 0} for side in ("left", "right", "bottom", "top")}
    problem = rb.Problem(
        x=(0, 2),
        y=(0, 1),
        diffusivity=1,
        reaction="log(p)",
        source="x*y",
        initial=1,
        boundary=closed,
    )
    assert error(published(problem, mesh=(40, 20), no_bound=True)) < 1e-2


@pytest.mark.slow
def test_a_tolerance_is_met_or_the_run_fails():
    assert 2e-4 < error(published("three-sources", mesh=(50, 50), tol=5e-3)) <= 5e-3
    with pytest.raises(rb.SolverError, match="misses the tolerance"):
        published("three-sources", mesh=(50, 50), tol=1e-9)


def test_an_unstable_epm_fails_and_says_what_to_try():
    with pytest.raises(rb.SolverError, match='integration = "exact"'):
        published(with_training("smooth", epm_tolerance=1e-3), mesh=(40, 40), modes=20)


@pytest.mark.parametrize("integration", ["exact", "epm"])
def test_more_modes_than_the_snapshots_span(integration):
    problem = rb.Problem(
        x=(0, 1),
        y=(0, 1),
        diffusivity=1,
        source="x*sin(pi*y)",
        training={"integration": integration},
    )
    report = published(problem, mesh=(10, 10), modes=5)
    assert report["modes"] == 5 and error(report) < 1e-9
    assert any("span only" in note for note in report["notes"])


@pytest.mark.parametrize(("source", "mesh"), [(0, (6, 6)), (1, (1, 1)), (1, (2, 2)), (1, (9, 1))])
def test_problems_with_next_to_nothing_to_solve(source, mesh):
    report = published(rb.Problem(x=(0, 1), y=(0, 1), diffusivity=1, source=source), mesh=mesh)
    assert report["converged"] and report["comparison"]["h1_error"] < 1e-12


@pytest.mark.parametrize(
    ("statement", "options", "reason"),
    [
        ({"z": (0, 1)}, {"mesh": (4, 4, 4)}, "three dimensions"),
        ({"axisymmetric": "x"}, {}, "bodies of revolution"),
        ({"y": (0, "x")}, {}, "walls that meet"),
        ({"boundary": {"top": {"neumann": 1, "at_most": 0}}}, {}, "caps"),
        ({"boundary": {"top": [{"where": "x < 1", "dirichlet": 1}, {"neumann": 0}]}}, {}, "partly"),
        ({}, {"mesh": None, "accuracy": 1e-2}, "mesh"),
        ({}, {"certify": True}, "certify"),
    ],
)
def test_what_it_does_not_serve_is_refused(statement, options, reason):
    problem = rb.Problem(**{"x": (0, 2), "y": (0, 1), "diffusivity": 1, "source": 1, **statement})
    with pytest.raises(rb.InputError, match=reason):
        rb.solve(problem, method="published", **{"mesh": (8, 8), **options})


ON_RANKS = """
    import json
    from mpi4py import MPI
    import rbhmr_petsc as rb

    found = []
    for name, mesh in (("three-sources", (40, 25)), ("wavy-channel", (5, 16))):
        solution = rb.solve(name, method="published", mesh=mesh)
        report = solution.report
        sizes = report["modes"], report["points"], report["published"]["samples"]
        found.append([*sizes, report["h1_seminorm"], float(solution(0.5, 0.5))])
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
"""


@pytest.mark.parametrize("ranks", [3, 8])
@pytest.mark.slow
def test_the_number_of_ranks_changes_nothing(run_script, ranks):
    serial, parallel = (json.loads(run_script(ON_RANKS, ranks=n).stdout) for n in (1, ranks))
    np.testing.assert_allclose(parallel, serial, rtol=1e-9)


@pytest.mark.slow
def test_the_short_form_of_the_papers_studies(run_script, tmp_path):
    script = Path(__file__).parents[1] / "scripts" / "paper_studies.py"
    tables = run_script(script, "--short", "--out", tmp_path).stdout
    rows = [line.strip("| ").split(" | ") for line in tables.splitlines()]
    assert tables.count("\n| --- |") == 10 and len(list(tmp_path.glob("paper-*.png"))) == 8
    (errors,) = (row[3:] for row in rows if row[:3] == ["smooth", "50", "no EPM"])
    assert float(errors[0]) > 1e-2 and float(errors[-1]) < 2e-4
    inf_sup = next(row[3:5] for row in rows if row[0] == "12")
    assert [float(each) for each in inf_sup] == pytest.approx([0.0982] * 2, rel=1e-3)
