"""Laws that jump with p, die out, have poles or are steep, against one-dimensional integrals."""

import numpy as np
import pytest
from scipy.integrate import trapezoid
from support import SIDES, space_of

import rbhmr_petsc as rb
from rbhmr_petsc.fem.forms.weak_form import WeakForm

METHODS = ["enriched", "reference"]
INSULATED = {"neumann": 0}
SQUARE = {"x": (0, 1), "y": (0, 1)}
slow = pytest.mark.slow


def slab(left, right, diffusivity=1, **more):
    ends = [each if isinstance(each, dict) else {"dirichlet": each} for each in (left, right)]
    boundary = dict(zip(SIDES, (*ends, INSULATED, INSULATED), strict=True))
    return rb.Problem(**SQUARE, diffusivity=diffusivity, boundary=boundary, **more)


def figures(solution):
    return solution.report["h1_seminorm"], solution.report["inflow"]["left"]


def solved(problem, accuracy=1e-3):
    return rb.solve(problem, accuracy=accuracy, no_bound=True)


def by_kirchhoff(law, left, right):
    """The profile (x, p), the seminorm and the inflow: ∫ k dp is linear in x."""
    thresholds = [each for each in (0, 0.2, 0.3, 0.6) if (each - left) * (each - right) < 0]
    p = np.unique(np.r_[np.linspace(left, right, 400_001), thresholds].round(12))
    p = p if left < right else p[::-1]
    potential = np.r_[0, np.cumsum(law((p[1:] + p[:-1]) / 2) * np.diff(p))]
    x = potential / potential[-1]
    return x, p, np.sqrt(np.sum(np.diff(p) ** 2 / np.diff(x))), -potential[-1]


def by_first_integral(uptake, rest=0.0):
    """The seminorm and the inflow from p = 1 into a dead core: p′²/2 = ∫ uptake dp."""
    steps = np.diff(np.r_[0, np.logspace(-14, 0, 200_001)]) * (1 - rest)
    slope = np.sqrt(2 * np.cumsum(uptake(rest + np.cumsum(steps) - steps / 2) * steps).clip(0))
    return np.sqrt(slope @ steps), slope[-1]


DIFFUSIVITIES = {
    "where(p < 0, 2.2, 0.6)": (lambda p: np.where(p < 0, 2.2, 0.6), -10, 5),
    "where(p >= 0, 0.6, 2.2)": (lambda p: np.where(p < 0, 2.2, 0.6), -0.05, 20),
    "1 + 29*(p > 0.3)": (lambda p: 1 + 29 * (p > 0.3), 0, 1),
    "where(p < 0, 1000, 1)": (lambda p: np.where(p < 0, 1000, 1), -1, 2),
    "where(p < 0.3, 1, 1000)": (lambda p: np.where(p < 0.3, 1, 1000), 0, 1),
    "where(p < 0, 2 + sqrt(-p), 0.5)": (lambda p: np.where(p < 0, 2 + abs(p) ** 0.5, 0.5), -1, 1),
    "where(p > 0.2 and p < 0.6, 5, 1)": (lambda p: np.where(abs(p - 0.4) < 0.2, 5, 1), 0, 1),
    "1/(1.01 - p)": (lambda p: 1 / (1.01 - p), 0, 1),
    "1 + tan(p)": (lambda p: 1 + np.tan(p), 0, 1.56),
    "min(1, 0.01 + 500*p)": (lambda p: np.minimum(1, 0.01 + 500 * p), 0, 1),
    "1 + 50*exp(-((p - 0.37)/0.002)^2)": (
        lambda p: 1 + 50 * np.exp(-(((p - 0.37) / 0.002) ** 2)),
        1,
        0,
    ),
    "50.5 + 49.5*tanh((p - 0.3)/1e-3)": (lambda p: 50.5 + 49.5 * np.tanh((p - 0.3) / 1e-3), 0, 1),
}


@slow
@pytest.mark.parametrize("text", DIFFUSIVITIES)
def test_diffusivities_match_the_kirchhoff_transform(text):
    law, left, right = DIFFUSIVITIES[text]
    x, p, seminorm, inflow = by_kirchhoff(law, left, right)
    solution = solved(slab(left, right, text))
    assert figures(solution) == pytest.approx((seminorm, inflow), rel=1e-3)
    error = np.sqrt(np.sum(np.diff(solution(x, 0.3) - p) ** 2 / np.diff(x)))
    assert error <= 1e-3 * seminorm


@slow
def test_the_transform_carries_a_flux_side_a_source_and_a_cap():
    # u = p + 3 (p > 0.3), and −u″ = 2 with u(0) = 0. On the right u′ = 4 − p, or p is at its cap.
    law = "1 + 3e4*(0.3 < p < 0.3001)"
    for cap, u in (10, 4.0), (0.5, 3.5):
        right = {"neumann": "4 - p", "at_most": cap}
        solution = solved(slab(0, right, law, source=2), 1e-4)
        assert solution(1, 0.5) == pytest.approx(u - 3, rel=1e-4)
        assert solution.report["inflow"]["left"] == pytest.approx(-u - 1, rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_jump_on_a_given_mesh(method):
    problem = slab(-10, 5, "where(p < 0, 2.2, 0.6)")
    solution = rb.solve(problem, mesh=(60, 4), method=method)
    assert figures(solution) == pytest.approx((17.943514, -25), rel=1e-2)
    assert solution(0.44, 0.5) == pytest.approx(-5, rel=1e-3)


@slow
def test_a_threshold_that_moves_with_x():
    """At the front, with the threshold t, the two flows agree: 4 t/x = (1 − t)/(1 − x)."""
    front = np.roots([1.5, -5.4, 3.2]).min()
    report = solved(slab(0, 1, "where(p < 0.8 - 0.5*x, 4, 1)")).report
    assert report["inflow"]["left"] == pytest.approx(-4 * (0.8 - 0.5 * front) / front, rel=1e-3)


@slow
def test_a_curved_front():
    """Kirchhoff's unknown is harmonic."""
    u = "(x^2 - y^2 + 0.5*x*y + x - 0.6)"
    exact = f"where({u} < 0, {u}/3.67, {u})"
    boundary = {side: {"dirichlet": exact} for side in SIDES}
    problem = rb.Problem(**SQUARE, diffusivity="where(p < 0, 3.67, 1)", boundary=boundary)
    solution, (x, y) = solved(problem, 3e-2), np.meshgrid(*[np.linspace(0, 1, 400)] * 2)
    harmonic = x**2 - y**2 + 0.5 * x * y + x - 0.6
    p = np.where(harmonic < 0, harmonic / 3.67, harmonic)
    errors, slopes = (np.linalg.norm(np.gradient(each)) for each in (solution(x, y) - p, p))
    assert errors <= 3e-2 * slopes
    assert solution.report["inflow"]["left"] == pytest.approx(-1.25, rel=3e-2)


@slow
def test_a_jump_in_three_dimensions():
    boundary = dict.fromkeys((*SIDES, "front", "back"), INSULATED)
    boundary |= {"left": {"dirichlet": -10}, "right": {"dirichlet": 5}}
    law = "where(p < 0, 2.2, 0.6)"
    problem = rb.Problem(**SQUARE, z=(0, 1), diffusivity=law, boundary=boundary)
    assert figures(solved(problem, 1e-2)) == pytest.approx((17.943514, -25), rel=1e-2)


def test_p_may_lie_flat_on_the_threshold():
    solution = rb.solve(slab(0, 0, "where(p < 0, 2.2, 0.6)"), mesh=(8, 4), no_bound=True)
    assert solution(np.linspace(0, 1, 9), 0.5) == pytest.approx(0, abs=1e-14)


@slow
def test_a_reaction_that_holds_p_on_its_threshold():
    """p rises as a parabola to 1 at x = 0.2, and stays there."""
    solution = solved(slab(0, 0, source=50, reaction="where(p > 1, 100, 0)"))
    assert figures(solution) == pytest.approx((np.sqrt(40 / 3), -10), rel=1e-3)


@slow
@pytest.mark.parametrize(
    ("inflow", "flow"),
    [("where(p > 0.5, -2, -0.1)", 0.5), ("-50*p/(1e-7 + p)", 1), ("-50*p^2/(1e-12 + p^2)", 1)],
)
def test_a_side_that_switches(inflow, flow):
    report = solved(slab(1, {"neumann": inflow})).report
    assert (report["inflow"]["left"], report["inflow"]["right"]) == pytest.approx(
        (flow, -flow), rel=1e-3
    )


@pytest.mark.parametrize(
    "law",
    [
        "where(p < 0, (1 + (-0.8*p)^1.09)^(-0.08), 1)",
        "where(p > 0, 1 + p*log(p), 1)",
        "where(abs(p) > 1e-3, sin(p)/p, sin(1e-3)/1e-3)",
        "where(p > 1, 1/p, 1)",
        "1/(1 + p^2)",
    ],
)
def test_guards_and_kinks_are_taken_as_written(law):
    assert WeakForm(slab(0, 2, law)._equation).laws.are_plain


def test_a_jump_in_a_small_region_is_found():
    problem = slab(0, 1, "where(p < 0.5 and box(0.5, 0.501, 0.2, 0.201), 3, 1)")
    space = space_of(problem, 4, 4)
    assert space.form.laws.flux_jumps and space.written.form is not space.form


UPTAKES = {
    "50*p/(1e-2 + p)": lambda p: 50 * p / (1e-2 + p),
    "50*p/(1e-5 + p)": lambda p: 50 * p / (1e-5 + p),
    "50*p*(1e-9 + p)^-1": lambda p: 50 * p / (1e-9 + p),
    "50*p^2/(1e-8 + p^2)": lambda p: 50 * p**2 / (1e-8 + p**2),
    "50*p/(1e-4 + p + p^2/2)": lambda p: 50 * p / (1e-4 + p + p**2 / 2),
    "50*p/(1e-4 + p)*p/(1e-3 + p)": lambda p: 50 * p**2 / (1e-4 + p) / (1e-3 + p),
    "100*sqrt(p)": lambda p: 100 * np.sqrt(p),
    "where(p > 0, 50, 0)": lambda p: 50 + 0 * p,
}


@slow
@pytest.mark.parametrize("text", UPTAKES)
def test_dead_cores_match_the_first_integral(text):
    solution = solved(slab(1, INSULATED, reaction=text))
    assert figures(solution) == pytest.approx(by_first_integral(UPTAKES[text]), rel=1e-3)
    assert solution.report["min"] > -1e-4


@slow
@pytest.mark.parametrize("source", [10, -1])
def test_a_dead_core_with_a_source_or_a_sink(source):
    solution = solved(slab(1, INSULATED, source=source, reaction="50*p/(1e-5 + p)"))
    right = by_first_integral(lambda p: 50 * p / (1e-5 + p) - source, 1e-5 * source / (50 - source))
    assert figures(solution) == pytest.approx(right, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_dead_core_on_a_given_mesh(method):
    problem = slab(0, INSULATED, reaction="-50*(1 - p)/(1e-5 + 1 - p)")
    solution = rb.solve(problem, mesh=(100, 2), method=method, no_bound=True)
    assert figures(solution) == pytest.approx((2.5818043, -9.9994243), rel=1e-3)
    assert solution.report["max"] < 1 + 1e-4


@slow
def test_a_dead_core_with_a_curved_edge():
    """Round an axis, p = 25 (r² − R² − 2 R² log(r/R)) outside the core of radius R = 1/2."""
    square = "max(x^2 + y^2, 0.25)"
    exact = f"25*({square} - 0.25 - 0.25*log({square}/0.25))"
    boundary = {side: {"dirichlet": exact} for side in SIDES}
    problem = rb.Problem(**SQUARE, diffusivity=1, reaction="100*p/(1e-9 + p)", boundary=boundary)
    report = solved(problem, 1e-2).report
    assert sum(report["inflow"].values()) == pytest.approx(100 * (1 - np.pi / 16), rel=1e-2)


def test_the_bound_of_a_mild_uptake_holds():
    problem = slab(1, 0.5, reaction="5*p/(0.5 + p)")
    report = rb.solve(problem, mesh=(20, 4), compare=True).report
    assert report["error"]["certified"]
    assert report["comparison"]["h1_error_rel"] <= report["error"]["bound_rel"] + 1e-12


@slow
def test_a_narrow_peak_of_the_reaction():
    solution = solved(slab(1, 0, reaction="100*exp(-((p - 0.37)/0.002)^2)"))
    assert figures(solution) == pytest.approx((1.0158943, 1.1651187), rel=1e-3)


@slow
@pytest.mark.parametrize("method", METHODS)
def test_no_answer_lies_beyond_a_pole(method):
    """A membrane snaps through at a load of 1.4. Beyond p = 1 the formula has other solutions."""
    with pytest.raises(rb.SolverError, match="may be no solution"):
        rb.solve(slab(0, 0, reaction="-3/(1 - p)^2"), mesh=(16, 2), method=method)


@slow
def test_data_on_both_sides_of_a_pole_are_named():
    with pytest.raises(rb.SolverError, match=r"both sides of a pole .* x = 0\.[45]"):
        rb.solve(slab(0, 1, "1/(p - 0.47)^2"), mesh=(16, 2))


@slow
def test_a_mesh_that_half_sees_a_peak_does_not_deny_the_solution():
    problem = slab(1, 0, "1 + 500*exp(-((p - 0.37)/0.01)^2)")
    try:
        message = rb.solve(problem, mesh=(6, 1), degree=5, method="reference").report["message"]
    except rb.SolverError as failure:
        message = str(failure)
    assert "no solution" not in (message or "")


def dam(conductivity, length, height, upstream, downstream):
    seepage = {"neumann": 0, "at_most": 0}
    return rb.Problem(
        x=(0, length),
        y=(0, height),
        define={"K": conductivity},
        flux=["K*p_x", "K*(p_y + 1)"],
        boundary={
            "left": [{"where": f"y < {upstream}", "dirichlet": f"{upstream} - y"}, INSULATED],
            "right": [{"where": f"y < {downstream}", "dirichlet": f"{downstream} - y"}, seepage],
            "bottom": INSULATED,
            "top": INSULATED,
        },
    )


@slow
@pytest.mark.parametrize(
    ("text", "law", "shape"),
    [
        ("exp(5*min(p, 0))", lambda p: np.exp(5 * np.minimum(p, 0)), (10, 10, 8, 2)),
        ("(0.1/max(-p, 0.1))^4", lambda p: (0.1 / np.maximum(-p, 0.1)) ** 4, (3, 4, 3, 0.5)),
    ],
)
def test_dams_meet_charnys_relation(text, law, shape):
    """The flow times the length is the difference of ∫∫ K dp dy over the two faces."""
    solution, (length, height, *_) = solved(dam(text, *shape), 1e-2), shape
    p, y = np.linspace(-2 * height, height, 100_001), np.linspace(0, height, 4001)
    potential = np.cumsum(law(p)) * (p[1] - p[0])
    left, right = (trapezoid(np.interp(solution(x, y), p, potential), y) for x in (0, length))
    assert solution.report["inflow"]["left"] == pytest.approx((left - right) / length, rel=2e-3)


@slow
def test_a_dam_of_sand():
    """Against finite volumes in Kirchhoff's unknown, on up to 140x800 cells."""
    saturation, m = "(1 + (14.5*max(-p, 0))^2.68)", 1 - 1 / 2.68
    law = f"7.128*{saturation}^(-{m}/2)*(1 - (1 - 1/{saturation})^{m})^2"
    solution = solved(dam(law, 10, 10, 8, 2), 5e-2)
    assert solution.report["inflow"]["left"] == pytest.approx(21.5205, rel=1e-3)
    assert solution(5, np.array([0, 4])) == pytest.approx([5.5976, 1.90827], rel=1e-3)


@slow
def test_laws_on_two_ranks(launch):
    launch("-m", "mpi4py", __file__, ranks=2)


if __name__ == "__main__":
    test_diffusivities_match_the_kirchhoff_transform("where(p < 0, 1000, 1)")
    test_a_dead_core_on_a_given_mesh("enriched")
    test_a_narrow_peak_of_the_reaction()
    test_dams_meet_charnys_relation(
        "exp(5*min(p, 0))", lambda p: np.exp(5 * np.minimum(p, 0)), (10, 10, 8, 2)
    )
