"""Parts of a side, caps and floors, against exact solutions and the conditions for a minimum."""

import json

import numpy as np
import pytest
from dense import Dense, discretised, random_state
from scipy import linalg
from support import mostly_slow, one_rank

import rbhmr_petsc as rb
from rbhmr_petsc.fem.forms.assembly import Assembler, rows_of
from rbhmr_petsc.fem.forms.side_residual import side_residual

METHODS = pytest.mark.parametrize("method", ["enriched", "reference"])
CLOSED = {"neumann": 0}
BAR = {"x": (0, 2), "y": (0, 1)}
# Each kind of side meets each other kind at a corner.
EVERY_KIND = {
    "left": [{"where": "y < 0.5", "dirichlet": "0.3*y"}, {"neumann": -3, "at_least": -0.1}],
    "right": {"neumann": "6*y - 2", "at_most": "0.2 + 0.1*y"},
    "top": {"neumann": "5*sin(4*x)", "at_least": -0.2, "at_most": 0.4},
    "bottom": [{"where": "0.5 < x < 1", "dirichlet": 0.1}, {"neumann": "-p"}],
}
# From NGSolve, with a relative doubt of 2e-4.
DAM = {"flow": 0.69329, "seminorm": 7.6917}


def nodal(solution, space):
    return solution(space.x.nodes[:, None], space.section.nodes)


@METHODS
@pytest.mark.parametrize(
    ("limit", "flux", "end"),
    [
        ({"at_most": 1}, 2, 1),
        ({"at_most": 3}, 2, np.log(5)),
        ({"at_least": -1}, -2, -1),
        ({"at_least": -1}, -0.1, np.log(0.8)),
        ({"at_least": -1, "at_most": 1}, -0.4, -1),
    ],
)
@pytest.mark.parametrize("along", [True, False])
def test_a_limit_in_one_dimension(method, limit, flux, end, along):
    """exp(p) is linear, so a flux below −1/2 cannot be carried at all."""
    sides = ("left", "right", "bottom", "top") if along else ("bottom", "top", "left", "right")
    conditions = {"dirichlet": 0}, {"neumann": flux, **limit}, CLOSED, CLOSED
    boundary = dict(zip(sides, conditions, strict=True))
    problem = rb.Problem(x=(0, 2), y=(0, 2), diffusivity="exp(p)", boundary=boundary)
    solution = rb.solve(problem, mesh=(8, 8), degree=4, method=method, no_bound=True)
    report = solution.report
    assert solution(2, 2) == pytest.approx(end, abs=1e-6)
    assert report["inflow"][sides[1]] == pytest.approx(np.exp(end) - 1, rel=1e-6)
    held = [each["limit"] for each in report["limits"][sides[1]]]
    assert held == [name for name, value in limit.items() if value == end]


@METHODS
@pytest.mark.parametrize("degree", [1, 3])
def test_the_solution_minimises_the_energy_within_the_limits(method, degree):
    problem = rb.Problem(**BAR, diffusivity="1 + x*y", source="sin(3*x)", boundary=EVERY_KIND)
    mesh = (24 // degree, 12 // degree)
    space = discretised(problem, mesh, degree)
    x, y = np.meshgrid(space.x.nodes, space.section.nodes, indexing="ij")
    low, high = np.full(x.shape, -np.inf), np.full(x.shape, np.inf)
    low[:, -1], high[:, -1], low[0] = -0.2, 0.4, -0.1
    high[-1] = 0.2 + 0.1 * y[-1]
    for nodes, value in (
        ((x == 0) & (y <= 0.5), 0.3 * y),
        ((y == 0) & (abs(x - 0.75) < 0.2501), 0.1),
    ):
        low, high = np.where(nodes, value, low), np.where(nodes, value, high)
    dense = Dense(space)
    back = linalg.inv(dense.root)
    load, matrix = dense.linearised(space.lifting)
    found = nodal(rb.solve(problem, mesh=mesh, degree=degree, method=method, tol=1e-8), space)
    slope = (back.T @ (load + matrix @ back @ found.ravel())).reshape(found.shape)
    assert np.clip(found - slope, low, high) == pytest.approx(found, abs=1e-7)
    assert (found[:, -1] > 0.4 - 1e-9).any() and (found[:, -1] < -0.2 + 1e-9).any()


def test_a_few_modes_still_keep_the_limits():
    problem = rb.Problem(**BAR, diffusivity="1 + p^2", boundary=EVERY_KIND)
    solution = rb.solve(problem, mesh=(80, 40), tol=0.05, compare=True)
    x, y, report = np.linspace(0, 2, 81), np.linspace(0, 1, 41), solution.report
    assert report["modes"] < 12 and not report["notes"]
    assert report["comparison"]["h1_error_rel"] < 0.05
    assert solution(0, y[:21]) == pytest.approx(0.3 * y[:21], abs=1e-11)
    assert solution(x[20:41], 0) == pytest.approx(0.1, abs=1e-11)
    assert (solution(2, y) - 0.1 * y).max() == pytest.approx(0.2, abs=1e-11)
    assert np.ptp(solution(x, 1)) == pytest.approx(0.6, abs=1e-11)


@METHODS
def test_a_mixed_side_and_its_square_root_singularity(method):
    problem = rb.Problem(
        x=(-1, 1),
        y=(0, 1),
        diffusivity=1,
        source=0,
        define={"r": "sqrt(x^2 + y^2)"},
        exact="where(x < 0, sqrt((r - x)/2), y/sqrt(2*(r + x)))",
        boundary={"bottom": [{"where": "x > 0", "dirichlet": 0}, CLOSED]},
    )

    def error(**options):
        report = rb.solve(problem, method=method, no_bound=True, **options).report
        assert not report["notes"]
        return report["exact"]["h1_error_rel"]

    assert error(mesh=(16, 8)) / error(mesh=(64, 32)) == pytest.approx(2, rel=0.05)
    layers = np.r_[0, 0.3 ** np.arange(12, -1, -1)]
    graded = {"x": np.union1d(1 - layers, 1 + layers) / 2, "y": layers}
    assert error(nodes=graded, degree=5) < 5e-4


@METHODS
def test_signorinis_solution_finds_its_point_of_contact(method):
    """−Re (x + iy)^(3/2) is 0 for x < 0 on the bottom, and has no flux there for x > 0."""
    problem = rb.Problem(
        x=(-0.7, 1),
        y=(0, 1),
        diffusivity=1,
        source=0,
        define={"r": "sqrt(x^2 + y^2)"},
        exact="-(2*x - r)*sqrt((r + x)/2)",
        boundary={"bottom": {"neumann": 0, "at_most": 0}},
    )
    report = rb.solve(problem, mesh=(40, 20), degree=2, method=method).report
    [stretch] = report["limits"]["bottom"]
    assert stretch["from"] == [-0.7, 0] and abs(stretch["to"][0]) < 1.7 / 80
    assert report["exact"]["h1_error_rel"] < 2e-3


@pytest.mark.parametrize("ranks", mostly_slow([1, 3], 2))
def test_the_dam_finds_its_seepage_face(run_cli, ranks):
    done = run_cli("dam", "--mesh", "30x18", "--degree", "2", "--compare", "--json", ranks=ranks)
    report = json.loads(done.stdout)
    assert report["inflow"]["left"] == pytest.approx(DAM["flow"], rel=1e-3)
    assert report["h1_seminorm"] == pytest.approx(DAM["seminorm"], rel=2e-4)
    assert report["comparison"]["h1_error_rel"] < 1e-4 and not report["notes"]
    [face] = report["limits"]["right"]
    assert face["from"] == pytest.approx([10, 1]) and 1.4 < face["to"][1] < 1.7


@METHODS
def test_a_3d_problem_that_ignores_z_gives_the_2d_answer(method):
    plane = rb.Problem(**BAR, diffusivity="1 + p^2", boundary=EVERY_KIND)
    sides = {
        "front": EVERY_KIND["bottom"],
        "back": EVERY_KIND["top"],
        "top": CLOSED,
        "bottom": CLOSED,
    }
    solid = rb.Problem(**BAR, z=(0, 3), diffusivity="1 + p^2", boundary=EVERY_KIND | sides)
    flat = rb.solve(plane, mesh=(8, 4), degree=2, method="reference").report
    report = rb.solve(solid, mesh=(8, 4, 2), degree=2, method=method, tol=1e-7).report
    assert report["h1_seminorm"] == pytest.approx(3**0.5 * flat["h1_seminorm"], rel=1e-6)
    assert report["inflow"]["back"] == pytest.approx(3 * flat["inflow"]["top"], rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "mesh"),
    [
        ({"y": (0, "1 + x/4"), "boundary": EVERY_KIND}, (5, 4)),
        (
            {
                "z": (0, 1),
                "section": "disc",
                "boundary": {
                    "wall": EVERY_KIND["top"],
                    "left": EVERY_KIND["left"],
                    "right": {"neumann": "p"},
                },
            },
            (3, 2),
        ),
    ],
)
def test_the_residual_on_the_sides_is_the_whole_meshs(keys, mesh):
    space = discretised(rb.Problem(**BAR | keys, diffusivity="1 + p^2", source="x"), mesh, 2)
    p, limits = random_state(space), space.constraints
    whole = Assembler(space).residual(rows_of(p), slice(0, mesh[0]), space.form.residual)
    found = side_residual(one_rank(), space, p, np.ones(len(limits.along), bool))
    assert found == pytest.approx(whole[limits.along, limits.across], abs=1e-13)


@METHODS
def test_a_cap_alone_fixes_the_level_if_the_fluxes_reach_it(method):
    def solve(source):
        boundary = dict.fromkeys(("left", "bottom", "top"), CLOSED)
        boundary["right"] = {"neumann": 0, "at_most": 1e5}
        problem = rb.Problem(**BAR, diffusivity=1, source=source, boundary=boundary)
        return rb.solve(problem, mesh=(8, 4), degree=2, method=method)

    assert solve(1)(0, 0.5) - 1e5 == pytest.approx(2, rel=1e-6)
    with pytest.raises(rb.SolverError, match="no solution"):
        solve(-1)


@METHODS
def test_a_cap_that_is_touched_with_no_flux_settles(method):
    boundary = {"top": {"neumann": 0, "at_most": "x"}}
    problem = rb.Problem(**BAR, diffusivity="2 + sin(y)", exact="x", boundary=boundary)
    assert rb.solve(problem, mesh=(70, 60), method=method).report["exact"]["h1_error_rel"] < 1e-4


def test_a_part_between_two_nodes_is_noted_and_not_lost():
    top = [{"where": "abs(x - 0.77) < 0.001", "dirichlet": 3}, CLOSED]
    problem = rb.Problem(**BAR, diffusivity=1, boundary={"top": top})
    solution = rb.solve(problem, mesh=(8, 4))
    assert solution(0.75, 1) == pytest.approx(3)
    missed, note = solution.report["notes"]
    assert "misses a narrow feature of the top side's data near (x, y) = (0.77, 1)" in missed
    assert "top side ends inside a cell, at (x, y) = (0.769, 1)" in note
    assert not rb.solve(problem, nodes={"x": [0, 0.3845, 0.3855, 1]}).report["notes"]


def test_the_published_method_refuses_them():
    with pytest.raises(rb.InputError, match="does not serve caps"):
        rb.solve("dam", mesh=(10, 6), method="published")
