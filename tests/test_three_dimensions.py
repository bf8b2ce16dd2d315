"""Solves on boxes, discs and mesh files, against exact solutions, 2D solves and other solvers."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from solids import KINDS, PLATE, WALLS, domain, manufactured, outcome

import rbhmr_petsc as rb

SLOW = pytest.mark.slow
CLOSED = {"neumann": 0}
FLUX_SIDES = {
    "box": ("right", "front", "top"),
    "disc": ("left", "wall"),
    "mesh": ("right", "floor"),
}
ACROSS = {"box": (3, 3), "disc": (4,), "mesh": (1,)}
# The PDE's own solutions, from NGSolve: the H¹ seminorm, its relative doubt, and the inflows.
# That of the duct comes from a separate solver of degree 5 on 80x20x20 cells.
PDE_VALUES = {
    "duct-sources": (0.4342027, 0.0, {}),
    "narrowed-pipe": (2.24796, 3e-3, {"left": 0, "wall": -13.598, "right": 0}),
    "radiating-beam": (58.7325, 8e-3, {"left": 508.26, "wall": -508.26, "right": 0}),
}


def heated(kind, **keys):
    """A bent body with a source, Dirichlet data on the left, and walls that lose heat."""
    boundary = {side: {"neumann": "-p - p^3"} for side in WALLS[kind]}
    boundary |= {"left": {"dirichlet": "y*z"}, "right": CLOSED}
    source = "10*exp(-4*(x - 1)^2 - 9*(y - 0.7)^2 - 9*(z - 0.3)^2)"
    defaults = {"define": {"a": 1}, "diffusivity": "1 + a*p^2", "source": source}
    return rb.Problem(**domain(kind), **defaults | {"boundary": boundary} | keys)


@pytest.mark.parametrize(
    ("kind", "degree"),
    [(kind, degree) for kind in KINDS for degree in range(1, 7 if kind == "box" else 5)],
)
@SLOW
def test_orders_on_sections_that_vary_with_dirichlet_and_flux_sides(kind, degree):
    keys = domain(kind, bend=0.04) | {"x": (0, 1)}
    problem = manufactured(keys, "sin(x + 3*y)*exp(z)*cos(2*y*z)", FLUX_SIDES[kind])
    coarse, fine = (
        rb.solve(
            problem,
            mesh=[n * count for count in (2, *ACROSS[kind])],
            degree=degree,
            tol=1e-3 * 0.06 ** (degree - 1),
            no_bound=True,
        ).report["exact"]["h1_error_rel"]
        for n in (1, 2)
    )
    assert np.log2(coarse / fine) > degree - 0.25
    assert fine < 0.35 * 0.15 ** (degree - 1)


@pytest.mark.parametrize("degree", [1, 3])
def test_a_problem_that_ignores_z_gives_the_2d_answer(degree):
    keys = {"x": (0, 2), "y": ("0.2*sin(x)", 1), "source": "5*x*y", "reaction": "p*p_x"}
    ends = {"left": {"dirichlet": "y"}, "right": {"neumann": "-p"}}
    lower, upper = {"dirichlet": "x/4"}, {"neumann": "1 - p^3"}
    plane = rb.Problem(
        **keys, diffusivity="1 + p^2", boundary=ends | {"bottom": lower, "top": upper}
    )
    walls = {"front": lower, "back": upper, "bottom": CLOSED, "top": CLOSED}
    solid = rb.Problem(**keys, z=(1, 4), diffusivity="1 + p^2", boundary=ends | walls)
    flat = rb.solve(plane, mesh=(9, 4), degree=degree, method="reference")
    deep = rb.solve(solid, mesh=(9, 4, 2), degree=degree, tol=1e-8, no_bound=True)
    x, y, z = np.random.default_rng(0).uniform([0, 0.2, 1], [2, 1, 4], (50, 3)).T
    assert_allclose(deep(x, y, z), flat(x, y), atol=1e-7)
    assert_allclose(deep.gradient(x, y, z), [*flat.gradient(x, y), 0 * z], atol=1e-6)
    assert deep.report["inflow"]["back"] == pytest.approx(3 * flat.report["inflow"]["top"], 1e-6)


@pytest.mark.parametrize("kind", KINDS)
@SLOW
def test_the_full_solver_confirms_a_hyper_reduced_solve(kind):
    across = {"box": (13, 12), "disc": (10,), "mesh": (3,)}[kind]
    report = rb.solve(heated(kind), mesh=(220, *across), tol=1e-3, compare=True).report
    assert report["integration"] == "empirical"
    assert report["comparison"]["h1_error_rel"] < 1e-3
    assert report["error"]["estimate_rel"] == pytest.approx(
        report["comparison"]["h1_error_rel"], rel=0.3
    )
    assert report["comparison"]["effectivity"] >= 1


@SLOW
@pytest.mark.parametrize("name", PDE_VALUES)
def test_the_examples_meet_their_accuracy_with_no_settings(name):
    (seminorm, doubt, inflow), report = PDE_VALUES[name], rb.solve(name).report
    allowed = report["accuracy"] + doubt
    assert report["h1_seminorm"] == pytest.approx(seminorm, rel=allowed)
    largest = max(map(abs, report["inflow"].values()))
    for side, flow in inflow.items():
        assert report["inflow"][side] == pytest.approx(flow, abs=allowed * largest)


@SLOW
@pytest.mark.parametrize("accuracy", [None, 1e-5])
def test_infiltration_meets_its_exact_solution(accuracy):
    report = rb.solve("infiltration-3d", accuracy=accuracy).report
    assert report["exact"]["h1_error_rel"] <= report["accuracy"] == (accuracy or 1e-3)


ON_RANKS = f"""
    import json, sys
    sys.path.insert(0, {str(Path(__file__).parent)!r})
    import rbhmr_petsc as rb
    from mpi4py import MPI
    from test_three_dimensions import figures_for_ranks

    figures = figures_for_ranks()
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(figures))
"""


def figures_for_ranks():
    """For each solve: the mesh, the modes, and some of its results."""
    found = []
    for kind, options in [
        ("box", {"mesh": (210, 9, 8), "tol": 1e-3}),
        ("disc", {"accuracy": 3e-2}),
        ("mesh", {"mesh": (5, 1), "degree": 2, "tol": 1e-4}),
        ("mesh", {"mesh": (24, 1), "degree": 2, "method": "reference"}),
    ]:
        solution = rb.solve(heated(kind), **options)
        report, values = solution.report, solution([0.1, 1.0, 1.9], 0.8, 0.4)
        results = [report["h1_seminorm"], report["inflow"]["left"], *values]
        found.append([report["mesh"], report["modes"], results])
    return found


@pytest.fixture(scope="module")
def on_one_rank():
    return figures_for_ranks()


@pytest.mark.parametrize("ranks", [2, 3, 8])
@SLOW
def test_any_number_of_ranks_gives_the_same_answer(run_script, on_one_rank, ranks):
    found = json.loads(run_script(ON_RANKS, ranks=ranks, timeout=300).stdout)
    for (mesh, modes, results), expected in zip(found, on_one_rank, strict=True):
        assert [mesh, modes] == expected[:2]
        assert_allclose(results, expected[2], rtol=0, atol=1e-5)


@SLOW
def test_a_sweep_and_a_stored_basis_start_from_earlier_modes(tmp_path):
    problem, options = heated("disc"), {"mesh": (8, 4), "degree": 2, "compare": True}
    first, second = rb.sweep(problem, "a", [1, 3], **options)
    assert first(1, 0.7, 0.3) > 1.05 * second(1, 0.7, 0.3)
    second.save(tmp_path)
    other = rb.solve(problem, basis=tmp_path, **options | {"mesh": (6, 6)})
    for solution in (first, second, other):
        assert solution.report["comparison"]["h1_error_rel"] < 1e-4


def test_a_field_of_layers_conducts_in_series():
    layers = np.array([1.0, 10.0, 2.0, 5.0])
    walls = dict.fromkeys(("left", "right", "front", "back"), CLOSED) | {"top": {"dirichlet": 1}}
    problem = rb.Problem(
        x=(0, 3),
        y=(0, 2),
        z=(0, 1),
        fields={"k": np.tile(layers, (3, 2, 1))},
        diffusivity="k",
        boundary=walls,
    )
    inflow = rb.solve(problem, accuracy=1e-3).report["inflow"]["top"]
    assert inflow == pytest.approx(6 / np.mean(1 / layers), rel=1e-3)


def test_python_functions_give_the_source_and_the_dirichlet_data():
    def exact(x, y, z):
        return np.sin(x) * np.exp(y) * np.cos(2 * z)

    keys = domain("mesh")
    sides = {side: {"dirichlet": exact} for side in ("left", "right", *WALLS["mesh"])}
    problem = rb.Problem(**keys, diffusivity=1, source=lambda *at: 4 * exact(*at), boundary=sides)
    at = np.linspace(0.1, 1.9, 7), 0.8, 0.4
    assert_allclose(rb.solve(problem, accuracy=1e-2)(*at), exact(*at), atol=2e-3)


def test_a_dirichlet_part_and_a_cap_on_a_pipe():
    """With p = 1 on the wall for x < 1 and p ≤ 0 at the outlet, the full solver is the judge."""
    wall = [{"where": "x < 1 and z > 0.5", "dirichlet": 1}, CLOSED]
    sides = {"wall": wall, "left": CLOSED, "right": {"neumann": 0, "at_most": "2*y"}}
    problem = rb.Problem(**domain("disc"), diffusivity="1 + p^2", boundary=sides)
    solution = rb.solve(problem, mesh=(8, 6), tol=1e-3, compare=True)
    assert solution.report["comparison"]["h1_error_rel"] < 1e-3
    inflow = solution.report["inflow"]
    assert inflow["wall"] == pytest.approx(-inflow["right"], rel=1e-3)
    assert inflow["wall"] > 0.01
    assert solution(2, 0.1, 0.5) == pytest.approx(0.2, abs=1e-3)  # held by the cap
    assert solution(2, 0.9, 0.5) < 1  # and free


@SLOW
def test_all_arrays_together_are_smaller_than_a_three_dimensional_field():
    problem = rb.Problem(x=(0, 9), y=(0, 1), z=(0, 1), diffusivity="1 + p^2", source="sin(x) + y")
    tracemalloc.start()
    report = rb.solve(problem, mesh=(6000, 70, 70), tol=1e-2, no_bound=True).report
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * report["unknowns"]


@pytest.mark.parametrize("seed", [8, 11, *(pytest.param(k, marks=SLOW) for k in (2, 4, 5, 6))])
def test_random_problems_get_no_wrong_answer(seed):
    facts, share = outcome(seed)
    assert facts <= {"certified"}
    assert share <= 1


@pytest.mark.parametrize(
    ("lines", "options", "cause"),
    [
        ("[boundary]\nroof = { neumann = 0 }", {}, "unknown side 'roof'.*floor"),
        ('y = [0, "1 - x"]', {}, "cross"),
        ("", {"mesh": (10, 30000)}, "memory"),
        ("", {"mesh": (10, 3000), "degree": 4}, "memory"),
    ],
)
def test_a_problem_that_does_not_fit_its_mesh_file_is_refused(tmp_path, lines, options, cause):
    path = tmp_path / "plate.toml"
    path.write_text(
        f"[equation]\ndiffusivity = 1\n[domain]\nx = [0, 2]\n"
        f"section = {{ file = {json.dumps(str(PLATE))} }}\n{lines}\n"
    )
    with pytest.raises(rb.InputError, match=cause):
        rb.solve(path, **options)
