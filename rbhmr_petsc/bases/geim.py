"""Generalised empirical interpolation on one interval (Algorithm 2.1)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from ..arrays import ROUNDING, Array
from .dictionaries import Dictionary
from .eim import greedy


@dataclass(frozen=True, eq=False)
class Interpolant:
    """I[v] = Σ_j α_j q_j, where B α = σ(v). Call it on a vector or on columns.

    `indices` (k,) are the dictionary's entries chosen, `functionals` (k, points) their rows σ_i,
    `basis` (points, k) the q_j, and `matrix` (k, k) is B_ij = σ_i(q_j).
    """

    indices: Array
    functionals: Array
    basis: Array
    matrix: Array

    @property
    def cardinal_basis(self) -> Array:
        """The ϑ_j (points, k), with σ_i(ϑ_j) = δ_ij."""
        if not self.matrix.size:
            return self.basis
        return solve_triangular(self.matrix, self.basis.T, lower=True, trans="T").T

    def __call__(self, values: Array) -> Array:
        return self.cardinal_basis @ (self.functionals @ values)


def geim(functions: Array, dictionary: Dictionary) -> Interpolant:
    """Choose a functional for each column of `functions` (points, k) that one can tell apart."""
    indices, columns = greedy(dictionary.rows @ functions, ROUNDING)
    functionals = dictionary.rows[indices].toarray()
    basis = np.array(functions[:, columns], order="F")
    matrix = np.eye(len(indices))
    for m, functional in enumerate(functionals):
        basis[:, m] /= functional @ basis[:, m]
        matrix[m + 1 :, m] = functionals[m + 1 :] @ basis[:, m]
        basis[:, m + 1 :] -= np.outer(basis[:, m], functional @ basis[:, m + 1 :])
    return Interpolant(indices, functionals, basis, matrix)
