"""Factors of nodal values and their truncations, against the bilinear function's own integrals."""

import numpy as np
import pytest
from support import RECTANGLE, one_rank, q1_seminorm, space_of

import rbhmr_petsc as rb
from rbhmr_petsc.bases.compression import Compression, factorise
from rbhmr_petsc.fem.norms.physical import h1_seminorm


@pytest.mark.parametrize("mesh", [(300, 240), (60, 300)])
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_factors_meet_their_tolerance_and_truncation_errors_are_exact(mesh, noise):
    discretisation = space_of(rb.Problem(**RECTANGLE, diffusivity=1), *mesh)
    x, y = (np.linspace(0, 1, cells + 1)[1:-1] for cells in mesh)
    rows = np.outer(x - x**2, y - y**2) / np.hypot(0.5, x[:, None] - y)
    rows += noise * np.random.default_rng(0).normal(size=rows.shape)
    nodal = np.pad(rows, 1)
    size = q1_seminorm(nodal)

    p = factorise(one_rank(), discretisation, rows, 1e-6 * size)
    assert q1_seminorm(p.x @ p.y.T - nodal) < 1e-6 * size
    assert p.mode_count == min(rows.shape) if noise else p.mode_count < min(rows.shape)
    assert h1_seminorm(discretisation, p) == pytest.approx(q1_seminorm(p.x @ p.y.T), rel=1e-12)

    compression = Compression(one_rank(), discretisation, p)
    for count in (1, 10, p.mode_count - 1):
        short = compression.expansion.truncated(count)
        error = q1_seminorm(short.x @ short.y.T - p.x @ p.y.T)
        assert compression.errors[count] == pytest.approx(error, rel=1e-5)
        assert h1_seminorm(discretisation, short - p) == pytest.approx(error, rel=1e-5)
