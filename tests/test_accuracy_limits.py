"""An accuracy that is out of reach ends soon, with the best result and the true cause."""

import numpy as np
import pytest

import rbhmr_petsc as rb
from rbhmr_petsc.methods.accuracy import estimate, reach

SQUARE = {"x": (0, 1), "y": (0, 1), "diffusivity": 1}


def failure(problem, accuracy):
    with pytest.raises(rb.SolverError) as caught:
        rb.solve(problem, accuracy=accuracy, no_bound=True)
    return str(caught.value), caught.value.solution


@pytest.mark.parametrize(
    ("bottom", "words"),
    [
        ("1 - x", "from 0 to 1 at the corner of the sides left and bottom, at (x, y) = (0, 0)"),
        ("where(x < 0.3, 0, 1 - x)", "from 0 to 0.7 on the side bottom, at (x, y) = (0.3, 0)"),
    ],
)
def test_a_jump_of_the_dirichlet_data_is_named(bottom, words):
    problem = rb.Problem(**SQUARE, boundary={"bottom": {"dirichlet": bottom}})
    report = rb.solve(problem, accuracy=1e-2, no_bound=True).report
    (note,) = report["notes"]
    assert words in note and "infinite" in note
    assert report["error"]["norm"] == "L2" and report["h1_seminorm"] is None


def test_a_steep_ramp_is_no_jump():
    ramp = {"dirichlet": "min(x/1e-3, 1)*(1 - x)"}
    report = rb.solve(rb.Problem(**SQUARE, boundary={"bottom": ramp}), accuracy=5e-2).report
    assert report["error"]["norm"] == "H1"


def test_rounding_ends_the_loop():
    message, best = failure(rb.Problem(**SQUARE, exact="1e8 + sin(x)*exp(y)"), 1e-10)
    assert "rounding" in message
    assert best.report["error"]["pde_rel"] < 1e-4


def test_a_singularity_that_needs_thinner_cells_than_rounding_allows():
    boundary = {"bottom": {"neumann": 0}, "top": {"neumann": 0}}
    problem = rb.Problem(
        x=(1e9, 1e9 + 1),
        y=(0, 1),
        diffusivity="(x - 1e9)^0.4",
        source=0,
        boundary={**boundary, "right": {"dirichlet": 1}},
    )
    message, best = failure(problem, 1e-3)
    assert "thinner" in message and "(1e+09, " in message
    assert len(best.report["rounds"]) < 10


def test_memory_ends_the_loop_and_the_message_has_the_place(monkeypatch):
    monkeypatch.setattr(reach, "full_solve_fits", lambda team, size: size.unknowns < 3000)
    message, best = failure(rb.Problem(**SQUARE, exact="((x - 1)^2 + y^2)^(1/3)"), 1e-6)
    estimate = best.report["error"]["pde_rel"]
    assert "memory" in message and "(x, y) = (1, 0)" in message and f"{estimate:.1e}" in message
    assert 0.5 < estimate / best.report["exact"]["h1_error_rel"] < 2


@pytest.mark.slow
def test_an_oblique_kink_is_given_up_long_before_the_memory_is_full(monkeypatch):
    monkeypatch.setitem(reach._COSTLY, 2, 3000)
    message, best = failure(rb.Problem(**SQUARE, exact="max(x - 0.2 - 0.6*y, 0)^2"), 1e-8)
    assert "too many for the memory" in message
    assert best.report["unknowns"] < 1e5


@pytest.mark.parametrize("method", ["_split", "flow_error"])
def test_an_estimate_that_is_not_a_number_never_passes(monkeypatch, method):
    true = getattr(estimate.Estimate, method)
    monkeypatch.setattr(estimate.Estimate, method, lambda *arguments: np.nan * true(*arguments))
    message, _ = failure(rb.Problem(**SQUARE, exact="sin(x)*exp(y)"), 1e-2)
    assert "cannot be estimated" in message


def test_cells_whose_errors_are_not_numbers_never_pass(monkeypatch):
    monkeypatch.setattr(estimate, "total_energy", lambda errors: np.nan)
    message, _ = failure(rb.Problem(**SQUARE, exact="sin(x)*exp(y)"), 1e-2)
    assert "cannot be estimated" in message
