"""Whether a space's symmetric matrices are positive definite, by Cholesky's factorisation."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpbtrf, dpttrf
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...arrays import Array
from ...ranges import BATCH_ENTRIES, runs
from .space import Space


def band_width(space: Space) -> int:
    """About that of a `DefinitenessTest`, from linear elements, whose pattern costs little."""
    linear = space.with_degree(1)
    pattern = linear.matrix(np.ones(linear.nonzeros))
    return _narrowly_numbered(pattern)[1] * space.degree**space.dimension


class DefinitenessTest:
    """For matrices on the free nodes, which are numbered so that their band is narrow.

    Free nodes of equal `colours` share no cell.
    """

    def __init__(self, space: Space) -> None:
        places = space.matrix(np.arange(1.0, space.nonzeros + 1))[space.free][:, space.free]
        entries, self._size = places.tocoo(), space.free_count
        numbers, self._width = _narrowly_numbered(places)
        rows, columns = numbers[entries.row], numbers[entries.col]
        lower = rows >= columns
        self._sources = entries.data[lower].astype(int) - 1
        self._targets = columns[lower] * self._width + (rows - columns)[lower]
        self._numbers, self.colours = numbers, numbers % self._width

    def __call__(self, entries: Array, stop_early: bool = False) -> Array:
        """For entries (nonzeros, k), whether each matrix is positive definite.

        With `stop_early`, those after the first that is not count as not.
        """
        lower, length = entries[self._sources], self._size * self._width
        passed = np.isfinite(lower).all(axis=0)
        lower[:, ~passed] = 0.0
        for part in runs(slice(0, len(passed)), BATCH_ENTRIES // length):
            bands, done = np.zeros((part.stop - part.start, length)), 0
            bands[:, self._targets] = lower[:, part].T
            # A batch is one block diagonal matrix, whose blocks after a failure are untouched.
            while done < len(bands) and (failed := self._first_bad_pivot(bands[done:])):
                done += (failed - 1) // self._size + 1
                passed[part.start + done - 1 : None if stop_early else part.start + done] = False
                if stop_early:
                    return passed
        return passed

    def inverse_diagonal(self, entries: Array) -> Array:
        """The diagonal (free nodes,) of the inverse of a positive definite matrix (nonzeros,).

        In blocks as wide as the band the matrix is tridiagonal, so two sweeps give it.
        """
        columns, offsets = np.divmod(self._targets, self._width)
        lower = sparse.csr_matrix((entries[self._sources], (columns + offsets, columns)))
        blocks, steps, update = runs(slice(0, self._size), self._width), [], 0.0
        for here, below in zip(blocks, [*blocks[1:], slice(0, 0)], strict=True):
            own, coupling = lower[here, here].toarray(), lower[below, here].toarray()
            inverse = np.linalg.inv(own + np.tril(own, -1).T - update)
            steps.append((inverse, coupling @ inverse))
            update = steps[-1][1] @ coupling.T
        block, diagonals = np.zeros((0, 0)), []
        for inverse, factor in reversed(steps):
            block = inverse + factor.T @ block @ factor
            diagonals.append(block.diagonal().copy())
        return np.concatenate(diagonals[::-1])[self._numbers]

    def _first_bad_pivot(self, bands: Array) -> int:
        """Counted from 1; or 0 if all are positive."""
        if self._width == 2:  # several times quicker
            flat = bands.ravel()
            return int(dpttrf(flat[::2], flat[1:-1:2])[2])
        return int(dpbtrf(bands.reshape(-1, self._width).T, lower=1, overwrite_ab=1)[1])


def _narrowly_numbered(matrix: Any) -> tuple[Array, int]:
    """New numbers for a symmetric sparse matrix's rows, and the width of its lower band."""
    entries = matrix.tocoo()
    reordered = np.argsort(reverse_cuthill_mckee(matrix, symmetric_mode=True))
    choices = (
        (numbers, int((numbers[entries.row] - numbers[entries.col]).max()) + 1)
        for numbers in (np.arange(len(reordered)), reordered)
    )
    return min(choices, key=lambda choice: choice[1])
