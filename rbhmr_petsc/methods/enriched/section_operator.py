"""The frozen model's matrices on the section, which are assembled only to be factorised."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array


class SectionOperator:
    """Three symmetric matrices: for diffusion along x, for advection along x, and for the rest.

    `by_value` (points, 3) holds each one's coefficient of v·w. `others` are more terms of the
    third, each as a point set, its coefficients (points,) and the derivative of both functions.
    """

    def __init__(self, section: Any, by_value: Array, others: list[tuple[Any, Array, int]]) -> None:
        self._section, self._by_value, self._others = section, by_value, others

    @cached_property
    def entries(self) -> Array:
        """Shape (nonzeros, 3)."""
        entries = self._section.assemble_entries([(self._by_value, 0, 0)])
        for points in dict.fromkeys(points for points, _, _ in self._others):
            entries[:, 2:] += points.assemble_entries(
                [(values[:, None], k, k) for own, values, k in self._others if own is points]
            )
        return entries

    @cached_property
    def diagonals(self) -> Array:
        """Shape (3, free nodes), on a plane section."""
        found = self._section.assemble_diagonal(self._by_value)
        for points, values, order in self._others:
            found[:, 2] += points.assemble_diagonal(values, order)
        return found[self._section.free].T

    def energies(self, functions: Array, weights: Array) -> Array:
        """Σ_j weights[j] uᵀA_j u for each column u of `functions` (free, k); weights are (3, k)."""
        section, nodal = self._section, self._section.padded(functions)
        parts = (self._by_value.T * section.weights) @ section.at_points(nodal) ** 2
        for points, values, order in self._others if weights[2].any() else ():
            parts[2] += (values * points.weights) @ points.at_points(nodal, order) ** 2
        return np.sum(weights * parts, axis=0)
