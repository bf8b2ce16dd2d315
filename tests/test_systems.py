"""The three systems against finite differences, and against each other."""

import numpy as np
import pytest
from support import SIDES, everything, one_rank, random_function, space_of

import rbhmr_petsc as rb
from rbhmr_petsc.bounds.residual import empirical_residual, exact_residual
from rbhmr_petsc.fem.forms import assembly
from rbhmr_petsc.fem.forms.discretisation import Discretisation
from rbhmr_petsc.fem.forms.hyper_reduction import Projection, Rule
from rbhmr_petsc.fem.forms.weak_form import WeakForm
from rbhmr_petsc.runtime.petsc_objects import Scope
from rbhmr_petsc.solvers.nested import coarse_solution
from rbhmr_petsc.solvers.transverse_newton import solve_transverse
from rbhmr_petsc.systems import assembled, reduced_region
from rbhmr_petsc.systems.assembled import AssembledSystem
from rbhmr_petsc.systems.matrix_free import MatrixFreeSystem
from rbhmr_petsc.systems.preconditioners import DIRECT, SEPARABLE, Preconditioner
from rbhmr_petsc.systems.reduced import ReducedSystem
from rbhmr_petsc.systems.transverse import TransverseProblems

BOUNDARIES = pytest.mark.parametrize("dirichlet", [SIDES, (), ("left", "top"), ("right", "bottom")])
DEGREES = pytest.mark.parametrize("degree", [1, 3])


def graded(dirichlet, nx, ny, degree):
    """About nx × ny intervals; uniform at degree 1, which has kernels of its own."""
    if degree == 1:
        return space_of(everything(dirichlet), nx, ny)
    mesh = nx // degree + 1, ny // degree + 1
    nodes = {axis: np.linspace(0, 1, n + 1) ** 1.5 for axis, n in zip("xy", mesh, strict=True)}
    return space_of(everything(dirichlet), *mesh, degree=degree, nodes=nodes)


def random_rule(space, keys):
    random, total = np.random.default_rng(1), space.shape[1]
    return Rule(
        np.array([0, 3, 4, 9]),
        {
            key: Projection(random.normal(size=(total, 3)), random.normal(size=(3, 4)))
            for key in keys
        },
    )


def identity_rule(space, keys):
    identity = np.eye(space.shape[1])
    return Rule(np.arange(len(identity)), dict.fromkeys(keys, Projection(identity, identity)))


def residual_of(system, rows):
    return system.residual(system.local_rows(system.vector(rows)))


def assert_jacobian_matches_differences(system, rows):
    system.fill_jacobian(system.local_rows(system.vector(rows)))
    system.matrix.assemble()
    everywhere = list(range(rows.size))
    nudges = 1e-6 * np.eye(rows.size).reshape(-1, *rows.shape)
    columns = [residual_of(system, rows + e) - residual_of(system, rows - e) for e in nudges]
    differences = np.reshape(columns, (rows.size, -1)).T / 2e-6
    jacobian = system.matrix.getValues(everywhere, everywhere)
    np.testing.assert_allclose(jacobian, differences, atol=1e-7 * np.abs(differences).max())


@BOUNDARIES
@DEGREES
def test_full_jacobian(dirichlet, degree):
    space = graded(dirichlet, 5, 4, degree)
    p = random_function(space, 3)
    with Scope() as scope:
        system = AssembledSystem(one_rank(), scope, space, p, Preconditioner(DIRECT))
        assert_jacobian_matches_differences(system, system.unknowns_of(p))


SHELLS = {
    "curved walls": ("wavy-channel", (5, 3)),
    "box": ("duct-sources", (3, 2, 3)),
    "triangles and flux sides": ("radiating-beam", (2, 1)),
    "gravity": ("infiltration", (4, 3)),
}


@pytest.mark.parametrize("case", SHELLS)
@pytest.mark.parametrize("degree", [2, 5])
def test_the_shell_matrix_is_the_derivative_of_the_residual(case, degree):
    name, mesh = SHELLS[case]
    space = Discretisation.on_mesh(WeakForm(rb.Problem.load(name)._equation), mesh, degree)
    p = space.interpolate_and_lift(coarse_solution(one_rank(), space)[1])
    with Scope() as scope:
        system = MatrixFreeSystem(one_rank(), scope, space, p, Preconditioner(SEPARABLE))
        rows, product = system.unknowns_of(p), system.vector()
        direction = np.random.default_rng(1).normal(size=rows.shape) * np.abs(rows).max()
        system.linearise(system.vector(rows))
        system.matrix.mult(system.vector(direction), product)
        ahead, behind = (residual_of(system, rows + h * direction) for h in (1e-7, -1e-7))
        expected = (ahead - behind) / 2e-7
        assert system.matrix.getType() == "python"
        np.testing.assert_allclose(system.rows(product), expected, atol=1e-6 * abs(expected).max())


@DEGREES
def test_the_full_system_does_not_depend_on_its_tiles(degree, monkeypatch):
    space = graded(("left", "top"), 30, 4, degree)
    p = random_function(space, 3)
    expected = exact_residual(one_rank(), space, p).rows()
    monkeypatch.setattr(assembly, "TILE_POINTS", 1)
    monkeypatch.setattr(assembled, "BATCH_ENTRIES", 1)
    with Scope() as scope:
        system = AssembledSystem(one_rank(), scope, space, p, Preconditioner(DIRECT))
        np.testing.assert_allclose(residual_of(system, system.unknowns_of(p)), expected, atol=1e-12)
        assert_jacobian_matches_differences(system, system.unknowns_of(p))


@BOUNDARIES
@pytest.mark.parametrize("rule", ["exact", "empirical", "second basis"])
@DEGREES
def test_reduced_jacobian(dirichlet, rule, degree, monkeypatch):
    monkeypatch.setattr(reduced_region, "_RANK_TOLERANCE", 0.0)  # no compression of coefficients
    space = graded(dirichlet, 5, 6, degree)
    p = random_function(space, 3)
    first = random_rule(space, range(3)) if rule == "empirical" else Rule.exact(space.section)
    second = identity_rule(space, space.form.jacobian.formulas) if rule == "second basis" else None
    with Scope() as scope:
        system = ReducedSystem(one_rank(), scope, space, p.modes, first, jacobian_rule=second)
        assert_jacobian_matches_differences(system, p.coefficients[space.x.free])


@BOUNDARIES
@DEGREES
def test_reduced_residual_is_the_projected_full_residual(dirichlet, degree):
    space = graded(dirichlet, 30, 6, degree)
    p, team = random_function(space, 3), one_rank()
    rows = exact_residual(team, space, p).rows()
    with Scope() as scope:
        system = ReducedSystem(team, scope, space, p.modes, Rule.exact(space.section))
        reduced = residual_of(system, p.coefficients[space.x.free])
    np.testing.assert_allclose(reduced, rows @ p.modes[space.section.free], atol=1e-11)
    factored = empirical_residual(team, space, p, identity_rule(space, range(3)))
    np.testing.assert_allclose(factored.rows(), rows, atol=1e-11)


@BOUNDARIES
@pytest.mark.parametrize("points", [1, 3])
@DEGREES
def test_transverse_jacobian_and_solution(dirichlet, points, degree):
    space, random = graded(dirichlet, 4, 7, degree), np.random.default_rng(2)
    problems = TransverseProblems(
        space, random.uniform([0, 0.5, -0.5], [2, 1, 0.5], (5, points, 3))
    )
    profiles, change = 0.1 * random.normal(size=(2, 5, space.section.size))
    samples = np.arange(5)
    ahead, behind = (problems.residual(profiles + h * change, samples) for h in (1e-6, -1e-6))
    matrices = (space.section.matrix(each) for each in problems.jacobian(profiles, samples))
    product = [matrix @ each for matrix, each in zip(matrices, change, strict=True)]
    np.testing.assert_allclose(product, (ahead - behind) / 2e-6, atol=1e-7)

    solved, converged = solve_transverse(one_rank(), problems)
    assert converged.all()
    assert np.abs(problems.residual(solved, samples)[:, space.section.free]).max() < 1e-8
    np.testing.assert_allclose(problems.weights.sum(axis=1), 2)


def test_a_singular_transverse_sample_does_not_spoil_its_batch():
    parameters = np.array(
        [[[0.5, 1.0, 0.1]], [[1.0, 0.0, 0.0]], [[1.5, np.nan, 0.0]], [[0.5, 1.0, 0.1]]]
    )
    problems = TransverseProblems(space_of(everything(SIDES), 4, 7), parameters)
    profiles, converged = solve_transverse(one_rank(), problems)
    assert converged.tolist() == [True, False, False, True]
    np.testing.assert_allclose(profiles[0], profiles[3])
