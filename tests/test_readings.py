"""Flows, outputs, integrals and profiles, against exact solutions."""

import csv
import json
from math import e, log, pi

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import INSULATED, RECTANGLE, SIDES, everything, one_rank, random_function, space_of

import rbhmr_petsc as rb
from rbhmr_petsc.fem.forms.discretisation import Discretisation
from rbhmr_petsc.fem.forms.weak_form import WeakForm
from rbhmr_petsc.fem.functionals.flows import flows
from rbhmr_petsc.fem.functionals.integrals import Integral
from rbhmr_petsc.formulas.graph import ZERO, variable
from rbhmr_petsc.output.profile import profile
from rbhmr_petsc.output.summary import summary
from rbhmr_petsc.output.sweep_files import write_sweep
from rbhmr_petsc.runtime.monitor import Monitor
from rbhmr_petsc.runtime.team import Team
from rbhmr_petsc.solution import result_of

# a = ∇p for p = exp(x + 2y), so the flux is nonzero on both sides of every corner.
SLOPED = {**RECTANGLE, "diffusivity": 1, "exact": "exp(x + 2*y)"}
SLOPED_FLOWS = {
    "left": -(e**2 - 1) / 2,
    "right": e**2 * (e**2 - 1) / 2,
    "bottom": -2 * (e**2 - 1),
    "top": 2 * e**2 * (e**2 - 1),
}


def full(problem, **options):
    return rb.solve(problem, method="reference", **options)


def flow_error(report, right):
    assert report["inflow"].keys() == right.keys()
    return max(abs(report["inflow"][side] - right[side]) for side in right) / max(right.values())


@pytest.mark.parametrize(("degree", "cap"), [(1, 2e-3), (2, 3e-5), (3, 1e-6)])
def test_flows_through_sides_that_share_corners_converge_faster_than_the_gradient(degree, cap):
    problem = rb.Problem(**SLOPED)
    reports = [full(problem, mesh=(n, n), degree=degree).report for n in (8, 16)]
    coarse, fine = (flow_error(report, SLOPED_FLOWS) for report in reports)
    assert fine < cap and np.log2(coarse / fine) > degree + 0.8
    assert reports[1]["source"] == pytest.approx(-sum(SLOPED_FLOWS.values()), rel=1e-5)


def test_flows_between_curved_walls_match_the_boundary_integrals_of_the_exact_flux():
    problem = rb.Problem(
        x=(0, 2),
        y=("0.2*sin(x)", "1 + 0.1*x^2"),
        diffusivity="1 + p^2",
        reaction="p",
        exact="x*y",
        boundary={"right": {"neumann": "(1 + p^2)*y"}},
    )
    solution = rb.solve(problem, mesh=(6, 3), degree=5, tol=1e-7, no_bound=True)
    t, w = np.polynomial.legendre.leggauss(30)
    x, low = t + 1, 0.2 * np.sin(2)

    def through_wall(y, slope):
        return w @ ((1 + (x * y) ** 2) * (x - slope * y))

    right = {
        "left": -0.5,
        "right": (1.4**2 - low**2) / 2 + 1.4**4 - low**4,
        "bottom": -through_wall(0.2 * np.sin(x), 0.2 * np.cos(x)),
        "top": through_wall(1 + 0.1 * x**2, 0.2 * x),
    }
    assert flow_error(solution.report, right) < 1e-7
    assert solution.report["reaction"] == pytest.approx(-solution.integral("x*y"), rel=1e-7)


def test_a_box_divides_its_edges_and_corners():
    problem = rb.Problem(x=(0, 1), y=(0, 1), z=(0, 1), diffusivity=1, exact="exp(x + y - z)")
    low, right = (e - 1) * (1 - 1 / e), {}
    for names, flow in (("left right", low), ("front back", low), ("top bottom", (e - 1) ** 2 / e)):
        right |= dict(zip(names.split(), (-flow, e * flow), strict=True))
    assert flow_error(full(problem, mesh=(3, 3, 3), degree=3).report, right) < 3e-5


def test_a_disc_and_a_body_of_revolution_give_the_whole_pipe_s_flows():
    right = {"left": -pi / 2, "right": pi / 2, "wall": 6 * pi}
    keys = {"x": (0, 1), "diffusivity": 1, "outputs": {"volume": {"integral": 1}}}
    disc = rb.Problem(y=(-1, 1), z=(-1, 1), section="disc", exact="(1 + x)*(y^2 + z^2)", **keys)
    turned = rb.Problem(y=(0, 1), axisymmetric="x", exact="(1 + x)*y^2", **keys)
    report = full(disc, mesh=(2, 4), degree=4).report
    assert flow_error(report, right) < 1e-4
    assert report["outputs"]["volume"] == pytest.approx(pi, rel=1e-7)
    report = full(turned, mesh=(2, 2), degree=2).report
    assert flow_error(report, {"bottom": 0, "top": right.pop("wall"), **right}) < 1e-9
    assert report["outputs"]["volume"] == pytest.approx(pi)


def test_a_dirichlet_part_and_a_cap_that_holds_take_their_flows_from_the_residual():
    part = [{"where": "y < 2", "dirichlet": 3}, {"neumann": 0}]
    sides = {**INSULATED, "left": part, "right": {"neumann": 0, "at_most": 1}}
    problem = rb.Problem(**RECTANGLE, diffusivity="p", boundary=sides, initial=2)
    report = rb.solve(problem, mesh=(8, 4), no_bound=True, tol=1e-7).report
    assert flow_error(report, {"left": 2, "right": -2, "bottom": 0, "top": 0}) < 1e-6


@pytest.mark.parametrize("dirichlet", [SIDES, ("left", "top"), ("bottom",), ()])
def test_reduced_flows_are_within_the_tolerance_of_the_full_solver_s(dirichlet):
    problem = everything(dirichlet)
    right = full(problem, mesh=(30, 24)).report
    reduced = rb.solve(problem, mesh=(30, 24), tol=1e-3, no_bound=True).report
    terms = [[*r["inflow"].values(), r["source"], r["reaction"]] for r in (reduced, right)]
    assert_allclose(*terms, atol=1e-3 * np.abs(terms[1]).max(), rtol=0)
    assert abs(right["balance"]) < 1e-10 and abs(reduced["balance"]) < 1e-3


def test_the_balance_shows_a_wrong_solution_where_no_side_is_dirichlet():
    problem = everything(())
    p = result_of(full(problem, mesh=(8, 8))).expansion
    space = Discretisation(WeakForm(problem._equation), *p.spaces)
    wrong = p.with_modes(1.1 * p.coefficients, p.modes)
    assert abs(flows(one_rank(), space, wrong).balance) > 0.01


def test_flows_that_cancel_are_in_balance():
    problem = rb.Problem(**RECTANGLE, diffusivity=1, source="cos(pi*x)", boundary=INSULATED)
    assert abs(full(problem, mesh=(10, 4)).report["balance"]) < 1e-10


def test_flows_on_a_large_mesh_visit_few_points_and_lose_nothing():
    problem = everything(SIDES)
    form = WeakForm(problem._equation)
    coarse = result_of(full(problem, mesh=(8, 6), degree=4)).expansion

    def measured(cells, exact):
        space, team = Discretisation.on_mesh(form, (cells, cells)), one_rank()
        team = Team(team.comm, monitor=Monitor())
        found = flows(team, space, coarse.interpolated(space.x, space.section), exact)
        return found.terms, sum(team.monitor.points.values())

    (right, _), (sampled, points) = measured(600, True), measured(600, False)
    assert_allclose(sampled, right, atol=1e-6 * np.abs(right).max(), rtol=0)
    assert 0 < measured(2400, False)[1] < 5 * points


@pytest.mark.parametrize("name", ["wavy-channel", "duct-sources", "radiating-beam"])
def test_flows_do_not_depend_on_the_number_of_terms(name):
    """Many terms are summed at the nodes first, and few at the Gauss points."""
    mesh = {"wavy-channel": (5, 3), "duct-sources": (3, 2, 3), "radiating-beam": (3, 1)}[name]
    space = space_of(rb.Problem.load(name), *mesh, degree=3)
    few = random_function(space, 3)
    many = few.with_modes(np.tile(few.coefficients, 40) / 40, np.tile(few.modes, 40))
    first, second = (flows(one_rank(), space, p) for p in (few, many))
    assert_allclose(second.terms, first.terms, atol=1e-11 * first.gross)
    slopes = sum((variable(each) ** 2 for each in space.form.state), ZERO)
    assert Integral(many).of({0: slopes}) == pytest.approx(Integral(few).of({0: slopes}), rel=1e-11)


PIPE_WALL = """
[domain]
x = [1, 2]
y = [0, 3]
axisymmetric = "y"
mesh = [6, 2]
degree = 5
[define]
hot = 1
[tables]
k = { arguments = [-9, 9], values = [2, 2] }
[equation]
diffusivity = "k(p)"
[boundary]
left = { dirichlet = "hot" }
right = { dirichlet = 0 }
bottom = { neumann = 0 }
top = { neumann = 0 }
[outputs]
middle = { at = [1.5, 3] }
flux = { at = [1.25, 1], of = "k(p)*p_x" }
heat = { integral = "p" }
lid = { mean = "p", side = "top" }
"""
HEAT = 6 * pi * (3 / (4 * log(2)) - 0.5)
PIPE_OUTPUTS = {
    "middle": log(2 / 1.5) / log(2),
    "flux": -2 / 1.25 / log(2),
    "heat": HEAT,
    "lid": HEAT / (9 * pi),
}


def read_table(path):
    with path.open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


@pytest.mark.slow
def test_a_pipe_wall_on_three_ranks_and_loaded_with_only_numpy(run_cli, run_script, tmp_path):
    (tmp_path / "wall.toml").write_text(PIPE_WALL)
    printed = run_cli("wall.toml", "--out", "out", "--tol", "1e-7", ranks=3).stdout
    report, flow = json.loads((tmp_path / "out/report.json").read_text()), 12 * pi / log(2)
    assert flow_error(report, {"left": flow, "right": -flow, "bottom": 0, "top": 0}) < 1e-7
    assert report["outputs"] == pytest.approx(PIPE_OUTPUTS, rel=1e-5)
    assert f"left {flow:.6g}" in printed and f"heat = {HEAT:.6g}" in printed
    assert (tmp_path / "out/summary.png").read_bytes().startswith(b"\x89PNG")
    rows = np.array([[*row.values()] for row in read_table(tmp_path / "out/profile.csv")], float)
    p = np.log(2 / rows[:, 0]) / log(2)
    assert rows[[0, -1], 0].tolist() == [1, 2]
    assert_allclose(rows[:, 1:], np.c_[p, p, p, flow + 0 * p], atol=1e-6, rtol=1e-6)
    run_script(f"""
        import sys
        sys.modules.update(dict.fromkeys(["scipy", "sympy", "mpi4py", "petsc4py", "matplotlib"]))
        import rbhmr_petsc as rb
        solution = rb.load("out")
        assert abs(solution.integral("hot*p") / {HEAT} - 1) < 1e-6
        assert abs(solution.integral("-k(p)*p_x", side="left") / {flow} - 1) < 1e-4
        assert abs(solution.integral(1, "top") / {3 * pi} - 1) < 1e-12
    """)


def test_bad_integrals_are_refused():
    solution = full(rb.Problem(**SLOPED), mesh=(2, 2))
    for expression, side, cause in (
        ("q", None, "'q'"),
        ("p", "wall", "left, right, bottom, top"),
        ("p", 3, "no side"),
        ("__import__('os')", None, "."),
        (None, None, "."),
        ("p_z", None, "p_z"),
    ):
        with pytest.raises(rb.InputError, match=cause):
            solution.integral(expression, side)


def test_the_mean_on_an_axis_is_taken_along_it():
    outputs = {"axis": {"mean": "p", "side": "bottom"}, "none": {"at": [0, 1], "of": "log(-p)"}}
    problem = rb.Problem(
        **RECTANGLE, axisymmetric="x", diffusivity=1, exact="x + y^2", outputs=outputs
    )
    report = full(problem, mesh=(2, 2), degree=2).report
    assert report["outputs"] == {"axis": pytest.approx(1), "none": None}
    assert "none = -" in summary(report)


def test_the_profile_conserves_the_flow_where_the_gradient_does_not():
    sides = {**INSULATED, "left": {"dirichlet": 5}, "right": {"dirichlet": 0}}
    problem = rb.Problem(x=(0, 2), y=(0, "1 + x"), diffusivity="exp(p)", boundary=sides)
    for degree in (1, 3):
        solution = full(problem, mesh=(6, 4), degree=degree)
        x, mean, low, high, flow = profile(result_of(solution)).T
        assert_allclose(flow, solution.report["inflow"]["left"], rtol=1e-8)
        along = solution(x[:, None], (1 + x[:, None]) * np.linspace(0, 1, 4001))
        assert_allclose(mean, (along[:, 1:] + along[:, :-1]).mean(axis=1) / 2, atol=1e-6)
        assert_allclose([low, high], [along.min(axis=1), along.max(axis=1)], atol=1e-2)


@pytest.mark.slow
def test_a_sweep_tabulates_outputs_and_keeps_their_names_text(tmp_path):
    (tmp_path / "wall.toml").write_text(PIPE_WALL)
    solutions = rb.sweep(tmp_path / "wall.toml", "hot", [1, 2], out=tmp_path, no_bound=True)
    rows = read_table(tmp_path / "sweep.csv")
    assert_allclose([float(row["heat"]) for row in rows], [HEAT, 2 * HEAT], rtol=1e-4)
    assert_allclose(float(rows[1]["inflow_left"]), 24 * pi / log(2), rtol=1e-4)
    failed = {**solutions[0].report, "converged": False, "inflow": None, "outputs": None}
    named = {**solutions[1].report, "outputs": {"=1+1": 1, " @a": 2, "max": 3, "$\\b$": 4}}
    write_sweep(tmp_path, [failed, named], finished=True)
    first, second = read_table(tmp_path / "sweep.csv")
    names = ("'=1+1", "' @a", "output_max", "$\\b$")
    assert [(first[name], second[name]) for name in names] == [("", f"{k}") for k in (1, 2, 3, 4)]
    assert float(second["max"]) == 2
