"""Problems on which a solution and a richer one may agree though both are wrong."""

import numpy as np
import pytest
from scipy.special import beta
from support import INSULATED, mostly_slow

import rbhmr_petsc as rb

SQUARE = {"x": (0, 1), "y": (0, 1), "diffusivity": 1}
WALLS = {"bottom": {"neumann": 0}, "top": {"neumann": 0}}
FED = {**INSULATED, "left": {"dirichlet": 1}}
ROD = {
    "x": (0, 1),
    "y": (-1, 1),
    "z": (-1, 1),
    "section": "disc",
    "diffusivity": 1,
    "boundary": {"left": {"dirichlet": 0}, "right": {"neumann": 0}, "wall": {"neumann": 0}},
}
SPOT = "((x - 0.313)^2 + (y - 0.41)^2)"
SINC = "(3e3*(x - 0.313))"
SOURCES = {
    "a plume from a side": ({"source": "1 + exp(-(y - 0.41)^2/(1e-4*x))/sqrt(pi*1e-4*x)"}, 2),
    "a width from a field": (
        {"source": f"1 + 1e5*exp(-{SPOT}/w^2)", "fields": {"w": np.array([[1e-3], [2e-3]])}},
        1 + np.pi / 10,
    ),
    "a peak multiplied out": (
        {"source": "1 + 1e-5/(x^2 - 0.626*x + 0.313^2 + 1e-10)", "boundary": WALLS},
        1 + np.pi,
    ),
    "a removable pole": (
        {"source": f"1 + 1e3*(sin({SINC})/{SINC})^2", "boundary": WALLS},
        1 + np.pi / 3,
    ),
    "a singular one": ({"source": "x^(-0.8)", "boundary": FED}, 5),
    "a spot that is undefined outside a rod": (
        {
            **ROD,
            "source": "1 + 1e5*exp(-((y - 0.3)^2 + (z - 0.2)^2)/(9e-6*sqrt(1.13 - y^2 - z^2)))",
        },
        1.9 * np.pi,
    ),
}


def solved(accuracy, **problem):
    return rb.solve(rb.Problem(**SQUARE | problem), accuracy=accuracy, no_bound=True)


@pytest.mark.parametrize("name", mostly_slow(list(SOURCES), 6))
def test_a_source_is_found_in_full(name):
    problem, total = SOURCES[name]
    assert solved(2e-2, **problem).report["source"] == pytest.approx(total, rel=2e-2)


def test_a_spot_that_shows_only_at_the_level_of_the_data():
    sides = {side: {"dirichlet": 300} for side in INSULATED}
    reaction = f"-1e5*exp(10 - {SPOT}/1e-6 - 3000/p) - 1"
    flows = solved(1e-2, reaction=reaction, boundary=sides).report["inflow"]
    assert -sum(flows.values()) == pytest.approx(1 + np.pi / 10, rel=1e-2)


def test_the_default_mesh_gives_way_to_a_python_function():
    sides = {**INSULATED, "bottom": {"dirichlet": 0}}
    report = solved(
        None, source=lambda x, y: 1 + 2e4 * np.exp(-2e4 * (1 - y)), boundary=sides
    ).report
    assert report["source"] == pytest.approx(2, rel=1e-2)


@pytest.mark.parametrize("method", ["enriched", "reference"])
def test_near_resonance(method):
    problem = rb.Problem(**SQUARE, reaction="-19.738*p", source="sin(pi*x)*sin(pi*y)")
    found = rb.solve(problem, accuracy=0.1, method=method, no_bound=True)(0.5, 0.5)
    assert found == pytest.approx(1 / (2 * np.pi**2 - 19.738), rel=0.1)


@pytest.mark.slow
def test_just_past_a_fold_there_is_no_solution():
    # Bratu's critical value is 3.51383.
    with pytest.raises(rb.SolverError, match="may be no solution"):
        solved(0.1, reaction="-3.514*exp(p)", boundary=WALLS)


def two_wells(strength, **more):
    """Nothing flows, so p = exp(−V) with V′ the drift, and p(1) = exp(strength/2)."""
    flux = [f"p_x + p*{strength}*pi*sin(2*pi*x)*(1 + x)", "p_y"]
    return rb.Problem(x=(0, 1), y=(0, 1), flux=flux, boundary=FED, **more)


def test_a_drift_with_two_wells():
    found = rb.solve(two_wells(15), accuracy=5e-2, no_bound=True)(1, 0.5)
    assert found == pytest.approx(np.exp(7.5), rel=5e-2)
    notes = rb.solve(two_wells(9), mesh=(4, 2), method="reference").report["notes"]
    assert any("deep well of the drift near (x, y) = (1, 0.5)" in note for note in notes)
    with pytest.raises(rb.SolverError, match=r"amplifies errors by exp\(43"):
        rb.solve(two_wells(25), accuracy=5e-2)


def test_a_faint_decay_does_not_hide_a_well():
    found = rb.solve(two_wells(15, reaction="1e-25*p"), accuracy=5e-2, no_bound=True)(1, 0.5)
    assert found == pytest.approx(np.exp(7.5), rel=5e-2)


@pytest.mark.parametrize("speed", [8, 16])
def test_a_drift_across_from_a_flux_side(speed):
    sides = {**INSULATED, "bottom": {"neumann": 1}, "top": {"dirichlet": 0}}
    found = solved(1e-2, reaction=f"{speed}*p_y", boundary=sides)(0.5, 0)
    assert found == pytest.approx(np.expm1(speed) / speed, rel=1e-2)


def test_flux_data_on_all_sides_at_a_high_level():
    sides = {**INSULATED, "left": {"neumann": -10}, "right": {"neumann": 10}}
    assert solved(1e-3, initial=300, boundary=sides)(1, 0.5) == pytest.approx(310, abs=1e-2)


def test_a_poor_conductor_in_a_narrow_range_of_p():
    # With the flow q, |p|² = q ∫ dp/k.
    law, sides = "where(0.4123 < p < 0.4133, 1e-3, 1)", {**FED, "right": {"dirichlet": 0}}
    seminorm = solved(0.1, diffusivity=law, boundary=sides).report["h1_seminorm"]
    assert seminorm**2 == pytest.approx(0.999001 * 1.999, rel=2e-2)


DOME = "1 - (x - 0.43)^2 - (y - 0.37)^2"
UNDER_A_DOME = {"source": 4, "boundary": {side: {"dirichlet": DOME} for side in INSULATED}}


def test_a_summit_just_above_an_outputs_threshold():
    report = solved(1e-2, **UNDER_A_DOME, outputs={"top": {"integral": "p > 0.9999"}}).report
    assert report["outputs"]["top"] == pytest.approx(np.pi * 1e-4, rel=1e-2)


@pytest.mark.slow
def test_a_summit_just_inside_a_poor_conductor():
    # The dome is Kirchhoff's transform of p.
    try:
        p = solved(0.1, **UNDER_A_DOME, diffusivity="where(p < 0.9999, 1, 1e-4)")
    except rb.SolverError as failure:
        assert "along a curve that the mesh does not follow" in str(failure)
        p = failure.solution
    assert p(0.43, 0.37) == pytest.approx(1.9999, rel=2e-2)


def test_eddies_are_no_wells():
    drift = "300*(sin(3*pi*x)*cos(pi*y)*p_x - 3*cos(3*pi*x)*sin(pi*y)*p_y)"
    report = solved(0.1, reaction=drift, boundary={**FED, "right": {"dirichlet": 0}}).report
    assert report["inflow"]["left"] == pytest.approx(-report["inflow"]["right"], rel=0.1)


def test_the_flow_through_insulators_round_a_conductor():
    sides = {**FED, "right": {"dirichlet": 0}}
    report = solved(1e-2, diffusivity="where(0.3 < x < 0.6, 1, 1e-10)", boundary=sides).report
    assert report["inflow"]["left"] * 1e10 == pytest.approx(1 / 0.7, rel=1e-2)
    with pytest.raises(rb.SolverError, match="the flows may be off"):  # by the conductor's rounding
        solved(1e-2, diffusivity="where(0.3 < x < 0.6, 1, 1e-13)", boundary=sides)


def test_a_weak_reaction_that_sets_a_high_level():
    # p′ = 2/3 (x − x^1.5) but for 1e-5, so p falls by 1/15 from right to left.
    p = solved(0.1, source="sqrt(x)", reaction="1e-5*p", boundary=INSULATED)
    assert p(1, 0.5) - p(0, 0.5) == pytest.approx(1 / 15, rel=0.1)


def test_a_sweep_passes_through_zero():
    problem = rb.Problem(**SQUARE, define={"c": 1}, source="c")
    found = rb.sweep(problem, "c", [1, 0, -1], mesh=(40, 20), no_bound=True)
    assert [each(0.5, 0.5) for each in found] == pytest.approx([0.0737, 0, -0.0737], abs=2e-4)


PARABOLA = {"source": 1, "boundary": WALLS}
OUTPUTS = {
    "a rate near its pole": ({"reaction": "200*p/(1e-6 + p)"}, {"integral": "p/(1e-6 + p)"}, 0.1),
    "a slow integral": (PARABOLA, {"integral": "p^(-0.9)"}, 2**0.9 * beta(0.1, 0.1)),
    "a logarithm of a tail": ({"reaction": "900*p"}, {"mean": "log(p)"}, -14.986),
    "a dead core": ({"reaction": "300*sqrt(max(p, 0))"}, {"integral": "p > 0"}, 0.2),
}


@pytest.mark.parametrize("name", mostly_slow(list(OUTPUTS), 4))
def test_an_output_that_hangs_on_tiny_values_is_right_or_refused(name):
    problem, output, right = OUTPUTS[name]
    try:
        report = solved(0.1, **{"boundary": FED, **problem}, outputs={"it": output}).report
    except rb.SolverError as failure:
        assert "the output it" in str(failure)
    else:
        assert report["outputs"]["it"] == pytest.approx(right, rel=0.1)


@pytest.mark.parametrize("accuracy", [None, 0.1])
def test_the_ponded_length(accuracy):
    sides = {
        **INSULATED,
        "bottom": {"dirichlet": "-0.2 - 0.1*x"},
        "top": {"neumann": 1, "at_most": 0.3},
    }
    pond = {"pond": {"integral": "p >= 0.3", "side": "top"}}
    report = solved(accuracy, diffusivity="1 + p^2", boundary=sides, outputs=pond).report
    assert report["outputs"]["pond"] == pytest.approx(1, abs=1e-6)
