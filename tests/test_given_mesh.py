"""A mesh that misses a feature says so, and the default one gives way to an accuracy."""

import numpy as np
import pytest
from support import FIRST_EIGHT, INSULATED, mostly_slow

import rbhmr_petsc as rb

ALONG = {**INSULATED, "left": {"dirichlet": 1}, "right": {"dirichlet": 0}}
SQUARE = {"x": (0, 1), "y": (0, 1), "diffusivity": 1, "boundary": ALONG}
# The values of the well are from the strip's Green function, and those of the dam from NGSolve.
WELL = {
    "x": (0, 2000),
    "y": (0, 1000),
    "diffusivity": 100,
    "source": "-500/(pi*0.25)*((x - 700)^2 + (y - 400)^2 < 0.25)",
    "boundary": {**INSULATED, "left": {"dirichlet": 30}, "right": {"dirichlet": 25}},
    "outputs": {"well": {"at": (700, 400)}, "piezometer": {"at": (750, 400)}},
}
HEADS = [{"where": "x < 59.9", "dirichlet": 60}, {"where": "x > 100", "dirichlet": 40}]
DAM = {
    "x": (0, 150),
    "y": (0, 40),
    "diffusivity": "where(box(59.9, 60.1, 25, 40), 1e-9, 1e-3)",
    "boundary": {**INSULATED, "top": [*HEADS, {"neumann": 0}]},
    "outputs": {"uplift": {"at": (80, 40)}, "below_tip": {"at": (60, 10)}},
}
BUMP = "exp(-((y - 0.4137)/3e-4)^2)"
FEATURES = {
    "well": (WELL, "the source near (x, y) = (700"),
    "wall": (DAM, "the diffusivity or flux near (x, y) = (60"),
    # It holds one of its cell's two Gauss points, which the element averages with the other.
    "hit wall": (SQUARE | {"diffusivity": "where(abs(x - 0.50106) < 3e-4, 1e-4, 1)"}, "(0.50106"),
    "sink": (SQUARE | {"reaction": f"1e4*p*{BUMP}"}, "the reaction"),
    "flux": (
        SQUARE | {"boundary": {**ALONG, "left": {"neumann": f"1 + 1e3*{BUMP}"}}},
        "the left side",
    ),
    "value": (SQUARE | {"boundary": {**ALONG, "right": {"dirichlet": BUMP}}}, "the right side"),
    "law": (SQUARE | {"diffusivity": "1 + 10*exp(-((p - 0.3675)/4e-4)^2)"}, "p = 0.36"),
}


@pytest.mark.slow
def test_the_default_mesh_gives_way_to_a_pumped_well():
    report = rb.solve(rb.Problem(**WELL), no_bound=True).report
    assert report["accuracy"] == 1e-2 and report["tol"] is None
    assert "The default mesh misses a narrow feature of the source" in report["notes"][0]
    assert report["outputs"] == pytest.approx(
        {"well": 20.953099, "piezometer": 24.856407}, abs=0.09
    )
    assert report["inflow"]["left"] == pytest.approx(575, rel=1e-2)


@pytest.mark.slow
def test_the_default_mesh_gives_way_to_a_cutoff_wall():
    report = rb.solve(rb.Problem(**DAM), no_bound=True).report
    assert report["h1_seminorm"] == pytest.approx(67.2717, rel=1e-2)
    assert report["outputs"] == pytest.approx({"uplift": 47.19018, "below_tip": 52.75033}, abs=0.2)


def test_the_default_mesh_gives_way_where_its_fluxes_would_not_balance():
    sides = {**INSULATED, "left": {"neumann": -1}}
    source = "1e4*box(0.3, 0.3001, 0, 1)"
    report = rb.solve(rb.Problem(**SQUARE | {"boundary": sides}, source=source)).report
    assert report["max"] - report["min"] == pytest.approx(0.30005, rel=1e-2)


@pytest.mark.parametrize("name", mostly_slow(list(FEATURES), 3))
def test_a_given_mesh_names_what_it_misses(name):
    problem, words = FEATURES[name]
    report = rb.solve(rb.Problem(**problem), mesh=(200, 100), no_bound=True).report
    assert report["mesh"] == [200, 100] and report["error"]["pde_rel"] > 0.02
    assert any(note.startswith("The mesh misses") and words in note for note in report["notes"])


@pytest.mark.parametrize("request_", [{"tol": 1e-3}, {"modes": 3}, {"nodes": {"y": [0, 0.5, 1]}}])
def test_a_request_that_speaks_of_the_mesh_keeps_it(request_):
    report = rb.solve(rb.Problem(**WELL), no_bound=True, **request_).report
    assert report["mesh"][0] == 200 and report["error"]["pde_rel"] > 0.1


@pytest.mark.parametrize(
    "changes",
    mostly_slow(
        [
            {"diffusivity": "where(x < 0.4321, 100, 1)"},
            {"diffusivity": "where(0.5 < x < 0.505, 1e-3, 1)"},  # one cell, exactly
            {"diffusivity": "k", "fields": {"k": [[1 + (i / 999) ** 2] for i in range(1000)]}},
            {"diffusivity": "where(p < 0.3, 2.2, 0.6)"},
            {"diffusivity": "where(x + y < 0.9, 10, 1)"},
            {"source": "1e-3*box(0.3, 0.3001, 0.4, 0.4001)"},
        ],
        2,
    ),
)
def test_the_default_mesh_stays_where_it_misses_nothing_that_matters(changes):
    report = rb.solve(rb.Problem(**SQUARE | changes), no_bound=True).report
    assert report["mesh"] == [200, 100] and not any("misses" in note for note in report["notes"])


@pytest.mark.slow
@pytest.mark.parametrize("name", FIRST_EIGHT)
def test_the_examples_miss_nothing_on_the_default_mesh(name):
    notes = rb.solve(name, mesh=(200, 100), no_bound=True).report["notes"]
    assert not any("misses" in note for note in notes)


def test_a_kink_that_a_law_of_p_draws_to_a_mesh_line_counts():
    law = {"diffusivity": "1 + 2.4*min(1, max(0, (p - 0.6559)/0.0035))"}
    problem = rb.Problem(**SQUARE | law)
    rough, right = rb.solve(problem, mesh=(200, 4)), rb.solve(problem, accuracy=1e-3)
    x = np.linspace(0, 1, 20_001)
    errors, slopes = np.diff([rough(x, 0.5) - right(x, 0.5), right(x, 0.5)])
    error = np.linalg.norm(errors) / np.linalg.norm(slopes)
    assert 0.5 < rough.report["error"]["pde_rel"] / error < 2


def test_a_jump_of_the_dirichlet_data_gets_a_note_on_a_given_mesh():
    report = rb.solve(
        rb.Problem(**SQUARE | {"boundary": {"top": {"dirichlet": 1}}}), mesh=(8, 8)
    ).report
    assert "jump from 0 to 1" in report["notes"][0] and report["inflow"]["top"] > 0
