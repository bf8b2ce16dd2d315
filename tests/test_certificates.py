"""What whole runs certify, what they refuse to, and how they check an estimate without a bound."""

import json

import numpy as np
import pytest
import sympy
from dense import GRADED, discretised
from support import FIRST_EIGHT, RECTANGLE

import rbhmr_petsc as rb
from rbhmr_petsc.fem.adaptivity.features import features

SQUARE = {"x": (0, 1), "y": (0, 1)}
CLOSED = {"neumann": 0}


def certified(problem, **options):
    """The report of a run whose bound and tolerance the full solve confirms."""
    report = rb.solve(problem, compare=True, **options).report
    error, truth = report["error"], report["comparison"]
    assert error["certified"] and error["reason"] is None
    assert truth["h1_error"] <= error["bound"] or truth["h1_error_rel"] < 1e-9
    asked = report["tol"] or report["accuracy"] or 1
    assert truth["h1_error_rel"] <= asked
    assert error["bound_rel"] <= asked or not options.get("certify")
    return report


def assert_estimate_is_right(report):
    truth = report["comparison"]["h1_error_rel"]
    assert truth <= report["tol"] and truth / 2 < report["error"]["estimate_rel"] < 2 * truth
    assert not any("unchecked" in note for note in report["notes"])


def resonance(source):
    return rb.Problem(**SQUARE, diffusivity=1, reaction="-524.5*p", source=source, mesh=(120, 120))


@pytest.mark.parametrize(
    ("source", "tol"),
    [("x*y", 0.1), ("sin(pi*x)*sin(pi*y) + 1e-10*sin(2*pi*x)*sin(7*pi*y)", 1e-4)],
)
def test_beta_near_a_resonance_is_that_of_the_mesh_itself(source, tol):
    cosines = np.cos(np.pi * np.arange(1, 120) / 120)
    line = 6 * 120**2 * (1 - cosines) / (2 + cosines)
    beta = np.abs(1 - 524.5 / np.add.outer(line, line)).min()
    report = certified(resonance(source), tol=tol)
    assert beta == pytest.approx(9.0e-5, rel=0.01) and report["error"]["beta_method"] == "slepc"
    assert 0.98 * beta < report["error"]["beta"] <= beta
    assert_estimate_is_right(report)


@pytest.mark.parametrize(("cells", "gap"), [(8, 1e-8), (20, 1e-11), (20, 1e-6)])
def test_the_bound_covers_rounding_errors_that_a_resonance_amplifies(cells, gap):
    """With the source sin·sin, the Q1 solution is a multiple of that eigenfunction.

    So its seminorm is inversely proportional to the gap, which needs more digits than a float's.
    """

    def solved(rate):
        problem = rb.Problem(
            **SQUARE, diffusivity=1, reaction=f"-{rate!r}*p", source="sin(pi*x)*sin(pi*y)"
        )
        return rb.solve(problem, mesh=(cells, cells), tol=1e-2, certify=True).report

    cosine = sympy.cos(sympy.pi / cells).evalf(50)
    eigenvalue = 12 * cells**2 * (1 - cosine) / (2 + cosine)
    rate = float(eigenvalue * (1 - gap))
    exact = solved(0.0)["h1_seminorm"] * float(eigenvalue / (eigenvalue - sympy.Rational(rate)))
    report = solved(rate)
    assert abs(report["h1_seminorm"] - exact) <= report["error"]["bound"] < 1e-13 * exact / gap


def test_a_resonance_does_not_fool_the_estimate_without_the_bound():
    report = rb.solve(resonance("x*y"), tol=0.1, no_bound=True, compare=True).report
    assert_estimate_is_right(report)


@pytest.mark.parametrize(("reaction", "noted"), [("5*p_x - 0.1*p", False), ("-30*p", True)])
def test_only_a_resonance_leaves_a_large_run_unchecked(reaction, noted):
    problem = rb.Problem(**SQUARE, diffusivity=1, reaction=reaction, source="x*y")
    notes = rb.solve(problem, mesh=(900, 600), tol=1e-2, no_bound=True).report["notes"]
    assert any("unchecked" in note for note in notes) == noted


def test_a_long_channel_has_the_beta_of_its_heater():
    heater = "30*exp(-((x - 501.2)^2 + (y - 0.4)^2)/0.1)"
    problem = rb.Problem(x=(0, 1000), y=(0, 1), diffusivity=1, reaction="-p^3", source=heater)
    assert 0.3 < certified(problem, mesh=(6000, 12), tol=1e-2)["error"]["beta"] <= 0.72


@pytest.mark.slow
def test_a_tilted_pocket_is_found_without_the_bound():
    pocket = "where(abs(x + y - 1.083) + abs(x - y - 0.343) < 0.008, 0.01, 1)"
    problem = rb.Problem(**RECTANGLE, diffusivity=pocket, source=1)
    assert_estimate_is_right(rb.solve(problem, mesh=(600, 300), no_bound=True, compare=True).report)


@pytest.mark.parametrize("where", ["inside", "wall"])
def test_tiny_tilted_features_are_found_in_three_dimensions(where):
    tilted = "abs(x + y - 1.083) + abs(x - y - 0.343) + abs(z - {}) < 0.02"
    keys = {
        "inside": {"source": f"where({tilted.format(0.5)}, 1e4, 1)"},
        "wall": {"boundary": {"top": {"neumann": f"where({tilted.format(1)}, 1e4, 1)"}}},
    }[where]
    space = discretised(rb.Problem(**RECTANGLE, z=(0, 1), diffusivity=1, **keys), (400, 80, 80))
    places = space.x.points[features(space).rows]
    assert np.abs(places - 0.713).min() < 0.01


def test_data_that_cannot_be_searched_leave_a_note():
    problem = rb.Problem(**RECTANGLE, diffusivity=1, source=lambda x, y: 1 + np.sin(x * y))
    for no_bound in (True, False):
        notes = rb.solve(problem, mesh=(600, 300), tol=1e-2, no_bound=no_bound).report["notes"]
        assert any("unchecked" in note for note in notes) == no_bound


def test_a_pocket_that_coarse_meshes_miss_lowers_beta():
    problem = rb.Problem(**RECTANGLE, diffusivity="1 - 0.99*box(0.7, 0.703, 0.5, 0.503)", source=1)
    assert rb.solve(problem, mesh=(400, 200), tol=1e-2).report["error"]["beta"] <= 0.01


@pytest.mark.slow
def test_a_thin_layer_of_growth_lowers_beta():
    growth, source = "-where(abs(y - 0.5) < 0.002, 1800, 0)*p", "box(0.5, 0.7, 0.2, 0.4)"
    problem = rb.Problem(**RECTANGLE, diffusivity=1, reaction=growth, source=source)
    assert certified(problem, mesh=(90, 200), modes=1)["error"]["beta"] < 0.1


@pytest.mark.parametrize(
    ("name", "mesh", "beta"),
    [
        ("smooth", "200x100", 0.09817997),
        ("three-sources", "200x100", 0.07415999),
        ("wavy-channel", "300x60", 0.0548),
        ("wavy-channel", "600x120", 0.0528),
    ],
)
def test_the_proved_beta_is_near_the_true_one(name, mesh, beta):
    error = rb.solve(name, mesh=mesh, tol=1e-3).report["error"]
    assert error["beta_method"] == "sections" and 0.2 * beta < error["beta"] <= beta


@pytest.mark.parametrize("name", FIRST_EIGHT)
def test_built_in_problems_are_certified_unasked(name):
    assert rb.solve(name).report["error"]["certified"]


@pytest.mark.slow
@pytest.mark.parametrize("name", FIRST_EIGHT)
def test_built_in_problems_meet_the_tolerance_on_request(name):
    certified(name, certify=True)


@pytest.mark.slow
def test_bratu_stays_certified_while_beta_falls_to_zero():
    reports = [certified("bratu", set={"lam": lam}, tol=1e-6) for lam in (1, 6, 6.7, 6.8)]
    betas = [report["error"]["beta"] for report in reports]
    # These are lower bounds, and one by sections may be far below the true 0.178 at 6.7.
    assert betas[0] > 0.9 > betas[1] > 0.178 > betas[2] and betas[3] < 0.06


def soil(conductivity, **keys):
    return rb.Problem(flux=[f"({conductivity})*p_x", f"({conductivity})*(p_y + 1)"], **keys)


def sandbox():
    return soil(
        "where(p < 0, Ks*A/(A + abs(p)^5), Ks)",
        x=(0, 3),
        y=(0, 2),
        mesh=(150, 100),
        define={"Ks": 9.722e-5, "A": "2.99e6/100^5"},
        initial="0.65 - y",
        boundary={
            "left": CLOSED,
            "bottom": CLOSED,
            "right": {"dirichlet": "0.65 - y"},
            "top": {"neumann": "where(x <= 0.5, 0.148/3600, 0)"},
        },
    )


def capillary_barrier():
    define = {
        "height": "y + 0.05*x",
        "sand": "height > 0.5",
        "alpha": "where(sand, 3.9, 490)",
        "n": "where(sand, 5.74, 2.19)",
        "m": "1 - 1/n",
        "Se": "where(p < 0, (1 + (-alpha*p)^n)^(-m), 1)",
    }
    return soil(
        "where(sand, 18.1, 8640)*sqrt(Se)*(1 - (1 - Se^(1/m))^m)^2",
        define=define,
        x=(0, 100),
        y=("-0.05*x", "1 - 0.05*x"),
        mesh=(100, 40),
        initial="-height",
        boundary={"left": CLOSED, "right": CLOSED, "top": {"neumann": 0.0048}},
    )


def blood_duct():
    return rb.Problem(
        x=(0, 0.005),
        y=(0, 0.005),
        mesh=(100, 100),
        source=25,
        diffusivity="0.00345 + 0.05255*(1 + (3.313*sqrt(p_x^2 + p_y^2))^2)^((0.3568 - 1)/2)",
        boundary={"left": CLOSED, "bottom": CLOSED},
    )


def steel_plate():
    steel = "0.3774*exp(2.970*(p_x^2 + p_y^2)) + 388.33"
    return rb.Problem(
        x=(0, 0.4),
        y=(0, 0.1),
        mesh=(200, 100),
        diffusivity=f"where(box(0.04, 0.36, 0.04, 0.044) > 0, {steel}, 1/(4e-7*pi))",
        source="5e6*(box(0.12, 0.16, 0.05, 0.07) - box(0.24, 0.28, 0.05, 0.07))",
    )


@pytest.mark.parametrize(
    ("problem", "seminorm"),  # of the Q1 solution, from another solver
    [
        (blood_duct, 0.01779071),
        (steel_plate, 0.01105082),
        pytest.param(sandbox, 2.284058, marks=pytest.mark.slow),
        pytest.param(capillary_barrier, 6.406824, marks=pytest.mark.slow),
    ],
)
def test_switches_roots_and_steep_laws_are_certified_on_request(problem, seminorm):
    report = certified(problem(), certify=True)
    assert abs(report["h1_seminorm"] - seminorm) <= report["error"]["bound"] + 1e-6 * seminorm


@pytest.mark.slow
def test_a_law_in_the_gradient_is_certified_on_a_fine_mesh():
    certified("minimal-surface", mesh=(640, 320), certify=True)


@pytest.mark.parametrize(
    "keys",
    [
        {"diffusivity": "1 + 5*abs(p - 0.05)"},
        {
            "diffusivity": "k(p)",
            "tables": {
                "k": {
                    "arguments": [0, 0.03, 0.06, 0.2],
                    "values": [1, 1.3, 1.2, 2],
                    "interpolation": "linear",
                }
            },
        },
    ],
)
def test_a_jacobian_that_jumps_is_certified(keys):
    certified(rb.Problem(**RECTANGLE, source=1, **keys), mesh=(60, 30), tol=1e-2)


def test_an_equation_that_jumps_has_no_bound_at_a_loose_tolerance():
    problem = rb.Problem(**RECTANGLE, diffusivity="where(p < 0.05, 1, 1.001)", source=1)
    error = rb.solve(problem, mesh=(80, 40), tol=1e-2).report["error"]
    assert not error["certified"] and error["bound"] is None and "jump" in error["reason"]


@pytest.mark.slow
def test_the_advice_to_certify_is_borne_out():
    problem, options = resonance("x*y"), {"mesh": (160, 140), "tol": 1e-2}
    assert "--certify is likely to help" in rb.solve(problem, **options).report["error"]["reason"]
    certified(problem, certify=True, **options)


def test_units_in_which_squares_underflow_get_no_bound():
    problem = rb.Problem(**SQUARE, diffusivity=1e-130, source="1e-130*x*y")
    assert "underflow" in rb.solve(problem, mesh=(20, 15), tol=1e-2).report["error"]["reason"]


def test_a_request_that_cannot_be_met_fails_with_the_reason_and_keeps_the_answer():
    capped = {"top": {"neumann": 1, "at_most": 0.1}}
    problem = rb.Problem(**RECTANGLE, diffusivity=1, source=1, boundary=capped)
    with pytest.raises(rb.SolverError, match=r"cannot be certified.*caps") as failure:
        rb.solve(problem, mesh=(30, 15), tol=1e-2, certify=True)
    assert failure.value.solution.report["max"] > 0.1


@pytest.mark.parametrize("name", ["three-sources", "layered-soil"])
def test_an_accuracy_is_certified_on_its_final_mesh(name):
    certified(name, accuracy=1e-2, certify=True)


@pytest.mark.parametrize("degree", range(2, 7))
def test_high_degrees_on_graded_meshes_are_certified(degree):
    nodes = {"x": np.union1d(GRADED, np.linspace(0, 1, 11)), "y": np.union1d(GRADED, [0.3, 0.7])}
    name = ["three-sources", "wavy-channel", "bratu", "radiating-fin", "smooth"][degree - 2]
    certified(name, nodes=nodes, degree=degree, tol=1e-3, certify=True)


@pytest.mark.parametrize(
    ("name", "mesh"),
    [("duct-sources", (20, 5, 5)), ("narrowed-pipe", (40, 6)), ("radiating-beam", (12, 1))],
)
def test_each_kind_of_section_is_certified(name, mesh):
    certified(name, mesh=mesh, degree=2, tol=1e-3, certify=True)


@pytest.mark.slow
def test_a_duct_of_a_hundred_thousand_unknowns_is_certified_at_a_tight_tolerance():
    report = certified("duct-sources", mesh=(300, 20, 20), tol=1e-6)
    assert report["unknowns"] > 100_000


@pytest.mark.slow
def test_ranks_agree_on_each_kind_of_proof(run_script):
    script = """
        import json
        from mpi4py import MPI
        import rbhmr_petsc as rb

        square = {"x": (0, 1), "y": (0, 1), "source": "9*x*y", "mesh": (40, 30)}
        runs = [
            (rb.Problem(**square, diffusivity="1 + p^2", boundary={"left": {"neumann": "-p"}}), {}),
            (rb.Problem(**square, diffusivity="(0.1 + p_x^2 + p_y^2)^-0.2"), {}),
            (rb.Problem(**square, diffusivity=1, reaction="-30*p"), {"certify": True}),
            ("duct-sources", {"mesh": (10, 6, 6)}),
        ]
        errors = [rb.solve(each, tol=1e-2, **options).report["error"] for each, options in runs]
        if MPI.COMM_WORLD.rank == 0:
            print(json.dumps(errors))
    """
    serial, parallel = (json.loads(run_script(script, ranks=n).stdout) for n in (1, 3))
    assert [each["beta_method"] for each in serial] == ["sections", "sections", "slepc", "sections"]
    assert serial[1]["lipschitz"] is None
    for one, three in zip(serial, parallel, strict=True):
        assert three["beta"] == pytest.approx(one["beta"], rel=1e-2)
        assert three["bound"] == pytest.approx(one["bound"], rel=0.05)
