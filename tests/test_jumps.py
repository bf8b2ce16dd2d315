"""Dirichlet data that jump: where, and which flows that makes infinite."""

import numpy as np
import pytest
from support import one_rank

import rbhmr_petsc as rb
from rbhmr_petsc.fem.forms.weak_form import WeakForm
from rbhmr_petsc.fem.functionals.flows import Flows, Infinite
from rbhmr_petsc.methods.accuracy.corners import dirichlet_jumps
from rbhmr_petsc.methods.accuracy.first_mesh import first_mesh
from rbhmr_petsc.methods.options import Options

SQUARE = {"x": (0, 1), "y": (0, 1), "diffusivity": 1}
CUBE = {**SQUARE, "z": (0, 1)}
PIPE = {**CUBE, "section": "disc"}
INSULATED = {"neumann": 0}
SPOT = "where((y - 0.43)^2 + (z - 0.61)^2 < {}^2, 1, 0)"


def jumps(domain, **sides):
    boundary = {
        side: each if isinstance(each, dict | list) else {"dirichlet": each}
        for side, each in sides.items()
    }
    form = WeakForm(rb.Problem(**domain, boundary=boundary)._equation)
    return dirichlet_jumps(first_mesh(one_rank(), form, Options(accuracy=1e-2))[0], 1e-6)


@pytest.mark.parametrize(
    ("domain", "sides", "infinite", "words"),
    [
        (SQUARE, {"top": 1}, "left right top", "from 0 to 1 at the corner of the sides left and"),
        (SQUARE, {"top": "1 - 2*x"}, "left right top", "from 0 to -1 at the corner"),
        (SQUARE, {"top": "x"}, "right top", "at (x, y) = (1, 1)"),
        (SQUARE, {"top": "box(0.3, 0.30001, 0, 2)"}, "", "on the side top, at (x, y) = (0.3"),
        (SQUARE, {"top": "sin(9*x)*(1 - x) + where(x < 0.4, 0, 1e-4*(1 - x))"}, "", "(0.4, 1)"),
        (SQUARE, {"left": "y*(1 - y)*atan(1/(y - 0.37))"}, "", "(0, 0.37)"),
        (SQUARE, {"top": lambda x, y: (x > 0.27) * (1 - x)}, "", "from 0 to 0.73"),
        (SQUARE, {"top": [{"where": "x < 0.5", "dirichlet": 1}, INSULATED]}, "left top", "(0, 1)"),
        (
            SQUARE,
            {"left": 1, "top": {"neumann": 0, "at_most": 0.5}, "bottom": INSULATED},
            "left top",
            "from 1 to 0.5",
        ),
        ({**SQUARE, "y": (0, "x")}, {"top": 1, "right": INSULATED}, "bottom top", "(0, 0)"),
        ({**SQUARE, "x": (1e6, 1e6 + 1)}, {"top": "box(1e6 + 0.2, 1e6 + 0.4, 0, 2)"}, "", "top"),
        (CUBE, {"top": "x*(1 - x)*y"}, "back top", "corner of the sides back and top"),
        (CUBE, {"left": SPOT.format(0.2)}, "", "on the side left"),
        (CUBE, {"left": SPOT.format(0.003)}, "", "on the side left"),
        (CUBE, {"top": "where((x - 0.4)^2 + (y - 0.3)^2 < 1e-3, 1, 0)"}, "", "on the side top"),
        (PIPE, {"right": SPOT.format(0.01)}, "", "on the side right"),
        (PIPE, {"left": 1}, "left wall", "corner of the sides left and wall"),
        (PIPE, {"wall": "where(y + z < 0.9, x*(1 - x), 0)"}, "", "on the side wall"),
    ],
)
def test_a_jump_is_found_with_the_flows_that_it_makes_infinite(domain, sides, infinite, words):
    found = jumps(domain, **sides)
    assert found.infinite.sides == set(infinite.split()) and words in found.words


@pytest.mark.parametrize(
    ("domain", "sides"),
    [
        (SQUARE, {"top": "min(x/1e-8, 1)*(1 - x)"}),
        (SQUARE, {"top": "x*(1 - x)*tanh((x - 0.3)/1e-9)"}),
        (SQUARE, {"top": "x^0.2*(1 - x)"}),
        (SQUARE, {"top": "where(x < 0.5, x, 1 - x)"}),
        (SQUARE, {"top": [{"where": "0.2 < x < 0.5", "dirichlet": 1}, INSULATED]}),
        (SQUARE, {"top": {"neumann": 0, "at_most": 0.5}}),
        (PIPE, {"left": "max(0, min(1, 1e6*(0.04 - (y - 0.5)^2 - (z - 0.5)^2)))"}),
        ({**CUBE, "exact": "exp(x)*sin(5*y + z)"}, {}),
    ],
)
def test_continuous_data_have_no_jump_however_steep(domain, sides):
    assert jumps(domain, **sides) is None


def test_infinite_flows_count_only_in_the_balance_where_they_cancel():
    inflow = {"left": -40.0, "top": 42.0, "bottom": -2.0}
    every = Flows(inflow, {"hot": 50.0}, 0.0, 0.0, {"top": 1e5, "bottom": 3.0})
    sides = frozenset({"left", "top"})
    finite = every.without(Infinite(sides, frozenset({"hot"}), sides))
    assert every.largest == 100 and (finite.largest, finite.gross, finite.balance) == (2, 3, 0)
    assert finite.terms.tolist() == [-2, 0, 0]


def test_the_names_of_parts_that_end_at_a_jump():
    top = [
        {"name": "cold", "where": "x < 0.2", "dirichlet": 0},
        {"name": "hot", "where": "x < 0.4", "dirichlet": 1},
        {"name": "apart", "where": "x > 0.5", "dirichlet": "box(0.6, 0.7, 0, 2)"},
        INSULATED,
    ]
    assert jumps(SQUARE, top=top).infinite == (set(), {"cold", "hot"}, {"top"})


@pytest.mark.parametrize(("start", "order"), [(0, 2), (0.5, 1)])
def test_the_finite_flows_converge_beside_jumps(start, order):
    """The top is hot from `start` on. Inside a side, the nodal data move the jump by a cell."""
    n = np.arange(1, 30, 2) * np.pi
    right = -np.sum(4 * (np.cos(n * start) + 1) / (n * np.sinh(n)))
    top = {"dirichlet": f"where(x < {start}, 0, 1)"}
    problem = rb.Problem(**SQUARE, boundary={"top": top})
    coarse, fine = (
        rb.solve(problem, mesh=(n, n), method="reference").report["inflow"]["bottom"] / right - 1
        for n in (16, 32)
    )
    assert abs(fine) < 4 * 32.0**-order and np.log2(coarse / fine) > order - 0.2


def test_a_condition_that_leaves_out_the_end_of_its_side_makes_no_jump():
    boundary = {
        "left": INSULATED,
        "right": INSULATED,
        "top": {"dirichlet": "where(0 < x < 1, 1, 0)"},
    }
    report = rb.solve(rb.Problem(**SQUARE, boundary=boundary), accuracy=1e-6).report
    assert report["h1_seminorm"] == pytest.approx(1) and not report["notes"]
