"""Thin layers and narrow features that no Gauss point of a coarse mesh meets."""

import numpy as np
import pytest
from scipy.integrate import quad
from support import INSULATED, mostly_slow, one_rank, space_of

import rbhmr_petsc as rb
from rbhmr_petsc.fem.adaptivity.unseen.check import unseen
from rbhmr_petsc.methods.accuracy import first_mesh
from rbhmr_petsc.solvers.nested import solve_full

SQUARE = {"x": (0, 1), "y": (0, 1)}
ALONG = {**INSULATED, "left": {"dirichlet": 1}, "right": {"dirichlet": 0}}
DISC = {"x": (0, 1), "y": (-1, 1), "z": (-1, 1), "section": "disc"}


def report_of(accuracy, **problem):
    return rb.solve(rb.Problem(**problem), accuracy=accuracy, no_bound=True).report


def test_the_end_zone_of_a_long_bar():
    # u = L − x + exp(−πx) cos(πy)/π
    sides = {**INSULATED, "left": {"neumann": "1 + cos(pi*y)"}, "right": {"dirichlet": 0}}
    bar = {"x": (0, 1e4), "y": (0, 1), "diffusivity": 1, "boundary": sides}
    exact = "1e4 - x + exp(-pi*x)*cos(pi*y)/pi"
    assert report_of(1e-3, **bar, exact=exact, source=0)["exact"]["h1_error_rel"] < 1e-3
    slope = {"slope": {"at": (0, 0.5), "of": "p_y"}}
    assert report_of(1e-2, **bar, outputs=slope)["outputs"]["slope"] == pytest.approx(-1, abs=2e-2)


def test_the_end_zone_of_a_heater_halfway_along_a_bar():
    sides = {**INSULATED, "left": {"dirichlet": 0}, "right": {"dirichlet": 1e4}}
    report = report_of(
        1e-3,
        x=(0, 1e4),
        y=(0, 1),
        diffusivity=1,
        source="pi^2*cos(pi*y)*(3000 < x < 7000)/100",
        boundary=sides,
        outputs={"edge": {"at": (3000, 0), "of": "p_x"}},
    )
    assert report["outputs"]["edge"] - 1 == pytest.approx(np.pi / 200, rel=2e-3)


@pytest.mark.parametrize("width", mostly_slow([1e-4, 1e-2, 1e-7], 3))
def test_layers_at_insulated_ends(width):
    # u′ = 1 − exp(−x/d) − exp((x − 1)/d), so p = x has the squared error d.
    slab = {
        **SQUARE,
        "diffusivity": width**2,
        "reaction": "p",
        "source": "x",
        "boundary": INSULATED,
    }
    seminorm = report_of(1e-3, **slab)["h1_seminorm"]
    assert seminorm**2 == pytest.approx(1 - 3 * width, abs=3e-3 * max(width**0.5, 1e-3))
    slope = {"slope": {"at": (0, 0.5), "of": "p_x"}}
    assert abs(report_of(1e-3, **slab, outputs=slope)["outputs"]["slope"]) < 1e-3


def test_a_layer_at_a_kink_of_the_source():
    # u = |x − 1/2| + d exp(−|x − 1/2|/d), with the data that this has at the ends
    sides = {**INSULATED, "left": {"dirichlet": 0.5}, "right": {"dirichlet": 0.5}}
    slab = {"diffusivity": 1e-8, "reaction": "p", "source": "abs(x - 0.5)", "boundary": sides}
    solution = rb.solve(rb.Problem(**SQUARE, **slab), accuracy=1e-3, no_bound=True)
    assert solution(0.5, 0.3) == pytest.approx(1e-4, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("section", ["box", "disc"])
def test_a_layer_along_an_insulated_wall_in_three_dimensions(section):
    shape = DISC if section == "disc" else {"x": (0, 1), "y": (-1, 1), "z": (-1, 1)}
    walls = ["wall"] if section == "disc" else ["front", "back", "bottom", "top"]
    sides = {side: {"neumann": 0} for side in ("left", "right", *walls)}
    problem = rb.Problem(**shape, diffusivity=1e-8, reaction="p", source="y", boundary=sides)
    space = space_of(problem, *([2, 2] if section == "disc" else [2, 2, 2]), degree=4)
    found = unseen(space, solve_full(one_rank(), space, 1e-8)[0], rough=False, least=1e-6)
    # p = y lacks a slope of 1 where the wall's normal is along y. The section's area is 4.
    lacking = max(each.gradient.max() for each in found.directions)
    assert 0.7 < lacking / 4 < 1.1
    assert not found.directions[0].layers.sum() > 1e-12


LAWS = {
    "Gaussian": (
        "1 + 3*exp(-((p - 0.37)/1e-3)^2)",
        lambda p: 1 + 3 * np.exp(-(((p - 0.37) / 1e-3) ** 2)),
    ),
    "tanh": (
        "1 + tanh((p - 0.369)/2e-4) - tanh((p - 0.371)/2e-4)",
        lambda p: 1 + np.tanh((p - 0.369) / 2e-4) - np.tanh((p - 0.371) / 2e-4),
    ),
    "dip": (
        "1 - 0.7/(1 + ((p - 0.37)/1e-3)^8)",
        lambda p: 1 - 0.7 / (1 + ((p - 0.37) / 1e-3) ** 8),
    ),
    "tent": ("max(1, 3 - 1e3*abs(p - 0.37))", lambda p: max(1, 3 - 1e3 * abs(p - 0.37))),
    "table": ("k(p)", lambda p: np.interp(p, [0, 0.369, 0.37, 0.371, 1], [1, 1.4, 1.8, 1.4, 2])),
    "edge": ("min(1, 0.01 + 500*p)", lambda p: min(1, 0.01 + 500 * p)),
}


@pytest.mark.parametrize("name", mostly_slow(list(LAWS), 5))
def test_a_narrow_feature_of_a_conductivity(name):
    """By Kirchhoff's transform the flow is ∫ k dp, and |u|₁² is that times ∫ dp/k."""
    text, k = LAWS[name]
    rows = {"arguments": [0, 0.369, 0.37, 0.371, 1], "values": [1, 1.4, 1.8, 1.4, 2]}
    tables = {"tables": {"k": {**rows, "interpolation": "linear"}}} if name == "table" else {}
    report = report_of(1e-3, **SQUARE, diffusivity=text, boundary=ALONG, **tables)
    places = [0.00198, 0.36, 0.368, 0.369, 0.37, 0.371, 0.372, 0.38]
    flow, resistance = (quad(f, 0, 1, points=places, limit=500)[0] for f in (k, lambda p: 1 / k(p)))
    assert report["inflow"]["left"] == pytest.approx(flow, rel=1e-4)
    assert report["h1_seminorm"] == pytest.approx(np.sqrt(flow * resistance), rel=1e-4)


def test_a_narrow_feature_of_a_law_on_a_side():
    # p is nearly x on the top, which loses 1e-3 of the flow where it passes 0.63.
    loss = {"neumann": "-exp(-((p - 0.37)/1e-3)^2)/sqrt(pi)"}
    report = report_of(1e-4, **SQUARE, diffusivity=1, boundary={**ALONG, "top": loss})
    assert report["inflow"]["top"] == pytest.approx(-1e-3, rel=0.3)


@pytest.mark.slow
def test_a_thin_coat_on_a_rod_is_never_passed_over():
    sides = {"left": {"neumann": 0}, "right": {"neumann": 0}, "wall": {"dirichlet": 0}}
    coat = "where(y^2 + z^2 > 0.999^2, 1e-3, 1)"
    problem = rb.Problem(**DISC, diffusivity=coat, source=1, boundary=sides)
    report = rb.solve(problem, mesh=(2, 2), degree=2, no_bound=True).report
    assert report["error"]["pde_rel"] > 0.3 and "misses a narrow feature" in report["notes"][0]


@pytest.mark.slow
def test_a_thin_heated_skin_does_not_pass_for_no_heat():
    sides = {"left": {"neumann": 0}, "right": {"neumann": 0}, "wall": {"neumann": "-p"}}
    problem = rb.Problem(**DISC, diffusivity=1, source="y^2 + z^2 > 0.999^2", boundary=sides)
    report = rb.solve(problem, mesh=(2, 2), degree=2, no_bound=True).report
    assert report["error"]["pde_rel"] > 0.3


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(first_mesh, "full_solve_fits", lambda team, size: size.unknowns < 2e4)


def test_of_too_many_lines_those_that_stand_out_are_kept(little_memory):
    k = np.linspace(1, 2, 4000)
    k[1234] = 1e-3
    report = report_of(1e-2, **SQUARE, diffusivity="k", fields={"k": k[:, None]}, boundary=ALONG)
    assert report["inflow"]["left"] == pytest.approx(1 / np.mean(1 / k), rel=1e-2)


def test_too_many_lines_that_stand_out_end_the_run(little_memory):
    k = np.ones(4000)
    k[np.random.default_rng(0).choice(4000, 1000, replace=False)] = 1e-3
    with pytest.raises(rb.SolverError, match="mesh lines in x, too many for the memory") as caught:
        report_of(1e-2, **SQUARE, diffusivity="k", fields={"k": k[:, None]}, boundary=ALONG)
    report = caught.value.solution.report
    assert len(report["rounds"]) == 1 and report["error"]["pde_rel"] is None
