"""The default method keeps its promises: the tolerance, few modes and an honest estimate."""

import numpy as np
import pytest
from support import (
    INSULATED,
    Q1_SOLUTIONS,
    RECTANGLE,
    case_name,
    mostly_slow,
    nodal_values,
    one_rank,
    q1_seminorm,
)

import rbhmr_petsc as rb
from rbhmr_petsc.methods.choices import choose
from rbhmr_petsc.methods.driver import run

ROUNDING = 1e-10


def assert_promises_kept(report, tol, bounded=True):
    true, error = report["comparison"]["h1_error_rel"], report["error"]
    assert report["converged"]
    assert true <= tol
    assert error["certified"] or not bounded, error["reason"]
    if true > ROUNDING:
        assert true / 3 <= error["estimate_rel"] <= 3 * true
        if error["certified"]:
            assert error["bound"] >= report["comparison"]["h1_error"]
    assert error["certified"] == (error["bound"] is not None) == (error["reason"] is None)


@pytest.mark.parametrize(
    "case", mostly_slow([c for c in Q1_SOLUTIONS if c["mesh"] != [400, 200]], 3), ids=case_name
)
def test_built_in_problems(case):
    for seed, (tol, fewest) in enumerate(case["fewest_modes"].items()):
        report = rb.solve(
            case["case"], mesh=case["mesh"], set=case.get("set"), tol=tol, seed=seed, compare=True
        ).report
        near_a_kink = case["case"] == "layered-soil" and float(tol) > 1e-4
        assert_promises_kept(report, float(tol), bounded=not near_a_kink)
        assert 1 <= report["modes"] <= fewest + max(4, fewest / 4)
        assert not any("full solver" in note for note in report["notes"])


@pytest.mark.parametrize("name", ["smooth", "three-sources"])
@pytest.mark.parametrize(
    ("mesh", "tol"),
    [("50x25", 1e-3), ("50x25", 1e-8), ("100x50", 1e-3), ("201x99", 1e-8), ("600x300", 1e-4)],
)
@pytest.mark.slow
def test_the_papers_cases_are_certified_sharply(name, mesh, tol):
    report = rb.solve(name, mesh=mesh, tol=tol, compare=True).report
    assert_promises_kept(report, tol)
    if report["comparison"]["h1_error_rel"] > ROUNDING:
        assert 1 <= report["comparison"]["effectivity"] <= 2


def random_problem(random):
    def place():
        return random.uniform(0.1, 1.9), random.uniform(0.1, 0.9), 10 ** random.uniform(-2, -0.7)

    sources = [
        "box({0} - {2}, {0} + {2}, {1} - {2}, {1} + {2})/{2}".format(*place()),
        "exp(-((x - {0})^2 + (y - {1})^2)/{2}^2)/{2}".format(*place()),
        "exp(-((y - {1} - 0.6*(x - {0}))/{2})^2)".format(*place()),
    ]
    diffusivities = [
        "1 + 20*p^2",
        "exp(3*p)",
        "0.3 + 1/(1 + p_x^2 + p_y^2)^0.25",
        "exp(2*sin(4*x)*cos(5*y))",
        "where(y > {1} + 0.1*(x - {0}), 0.05, 1)*(1 + p^2)".format(*place()),
        "1 + 30*box({0} - 0.3, {0}, {1} - 0.2, {1})".format(*place()),
    ]
    source = " + ".join(f"({random.normal():.3f})*{term}" for term in sources)
    return rb.Problem(**RECTANGLE, diffusivity=str(random.choice(diffusivities)), source=source)


@pytest.mark.parametrize("seed", mostly_slow(range(14), 2))
def test_random_problems(seed):
    random = np.random.default_rng(seed)
    problem, tol = random_problem(random), 10.0 ** -random.integers(2, 9)
    mesh = int(random.integers(50, 200)), int(random.integers(25, 80))
    options = {"mesh": mesh, "tol": tol, "seed": seed, "no_bound": seed % 3 == 0}
    solution = rb.solve(problem, compare=True, **options)
    assert_promises_kept(solution.report, tol, bounded=not options["no_bound"])
    truth = nodal_values(rb.solve(problem, mesh=mesh, method="reference"), *mesh)
    assert q1_seminorm(nodal_values(solution, *mesh) - truth) <= tol * q1_seminorm(truth)


@pytest.mark.parametrize(
    "equation",
    [
        {"diffusivity": "where((x - 1)^2 + (y - 0.5)^2 < 0.04, 1e-4, 1)", "source": 1},
        {"diffusivity": "exp(6*sin(3*x)*cos(5*y))", "source": 1},
        {"flux": ["p_x + 0.95*p_y", "0.95*p_x + p_y"], "source": 1},
        {"diffusivity": 0.005, "reaction": "p_x + 0.3*p_y", "source": "box(0.2, 0.4, 0.2, 0.4)"},
        {"diffusivity": "sqrt(p_x^2 + p_y^2)", "source": 1},
        {
            "diffusivity": 10,
            "source": "1e4*x",
            "boundary": dict.fromkeys(INSULATED, {"neumann": "-5e-8*p^4"}),
        },
        {"diffusivity": "1 + p^2", "source": "cos(pi*x)*y", "boundary": INSULATED},
    ],
    ids=["pocket", "contrast", "skew", "advection", "degenerate", "radiation", "floating"],
)
def test_hard_problems(equation):
    report = rb.solve(
        rb.Problem(**RECTANGLE, **equation), mesh=(120, 60), tol=1e-2, compare=True
    ).report
    # The theorems cover neither a diffusivity that vanishes nor a level that floats.
    covered = "sqrt" not in str(equation) and equation.get("boundary") is not INSULATED
    assert_promises_kept(report, 1e-2, bounded=covered)


@pytest.mark.parametrize(
    ("source", "no_bound"),
    [
        ("1e4*box(0.701, 0.706, 0.5, 0.507)", True),
        ("1 + 3e4*exp(-((x - 1.2345)^2 + (y - 0.3123)^2)/0.002^2)", True),
        ("1 + 3000*((x - 0.8606)^2 + (y - 0.7545)^2 < 2e-5)", True),
        (
            "1 + 3000*exp(-((x - 0.86) + (y - 0.45))^2/1e-5 - ((x - 0.86) - (y - 0.45))^2/1e-3)",
            True,
        ),
        # No formula gives this one away, so only the exact residual can find it.
        (lambda x, y: 1 + 3e3 * ((abs(x - 0.7345) < 0.001) & (abs(y - 0.6123) < 0.001)), False),
    ],
    ids=["box", "bump", "disc", "slanted", "function"],
)
@pytest.mark.slow
def test_a_source_that_coarse_meshes_step_over(source, no_bound):
    problem = rb.Problem(**RECTANGLE, diffusivity="1 + p^2", source=source)
    assert_promises_kept(
        rb.solve(problem, mesh=(601, 333), no_bound=no_bound, compare=True).report,
        1e-4,
        bounded=not no_bound,
    )


@pytest.mark.parametrize(
    ("diffusivity", "tol"),
    [
        ("where(abs(y - 0.2 - 0.3*x) < 0.1 and abs(x - 1) < 0.6, 200, 1)", 1e-4),
        ("(0.01 + p_x^2 + p_y^2)^0.3", 1e-7),
    ],
    ids=["seen on the coarse mesh", "seen in the first steps"],
)
def test_the_full_solver_takes_over_before_any_step_on_the_fine_mesh(diffusivity, tol):
    problem = rb.Problem(**RECTANGLE, diffusivity=diffusivity, source="9*box(0.3, 0.9, 0.2, 0.6)")
    team, lines = one_rank(), []
    team.monitor.progress = lines.append
    report = run(team, problem, choose(problem, mesh=(260, 130), tol=tol, compare=True)).report
    assert_promises_kept(report, tol)
    assert any("full solver" in note for note in report["notes"])
    steps = [line for line in lines if "modes" in line]
    assert len(steps) <= 3 and not any(line.startswith("260x130") for line in steps)


def test_no_bound_visits_lines_not_the_mesh():
    def evaluations(nx):
        counts = []
        source = lambda x, y: counts.append(x.size) or np.exp(-9 * (x - 1 - y / 4) ** 2)  # noqa: E731
        problem = rb.Problem(**RECTANGLE, diffusivity="1 + p^2", source=source)
        assert (
            rb.solve(problem, mesh=(nx, nx // 2), no_bound=True).report["integration"]
            == "empirical"
        )
        return sum(counts)

    assert evaluations(6000) < 6 * evaluations(1500)  # the mesh grows 16 times


@pytest.mark.parametrize("name", ["smooth", "three-sources"])
@pytest.mark.slow
def test_more_modes_never_make_it_worse(name):
    truth = nodal_values(rb.solve(name, mesh=(80, 40), method="reference"), 80, 40)
    last = np.inf
    for modes in (*range(1, 13), 16, 23, 30):
        solution = rb.solve(name, mesh=(80, 40), modes=modes, no_bound=True)
        error = q1_seminorm(nodal_values(solution, 80, 40) - truth) / q1_seminorm(truth)
        assert solution.report["modes"] == modes
        assert error <= max(1.1 * last, 1e-9)
        last = error
    assert last < 1e-8


def test_units_change_neither_the_error_nor_the_verdict():
    def report(length, strength):
        return rb.solve(
            rb.Problem(
                x=(0, 2 * length),
                y=(0, length),
                define={"L": length, "k": strength},
                diffusivity="k*(1 + p^2)",
                source="k/L^2*20*box(0.4*L, 0.7*L, 0.2*L, 0.45*L)",
                boundary={"top": {"neumann": "-k/L*p^3"}},
            ),
            mesh=(90, 50),
            compare=True,
        ).report

    plain = report(1, 1)
    for scaled in (report(1, 1e-12), report(1e-6, 1), report(1e4, 1e15)):
        assert_promises_kept(scaled, 1e-4)
        assert scaled["error"]["certified"] and scaled["modes"] == plain["modes"]
        assert scaled["error"]["tau"] == pytest.approx(plain["error"]["tau"], rel=0.05)


@pytest.mark.parametrize("mesh", [(20, 10), (500, 400)])
@pytest.mark.parametrize("level", [0, 3])
def test_a_constant_solution(level, mesh):
    sides = {side: {"dirichlet": level} for side in INSULATED}
    solution = rb.solve(rb.Problem(**RECTANGLE, diffusivity="1 + p", boundary=sides), mesh=mesh)
    assert solution(0.7, 0.3) == pytest.approx(level, abs=1e-12)
    assert solution.report["error"]["estimate_rel"] == 0


@pytest.mark.parametrize(("options", "modes"), [({}, 1), ({"modes": 5}, 5)])
def test_a_solution_of_rank_one(options, modes):
    problem = rb.Problem(**RECTANGLE, diffusivity=2, source="sin(pi*x/2)*sin(pi*y)")
    report = rb.solve(problem, mesh=(70, 30), compare=True, **options).report
    assert report["modes"] == modes and report["comparison"]["h1_error_rel"] < ROUNDING
    assert report["error"]["lipschitz"] == 0 and report["error"]["beta"] == pytest.approx(
        2, rel=1e-4
    )


def test_a_basis_from_another_mesh_and_problem_is_only_a_start():
    basis = rb.solve("bratu", mesh=(30, 30), tol=1e-2)
    assert_promises_kept(
        rb.solve("three-sources", mesh=(90, 50), basis=basis, compare=True).report, 1e-4
    )


def test_a_basis_does_not_lead_to_another_branch():
    tall = rb.Problem(x=(0, 1), y=(0, 1), diffusivity=1, source="60*sin(pi*x)*sin(pi*y)")
    report = rb.solve("bratu", mesh=(40, 40), basis=rb.solve(tall, mesh=(40, 40))).report
    assert report["max"] == pytest.approx(0.797, abs=1e-3)


@pytest.mark.parametrize("method", ["enriched", "reference"])
def test_newton_does_not_jump_over_a_pole(method):
    sides = {side: {"dirichlet": 1} for side in INSULATED}
    uptake = rb.Problem(**RECTANGLE, diffusivity=1, reaction="100*p/(0.1 + p)", boundary=sides)
    assert 0 <= rb.solve(uptake, mesh=(100, 50), method=method).report["min"] < 1e-3


@pytest.mark.slow
def test_truncation_below_zero_diffusivity_is_no_fault_of_the_problem():
    ridge = "x*(2 - x)*exp(-((y - 0.2 - 0.3*x)/0.12)^2)"
    problem = rb.Problem(**RECTANGLE, diffusivity="p + 0.03", exact=ridge, initial=ridge)
    report = rb.solve(problem, mesh=(100, 80), modes=2, compare=True).report
    assert report["min"] < -0.03
    assert_promises_kept(report, 1)
