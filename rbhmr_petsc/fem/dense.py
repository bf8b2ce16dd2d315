"""Factorisations of tall dense matrices."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array


class ThinQR:
    """A = QR, with Q left implicit. LAPACK's recursive QR is the fast one for few columns."""

    def __init__(self, matrix: Array) -> None:
        self._rows, self._size = len(matrix), min(matrix.shape)
        self.r: Array = np.zeros((0, matrix.shape[1]))
        if self._size:
            self._reflectors, self._blocks, _ = lapack.dgeqrt(min(self._size, 16), matrix)
            self.r = np.triu(self._reflectors[: self._size])

    def q(self) -> Array:
        """The orthonormal columns Q."""
        return self.q_times(np.eye(self._size))

    def q_times(self, small: Array) -> Array:
        """Q @ small."""
        padded = np.zeros((self._rows, small.shape[1]), order="F")
        if not (self._size and padded.size):
            return padded
        padded[: self._size] = small
        reflectors = self._reflectors[:, : self._size]
        return lapack.dgemqrt(reflectors, self._blocks, padded, overwrite_c=True)[0]


def product_norm(left: Array, right: Array) -> float:
    """The Frobenius norm of left @ right.T, accurate even where its terms cancel."""
    if len(left) < len(right):
        left, right = right, left
    return float(np.linalg.norm(left @ ThinQR(right).r.T))


def low_rank(matrix: Array, tolerance: float) -> tuple[Array, Array]:
    """Factors whose product is within a relative `tolerance` of a matrix with one short side."""
    if len(matrix) < matrix.shape[1]:
        right, left = low_rank(matrix.T, tolerance)
        return left.T, right.T
    gram = matrix.T @ matrix
    # The Gram matrix resolves only the square root of the rounding level.
    if not (tolerance > 3e-8 and 1e-250 < gram.trace() < np.inf):
        return matrix, np.eye(len(gram))
    values, vectors = np.linalg.eigh(gram)
    kept = vectors[:, values > tolerance**2 * values[-1]]
    return matrix @ kept, kept.T
