"""The eigenfunctions of −u″ on a line."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy import fft

from ...arrays import Array
from ...linalg.fast_diagonalisation import diagonalised
from .line import Line


class Eigenbasis(ABC):
    """K V = M V diag(`eigenvalues`) and VᵀM V = I, on the n free nodes, in rising order."""

    eigenvalues: Array

    @abstractmethod
    def analyse(self, loads: Array) -> Array:
        """Vᵀr for each row r of `loads` (..., n)."""

    @abstractmethod
    def synthesise(self, weights: Array) -> Array:
        """V c for each row c of `weights` (..., n)."""


def eigenbasis(line: Line) -> Eigenbasis:
    """By fast transforms on a uniform linear mesh; else at a cost of n³."""
    return Waves(line) if line.is_uniform_linear else _Computed(line)


class Waves(Eigenbasis):
    """Sines and cosines."""

    def __init__(self, line: Line) -> None:
        self._fixed, cells = [side in line.dirichlet for side in line.sides], line.cells
        self._angles = (np.arange(line.free_count) + sum(self._fixed) / 2) * np.pi / cells
        mass = (2 + np.cos(self._angles)) / 3
        self.eigenvalues = (2 * np.sin(self._angles / 2) / line.widths[0]) ** 2 / mass
        squared_norm = mass * line.length / 2
        if not any(self._fixed):
            squared_norm[[0, -1]] *= 2
        self._amplitude = 1 / np.sqrt(squared_norm)
        self._loose_ends = [end for end in (0, -1) if not self._fixed[end]]
        self._cells = cells

    def analyse(self, loads: Array) -> Array:
        return self._sums(loads, self._loose_ends, one_sided_type=3) * (self._amplitude / 2)

    def synthesise(self, weights: Array) -> Array:
        ends = [] if any(self._fixed) else self._loose_ends
        return self._sums(weights * (self._amplitude / 2), ends, one_sided_type=2)

    def _sums(self, rows: Array, doubled: list[int], one_sided_type: int) -> Array:
        if doubled:  # the transforms give an end point half the weight
            rows = rows.copy()
            rows[..., doubled] *= 2
        transform = fft.dst if self._fixed[0] else fft.dct
        return transform(rows, type=1 if self._fixed[0] == self._fixed[1] else one_sided_type)


class _Computed(Eigenbasis):
    """From the dense matrices."""

    def __init__(self, line: Line) -> None:
        mass, stiffness = (
            line.matrix(line.unit_entries(order)).toarray()[line.free, line.free]
            for order in (0, 1)
        )
        self.eigenvalues, self._vectors = diagonalised(stiffness, mass, line.length**-2)

    def analyse(self, loads: Array) -> Array:
        return loads @ self._vectors

    def synthesise(self, weights: Array) -> Array:
        return weights @ self._vectors.T
