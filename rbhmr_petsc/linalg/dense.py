"""Factorisations of tall dense matrices."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array

_LEAST_PIVOT = 1e-8  # of its diagonal entry: a smaller one has lost half its digits
_CROSS_TOLERANCE = 2e-14  # a hundred roundings
_QR_BLOCK = 16  # columns: the quickest for the usual few dozen
# A Gram matrix resolves only the square root of the rounding level, and must not underflow.
_GRAM_RESOLUTION, _LEAST_TRACE = 3e-8, 1e-250


class ThinQR:
    """A = QR for A (m, n), with `r` (k, n) for k = min(m, n), and Q left implicit.

    LAPACK's recursive QR is the fast one for few columns.
    """

    def __init__(self, matrix: Array) -> None:
        self._rows, self._size = len(matrix), min(matrix.shape)
        self.r: Array = np.zeros((0, matrix.shape[1]))
        if self._size:
            self._reflectors, self._blocks, _ = lapack.dgeqrt(min(self._size, _QR_BLOCK), matrix)
            self.r = np.triu(self._reflectors[: self._size])

    def q(self) -> Array:
        """The orthonormal columns Q, shape (m, k)."""
        return self.q_times(np.eye(self._size))

    def q_times(self, small: Array) -> Array:
        """Q @ small, from (k, j) to (m, j)."""
        padded = np.zeros((self._rows, small.shape[1]), order="F")
        if not (self._size and padded.size):
            return padded
        padded[: self._size] = small
        reflectors = self._reflectors[:, : self._size]
        return lapack.dgemqrt(reflectors, self._blocks, padded, overwrite_c=True)[0]


def gram_root(matrix: Array) -> Array:
    """For A (m, n), an upper triangular R (min(m, n), n) with RᵀR = AᵀA.

    That holds to a few digits in every direction, and is quicker than QR.
    """
    gram = matrix.T @ matrix
    root, failed = lapack.dpotrf(gram) if gram.size else (gram, 1)
    if failed or not (root.diagonal() ** 2 > _LEAST_PIVOT * gram.diagonal()).all():
        return ThinQR(matrix).r
    return root


def low_rank(matrix: Array, tolerance: float) -> tuple[Array, Array]:
    """Factors (m, t), (t, n) of a matrix with one short side, to a relative `tolerance`."""
    if len(matrix) < matrix.shape[1]:
        right, left = low_rank(matrix.T, tolerance)
        return left.T, right.T
    gram = matrix.T @ matrix
    if not (gram.trace() or matrix.any()):
        return matrix[:, :0], gram[:0]
    if not (tolerance > _GRAM_RESOLUTION and _LEAST_TRACE < gram.trace() < np.inf):
        return matrix, np.eye(len(gram))
    values, vectors = np.linalg.eigh(gram)
    kept = vectors[:, values > tolerance**2 * values[-1]]
    return matrix @ kept, kept.T


def cross_approximation(
    entries: Callable[[Any, Any], Array], watched: Array, scale: float | None = None
) -> tuple[Array, Array]:
    """Factors (rows, t) and (columns, t) of a matrix of low rank, from t of its rows and columns.

    `entries(rows, columns)` gives a submatrix. Terms are added until the `watched` columns hold
    to rounding, beside `scale` or else beside each row's own size.
    """
    everything = slice(None)
    rest = np.array(entries(everything, watched))
    sizes = np.abs(rest).max(axis=1, initial=0.0) if scale is None else np.full(len(rest), scale)
    sizes = np.maximum(sizes, np.finfo(float).tiny)
    left, right = np.zeros((len(rest), 0)), np.zeros((entries(slice(0), everything).shape[1], 0))
    while left.shape[1] < min(len(left), len(right)):
        misfits = np.abs(rest).max(axis=1) / sizes
        if not misfits.max() > _CROSS_TOLERANCE * (1 + left.shape[1]):
            break
        row = misfits.argmax()
        across = entries([row], everything)[0] - right @ left[row]
        column = np.abs(across).argmax()
        along = entries(everything, [column])[:, 0] - left @ right[column]
        left, right = np.c_[left, along], np.c_[right, across / across[column]]
        rest -= np.outer(along, right[watched, -1])
    return left, right
