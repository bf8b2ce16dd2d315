"""The greedy choice of interpolation points, and of functionals from a dictionary."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from ..arrays import ROUNDING, Array

# Symmetric problems tie up to rounding, and rounding depends on the number of ranks.
TIE = 1e-6
_BLOCK = 16  # columns eliminated at a time, so that matrix products do most of the work


def interpolation_points(basis: Array) -> Array:
    """The EIM points of the columns of `basis` (points, k), one for each independent column."""
    return greedy(basis)[0]


def greedy(values: Array, tie: float = TIE) -> tuple[Array, Array]:
    """Algorithm 2.1 on `values[i, m]` = σ_i(κ_m): the rows chosen, and the columns they serve.

    Row m is where the residual r_m of column m is largest; the first row within a relative
    `tie` of that wins. A column whose residual vanishes lies in the span of those before it and
    is passed over. This is LU with partial pivoting, in blocks of columns.
    """
    count = min(values.shape)
    lower = np.empty((len(values), count), order="F")  # σ_i(q_m)
    rows: list[int] = []
    columns: list[int] = []
    for first in range(0, values.shape[1], _BLOCK):
        block = np.array(values[:, first : first + _BLOCK].T, dtype=float, order="C")
        sizes = np.abs(block).max(axis=1, initial=0.0)
        done = len(rows)
        block -= _interpolant(lower[:, :done], rows, block)
        for offset, column in enumerate(block):
            column -= _interpolant(lower[:, done : len(rows)], rows[done:], column)
            column[rows] = 0
            magnitude = np.abs(column)
            pivot = magnitude.max(initial=0.0)
            if pivot > ROUNDING * sizes[offset]:
                row = int(np.argmax(magnitude >= (1 - tie) * pivot))
                lower[:, len(rows)] = column / column[row]
                rows.append(row)
                columns.append(first + offset)
    return np.array(rows, dtype=int), np.array(columns, dtype=int)


def _interpolant(lower: Array, rows: list[int], functions: Array) -> Array | float:
    if not rows:
        return 0.0
    alpha = solve_triangular(
        lower[rows], functions[..., rows].T, lower=True, unit_diagonal=True, check_finite=False
    )
    return alpha.T @ lower.T
