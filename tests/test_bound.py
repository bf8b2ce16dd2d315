"""Each ingredient of the error bound against dense linear algebra or sampling."""

from dataclasses import replace

import numpy as np
import pytest
from dense import GRADED, Dense, discretised, random_state
from scipy import linalg
from support import RECTANGLE, SIDES, everything, one_rank

import rbhmr_petsc as rb
from rbhmr_petsc.bounds.certifier import certify
from rbhmr_petsc.bounds.coercivity import coercivity
from rbhmr_petsc.bounds.distance import distance
from rbhmr_petsc.bounds.inf_sup import Jacobian, continuity, inf_sup
from rbhmr_petsc.bounds.lipschitz import is_continuous, remainder
from rbhmr_petsc.bounds.residual import exact_residual
from rbhmr_petsc.bounds.tiling import Setting, Tiling
from rbhmr_petsc.fem.norms.dual import dual_norm
from rbhmr_petsc.fem.norms.embeddings import Embeddings
from rbhmr_petsc.fem.norms.physical import h1_seminorm
from rbhmr_petsc.fem.spaces.box import BoxSpace
from rbhmr_petsc.fem.spaces.definite import DefinitenessTest
from rbhmr_petsc.formulas.graph import OPERATIONS, apply, variable
from rbhmr_petsc.formulas.intervals import enclose
from rbhmr_petsc.formulas.program import evaluate
from rbhmr_petsc.runtime import memory
from rbhmr_petsc.runtime.limits import Limit

BOUNDARIES = pytest.mark.parametrize(
    "dirichlet", [SIDES, (), ("left", "top"), ("right", "bottom"), ("left", "right")]
)
SPACES = {
    "bilinear": {"mesh": (9, 6)},
    "graded x": {"mesh": (7, 5), "x": GRADED},
    "graded y": {"mesh": (6, 7), "y": GRADED},
    "cubic": {"mesh": (7, 2), "degree": 3, "x": GRADED},
    "graded both": {"mesh": (7, 7), "degree": 2, "x": GRADED, "y": GRADED},
    "quartic": {"mesh": (7, 1), "degree": 4, "x": GRADED},
    "quintic": {"mesh": (2, 3), "degree": 5, "x": [0, 1e-7, 1], "y": [0, 0.9, 1 - 1e-6, 1]},
    "sextic": {"mesh": (1, 7), "degree": 6, "y": GRADED},
}


def solid(section, boundary):
    return rb.Problem(
        x=(0, 3),
        y=(0, "1 + 0.1*x"),
        z=("0.1*sin(x)*y", 1),
        source=1,
        boundary=boundary,
        flux=["(1 + p^2)*p_x", "(2 + x*z)*p_y + 0.1*p_z^3", "exp(p)*(p_z + 0.3)"],
        reaction="p_x - p",
        **({"section": section} if section else {}),
    )


def solids():
    robin = {"neumann": "-p - p^3"}
    return [
        discretised(solid(None, {"top": robin, "right": robin}), (3, 3, 2), 2),
        discretised(
            solid(None, dict.fromkeys(("top", "bottom", "front", "back"), robin)), (4, 4, 3)
        ),
        discretised(solid(None, {"back": robin}), (2, 2, 2), 3, y=[0, 1e-6, 1], z=[0, 0.999, 1]),
        discretised(solid("disc", {}), (3, 3), 2),
        discretised(solid("disc", {"wall": robin, "left": robin}), (4, 4)),
    ]


def tilings(space, p):
    """Single points, true ranges on tiles, ranges from the factors, and points with no matrix."""
    setting = Setting(one_rank(), space)
    tiles = Tiling(setting, p, 15, 8, True), Tiling(setting, p, 5, 8, False)
    return [*setting.tilings(p), *tiles, Tiling(setting, p, *space.shape, True, factorises=False)]


def check_norms_and_constants(space, slack):
    team, dense, p = one_rank(), Dense(space), random_state(space, size=0.05)
    shape = space.x.free_count, space.section.free_count
    for load in np.random.default_rng(1).normal(size=(2, space.unknowns)):
        for rows in (load, linalg.solve(dense.root.T, load), dense.root @ load):
            exact = linalg.norm(dense.root.T @ rows)
            assert (
                exact * (1 - 1e-8) <= dual_norm(team, space, rows.reshape(shape)) <= exact * slack
            )
    residual = exact_residual(team, space, p).rows().ravel()
    expected = dense.linearised(p)[0]
    assert linalg.norm(dense.root.T @ residual - expected) < 1e-8 * linalg.norm(expected)
    v = (p.coefficients[space.x.free] @ p.modes[space.section.free].T).ravel()
    assert h1_seminorm(space, p - space.lifting) <= np.sqrt(v @ dense.gram @ v)

    constants = Embeddings(space)
    peak = max(linalg.norm(dense.peaks(region), axis=1).max() for region in space.regions)
    # The bound does not know that thin cells lie on a Dirichlet side, which shows in 3D.
    assert peak <= constants.sup < 5**space.section.dimension * peak
    weights = dense.points(space.domain)[0]
    largest = linalg.norm(np.sqrt(weights)[:, None] * dense.peaks(space.domain), 2)
    assert largest * (1 - 1e-6) <= constants.poincare < 1.1 * largest

    values = linalg.svdvals(dense.linearised(p)[1])
    assert inf_sup(team, space, p, 1e-6) == pytest.approx(values[-1], rel=1e-5)
    assert continuity(team, space, p, 1e-6) == pytest.approx(values[0], rel=1e-4)
    assert 0.9 <= Jacobian(team, space, p).proved_inf_sup() / values[-1] <= 1


@BOUNDARIES
@pytest.mark.parametrize("kind", SPACES)
def test_norms_and_constants(dirichlet, kind):
    check_norms_and_constants(discretised(everything(dirichlet), **SPACES[kind]), slack=1.001)


def test_norms_and_constants_in_three_dimensions():
    for space in solids():
        check_norms_and_constants(space, slack=1.061)


def test_definiteness_and_the_inverse_of_section_matrices():
    for space in [*solids(), *(discretised(everything(()), **each) for each in SPACES.values())]:
        section = space.section
        mass, stiffness = section.unit_entries(0), section.unit_entries(1) + section.unit_entries(0)
        dense = [
            section.matrix(e)[section.free][:, section.free].toarray() for e in (mass, stiffness)
        ]
        least = 1 / linalg.eigvalsh(*dense)[-1]
        shifts, test = least * np.array([0.99, 1.01, 2, 0.5, np.nan, -1]), DefinitenessTest(section)
        entries = stiffness[:, None] - np.outer(mass, shifts)
        assert test(entries).tolist() == (shifts < least).tolist()
        assert test(entries, stop_early=True).tolist() == [True] + 5 * [False]
        expected = np.linalg.inv(dense[1]).diagonal()
        np.testing.assert_allclose(test.inverse_diagonal(stiffness), expected, rtol=1e-6)


def test_the_distance_sees_a_narrow_ridge_in_a_wall():
    ridge = "1 + 0.5*exp(-((y - 0.3 - 0.1*x)/0.01)^2)"
    space = discretised(rb.Problem(**RECTANGLE, z=(0, ridge), diffusivity=1), (3, 60, 3))
    dense, first, second = Dense(space), random_state(space), random_state(space, seed=1)
    residuals = [dense.linearised(each)[0] for each in (first, second)]
    gap = (first.x @ first.y.T - second.x @ second.y.T).ravel()[dense.free]
    energy = (residuals[0] - residuals[1]) @ linalg.solve(dense.root, gap)
    assert distance(one_rank(), space, first, second) == pytest.approx(np.sqrt(energy), rel=1e-9)


def test_a_function_with_other_dirichlet_data_gets_no_bound():
    space = discretised(rb.Problem(**RECTANGLE, diffusivity=1, source=1), (8, 6))
    p = random_state(space)
    assert certify(one_rank(), space, p).bound
    assert "Dirichlet" in certify(one_rank(), space, replace(p, y=p.y + 1e-6)).reason


def changes(dense, radius):
    """The tallest and the steepest functions of the ball, and some random ones."""
    random = np.random.default_rng(0)
    peaks = [dense.peaks(dense.space.domain, i) for i in range(3)]
    rows = np.vstack(
        [
            *(each[linalg.norm(each, axis=1).argsort()[[-1, len(each) // 2]]] for each in peaks),
            random.normal(size=(2, len(dense.free))),
        ]
    )
    rows *= radius / linalg.norm(rows, axis=1, keepdims=True)
    return [*rows, *-rows]


@BOUNDARIES
@pytest.mark.parametrize(
    ("kind", "radius"), [("bilinear", 1e-4), ("bilinear", 0.3), ("cubic", 1e-6)]
)
def test_the_lipschitz_constant_covers_the_ball(dirichlet, kind, radius):
    space = discretised(everything(dirichlet), **SPACES[kind])
    dense, p = Dense(space), random_state(space)
    centre = dense.linearised(p)[1]
    seen = max(linalg.norm(dense.linearised(p, e)[1] - centre, 2) for e in changes(dense, radius))
    claims = [remainder(tiling, radius) for tiling in tilings(space, p)]
    assert all(seen / radius <= claim.lipschitz and claim.variation == 0 for claim in claims)
    assert kind != "bilinear" or claims[0].lipschitz < 1000 * seen / radius


@pytest.mark.parametrize(
    "diffusivity",
    [
        "1 + 3*abs(p)",
        "max(1, 1 + 5*p) + 0.2*abs(p_x)",
        "where(p < 0, 1 + (-p)^1.5, 1)",
        "1 + (p > 0.05)*(2*p - 0.1)",
        "1 + (1 + (2*sqrt(p_x^2 + p_y^2))^2)^-0.3",
    ],
)
@pytest.mark.parametrize("radius", [1e-3, 0.05])
def test_the_remainder_and_monotonicity_hold_across_kinks(diffusivity, radius):
    wall = {"top": {"neumann": "-abs(p)"}}
    space = discretised(rb.Problem(**RECTANGLE, diffusivity=diffusivity, boundary=wall), (8, 6), 2)
    dense, p = Dense(space), random_state(space, size=0.1)
    residual, jacobian = dense.linearised(p)
    secants = [(e, dense.linearised(p, e)[0] - residual) for e in changes(dense, radius)]
    seen = max(linalg.norm(change - jacobian @ e) for e, change in secants)
    least = min(change @ e for e, change in secants) / radius**2
    for tiling in tilings(space, p):
        assert is_continuous(tiling, radius)
        slope, variation = remainder(tiling, radius)
        assert seen <= variation * radius + slope * radius**2 / 2 < np.inf
        assert coercivity(tiling, radius).beta <= least
    assert radius > 0.01 or coercivity(tilings(space, p)[0], radius).beta > 0.2


@pytest.mark.parametrize(
    "law",
    ["(0.01 + Q)^-0.3", "(1e-3 + Q)^0.7", "1/sqrt(1 + Q)", "(2 + sin(9*x*y))*(1 + p^2 + Q)^-0.2"],
)
@pytest.mark.parametrize("radius", [0, 0.01])
def test_isotropic_laws_are_bounded_from_below_on_wide_boxes(law, radius):
    problem = rb.Problem(
        x=(0, 2),
        y=(0, "1 + 0.2*x"),
        define={"Q": "3*p_x^2 + p_y^2", "d": law},
        flux=["3*d*p_x", "d*p_y + 0.01*tanh(p)"],
    )
    space = discretised(problem, (8, 6), 2)
    dense, p = Dense(space), random_state(space, size=0.1)
    residual, size = dense.linearised(p)[0], radius or 1e-7
    least = min((dense.linearised(p, e)[0] - residual) @ e for e in changes(dense, size)) / size**2
    jacobian = dense.linearised(p)[1]
    least = min(least, linalg.eigvalsh(jacobian + jacobian.T)[0] / 2)
    assert Setting(one_rank(), space).isotropy
    with np.errstate(all="ignore"):
        proved = [coercivity(tiling, radius).beta for tiling in tilings(space, p)]
    assert max(proved) <= least and (radius or proved[0] > 0)


def test_a_step_in_a_slope_is_not_taken_for_an_isotropic_law():
    flux = ["p_x - 0.48*sign(p_x)*(p_x^2 + p_y^2)", "p_y"]
    assert (
        Setting(one_rank(), discretised(rb.Problem(**RECTANGLE, flux=flux), (4, 3))).isotropy
        is None
    )


def test_weighted_test_functions_bound_the_newton_correction():
    """‖F′⁻¹(F(p + e) − F(p) − F′e)‖ is what the theorem needs, however it is split."""
    space = discretised(rb.Problem(**RECTANGLE, diffusivity="exp(12*p)", reaction="p^2"), (8, 6))
    dense, p, radius = Dense(space), random_state(space, size=0.4), 1e-3
    residual, jacobian = dense.linearised(p)
    seen = max(
        linalg.norm(linalg.solve(jacobian, dense.linearised(p, e)[0] - residual) - e)
        for e in changes(dense, radius)
    )
    factorised = Jacobian(one_rank(), space, p)
    plain, least = factorised.proved_inf_sup(), factorised.weigh_tests()
    weighted = factorised.proved_inf_sup()
    tiling = tilings(space, p)[0]
    claim = remainder(tiling, radius, least).lipschitz / weighted
    assert seen <= claim * radius**2 / 2 and claim < remainder(tiling, radius).lipschitz / plain


@pytest.mark.parametrize(
    "diffusivity",
    [
        "where(p < 0, 1, 2)",
        "1 + (p > 0)*x",
        "where(p_x < 0, 1 + p, 1)",
        "2 + exp(p > 0)*(p + 1)",
        "where(p < 0 and x > 1, 1 + 1e-9, 1 + p)",
        "1 + sqrt(p)",
        "3 + sign(p)",
        "where(sqrt(p) < 1, 1 + p, 2)",
    ],
)
def test_jumps_and_gaps_in_the_domain_are_seen(diffusivity):
    space = discretised(rb.Problem(**RECTANGLE, diffusivity=diffusivity), (8, 6))
    assert not any(is_continuous(tiling, 0.1) for tiling in tilings(space, random_state(space)))


def random_operator(random):
    """Advection, growth, Robin sides of both signs, curved walls and long domains."""
    pick = lambda *choices: choices[random.integers(len(choices))]  # noqa: E731
    number = lambda low, high: f"{random.uniform(low, high):.3f}"  # noqa: E731
    length = pick(0.3, 1, 3, 50, 1000)
    medium = pick("1", "1 + p^2", "exp(p)", "where(y > 0.4, 0.05, 1)", f"2 + sin(5*x/{length})")
    side = lambda: pick(  # noqa: E731
        {"dirichlet": 0},
        {"dirichlet": "0.3*y"},
        {"neumann": 0},
        {"neumann": f"{number(-3, 0.5)}*p"},
        {"neumann": f"(y > 0.5)*{number(-1, 1)}*p - p^3"},
    )
    drifts = [pick("0", "0", f"{number(-2, 2)}*p", f"{number(-1, 1)}*y*tanh(p)") for _ in range(2)]
    return rb.Problem(
        x=(0, length),
        y=pick((0, 1), (0, f"1 + 0.3*sin(4*x/{length})"), (f"0.2*x/{length}", 1)),
        flux=[
            f"({medium})*p_x + {drifts[0]}",
            f"({medium})*p_y + {pick(0, 0.2)}*p_x + {drifts[1]}",
        ],
        reaction=" + ".join(
            [
                pick(
                    "0",
                    f"{number(-9, 9)}*p_x",
                    f"{number(0, 30)}*y*(1 - y)*p_x",
                    f"{number(-3, 3)}*p_y",
                ),
                pick(
                    "p^3", f"{number(-9, 3)}*p", f"{number(0, 20)}*p", f"{number(-4, 0)}*y*exp(p)"
                ),
            ]
        ),
        boundary={name: side() for name in SIDES},
    )


@pytest.mark.slow
def test_the_proved_beta_is_never_above_the_dense_one():
    random, shares = np.random.default_rng(0), []
    for seed in range(60):
        space = discretised(random_operator(random), **list(SPACES.values())[seed % len(SPACES)])
        p = random_state(space, seed=seed)
        jacobian = Dense(space).linearised(p)[1]
        least, beta = linalg.eigvalsh(jacobian + jacobian.T)[0] / 2, linalg.svdvals(jacobian)[-1]
        with np.errstate(all="ignore"):
            proved = [coercivity(tiling).beta for tiling in tilings(space, p)]
        assert max(proved) <= max(least, 0.0) <= beta * (1 + 1e-6), seed
        shares += [np.take(proved, [0, -1]) / least] if least > 0 else []
    assert len(shares) > 20 and np.all(np.median(shares, axis=0) > (0.6, 0.3))


def test_a_large_box_gets_its_bound_with_no_matrix_on_the_section(monkeypatch):
    """With constant diffusion, β is the diffusivity and the bound is the error itself."""
    space = discretised(rb.Problem(**RECTANGLE, z=(0, 1), diffusivity=3), (3, 20, 20), 5)
    monkeypatch.setattr(BoxSpace, "assemble_entries", None)
    p = random_state(space)
    found = certify(one_rank(), space, p)
    assert 1 <= found.bound / h1_seminorm(space, p) < 1.001 and 2.99 < found.beta <= 3


def test_a_proof_that_does_not_fit_in_memory_is_declined(monkeypatch):
    space = discretised(rb.Problem(**RECTANGLE, diffusivity=1, source=1), (400, 400), 3)
    p = random_state(space)
    assert certify(one_rank(), space, p).bound
    monkeypatch.setattr(memory, "memory_limits", lambda: [Limit(1e8, "a small machine", None)])
    assert "memory" in certify(one_rank(), space, p).reason


def test_the_proved_beta_in_three_dimensions():
    for space in solids():
        p = random_state(space)
        proved = [coercivity(tiling).beta for tiling in tilings(space, p)]
        assert proved[0] > 0 and max(proved) <= Dense(space).inf_sup(p)


@pytest.mark.parametrize("operation", OPERATIONS)
def test_intervals_enclose_sampled_values(operation):
    random = np.random.default_rng(3)
    count = (
        3
        if operation == "where"
        else getattr(OPERATIONS[operation], "nin", 1 + (operation != "erf"))
    )
    names = "abc"[:count]
    box = {name: np.sort(np.round(2 * random.normal(size=(2, 400)), 1), axis=0) for name in names}
    formula = apply(operation, *map(variable, names))
    low, high = enclose([formula], box)[formula]
    shares = np.clip(random.uniform(-0.2, 1.2, (count, 200, 1)), 0, 1)
    values = evaluate(
        formula,
        **{
            name: np.clip(box[name][0] + share * np.ptp(box[name], axis=0), *box[name])
            for name, share in zip(names, shares, strict=True)
        },
    )
    claims = np.isfinite(low) & np.isfinite(high)
    assert claims.sum() > 20
    assert ((low - 1e-12 <= values) & (values <= high + 1e-12))[:, claims].all()
