"""The eigenfunctions of −u″ on an axis: sines and cosines, applied by fast transforms."""

from __future__ import annotations

import numpy as np
from scipy import fft

from ..arrays import Array
from .axis import Axis


class Spectrum:
    """K V = M V diag(eigenvalues) and VᵀM V = I, on the free nodes, in rising order."""

    def __init__(self, axis: Axis) -> None:
        self._fixed, cells = axis.fixed, axis.cells
        self._angles = (np.arange(axis.free_count) + sum(axis.fixed) / 2) * np.pi / cells
        mass = (2 + np.cos(self._angles)) / 3
        self.eigenvalues = (2 * np.sin(self._angles / 2) / axis.step) ** 2 / mass
        squared_norm = mass * axis.length / 2
        if not any(axis.fixed):
            squared_norm[[0, -1]] *= 2
        self._amplitude = 1 / np.sqrt(squared_norm)
        self._loose_ends = [
            end for end, fixed in zip((0, -1), axis.fixed, strict=True) if not fixed
        ]
        self._cells = cells

    def analyse(self, loads: Array) -> Array:
        """Vᵀr for each row r of `loads`."""
        return self._sums(loads, self._loose_ends, one_sided_type=3) * (self._amplitude / 2)

    def synthesise(self, weights: Array) -> Array:
        """V c for each row c of `weights`."""
        ends = [] if any(self._fixed) else self._loose_ends
        return self._sums(weights * (self._amplitude / 2), ends, one_sided_type=2)

    def at_softest_node(self) -> Array:
        """Each eigenfunction at the node where the diagonal of (aK + bM)⁻¹ peaks.

        For all a, b ≥ 0 that is a loose end if there is one, and else the middle.
        """
        if all(self._fixed):
            return self._amplitude * np.sin(self._cells // 2 * self._angles)
        return self._amplitude

    def _sums(self, rows: Array, doubled: list[int], one_sided_type: int) -> Array:
        if doubled:  # the transforms give an end point half the weight
            rows = rows.copy()
            rows[..., doubled] *= 2
        transform = fft.dst if self._fixed[0] else fft.dct
        return transform(rows, type=1 if self._fixed[0] == self._fixed[1] else one_sided_type)
