"""The parts of the paper's training: its table, parameter grid, snapshots and indicators."""

import re
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

import rbhmr_petsc as rb
from rbhmr_petsc.bases.dictionaries import Dictionary
from rbhmr_petsc.bases.epm import adaptive_epm
from rbhmr_petsc.bases.spectrum import Spectrum
from rbhmr_petsc.fem.forms.discretisation import Discretisation
from rbhmr_petsc.fem.forms.hyper_reduction import Rule
from rbhmr_petsc.fem.forms.weak_form import WeakForm
from rbhmr_petsc.methods.published.batch_models import BatchModels
from rbhmr_petsc.methods.published.batch_rules import BatchRule
from rbhmr_petsc.methods.published.estimator import Rules, residual_norms
from rbhmr_petsc.methods.published.extension import Trainer
from rbhmr_petsc.methods.published.grid import Grid
from rbhmr_petsc.methods.published.indicators import Indicators
from rbhmr_petsc.methods.published.load import source_load
from rbhmr_petsc.methods.published.operator_bases import rule_of
from rbhmr_petsc.methods.published.qp_indicator import qp_indicator
from rbhmr_petsc.problem.training_table import Training, read_training
from rbhmr_petsc.runtime.team import Team
from rbhmr_petsc.solvers.reduced_newton import solve_reduced

TEAM = Team(MPI.COMM_SELF)
MIXED = rb.Problem(
    x=(0, 2),
    y=(0, "1 + x/4"),
    diffusivity="1 + p^2",
    reaction="p + p_x",
    source="exp(x*y)",
    boundary={
        "left": {"dirichlet": "y/4"},
        "right": {"neumann": "1 - p^3"},
        "top": {"neumann": "-p"},
    },
)
ELEMENTS = [(1, None), (3, {"x": np.linspace(0, 1, 7) ** 2, "y": np.linspace(0, 1, 13) ** 2})]


def trained_on(problem, mesh, degree=1, nodes=None, **settings):
    space = Discretisation.on_mesh(WeakForm(problem._equation), mesh, degree, nodes)
    return space, Trainer(TEAM, space, Training(**settings), seed=0).run()


def test_the_table_takes_any_letter_case_and_quoted_numbers():
    training = read_training(
        {"X_Cells": "4", "INTEGRATION": "Exact", "value_range": ["−1", 2], "quadrature_points": 3}
    )
    assert training == Training(
        x_cells=4,
        integration="exact",
        value_range=(-1.0, 2.0),
        quadrature_points=3,
        max_quadrature_points=3,
    )


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"epm_tolerence": 1}, "did you mean 'epm_tolerance'"),
        ({"functionals": "gaussian"}, "did you mean 'gaussians'"),
        ({"x_cells": 2.5}, "whole number"),
        ({"x_cells": True}, "must be a number"),
        ({"marked_fraction": 5}, "from 0 to 1"),
        ({"mode_tolerance": "0,1"}, "comma"),
        ({"slope_range": [1, 1]}, "empty"),
        ({"slope_range": 1}, "pair"),
        ({"x_cells": 1, "X_CELLS": 2}, "twice"),
        ({"quadrature_points": 2, "max_quadrature_points": 1}, "below quadrature_points"),
    ],
)
def test_a_bad_table_names_its_cause(table, cause):
    with pytest.raises(rb.InputError, match=cause):
        read_training(table)


@pytest.mark.parametrize("seed", range(4))
def test_a_refined_grid_tiles_the_cube_and_keeps_its_samples(seed):
    random = np.random.default_rng(seed)
    grid = Grid.point().extended(3, 5, random)
    for step in range(3):
        grid = grid.extended(2, 5, random) if step == seed else grid
        before = grid.samples
        grid = grid.refined(random.choice(len(grid.corner), 2, replace=False), 5, random)
        assert np.array_equal(grid.samples[: len(before)], before)
    offsets = (grid.samples[:, None] - grid.corner) / grid.size
    inside = ((offsets >= 0) & (offsets < 1)).all(axis=2)
    assert np.array_equal(inside, np.eye(len(grid.corner), dtype=bool)[grid.cell])
    assert np.all(inside.sum(axis=0) == 5)
    assert grid.size.prod(axis=1).sum() == pytest.approx(1)


def test_marking_takes_the_best_cells_and_then_the_neglected_ones():
    random = np.random.default_rng(0)
    grid = Grid.point().extended(4, 2, random)
    estimates = np.array([5, 6, 9, 1 + 1e-12, 1, 7, np.inf, np.inf])
    assert list(grid.marked(estimates, 0.05, 1.75)) == [1]
    assert list(grid.marked(estimates, 0.75, 1.75)) == [1, 2, 0]
    for _ in range(2):
        grid = grid.refined(np.array([len(grid.corner) - 1]), 2, random)
    assert list(grid.marked(np.ones(len(grid.samples)), 0, 1.75)) == [0, 1, 2]


def test_training_stays_within_max_samples():
    _, trained = trained_on(MIXED, (8, 8), refinements=50, marked_fraction=1, max_samples=300)
    assert 230 < len(trained.snapshots) <= 300


@pytest.mark.parametrize("elements", ELEMENTS)
def test_modes_are_the_l2_pod_of_the_profiles(elements):
    space, trained = trained_on(MIXED, (8, 12), *elements, sampling="uniform", uniform_samples=40)
    root = np.sqrt(space.section.weights)[:, None]
    modes = root * space.section.at_points(trained.modes.modes)
    profiles = root * space.section.at_points(
        trained.snapshots.profiles[trained.snapshots.solved].T
    )
    values = np.linalg.svd(profiles, compute_uv=False) / np.sqrt(profiles.shape[1])
    np.testing.assert_allclose(modes.T @ modes, np.eye(modes.shape[1]), atol=1e-12)
    np.testing.assert_allclose(trained.modes.amplitudes[:6], values[:6], rtol=1e-8)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("elements", ELEMENTS)
def test_batched_indicators_match_one_petsc_solve_for_each_sample(exact, elements):
    space, trained = trained_on(MIXED, (6, 12), *elements, sampling="uniform", uniform_samples=60)
    y, first, samples = space.section, trained.modes.modes[:, :1], trained.snapshots[:4]
    small = {i: each.modes[:, :4] for i, each in trained.operator.spectra.items()}
    richer = Rule.exact(y) if exact else trained.rule
    batched = Indicators(space, trained.coarse, first, small, richer)(TEAM, samples)
    points = Dictionary.of_kind("points", y.points, y.weights, 0)
    root = np.sqrt(y.weights)[:, None]

    def own_rule(index):
        projections = {}
        for i, values in samples.evaluated(space.form.operator).items():
            basis = np.linalg.qr(root * np.column_stack([small[i], values[index]]))[0] / root
            projections[i] = adaptive_epm(TEAM, Spectrum(basis, np.ones(5)), 5, points, 0, 0)
        return rule_of(projections)

    for index, profile in enumerate(samples.profiles):
        modes = np.column_stack([first, profile])
        modes = modes @ np.linalg.inv(np.linalg.qr(y.at_points(modes) * root, "r"))
        rule, load = richer if exact else own_rule(index), source_load(TEAM, space, modes)
        p = solve_reduced(TEAM, space, trained.coarse.start(space, modes), rule, load=load)
        model, epm, _ = residual_norms(TEAM, space, p, None if exact else Rules(rule, richer, rule))
        assert batched[index] == pytest.approx(model + epm, rel=1e-3)


def test_the_batched_jacobian_matches_finite_differences():
    space = Discretisation.on_mesh(WeakForm(MIXED._equation), (2, 3), degree=2)
    random, y = np.random.default_rng(0), space.section
    rule = BatchRule.shared(y, Rule.exact(y), [0, 1, 2])
    models = BatchModels(space, random.normal(size=(3, 7, 2)), rule, np.zeros((5, 7)))
    at, step = (0.3 * random.normal(size=(2, 3, 5, 2)) * models.used).reshape(2, 3, 10)
    everyone = np.arange(3)
    ahead, behind = (models.residual(at + h * step, everyone) for h in (1e-6, -1e-6))
    matrices = models.jacobian(at, everyone).reshape(3, 10, 10)
    recovered = np.linalg.solve(matrices, (ahead - behind)[..., None] / 2e-6)
    np.testing.assert_allclose(recovered[..., 0], step, atol=1e-6)


def test_an_interpolated_source_gives_the_exact_load():
    space = Discretisation.on_mesh(WeakForm(rb.Problem.load("smooth")._equation), (700, 40))
    modes = np.random.default_rng(0).normal(size=(41, 3))
    exact, quick = (source_load(TEAM, space, modes, exact) for exact in (True, False))
    assert 0 < np.abs(quick - exact).max() < 1e-10 * np.abs(exact).max()


def test_the_qp_indicator_needs_half_the_rate_on_five_values_in_a_row():
    index = np.arange(10.0)
    eigenvalues = 10**-index
    assert qp_indicator(eigenvalues, 10 ** (-0.45 * index))
    assert not qp_indicator(eigenvalues, 10 ** (-0.55 * index))
    assert qp_indicator(eigenvalues, 10 ** -np.minimum(1.2 * index, 4.8))
    assert not qp_indicator(eigenvalues, 10 ** -np.minimum(1.2 * index, 6.0))


def test_the_manual_names_every_key_and_only_functions_that_exist():
    root = Path(__file__).parents[1]
    page = (root / "docs" / "paper.md").read_text(encoding="utf-8")
    assert all(f"| `{each.name}` |" in page for each in fields(Training))
    rows = re.findall(r"\| `(\S+\.py)` \| (.*) \|", page)
    assert len(rows) > 20
    for file, names in rows:
        source = (root / "rbhmr_petsc" / file).read_text(encoding="utf-8")
        for name in re.findall(r"\w+", names):
            assert re.search(rf"(def|class) {name}\b", source), f"{file} has no {name}"
