"""Bodies of revolution, measured curves and walls that meet, against exact solutions."""

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq

import rbhmr_petsc as rb

METHODS = pytest.mark.parametrize("method", ["enriched", "reference"])
CLOSED = {"neumann": 0}
STEEL = {"arguments": [4, 20, 80, 300], "values": [0.27, 2.17, 8.11, 15.3]}


@METHODS
@pytest.mark.parametrize("axis", "xy")
def test_a_pipe_walls_logarithmic_profile(method, axis):
    sides = (
        ("bottom", "top", "left", "right") if axis == "x" else ("left", "right", "bottom", "top")
    )
    conditions = {"dirichlet": 1}, {"neumann": "-2*p"}, CLOSED, CLOSED
    problem = rb.Problem(
        **{axis: (0, 5), "y" if axis == "x" else "x": (1, 3)},
        axisymmetric=axis,
        diffusivity=1,
        boundary=dict(zip(sides, conditions, strict=True)),
    )
    solution = rb.solve(problem, mesh=(6, 6), degree=5, method=method)
    slope, report = 1 / (np.log(3) + 1 / 6), solution.report
    assert solution(2, 2) == pytest.approx(1 - slope * np.log(2), rel=1e-7)
    assert report["inflow"][sides[0]] == pytest.approx(10 * np.pi * slope, rel=1e-7)
    assert report["h1_seminorm"] ** 2 == pytest.approx(10 * np.pi * slope**2 * np.log(3), rel=1e-7)


@METHODS
def test_a_table_through_its_kirchhoff_transform(method):
    """∫ k dp is linear along the bar."""
    problem = rb.Problem(
        x=(0, 2),
        y=(0, 1),
        tables={"k": STEEL},
        diffusivity="k(p)",
        boundary={
            "left": {"dirichlet": 250},
            "right": {"dirichlet": 30},
            "bottom": CLOSED,
            "top": CLOSED,
        },
    )
    solution = rb.solve(problem, mesh=(60, 2), degree=3, method=method)
    transform = PchipInterpolator(*STEEL.values()).antiderivative()
    middle = brentq(lambda p: 2 * transform(p) - transform(250) - transform(30), 30, 250)
    report = solution.report
    assert solution(1, 0.5) == pytest.approx(middle, rel=1e-6)
    assert report["inflow"]["left"] == pytest.approx((transform(250) - transform(30)) / 2, rel=1e-6)
    assert not report["notes"] and (report["error"]["certified"] or method == "reference")


def test_a_note_says_when_the_solution_leaves_a_table():
    problem = rb.Problem(
        x=(0, 2), y=(0, 1), tables={"k": STEEL}, diffusivity="k(p)", exact="100 + 150*x", source=0
    )
    [note] = rb.solve(problem, mesh=(20, 8)).report["notes"]
    assert "table k runs from 4 to 300, but the solution takes it to 39" in note


def test_a_stored_result_keeps_its_tables(tmp_path):
    (tmp_path / "bed.csv").write_text("x;depth\n0;-1\n1;-1,5\n2;-0,5\n")
    tables = {"bed": {"file": tmp_path / "bed.csv", "interpolation": "linear"}, "k": STEEL}
    problem = rb.Problem(x=(0, 2), y=("bed(x)", 0), tables=tables, diffusivity="k(p + 9)", source=1)
    solution = rb.solve(problem, mesh=(8, 4), degree=2, out=tmp_path / "out")
    (tmp_path / "bed.csv").unlink()
    loaded = rb.load(tmp_path / "out")
    assert loaded(1, -1.4) == solution(1, -1.4) > 0
    assert loaded.integral("k(80)") == pytest.approx(8.11 * 2.25)


@METHODS
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_lens_converges_at_the_elements_order(method, degree):
    problem = rb.Problem(
        x=(-1, 1), y=("-(1 - x^2)/2", "(1 - x^2)/3"), diffusivity="1 + p^2", exact="sin(x + 2*y)"
    )
    coarse, fine = (
        rb.solve(problem, mesh=(2 * n, n), degree=degree, tol=1e-8, method=method).report
        for n in (4, 8)
    )
    ratio = coarse["exact"]["h1_error_rel"] / fine["exact"]["h1_error_rel"]
    assert np.log2(ratio) == pytest.approx(degree, abs=0.2)
    assert fine["inflow"]["left"] == fine["inflow"]["right"] == 0


def test_a_ball_is_a_half_disc_that_turns():
    problem = rb.Problem(
        x=(-1, 1), y=(0, "sqrt(1 - x^2)"), axisymmetric="x", diffusivity=1, source=6
    )
    nodes = {"x": (1 - np.cos(np.linspace(0, np.pi, 17))) / 2}
    solution = rb.solve(problem, nodes=nodes, mesh=(16, 2), degree=4)
    assert solution(0.3, 0.4) == pytest.approx(0.75, abs=1e-5)
    assert solution.report["inflow"]["top"] == pytest.approx(-8 * np.pi)
