"""Soils and power laws that Newton's method alone cannot solve, and problems with no solution."""

import numpy as np
import pytest
from scipy.integrate import trapezoid
from scipy.optimize import brentq

import rbhmr_petsc as rb

METHODS = ["enriched", "reference"]
INSULATED = {"neumann": 0}
# Carsel and Parrish (1988): van Genuchten's α (1/cm) and n, and the saturated conductivity (cm/d).
SOILS = {
    "sand": (0.145, 2.68, 712.8),
    "loamy sand": (0.124, 2.28, 350.2),
    "sandy loam": (0.075, 1.89, 106.1),
    "loam": (0.036, 1.56, 24.96),
    "silt": (0.016, 1.37, 6.0),
    "silt loam": (0.020, 1.41, 10.8),
    "sandy clay loam": (0.059, 1.48, 31.44),
    "clay loam": (0.019, 1.31, 6.24),
    "silty clay loam": (0.010, 1.23, 1.68),
    "sandy clay": (0.027, 1.23, 2.88),
    "silty clay": (0.005, 1.09, 0.48),
    "clay": (0.008, 1.09, 4.8),
}
DEPTH = 100  # of the water table, in cm


def slow_unless(quick, cases):
    return [pytest.param(each, marks=[] if each in quick else pytest.mark.slow) for each in cases]


def mualem(alpha, n, saturated):
    return {
        "m": 1 - 1 / n,
        "Se": f"where(p < 0, (1 + (-{alpha}*p)^{n})^(-m), 1)",
        "K": f"{saturated}*sqrt(Se)*(1 - (1 - Se^(1/m))^m)^2",
    }


def column(soil, surface, depth=DEPTH, **more):
    """x is the height above the water table."""
    return rb.Problem(
        x=(0, depth),
        y=(0, 10),
        define=mualem(*soil),
        flux=["K*(p_x + 1)", "K*p_y"],
        boundary={"right": surface, "bottom": INSULATED, "top": INSULATED},
        **more,
    )


def conductivity(soil, suction):
    alpha, n, saturated = soil
    m, u = 1 - 1 / n, (alpha * suction) ** n
    return saturated * (1 + u) ** (-m / 2) * np.expm1(-m * np.log1p(1 / u)) ** 2


def height(soil, downflow, suction):
    """At which the suction is reached: the first integral K (p′ + 1) = downflow."""
    logs = np.log(suction) + np.linspace(-40, 0, 20001)
    return trapezoid(np.exp(logs) / (1 - downflow / conductivity(soil, np.exp(logs))), logs)


def root(function, low, high):
    """Between e^low and e^high."""
    return np.exp(brentq(lambda logarithm: function(np.exp(logarithm)), low, high))


def facts(solution):
    return [solution.report[name] for name in ("h1_seminorm", "min", "max")]


@pytest.mark.parametrize("name", slow_unless(["sand", "silt", "clay"], SOILS))
def test_infiltration_matches_the_first_integral(name):
    soil = SOILS[name]
    rain = 0.2 * soil[2]
    suction = root(lambda s: conductivity(soil, s) - rain, -40, 12) * (1 - 1e-6)
    if height(soil, rain, suction) > DEPTH:  # the column is too short for gravity alone to rule
        suction = root(lambda s: height(soil, rain, s) - DEPTH, -10, np.log(suction))
    solution = rb.solve(column(soil, {"neumann": rain}), accuracy=1e-2, no_bound=True)
    assert solution(DEPTH, 5) == pytest.approx(-suction, rel=2e-3)
    halfway = height(soil, rain, suction / 2)
    assert solution(halfway, 5) == pytest.approx(-suction / 2, rel=1e-2)


@pytest.mark.parametrize("name", slow_unless(["loam", "clay"], SOILS))
def test_evaporation_matches_the_first_integral(name):
    soil, dry = SOILS[name], 1000
    rate = root(lambda e: height(soil, -e, dry) - DEPTH, -40, 10)
    solution = rb.solve(column(soil, {"dirichlet": -dry}), accuracy=1e-2, no_bound=True)
    assert solution.report["inflow"]["left"] == pytest.approx(10 * rate, rel=1e-2)


@pytest.mark.parametrize("exponent", slow_unless([1.5, 6], [1.1, 1.25, 1.5, 2.5, 4, 6]))
def test_power_laws_match_the_channel_profile(exponent):
    problem = rb.Problem(
        x=(0, 5),
        y=(-1, 1),
        diffusivity=f"sqrt(p_x^2 + p_y^2)^({exponent} - 2)",
        source=1,
        boundary={"left": INSULATED, "right": INSULATED},
    )
    y, power = np.linspace(-1, 1, 41), exponent / (exponent - 1)
    found = rb.solve(problem, accuracy=1e-3, no_bound=True)(2, y)
    assert found == pytest.approx((1 - np.abs(y) ** power) / power, abs=1e-3 / power)


# The values from here on are those of an independent solver with the same linear elements.
def dry_surface():
    return column((0.04, 1.6, 50), {"dirichlet": -10000}, depth=54, initial="-x")


@pytest.mark.parametrize("method", METHODS)
def test_conductivities_that_span_ten_orders_of_magnitude(method):
    solution = rb.solve(dry_surface(), mesh=(200, 4), method=method)
    assert facts(solution) == pytest.approx([60524.75, -10000, 0], rel=1e-5, abs=1e-3)


@pytest.mark.slow
def test_a_dry_surface_gives_the_rate_of_the_pde():
    report = rb.solve(dry_surface(), accuracy=1e-3, no_bound=True).report
    assert report["inflow"]["left"] == pytest.approx(4.8975088, rel=1e-3)
    assert report["h1_seminorm"] == pytest.approx(1407687.4, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("exponent", slow_unless([1.5], [1.5, 1.1]))
def test_a_flux_that_is_singular_where_the_gradient_vanishes(exponent, method):
    problem = rb.Problem(
        x=(0, 1),
        y=(0, 1),
        diffusivity=f"(p_x^2 + p_y^2)^(({exponent} - 2)/2)",
        source="1 + cos(2*pi*x)*sin(2*pi*y)",
    )
    right = {1.5: [0.04423913, 0, 0.015247], 1.1: [7.9122e-7, 0, 1.3003e-7]}[exponent]
    solution = rb.solve(problem, mesh=(80, 80), method=method, no_bound=True)
    assert facts(solution) == pytest.approx(right, rel=1e-4, abs=1e-5 * right[2])


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_hillslope_with_a_stiff_drain(method):
    problem = rb.Problem(
        x=(0, 1000),
        y=(0, "100 - 0.05*x"),
        define=mualem(0.3047, 1 / (1 - 0.0909), 1),
        flux=["K*p_x", "K*(p_y + 1)"],
        initial="80 - 0.03*x - y",
        boundary={
            "left": {"dirichlet": "80 - y"},
            "right": {"dirichlet": "50 - y"},
            "bottom": INSULATED,
            "top": {"neumann": "1/365.25 - 10*max(p, 0)"},
        },
    )
    solution = rb.solve(problem, mesh=(400, 100), method=method, no_bound=True)
    assert facts(solution) == pytest.approx([265.9616, -20, 80], rel=1e-5)


def aquifer(floor):
    return rb.Problem(
        x=(0, 100),
        y=(0, 100),
        define={"base": "10*exp(-((x - 50)^2 + (y - 50)^2)/600)"},
        diffusivity=f"max(p - base, {floor})",
        initial=7.5,
        boundary={
            "left": {"dirichlet": 7.5},
            "right": {"dirichlet": 2.5},
            "bottom": INSULATED,
            "top": INSULATED,
        },
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_an_aquifer_that_runs_dry_is_refused_with_the_place(method):
    with pytest.raises(rb.SolverError, match=r"diffusivity is zero .* x = [45]\d.*, y = [45]\d"):
        rb.solve(aquifer(0), mesh=(100, 100), method=method)
    solution = rb.solve(aquifer(1e-3), mesh=(100, 100), method=method, no_bound=True)
    assert facts(solution) == pytest.approx([5.849677, 2.5, 7.5], rel=1e-5)


@pytest.mark.parametrize("method", slow_unless(["reference"], METHODS))
def test_an_irrigated_clay_whose_solution_lies_on_the_cusp(method, mesh=(40, 24)):
    """Against upstream finite volumes on 200x80 cells, so the two share two digits."""
    problem = rb.Problem(
        x=(0, 20),
        y=(0, 2),
        define=mualem(0.8, 1.09, 0.048),
        flux=["K*p_x", "K*(p_y + 1)"],
        boundary={
            "left": INSULATED,
            "right": INSULATED,
            "top": {"neumann": "where(x > 6 and x < 9, 0.02, 0.0005)"},
        },
        initial="-y",
    )
    solution = rb.solve(problem, mesh=mesh, method=method, no_bound=True)
    assert facts(solution) == pytest.approx([1.975, -0.4927, 0], rel=0.025, abs=1e-3)
    assert solution.report["inflow"]["bottom"] == pytest.approx(-0.0685, rel=1e-3)


def test_a_cusp_that_rounding_errors_hide_is_named():
    """At 90% of its saturated conductivity, this clay has a suction of 1e-12 cm."""
    with pytest.raises(rb.SolverError, match="cusp .* near x = .*air-entry"):
        rb.solve(column(SOILS["clay"], {"neumann": 4.32}), mesh=(24, 2))


def test_a_path_that_turns_back_says_how_far_it_came():
    """On the unit square, Bratu's problem has solutions up to a factor of 6.808."""
    problem = rb.Problem(x=(0, 1), y=(0, 1), diffusivity=1, reaction="-10*exp(p)")
    with pytest.raises(rb.SolverError, match=r"% of the data.*turns back .* x = 0\.[45]"):
        rb.solve(problem, mesh=(24, 24))


@pytest.mark.slow
def test_strategies_and_failures_on_two_ranks(launch):
    launch("-m", "mpi4py", __file__, ranks=2)


if __name__ == "__main__":
    test_an_irrigated_clay_whose_solution_lies_on_the_cusp("reference", mesh=(90, 24))
    test_a_flux_that_is_singular_where_the_gradient_vanishes(1.5, "reference")
    test_an_aquifer_that_runs_dry_is_refused_with_the_place("reference")
    test_a_cusp_that_rounding_errors_hide_is_named()
