"""Outputs under an accuracy, their adaptive quadrature, and the accuracy in L²."""

import numpy as np
import pytest
from support import INSULATED, mostly_slow

import rbhmr_petsc as rb

SQUARE = {"x": (0, 1), "y": (0, 1), "diffusivity": 1}
RAMP = {**INSULATED, "left": {"dirichlet": 0}, "right": {"dirichlet": 1}}
CELLS = np.zeros((50, 40))
CELLS[17, 23] = 1
# For p = x.
INTEGRALS = {
    "sensor": ({"integral": "p*box(0.31, 0.33, 0.41, 0.43)"}, 1.28e-4),
    "hot": ({"integral": "p > 0.9"}, 0.1),
    "patch": ({"mean": "p*(0.3 < x < 0.35)", "side": "top"}, 0.01625),
    "disc": ({"integral": "(x - 0.5)^2 + (y - 0.5)^2 < 0.01"}, np.pi / 100),
    "speck": ({"integral": "(p - 0.41)^2 + (y - 0.77)^2 < 1e-10"}, np.pi * 1e-10),
    "diagonal": ({"integral": "p + y < 1"}, 0.5),
    "band": ({"integral": "1000*p + 1e4*(0.4 < p)*(p < 0.4001)"}, 501),
    "rim": ({"integral": "p < 1e-6"}, 1e-6),
    "Gaussian": ({"integral": "exp(-((p - 0.3)^2 + (y - 0.6)^2)/1e-8)"}, np.pi * 1e-8),
    "steps": ({"integral": "tanh((p - 0.6)/1e-6) - tanh((p - 0.60002)/1e-6)"}, 4e-5),
    "waves": ({"mean": "sin(40*pi*p)^2"}, 0.5),
    "root": ({"integral": "1/sqrt(x)"}, 2),
    "mask": ({"integral": "p*mask"}, 0.35 / 2000),
    "end": ({"integral": "p_x*(abs(y - 0.3) < 1e-4)", "side": "right"}, 2e-4),
}


def ramp(**outputs):
    return rb.Problem(**SQUARE, boundary=RAMP, outputs=outputs, fields={"mask": CELLS})


@pytest.mark.parametrize("name", mostly_slow(list(INTEGRALS), 3))
def test_an_integral_is_right_and_its_estimate_holds(name):
    output, right = INTEGRALS[name]
    report = rb.solve(ramp(it=output), accuracy=1e-4, no_bound=True).report
    found, error = report["outputs"]["it"], report["error"]["outputs"]["it"]
    assert abs(found - right) <= error + 1e-9 * right <= 1e-4 * right
    assert len(report["rounds"]) == 1 and not report["notes"]


@pytest.mark.parametrize("name", mostly_slow(list(INTEGRALS), 4))
def test_an_integral_is_right_on_a_given_mesh_and_from_a_solution(name):
    output, right = INTEGRALS[name]
    solution = rb.solve(ramp(it=output), mesh=(40, 30), no_bound=True)
    assert solution.report["outputs"]["it"] == pytest.approx(right, rel=2e-5)
    if "integral" in output:
        found = solution.integral(output["integral"], output.get("side"))
        assert found == pytest.approx(right, rel=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("section", ["box", "disc"])
def test_a_ball_and_a_spot_in_three_dimensions(section):
    walls = ["wall"] if section == "disc" else ["front", "back", "bottom", "top"]
    sides = {side: {"neumann": 0} for side in walls} | {"right": {"dirichlet": 1}}
    outputs = {
        "ball": {"integral": "(p - 0.4)^2 + (y - 0.3)^2 + z^2 < 0.03^2"},
        "spot": {"integral": "y^2 + (z - 0.5)^2 < 0.01", "side": "left"},
        "cap": {"integral": "p*(z > 0.5)", "side": "wall" if section == "disc" else "front"},
    }
    shape = {"section": "disc"} if section == "disc" else {}
    rod = rb.Problem(
        x=(0, 1), y=(-1, 1), z=(-1, 1), **shape, diffusivity=1, boundary=sides, outputs=outputs
    )
    right = {"ball": 36e-6 * np.pi, "spot": np.pi / 100, "cap": np.pi / 3 if shape else 0.25}
    found = rb.solve(rod, accuracy=1e-3, no_bound=True).report["outputs"]
    assert found == pytest.approx(right, rel=1e-3)


@pytest.mark.parametrize("rate", mostly_slow([10, 18], 2))
def test_an_outlet_far_below_the_inlet_has_its_own_digits(rate):
    sides = {**INSULATED, "left": {"dirichlet": "1 + cos(pi*y)"}}
    outputs = {"outlet": {"mean": "p", "side": "right"}}
    reactor = rb.Problem(**SQUARE, reaction=f"{rate}^2*p", boundary=sides, outputs=outputs)
    report = rb.solve(reactor, accuracy=1e-3, no_bound=True).report
    assert report["outputs"]["outlet"] == pytest.approx(1 / np.cosh(rate), rel=1e-3)


def test_a_gradient_at_a_point_and_the_area_above_a_level():
    outputs = {"slope": {"at": (0.9, 1), "of": "p_y"}, "hot": {"integral": "p > 1"}}
    problem = rb.Problem(**SQUARE, exact="exp(8*(y - 1))*2", outputs=outputs)
    report = rb.solve(problem, accuracy=1e-3, no_bound=True).report
    for name, right in {"slope": 16, "hot": np.log(2) / 8}.items():
        error = abs(report["outputs"][name] - right)
        assert error <= report["error"]["outputs"][name] <= 1e-3 * right


@pytest.mark.parametrize(
    "output",
    mostly_slow(
        [{"at": (0.5, 0), "of": "p_y"}, {"integral": "p_y^2", "side": "bottom"}, {"mean": "1/x"}], 3
    ),
)
def test_an_output_without_a_limit_gets_a_note(output):
    bottom = [{"where": "x < 0.5", "dirichlet": 0}, {"neumann": 0}]
    sides = {**INSULATED, "bottom": bottom, "top": {"dirichlet": 1}}
    outputs = {"wild": output, "tame": {"at": (0.5, 0.5)}}
    report = rb.solve(rb.Problem(**SQUARE, boundary=sides, outputs=outputs), accuracy=3e-2).report
    assert any("wild has no limit" in note for note in report["notes"])
    assert report["error"]["outputs"]["wild"] is None and report["error"]["outputs"]["tame"] < 3e-2


@pytest.mark.parametrize(
    "case",
    mostly_slow(
        [
            ({"at": (0.3, 0.4), "of": "p_y"}, 0),
            ({"at": (0.3, 0.4), "of": "(1 + p)*p_x"}, 1.5),
            ({"mean": "abs(p_y)", "side": "top"}, 0),
        ],
        3,
    ),
)
def test_an_output_that_is_constant_does_not_hold_up_the_run(case):
    output, right = case
    problem = rb.Problem(**SQUARE | {"diffusivity": "1 + p"}, boundary=RAMP, outputs={"it": output})
    report = rb.solve(problem, accuracy=1e-3, no_bound=True).report
    assert report["outputs"]["it"] == pytest.approx(right, abs=1e-4)
    assert not any("limit" in note for note in report["notes"])


def hot_edge(x, y):
    """The unit square with p = 1 on the top and 0 elsewhere, by its images."""
    image = lambda d: 2 / np.pi * np.arctan2(np.sin(np.pi * x), np.sinh(np.pi * d))  # noqa: E731
    return sum(image(1 - y + 2 * k) - image(1 + y + 2 * k) for k in range(8))


@pytest.mark.parametrize("accuracy", mostly_slow([1e-3, 3e-2, 1e-5], 3))
def test_a_plate_with_one_hot_edge(accuracy):
    outputs = {"centre": {"at": (0.5, 0.5)}, "corner": {"at": (0.95, 0.95)}}
    plate = rb.Problem(**SQUARE, boundary={"top": {"dirichlet": 1}}, outputs=outputs)
    solution = rb.solve(plate, accuracy=accuracy, no_bound=True)
    report, right = solution.report, {"centre": 0.25, "corner": hot_edge(0.95, 0.95)}
    assert report["outputs"] == pytest.approx(right, abs=accuracy)
    bottom = -sum(8 / (n * np.pi * np.sinh(n * np.pi)) for n in range(1, 30, 2))
    assert report["inflow"]["bottom"] == pytest.approx(bottom, rel=accuracy)
    assert [report["inflow"][side] for side in ("left", "right", "top")] == [None] * 3
    edges = np.geomspace(1e-9, 0.5, 120)
    edges = np.r_[0, edges, 1 - edges[-2::-1], 1]
    offsets, weights = np.polynomial.legendre.leggauss(6)
    places = (edges[:-1, None] + np.outer(np.diff(edges), offsets + 1) / 2).ravel()
    weights, x, y = np.outer(np.diff(edges), weights / 2).ravel(), places[:, None], places
    error, size = (weights @ (f - hot_edge(x, y)) ** 2 @ weights for f in (solution(x, y), 0.25))
    assert np.sqrt(error / size) <= min(accuracy, 1.5 * report["error"]["pde_rel"])
