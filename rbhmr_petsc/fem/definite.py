"""Whether a space's symmetric matrices are positive definite, by Cholesky's factorisation."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dpbtrf
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..arrays import Array
from .ranges import TILE_POINTS, runs
from .space import Space


class DefinitenessTest:
    """For matrices on the free nodes, which are numbered so that their band is narrow."""

    def __init__(self, space: Space) -> None:
        count = len(space.pattern[1])
        places = space.matrix(np.arange(1.0, count + 1))[space.free][:, space.free]
        entries, self._size = places.tocoo(), space.free_count
        numberings = [np.arange(self._size)]
        if space.dimension > 1:
            numberings.append(np.argsort(reverse_cuthill_mckee(places, symmetric_mode=True)))
        numbers = min(numberings, key=lambda each: (each[entries.row] - each[entries.col]).max())
        rows, columns = numbers[entries.row], numbers[entries.col]
        lower = rows >= columns
        self._width = int((rows - columns).max()) + 1
        self._sources = entries.data[lower].astype(int) - 1
        self._targets = columns[lower] * self._width + (rows - columns)[lower]

    def __call__(self, entries: Array, stop_early: bool = False) -> Array:
        """For entries (nonzeros, k), whether each matrix is positive definite.

        With `stop_early`, those after the first that is not count as not.
        """
        passed = np.isfinite(entries[self._sources]).all(axis=0)
        length = self._size * self._width
        for part in runs(slice(0, len(passed)), 4 * TILE_POINTS // length):
            start = part.start
            while start < part.stop:  # a batch is one block diagonal matrix
                if stop_early and not passed[: part.stop].all():
                    passed[passed.argmin() :] = False
                    return passed
                bands = np.zeros((part.stop - start, length))
                bands[:, self._targets] = entries[self._sources, start : part.stop].T
                bands[~passed[start : part.stop]] = 0.0
                failed = dpbtrf(bands.reshape(-1, self._width).T, lower=1, overwrite_ab=1)[1]
                if not failed:
                    break
                start += (failed - 1) // self._size + 1
                passed[start - 1] = False
        return passed
