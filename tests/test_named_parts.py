"""The flows through named parts of sides, against exact solutions."""

import csv
import json
from math import e, exp, pi

import numpy as np
import pytest
from solids import PLATE
from support import INSULATED

import rbhmr_petsc as rb

slow = pytest.mark.slow
SQUARE = {"x": (0, 1), "y": (0, 1), "diffusivity": 1}
EXACT = "exp(x + 2*y)"
# Ways to state that solution on the top, where its flux is 2p.
CONDITIONS = {
    "dirichlet": {"dirichlet": EXACT},
    "flux": {"neumann": f"2*{EXACT}"},
    "robin": {"neumann": f"7*{EXACT} - 5*p"},
    "capped": {"neumann": 100, "at_most": EXACT},
    "free": {"neumann": f"2*{EXACT}", "at_most": 100},
}
DAM = {
    "x": (0, 150),
    "y": (0, 40),
    "diffusivity": "where(box(59.9, 60.1, 25, 40), 1e-9, 1e-3)",
    "boundary": {
        **INSULATED,
        "top": [
            {"name": "upstream", "where": "x < 59.9", "dirichlet": 60},
            {"name": "downstream", "where": "x > 100", "dirichlet": 40},
            {"neumann": 0},
        ],
    },
}


def three_parts(kinds):
    first, middle, last = (CONDITIONS[kind] for kind in kinds.split())
    top = [
        {"name": "a", "where": "x < 0.3", **first},
        {"name": "b", "where": "x < 0.8", **middle},
        {"name": "c", **last},
    ]
    right = dict(zip("abc", 2 * e**2 * np.diff(np.exp([0, 0.3, 0.8, 1])), strict=True))
    return rb.Problem(**SQUARE, exact=EXACT, boundary={"top": top}), right


def assert_parts(report, right, accuracy):
    largest = max(map(abs, [*report["inflow"].values(), *right.values(), report["source"]]))
    assert report["inflow_parts"] == pytest.approx(right, abs=accuracy * largest)


@pytest.mark.parametrize(
    "kinds",
    [
        "dirichlet dirichlet dirichlet",
        "flux dirichlet robin",
        "robin flux robin",
        pytest.param("dirichlet capped flux", marks=slow),
        pytest.param("capped free dirichlet", marks=slow),
    ],
)
def test_parts_of_every_kind_meet_the_accuracy_and_add_up(kinds):
    problem, right = three_parts(kinds)
    report = rb.solve(problem, accuracy=1e-5, no_bound=True).report
    assert_parts(report, right, 1e-5)
    assert sum(report["inflow_parts"].values()) == pytest.approx(report["inflow"]["top"], 1e-14)


@slow
@pytest.mark.parametrize("options", [{"method": "reference"}, {"tol": 1e-4, "no_bound": True}])
def test_parts_on_a_given_mesh(options):
    problem, right = three_parts("dirichlet dirichlet robin")
    assert_parts(rb.solve(problem, mesh=(400, 200), **options).report, right, 3e-5)


def test_a_whole_side_and_a_part_of_an_end():
    left = [{"name": "low", "where": "y < 0.4", "dirichlet": EXACT}, {"dirichlet": EXACT}]
    boundary = {"left": left, "top": {"name": "lid", "dirichlet": EXACT}}
    report = rb.solve(rb.Problem(**SQUARE, exact=EXACT, boundary=boundary), accuracy=1e-5).report
    assert_parts(report, {"low": (1 - exp(0.8)) / 2, "lid": 2 * e**2 * (e - 1)}, 1e-5)
    assert report["inflow_parts"]["lid"] == report["inflow"]["top"]


def test_a_part_on_the_axis_carries_nothing():
    boundary = {"bottom": {"name": "axis", "neumann": 0}}
    problem = rb.Problem(**SQUARE, axisymmetric="x", source=1, boundary=boundary)
    assert rb.solve(problem, mesh=(4, 4)).report["inflow_parts"] == {"axis": 0}


@slow
@pytest.mark.parametrize(
    ("keys", "wall", "where", "flow"),
    [
        ({"y": (0, 1), "z": (0, 1)}, "back", "x < 0.4 and z > 0.3", 2 * 0.48 * 0.7),
        ({"y": (-1, 1), "z": (-1, 1), "section": "disc"}, "wall", "x < 0.4", 4 * pi * 0.48),
        ({"y": (0, 1), "z": (1, 2), "section": {"file": str(PLATE)}}, "floor", "x < 0.4", -0.96),
    ],
)
def test_parts_of_walls_in_three_dimensions(keys, wall, where, flow):
    exact = "(1 + x)*(y^2 + z^2)"
    parts = [{"name": "patch", "where": where, "dirichlet": exact}, {"dirichlet": exact}]
    problem = rb.Problem(x=(0, 1), **keys, diffusivity=1, exact=exact, boundary={wall: parts})
    assert_parts(rb.solve(problem, accuracy=1e-4, no_bound=True).report, {"patch": flow}, 1e-4)


@slow
@pytest.mark.parametrize("section", ["box", "disc"])
def test_a_round_part_of_an_end(section):
    spot = {"name": "spot", "where": "(y - 0.5)^2 + (z - 0.45)^2 < 0.09", "dirichlet": 0}
    boundary = {"left": [spot, {"dirichlet": 0}]}
    problem = rb.Problem(**SQUARE, z=(0, 1), section=section, exact="x", boundary=boundary)
    assert_parts(rb.solve(problem, accuracy=1e-3, no_bound=True).report, {"spot": -0.09 * pi}, 1e-3)


@slow
def test_the_discharge_under_a_dam():
    """The value is NGSolve's, at degree 5 on a mesh graded to every corner."""
    report = rb.solve(rb.Problem(**DAM), accuracy=1e-3, no_bound=True).report
    assert_parts(report, {"upstream": 0.00818013, "downstream": -0.00818013}, 1e-3)
    assert abs(report["inflow"]["top"]) < 1e-12 and abs(report["balance"]) < 1e-10


@pytest.mark.parametrize(
    ("boundary", "words"),
    [
        ({"top": {"name": "", "neumann": 0}}, "top: name: give printable text"),
        ({"top": [{"name": 3, "neumann": 0}]}, "part 1: name: give printable text"),
        ({"top": {"name": "a\nb", "neumann": 0}}, "printable text"),
        ({"top": {"name": "a", "neumann": 0}, "left": {"name": "a", "dirichlet": 0}}, "two parts"),
        ({"top": [{"name": "a", "where": "x < 2", "neumann": 0}] * 2}, "have the name 'a'"),
    ],
)
def test_bad_names(boundary, words):
    with pytest.raises(rb.InputError, match=words):
        rb.Problem(**SQUARE, boundary=boundary)


STRIP = """
[domain]
x = [0, 1]
y = [0, 1]
mesh = [200, 40]
[define]
k = 1
[equation]
diffusivity = "k"
[boundary]
left = { neumann = 0 }
right = { neumann = 0 }
top = [{ name = "inlet", where = "x < 0.25", dirichlet = 1 }, { dirichlet = 1 }]
"""


@slow
@pytest.mark.parametrize("ranks", [1, 3])
def test_the_summary_the_files_and_a_sweep_have_the_parts(run_cli, tmp_path, ranks):
    (tmp_path / "strip.toml").write_text(STRIP)
    assert "inlet 0.25" in run_cli("strip.toml", "--out", "one", ranks=ranks).stdout
    stored = json.loads((tmp_path / "one" / "report.json").read_text())
    for report in (stored, rb.load(tmp_path / "one").report):
        assert report["inflow_parts"] == pytest.approx({"inlet": 0.25})
    run_cli("strip.toml", "--sweep", "k=2:4:2", "--out", "many", ranks=ranks)
    rows = csv.DictReader((tmp_path / "many" / "sweep.csv").read_text().splitlines())
    assert [float(row["inflow_parts.inlet"]) for row in rows] == pytest.approx([0.5, 1])
