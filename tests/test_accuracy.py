"""An accuracy against the PDE is met and known, on a mesh that is not much too fine."""

import json

import numpy as np
import pytest
from manufactured import Known, chessboard, seeded

import rbhmr_petsc as rb

slow = pytest.mark.slow
NONLINEAR = "(1 + p^2)*p_x", "(1 + p^2)*p_y"
KNOWN = {
    "layer": Known("(1 - exp(-y/0.001))*cos(x)", (0, 2), flux=NONLINEAR, features=([], [0])),
    "corner": Known("(x^2 + y^2)^(1/3)", flux=NONLINEAR, features=([0], [0])),
    "front": Known("tanh(8*(x - 0.5 - y))", (0, 2), flux=NONLINEAR),
    "far source": Known(
        "sin(pi*y)*exp(-x) + 0.1*exp(-((x - 17.3)^2 + (y - 0.37)^2)/0.003^2)",
        (0, 20),
        flux=NONLINEAR,
        features=([0.865], [0.37]),
    ),
    "chessboard": chessboard(0.4),
}
# From NGSolve: the H¹ seminorm, its own relative doubt, and the inflows that are not 0.
PDE = {
    "three-sources": (0.36912752, 1e-4, {}),
    "bratu": (1.8921838, 6e-6, {}),
    "wavy-channel": (2.2541883, 2e-5, {}),
    "radiating-fin": (154.29115, 3e-5, {"left": 2012.427, "top": -1990.995, "right": -21.43105}),
    "layered-soil": (4.9216902, 6e-5, {"bottom": -0.184, "top": 0.184}),
    "cryostat-support": (81.194601, 1e-4, {"left": 133.4425, "right": -133.4425}),
    "dripper": (1.0166579, 2e-5, {"bottom": -0.048, "top": 0.048}),
    "dam": (7.6917, 2e-4, {"left": 0.69329, "right": -0.69329}),
}
WALLS = {"bottom": {"neumann": 0}, "top": {"neumann": 0}}


def cases(names, quick, others):
    marked = [(name, each, ()) for name in names for each in quick]
    marked += [(name, each, slow) for name in names for each in others]
    return [pytest.param(name, each, marks=marks) for name, each, marks in marked]


def assert_met(report, error):
    assert error <= report["accuracy"]
    assert 0.5 < report["error"]["pde_rel"] / error < 2


@pytest.mark.parametrize(
    ("name", "accuracy"), cases(["smooth", "infiltration", "minimal-surface"], [1e-2], [1e-4, 1e-6])
)
def test_built_in_exact_solutions(name, accuracy):
    report = rb.solve(name, accuracy=accuracy, no_bound=True).report
    assert_met(report, report["exact"]["h1_error_rel"])


@pytest.mark.parametrize(
    ("name", "accuracy"),
    cases(KNOWN, [1e-2], [])
    + cases(["layer", "corner", "front", "far source"], [], [1e-4])
    + cases(["layer", "corner", "far source"], [], [1e-6]),
)
def test_layers_corners_fronts_and_hidden_sources(name, accuracy):
    solution = rb.solve(KNOWN[name].problem(), accuracy=accuracy, no_bound=True)
    assert_met(solution.report, KNOWN[name].error(solution))


@pytest.mark.parametrize("name", ["layer", "corner"])
def test_the_mesh_is_nearly_as_small_as_a_geometric_one(name):
    known = KNOWN[name]
    graded = np.r_[
        0, {"layer": 0.003 * 3.2 ** np.arange(5), "corner": 0.15 ** np.arange(4, 0, -1)}[name], 1
    ]
    nodes = {"x": graded if name == "corner" else [0, 1], "y": graded}
    geometric = rb.solve(known.problem(), nodes=nodes, degree=5, tol=1e-5, no_bound=True)
    chosen = rb.solve(known.problem(), accuracy=known.error(geometric), no_bound=True)
    assert chosen.report["unknowns"] < 3 * geometric.report["unknowns"]


@pytest.mark.parametrize(
    ("name", "accuracy"),
    cases([name for name in PDE if name != "dam"], [1e-2], [1e-4]) + cases(["dam"], [], [1e-3]),
)
def test_seminorms_and_flows_agree_with_ngsolve(name, accuracy):
    seminorm, doubt, inflow = PDE[name]
    report, allowed = rb.solve(name, accuracy=accuracy, no_bound=True).report, max(accuracy, doubt)
    assert report["h1_seminorm"] == pytest.approx(seminorm, rel=allowed)
    for side, flow in report["inflow"].items() if inflow else ():
        assert abs(flow - inflow.get(side, 0)) <= allowed * max(map(abs, inflow.values()))
    assert abs(report["balance"]) <= accuracy


@pytest.mark.parametrize(
    "seed", [4, 8, 21, 33, 43, *(pytest.param(n, marks=slow) for n in range(60, 75))]
)
def test_seeded_problems(seed):
    known, accuracy = seeded(seed)
    solution = rb.solve(known.problem(), accuracy=accuracy, no_bound=True)
    assert known.error(solution) <= accuracy
    assert known.flow_error(solution) <= accuracy


@slow
def test_flows_keep_their_digits_where_a_corners_thin_cells_meet_other_sides():
    corner = KNOWN["corner"]
    assert corner.flow_error(rb.solve(corner.problem(), accuracy=1e-7, no_bound=True)) < 1e-7


def test_a_double_layer_stays_positive():
    """The values come from the first integral p′²/2 = cosh p + constant."""
    boundary = {"left": {"dirichlet": 30}, **WALLS}
    problem = rb.Problem(x=(0, 1), y=(0, 0.1), diffusivity=1, reaction="sinh(p)", boundary=boundary)
    report = rb.solve(problem, accuracy=1e-3).report
    assert report["min"] >= 0
    assert report["h1_seminorm"] == pytest.approx(808.58177, rel=1e-3)
    assert report["inflow"]["left"] == pytest.approx(326901.74, rel=1e-3)
    assert report["inflow"]["right"] == pytest.approx(-0.45430176, rel=1e-2)


@slow
def test_evaporation_from_a_dry_surface():
    """The rate comes from the first integral K (p′ + 1) = constant."""
    define = {
        "Se": "where(p < 0, (1 + (-0.04*p)^1.6)^(-0.375), 1)",
        "K": "50*sqrt(Se)*(1 - (1 - Se^(1/0.375))^0.375)^2",
    }
    problem = rb.Problem(
        x=(0, 54),
        y=(0, 10),
        define=define,
        flux=["K*(p_x + 1)", "K*p_y"],
        initial="-x",
        boundary={"right": {"dirichlet": -10000}, **WALLS},
    )
    report = rb.solve(problem, accuracy=1e-3, no_bound=True).report
    assert report["inflow"]["left"] == pytest.approx(4.8975088, rel=1e-3)
    assert report["h1_seminorm"] == pytest.approx(1407687.4, rel=1e-3)


@pytest.mark.parametrize(("slope", "accuracy"), [(1.0, 1e-2), pytest.param(0.6, 3e-3, marks=slow)])
def test_a_source_that_jumps_along_an_oblique_line(slope, accuracy):
    known = Known(f"where(x - 0.2 - {slope}*y > 0, (x - 0.2 - {slope}*y)^2, 0)")
    solution = rb.solve(known.problem(), accuracy=accuracy, no_bound=True)
    assert_met(solution.report, known.error(solution))


@pytest.mark.parametrize("place", [25 / 64, 26 / 64])
def test_a_thin_ridge_is_found_even_where_a_sample_hits_it(place):
    known = Known(f"sin(x + y) + 0.01*exp(-((x - {place})/0.0005)^2)", features=([place], []))
    assert known.error(rb.solve(known.problem(), accuracy=1e-2, no_bound=True)) <= 1e-2


def test_a_small_source_in_a_disc_is_found():
    """The bump's squared seminorm is π/4 for each unit of length, and that of x is the area π."""
    exact = "x + 0.5*exp(-((y - 0.31)^2 + (z - 0.2)^2)/0.01^2)"
    problem = rb.Problem(x=(0, 1), y=(-1, 1), z=(-1, 1), section="disc", diffusivity=1, exact=exact)
    report = rb.solve(problem, accuracy=3e-2, no_bound=True).report
    assert report["h1_seminorm"] ** 2 == pytest.approx(1.25 * np.pi, rel=5e-3)
    assert_met(report, report["exact"]["h1_error_rel"])


def test_the_full_solver_has_the_same_loop():
    solution = rb.solve(KNOWN["corner"].problem(), accuracy=1e-3, method="reference")
    assert_met(solution.report, KNOWN["corner"].error(solution))
    assert solution.report["modes"] is None and len(solution.report["rounds"]) > 1


def test_mesh_lines_lie_on_jumps_and_on_the_ends_of_parts():
    top = [{"where": "x < 0.7123", "dirichlet": 0}, {"neumann": 0}]
    problem = rb.Problem(
        x=(0, 2),
        y=(0, 1),
        diffusivity="where(y < 0.3141, 1, 5)",
        source="abs(x - 1.2345) < 1e-4",
        boundary={"top": top},
    )
    along, across = rb.solve(problem, accuracy=3e-2, no_bound=True).edges
    for edges, place in (along, 0.7123), (along, 1.2344), (along, 1.2346), (across, 0.3141):
        assert np.abs(edges - place).min() < 1e-12


def test_a_python_function_and_a_field_as_data():
    """With layers of 1 and 4, p is a bump plus a broken line that carries a flux of 1."""

    def source(x, y):
        squared = ((x - 1.3) ** 2 + (y - 0.2) ** 2) / 0.02**2
        return 0.1 * 4 / 0.02**2 * (1 - squared) * np.exp(-squared)

    line = "where(y < 0.5, y, 0.375 + y/4)"
    known = Known(
        f"{line} + 0.1*exp(-((x - 1.3)^2 + (y - 0.2)^2)/0.02^2)", (0, 2), features=([0.65], [0.2])
    )
    problem = rb.Problem(
        x=(0, 2),
        y=(0, 1),
        fields={"k": np.array([[1.0, 4.0]])},
        diffusivity="k",
        source=source,
        boundary={"top": {"dirichlet": 0.625}, "left": {"neumann": 0}, "right": {"neumann": 0}},
    )
    solution = rb.solve(problem, accuracy=1e-3, no_bound=True)
    assert_met(solution.report, known.error(solution))
    assert any("Python function" in note for note in solution.report["notes"])


def test_a_sweep_carries_its_mesh_along():
    problem = rb.Problem(
        x=(0, 1), y=(0, 1), define={"c": 1}, diffusivity="1 + c*p^2", exact="(x^2 + y^2)^(1/3)"
    )
    first, *later = rb.sweep(problem, "c", [1, 1.2, 1.4], accuracy=3e-3, no_bound=True)
    for solution in first, *later:
        assert_met(solution.report, KNOWN["corner"].error(solution))
    assert len(first.report["rounds"]) > 1
    assert [len(each.report["rounds"]) for each in later] == [1, 1]


def test_a_constant_and_a_polynomial_need_one_round():
    for exact in ("2", "x*y^2"):
        problem = rb.Problem(x=(0, 1), y=(0, 1), diffusivity=1, exact=exact)
        report = rb.solve(problem, accuracy=1e-8).report
        assert len(report["rounds"]) == 1 and report["error"]["pde_rel"] < 1e-10


def test_a_soil_at_rest_has_no_flows_to_miss():
    sides = {"left": {"neumann": 0}, "right": {"neumann": 0}, "top": {"neumann": 0}}
    problem = rb.Problem(
        x=(0, 3),
        y=(0, "2 + 0.3*sin(x)"),
        flux=["exp(2*p)*p_x", "exp(2*p)*(p_y + 1)"],
        boundary=sides,
    )
    solution = rb.solve(problem, accuracy=1e-3, no_bound=True)
    assert solution(1.0, 1.5) == pytest.approx(-1.5, rel=1e-4)


def test_three_ranks_meet_the_accuracy(run_cli):
    done = run_cli("infiltration", "--accuracy", "1e-4", "--json", ranks=3)
    report = json.loads(done.stdout)
    assert_met(report, report["exact"]["h1_error_rel"])
    assert report["rounds"][-1]["unknowns"] == report["unknowns"]
