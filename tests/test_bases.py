"""Properties of the POD, the GEIM and the adaptive EPM on plain arrays."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from scipy.linalg import lu

import rbhmr_petsc as rb
from rbhmr_petsc.bases import epm_errors
from rbhmr_petsc.bases.eim import greedy, interpolation_points
from rbhmr_petsc.runtime.team import Team

SEEDS = range(8)
KINDS = ["points", "averages", "gaussians"]
Y = (np.arange(256) + 0.5) / 256
GRID = {"points": Y, "weights": np.full(256, 1 / 256)}


def with_singular_values(random, values):
    rows, columns = len(values) + random.integers(0, 200, 2)
    left, right = (np.linalg.qr(random.normal(size=(n, len(values))))[0] for n in (rows, columns))
    return left * values @ right.T


def kinks(random, count):
    return np.abs(Y[:, None] - random.uniform(0.2, 0.8, count))


def rms(columns):
    return np.sqrt(np.mean(columns**2))


@pytest.mark.parametrize("seed", SEEDS)
def test_pod_finds_singular_values_down_to_1e_12(seed):
    random = np.random.default_rng(seed)
    values = np.logspace(0, -12, random.integers(2, 90))
    scale = 10.0 ** random.integers(-150, 150)
    modes, found = rb.pod(scale * with_singular_values(random, values))
    assert modes.shape[1] == len(values)
    np.testing.assert_allclose(found[: len(values)] / scale, values, rtol=1e-3)
    np.testing.assert_allclose(modes.T @ modes, np.eye(len(values)), atol=1e-12)


@pytest.mark.parametrize("seed", SEEDS)
def test_pod_tail_is_the_projection_error(seed):
    random = np.random.default_rng(seed)
    snapshots = with_singular_values(random, np.logspace(0, -8, 30))
    weights = random.uniform(0.1, 5, len(snapshots))
    tol = 10 ** random.uniform(-6, -1)
    modes, values = rb.pod(snapshots, tol=tol, weights=weights)
    count = modes.shape[1]
    error = np.sqrt(np.sum(weights @ (snapshots - modes @ (modes.T * weights) @ snapshots) ** 2))
    assert error == pytest.approx(np.linalg.norm(values[count:]), rel=1e-7)
    assert error <= tol * np.linalg.norm(values) < np.linalg.norm(values[count - 1 :])
    np.testing.assert_allclose((modes.T * weights) @ modes, np.eye(count), atol=1e-12)


def test_duplicate_and_zero_snapshots_add_nothing():
    three = np.random.default_rng(0).normal(size=(50, 3))
    snapshots = np.hstack([three, np.zeros((50, 4)), three, 2 * three])
    assert rb.pod(snapshots, modes=10).modes.shape == (50, 3)
    assert len(rb.geim(snapshots).indices) == rb.adaptive_epm(snapshots).size == 3


def test_all_zero_snapshots_give_empty_bases():
    zeros = np.zeros((9, 4))
    assert rb.pod(zeros).modes.shape == (9, 0)
    assert not rb.geim(zeros)(np.ones(9)).any()
    assert not rb.adaptive_epm(zeros)(np.ones(9)).any()


@pytest.mark.parametrize("kind", [*KINDS, "own"])
@pytest.mark.parametrize("seed", SEEDS)
def test_geim_is_triangular_bounded_and_exact_on_the_span(seed, kind):
    random = np.random.default_rng(seed)
    rank = random.integers(1, 40)
    snapshots = random.normal(size=(256, rank)) @ random.normal(size=(rank, 60))
    dictionary = random.normal(size=(80, 256)) if kind == "own" else kind
    found = rb.geim(snapshots, dictionary=dictionary, width=0.03, **GRID)
    matrix = found.functionals @ found.basis
    np.testing.assert_allclose(matrix, found.matrix, atol=1e-12)
    np.testing.assert_allclose(np.triu(matrix), np.eye(rank), atol=1e-12)
    assert np.abs(matrix).max() <= 1 + 1e-12
    np.testing.assert_allclose(found(snapshots), snapshots, atol=1e-9)
    np.testing.assert_allclose(found.functionals @ found.cardinal_basis, np.eye(rank), atol=1e-11)


def test_geim_stops_when_the_dictionary_runs_out():
    random = np.random.default_rng(0)
    two = random.normal(size=(2, 30))
    found = rb.geim(random.normal(size=(30, 6)), dictionary=np.vstack([two, 3 * two]))
    assert len(found.indices) == 2


def test_points_are_the_pivots_of_lu():
    basis = np.random.default_rng(0).normal(size=(300, 40))
    assert list(interpolation_points(basis)) == list(lu(basis)[0].argmax(axis=0)[:40])


def test_ties_go_to_the_first_point_and_dependent_columns_are_passed_over():
    rows, columns = greedy(np.array([[0, 0, 1], [1, 2, 0], [-1 - 1e-12, -2 - 2e-12, 0]]))
    assert (list(rows), list(columns)) == ([1, 0], [0, 2])


@pytest.mark.parametrize("kind", KINDS)
def test_bisection_lowers_the_integration_error_to_its_tolerance(kind):
    snapshots = kinks(np.random.default_rng(0), 200)
    plain, adapted = (
        rb.adaptive_epm(
            snapshots, 8, integration_tol=1e-9, max_bisections=rounds, dictionary=kind, **GRID
        )
        for rounds in (0, 10)
    )
    assert adapted.integration_error <= 1e-9 < 1e-3 * plain.integration_error
    assert plain.size == 8 < adapted.size < 256
    for each in (plain, adapted):
        projected = each.basis @ each.basis.T @ snapshots / 256
        assert rms(projected - each(snapshots)) ** 2 == pytest.approx(each.integration_error, 1e-6)
        assert rms(snapshots - each(snapshots)) <= epm_errors.a_priori_bound(each)
        assert each.integration_error**0.5 <= epm_errors.integration_bound(each)


def test_lebesgue_constants_are_operator_norms():
    snapshots = kinks(np.random.default_rng(0), 200)
    averages, points = (
        rb.adaptive_epm(snapshots, 8, max_bisections=0, dictionary=kind, **GRID)
        for kind in ("averages", "points")
    )
    operator = averages.pieces[0][1](np.eye(256))
    assert epm_errors.lebesgue_constants(averages) == pytest.approx([np.linalg.norm(operator, 2)])
    assert epm_errors.lebesgue_constants(averages) <= averages.lebesgue_bounds
    operator = points.pieces[0][1](np.eye(256))
    constants = epm_errors.point_lebesgue_constants(points)
    assert constants == pytest.approx([np.linalg.norm(operator, np.inf)])
    assert points.integration_error**0.5 <= points.point_integration_bound


def test_a_posteriori_estimate_covers_fresh_samples_at_its_confidence():
    random = np.random.default_rng(0)
    fresh, ratios = kinks(random, 4000), []
    for _ in range(20):
        snapshots = kinks(random, 100)
        projection = rb.adaptive_epm(snapshots, 6, integration_tol=1e-6, **GRID)
        better = epm_errors.richer(Team(MPI.COMM_SELF), projection, 2e-4, 1e-6, 10)
        assert better.modes > 6 and better.size > projection.size
        assert (
            better.spectrum.errors[better.modes] <= 2e-4 < better.spectrum.errors[better.modes - 1]
        )
        estimate = epm_errors.a_posteriori_estimate(projection, better, snapshots, 0.95)
        ratios.append(estimate.total / rms(fresh - projection(fresh)))
    assert np.mean(np.array(ratios) >= 1) >= 0.95
    assert max(ratios) < 2.5


def test_sample_count_gives_its_confidence():
    count = epm_errors.sample_count(spread=2.0, tolerance=0.2, confidence=0.95)
    means = np.random.default_rng(0).normal(0, 2.0, (4000, count)).mean(axis=1)
    assert count == 385
    assert np.mean(np.abs(means) <= 0.2) == pytest.approx(0.95, abs=0.015)


def test_observed_coefficients_see_what_the_eigenvalues_miss():
    snapshots = kinks(np.random.default_rng(0), 200)
    poor, rich = (rb.adaptive_epm(snapshots, k, integration_tol=1e-10, **GRID) for k in (5, 60))
    unlike = 30 * snapshots[:, :20]
    error = rms(unlike - poor(unlike))
    assert epm_errors.a_priori_bound(poor) < 0.1 * error
    assert epm_errors.observed_bound(poor, rich, unlike) == pytest.approx(error, rel=0.05)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"snapshots": np.ones(4)}, "2-D"),
        ({"snapshots": [[1, np.nan]]}, "NaN"),
        ({"snapshots": [[1j]]}, "real numbers"),
        ({"modes": 1.5}, "whole number"),
        ({"tol": -1}, "at least 0"),
        ({"weights": [1, 0, 1]}, "positive"),
        ({"points": [0, 2, 1]}, "increase"),
        ({"points": [0, 1]}, "shape"),
        ({"dictionary": "splines"}, "gaussians"),
        ({"dictionary": np.ones((2, 5))}, "3 columns"),
        ({"width": 0}, "width"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, cause):
    with pytest.raises(rb.InputError, match=cause):
        rb.adaptive_epm(**{"snapshots": np.eye(3), **arguments})


def test_the_example_without_a_pde():
    errors = runpy.run_path(str(Path(__file__).parents[1] / "docs/examples/moving_kink.py"))[
        "errors"
    ]
    assert errors["POD"] <= errors["adaptive EPM"] < 1.01 * errors["POD"] < errors["GEIM"] < 0.02


@pytest.mark.parametrize("shape", [(400, 300), (300, 400)])
@pytest.mark.parametrize("rank", [20, 70, 300])
def test_a_few_modes_of_a_large_array_are_numpys(shape, rank):
    random = np.random.default_rng(0)
    left, right = (np.linalg.qr(random.normal(size=(n, rank)))[0] for n in shape)
    values = np.logspace(0, -12, rank)
    modes, found = rb.pod(left * values @ right.T, 5)
    np.testing.assert_allclose(found[:rank], values, rtol=1e-3)
    np.testing.assert_allclose(np.abs(modes.T @ left[:, :5]), np.eye(5), atol=1e-9)


def test_the_projection_offers_its_error_analysis():
    random = np.random.default_rng(0)
    snapshots, fresh = kinks(random, 200), kinks(random, 4000)
    projection = rb.adaptive_epm(snapshots, 6, **GRID)
    error = rms(snapshots - projection(snapshots))
    assert error <= projection.a_priori_bound < 2 * error
    assert projection.integration_error**0.5 <= projection.integration_bound
    assert len(projection.lebesgue_constants) == len(projection.pieces)
    assert min(projection.lebesgue_constants) >= 1 - 1e-12
    estimate = projection.a_posteriori_estimate()
    assert 1 <= estimate.total / rms(fresh - projection(fresh)) < 2.5
    count = projection.sample_count(estimate.monte_carlo / 2)
    assert count == pytest.approx(16 * 200, abs=1)
    more = projection.a_posteriori_estimate(fresh[:, :count])
    assert more.monte_carlo == pytest.approx(estimate.monte_carlo / 2, rel=0.2)
    for bad, cause in (({"samples": fresh[1:]}, "256 rows"), ({"confidence": 1}, "between")):
        with pytest.raises(rb.InputError, match=cause):
            projection.a_posteriori_estimate(**bad)
