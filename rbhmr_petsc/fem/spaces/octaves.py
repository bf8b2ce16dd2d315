"""Random functions on a line, a few from each octave of its frequencies.

Together they are white noise: for any load r, the mean of Σ ⟨r, t⟩² over the functions t is
rᵀM⁻¹r, and each octave contributes its own share.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ...arrays import Array
from .eigenbasis import eigenbasis
from .line import Line

_PER_OCTAVE = 8  # functions: the spread of one octave's energy is then a half
_DENSE_NODES = 400  # up to here a dense eigenbasis costs less than filtering a few times
_STEP = 4.0  # between the eigenvalues of two octaves


def octaves(line: Line) -> Bands | Filters:
    """The cheaper of the two ways to draw them."""
    return Bands(line) if line.is_uniform_linear or line.size <= _DENSE_NODES else Filters(line)


class Bands:
    """Sums of eigenfunctions with random signs. `eigenvalues` has a typical one for each sum."""

    def __init__(self, line: Line) -> None:
        self._basis, self._count = eigenbasis(line), line.free_count
        values = np.maximum(self._basis.eigenvalues, np.finfo(float).tiny)
        edges = list(range(min(_PER_OCTAVE, self._count) + 1))  # the lowest stand alone
        while edges[-1] < self._count:
            edges.append(int(np.searchsorted(values, _STEP * values[edges[-1]], side="right")))
        self._bands = [slice(*ends) for ends in pairwise(edges)]
        middles = [np.sqrt(values[b.start]) * np.sqrt(values[b.stop - 1]) for b in self._bands]
        self.eigenvalues = np.repeat(middles, np.minimum(np.diff(edges), _PER_OCTAVE))

    def draw(self, random: np.random.Generator, share: slice) -> Array:
        """A `share` of a new set of functions, shape (functions, free nodes)."""
        weights = []
        for band in self._bands:
            width = band.stop - band.start
            rows = np.zeros((min(width, _PER_OCTAVE), self._count))
            signs = (random.integers(0, 2, (len(rows), width)) * 2.0 - 1) / np.sqrt(len(rows))
            rows[:, band] = np.eye(width) if width == len(rows) else signs
            weights.append(rows)
        mine = np.vstack(weights)[share]
        return self._basis.synthesise(mine) if len(mine) else mine


class Filters:
    """White noise through the band passes √6 σλ/(λ + σ)², whose squares integrate to 1 in log σ."""

    def __init__(self, line: Line) -> None:
        self._line, self._mass, lowest = line, line.unit_entries(0), 1 / line.length**2
        self._stiffness = line.unit_entries(1) + lowest * self._mass  # so that constants pass
        highest = (line.diagonal(1) / line.diagonal(0)).max()
        count = np.ceil(np.log(highest / lowest) / np.log(_STEP))
        self._shifts = lowest * _STEP ** np.arange(-1, count + 3)
        self.eigenvalues = np.repeat(self._shifts.clip(lowest, _STEP * highest), _PER_OCTAVE)

    def draw(self, random: np.random.Generator, share: slice) -> Array:
        """A `share` of a new set of functions, shape (functions, free nodes)."""
        line, functions = self._line, [np.zeros((0, self._line.free_count))]
        mass, mine = line.matrix(self._mass)[line.free, line.free], range(share.start, share.stop)
        for octave, shift in enumerate(self._shifts):
            noise = random.standard_normal((len(line.weights), _PER_OCTAVE))
            noise = noise[:, [k for k in range(_PER_OCTAVE) if octave * _PER_OCTAVE + k in mine]]
            if noise.size:
                solve = line.factorised(self._stiffness + shift * self._mass)
                loads = line.assemble_vector(noise / np.sqrt(line.weights)[:, None])[line.free]
                functions.append(shift * solve(loads - shift * (mass @ solve(loads))).T)
        return np.vstack(functions) * np.sqrt(6 * np.log(_STEP) / _PER_OCTAVE)
