"""Each ingredient of the error bound against dense linear algebra or sampling."""

import numpy as np
import pytest
from scipy import linalg
from support import RECTANGLE, SIDES, everything, one_rank, random_function, space_of

import rbhmr_petsc as rb
from rbhmr_petsc.bounds.dual_norm import dual_norm
from rbhmr_petsc.bounds.inf_sup import inf_sup
from rbhmr_petsc.bounds.lipschitz import Embeddings, lipschitz
from rbhmr_petsc.fem.norms import h1_seminorm
from rbhmr_petsc.formulas.graph import OPERATIONS, apply, variable
from rbhmr_petsc.formulas.intervals import enclose
from rbhmr_petsc.formulas.program import evaluate
from rbhmr_petsc.runtime.petsc_objects import Scope
from rbhmr_petsc.systems.full import Q1System

BOUNDARIES = pytest.mark.parametrize(
    "dirichlet", [SIDES, (), ("left", "top"), ("right", "bottom"), ("left", "right")]
)


def line_matrices(axis):
    ends = np.r_[1, np.full(axis.cells - 1, 2), 1]
    neighbours = np.eye(axis.cells + 1, k=1) + np.eye(axis.cells + 1, k=-1)
    mass = axis.step / 6 * (2 * np.diag(ends) + neighbours)
    return mass[axis.free, axis.free], ((np.diag(ends) - neighbours) / axis.step)[
        axis.free, axis.free
    ]


def gram(space):
    (mx, kx), (my, ky), (w0, w1, w2) = (
        line_matrices(space.x),
        line_matrices(space.y),
        space.norm_weights,
    )
    return w0 * np.kron(mx, my) + w1 * np.kron(kx, my) + w2 * np.kron(mx, ky)


def scaled_jacobian(space, p, change=0.0):
    with Scope() as scope:
        system = Q1System(one_rank(), scope, space, p)
        system.fill_jacobian(
            system.local_rows(system.vector(system.unknowns_of(p).ravel() + change))
        )
        system.matrix.assemble()
        everywhere = list(range(system.sizes[1]))
        root = linalg.inv(linalg.cholesky(gram(space)))
        return root.T @ system.matrix.getValues(everywhere, everywhere) @ root


@BOUNDARIES
def test_norms_and_constants(dirichlet):
    space, team = space_of(everything(dirichlet), 9, 6), one_rank()
    p, matrix = random_function(space, 2, size=0.05), gram(space)
    rows = p.coefficients[space.x.free] @ p.modes[space.y.free].T
    v = rows.ravel()
    assert dual_norm(team, space, rows) == pytest.approx(np.sqrt(v @ linalg.solve(matrix, v)))
    assert h1_seminorm(space, p - space.lifting) <= np.sqrt(v @ matrix @ v)
    assert Embeddings(team, space).sup ** 2 == pytest.approx(linalg.inv(matrix).diagonal().max())
    smallest = linalg.svdvals(scaled_jacobian(space, p))[-1]
    assert inf_sup(team, space, p) == pytest.approx(smallest, rel=1e-5)


@BOUNDARIES
@pytest.mark.parametrize("radius", [1e-4, 0.3])
def test_the_lipschitz_constant_covers_the_ball(dirichlet, radius):
    space, random = space_of(everything(dirichlet), 6, 4), np.random.default_rng(0)
    p, matrix = random_function(space, 2), gram(space)
    claimed = lipschitz(space, p, radius, Embeddings(one_rank(), space))
    # Point sources give the tallest functions of the ball, and single nodes the steepest.
    changes = [
        *linalg.inv(matrix)[::2],
        *np.eye(len(matrix))[::3],
        *random.normal(size=(4, len(matrix))),
    ]
    centre = scaled_jacobian(space, p)
    seen = max(
        linalg.norm(scaled_jacobian(space, p, e * radius / np.sqrt(e @ matrix @ e)) - centre, 2)
        for e in changes
    )
    assert seen / radius <= claimed < 1000 * seen / radius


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
    values = evaluate(formula, **{
        name: np.clip(box[name][0] + share * np.ptp(box[name], axis=0), *box[name])
        for name, share in zip(names, shares, strict=True)
    })  # fmt: skip
    claims = np.isfinite(low) & np.isfinite(high)
    assert claims.sum() > 20
    assert ((low - 1e-12 <= values) & (values <= high + 1e-12))[:, claims].all()


@pytest.mark.parametrize(
    ("name", "mesh", "beta"),
    [
        ("smooth", "100x50", 0.09818656), ("smooth", "200x100", 0.09817997),
        ("three-sources", "100x50", 0.07417722), ("three-sources", "200x100", 0.07415999),
    ],
)  # fmt: skip
def test_beta_of_the_papers_cases(name, mesh, beta):
    found = rb.solve(name, mesh=mesh).report["error"]["beta"]
    assert found == pytest.approx(beta, rel=5e-5 if mesh == "100x50" else 2e-3)
    assert found <= beta


def test_bratu_stays_certified_while_beta_falls_to_zero():
    errors = [
        rb.solve("bratu", set={"lam": lam}, tol=1e-6).report["error"] for lam in (1, 6, 6.7, 6.8)
    ]
    betas = [error["beta"] for error in errors]
    assert all(error["certified"] for error in errors)
    assert betas == sorted(betas, reverse=True) and betas[0] > 0.9 and betas[-1] < 0.06


def test_a_pocket_that_the_coarse_meshes_miss_still_lowers_beta():
    problem = rb.Problem(**RECTANGLE, diffusivity="1 - 0.99*box(0.7, 0.703, 0.5, 0.503)", source=1)
    assert rb.solve(problem, mesh=(400, 200), tol=1e-2).report["error"]["beta"] <= 0.01


def test_a_thin_layer_of_growth_that_the_coarse_meshes_miss_lowers_beta():
    growth = "-where(abs(y - 0.5) < 0.002, 1800, 0)*p"
    problem = rb.Problem(
        **RECTANGLE, diffusivity=1, reaction=growth, source="box(0.5, 0.7, 0.2, 0.4)"
    )
    report = rb.solve(problem, mesh=(240, 200), modes=1, compare=True).report
    assert report["error"]["beta"] < 0.1 and report["comparison"]["effectivity"] >= 1


@pytest.mark.parametrize(
    ("diffusivity", "reason"),
    [("1 + abs(p - 0.05)", "kink"), ("1 + sqrt(p)", "second derivatives")],
)
def test_no_bound_without_smoothness(diffusivity, reason):
    error = rb.solve(rb.Problem(**RECTANGLE, diffusivity=diffusivity, source=1), tol=1e-2).report[
        "error"
    ]
    assert not error["certified"] and error["bound"] is None and reason in error["reason"]
