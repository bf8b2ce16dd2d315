"""The survey finds the data's breaks and narrow features, however they are written."""

import numpy as np
import pytest

import rbhmr_petsc as rb
from rbhmr_petsc.fem.adaptivity.survey.survey import grid, survey
from rbhmr_petsc.fem.forms.weak_form import WeakForm
from rbhmr_petsc.methods.accuracy import first_mesh

SQUARE = {"x": (0, 1), "y": (0, 1)}
SLAB = {"left": {"dirichlet": 1}, "bottom": {"neumann": 0}, "top": {"neumann": 0}}


def surveyed(**keys):
    return survey(WeakForm(rb.Problem(**{**SQUARE, "diffusivity": 1, **keys})._equation))


def test_a_form_is_surveyed_once():
    form = WeakForm(rb.Problem(**SQUARE, diffusivity=1, source="x < 0.3")._equation)
    assert survey(form) is survey(form, sample_functions=True)


def test_roots_are_found_however_close_they_lie():
    half = np.arccos(1 - 1e-9) / (14 * np.pi)
    found = surveyed(source="sin(14*pi*x) > 1 - 1e-9")
    crests = (np.arange(7) + 0.25) / 7
    assert found.lines["x"][1:-1] == pytest.approx(
        np.add.outer(crests, [-half, half]).ravel(), 1e-9
    )
    assert not found.rough


def test_a_level_that_only_touches_its_threshold_makes_no_line():
    found = surveyed(source="abs(1 - sin(pi*x)) + min(1, sin(pi*y))")
    assert [len(each) for each in found.lines.values()] == [2, 2]


def test_the_kinks_of_a_small_corner_of_a_side_get_lines():
    top = {"dirichlet": "min(1, max(0, (0.021 - max(x, y))/0.001))"}
    lines = surveyed(z=(0, 1), boundary={"top": top}).lines
    for axis in ("x", "eta"):
        assert lines[axis] == pytest.approx([0, 0.02, 0.021, 1])


@pytest.mark.parametrize(
    ("source", "rough"),
    [
        ("(x - 0.3)*(y - 0.6) > 0", False),
        ("abs(x - y)", False),
        ("x + 0.3*y < 0.5", True),
        ("(x - 0.31)^2 + (y - 0.77)^2 < 1e-10", True),
        ("sin(1e6*x) > 0", True),
    ],
)
def test_jumps_off_the_lines_are_known(source, rough):
    assert surveyed(source=source).rough == rough


@pytest.mark.parametrize("width", [1e-3, 1e-5])
@pytest.mark.parametrize(
    "shape",
    [
        "exp(-u^2 - v^2)",
        "1/(1 + u^2 + v^2)",
        "abs(u + v) + abs(u - v) < 1",
        "(u + v < 1)*(u - 0.1*v > -1)*(v - 0.1*u > -1)",
        "tanh(u + 1) - tanh(u - 1)",
        "1 - tanh(u)^2",
        "exp(p - u^2)",
    ],
)
def test_a_narrow_feature_gets_a_cell_of_its_size(shape, width):
    define = {"u": f"(x - 0.3137)/{width}", "v": f"(y - 0.7712)/{width}"}
    found = surveyed(define=define, reaction=f"sin(x + y) + 0.1*({shape})")
    edges = grid(found.lines, found.features)[0]
    for axis, place in [("x", 0.3137), ("eta", 0.7712)][: 1 + ("v" in shape)]:
        assert np.diff(edges[axis])[np.searchsorted(edges[axis], place) - 1] < 12 * width
        assert len(edges[axis]) < 40


def test_every_peak_of_a_comb_is_found():
    found = surveyed(source="exp(-sin(40*pi*x + 1)^2/1e-4)")
    peaks = np.sort([each["x"][1] for each in found.features])
    assert peaks == pytest.approx((np.arange(1, 41) - 1 / np.pi) / 40, abs=1e-4)


@pytest.mark.parametrize(
    "source", ["exp(sin(x)^2 + cos(x)^2 - y)", "1/sqrt(x^2 + y^2)", "tanh(1000*(x - 0.7*y - 0.1))"]
)
def test_what_the_samples_see_is_no_feature(source):
    assert not surveyed(source=source).features


def test_an_oblique_ridge_ends_the_search_and_is_named():
    found = surveyed(source="exp(-((x - 0.6*y - 0.2)/1e-4)^2)")
    assert found.features and found.rough and "too much detail" in found.unsearched


def test_the_mesh_follows_every_layer_of_a_laminate():
    """The layers are resistances in series."""
    problem = rb.Problem(**SQUARE, diffusivity="where(sin(600*pi*x) > 0, 10, 1)", boundary=SLAB)
    solution = rb.solve(problem, accuracy=1e-2, no_bound=True)
    assert solution.report["inflow"]["left"] == pytest.approx(1 / 0.55, rel=1e-2)
    assert solution.edges[0] == pytest.approx(np.arange(601) / 600) and len(solution.edges[1]) == 2


def test_faint_lines_that_the_memory_cannot_hold_are_dropped(monkeypatch):
    monkeypatch.setattr(first_mesh, "full_solve_fits", lambda team, size: size.along < 1000)
    source = "1 + (y < 0.3) + 1e-6*(sin(600*pi*x) > 0)"
    solution = rb.solve(rb.Problem(**SQUARE, diffusivity=1, source=source), accuracy=3e-2)
    assert len(solution.edges[0]) < 100 and np.abs(solution.edges[1] - 0.3).min() < 1e-12
