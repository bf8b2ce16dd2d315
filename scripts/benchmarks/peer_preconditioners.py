"""The matrix-free peer's two approximate inverses of −div(d ∇p), for d at the Gauss points."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np
from peer_grid import Grid, kronecker, kronecker_back
from petsc4py import PETSc
from scipy import linalg, sparse

from rbhmr_petsc.arrays import Array


class FastDiagonalisation:
    """Exact where d is a product a(x) b(y) c(z). A scaling at the nodes makes up for the rest."""

    def __init__(self, grid: Grid, d: Array) -> None:
        weighted, volume = grid.weights * np.log(d), grid.weights.sum()
        mean, fitted, spectra = weighted.sum() / volume, [], []
        for axis, weights in enumerate(grid.line_weights):
            total = weighted.sum(axis=tuple(k for k in range(3) if k != axis))
            factor = np.exp(total / weights * weights.sum() / volume - 2 * mean / 3)
            fitted.append(weights * factor)
            tables = grid.slopes[axis], grid.values[axis]
            spectra.append(linalg.eigh(*(each.T @ (fitted[-1][:, None] * each) for each in tables)))
        eigenvalues, self.vectors = zip(*spectra, strict=True)
        self.eigenvalues = reduce(np.add.outer, eigenvalues)
        squares = [each**2 for each in grid.values]
        model = reduce(np.multiply.outer, map(np.matmul, fitted, squares))
        self.scale = np.sqrt(model / kronecker_back(squares, grid.weights * d))

    def apply(self, _: Any, residual: Any, result: Any) -> None:
        scaled = self.scale * residual.array_r.reshape(self.scale.shape)
        modal = kronecker_back(self.vectors, scaled) / self.eigenvalues
        np.multiply(self.scale.ravel(), kronecker(self.vectors, modal).ravel(), out=result.array)


def low_order_matrix(grid: Grid, d: Array) -> Any:
    """Finite differences between the same nodes, as a Mat with seven diagonals."""
    widths = [np.diff(each) for each in grid.nodes]
    for axis in range(3):  # K + 1 Gauss points give d between K + 1 nodes
        cells = np.moveaxis(d, axis, -1)
        cells = cells.reshape(*cells.shape[:2], -1, grid.degree + 1)
        between = (cells[..., 1:] + cells[..., :-1]) / 2
        d = np.moveaxis(between.reshape(*cells.shape[:2], -1), -1, axis)
    content = d * reduce(np.multiply.outer, widths)
    diagonal, bands, offsets = np.zeros(grid.shape), [], []
    for axis, width in enumerate(widths):
        c = np.moveaxis(content, axis, -1)
        links = (c[1:, 1:] + c[1:, :-1] + c[:-1, 1:] + c[:-1, :-1]) / (4 * width**2)
        diagonal += np.moveaxis(links[..., 1:] + links[..., :-1], -1, axis)
        links[..., -1] = 0  # it leads to the boundary
        offsets.append(int(np.prod(grid.shape[axis + 1 :])))
        bands.append(-np.moveaxis(links[..., 1:], -1, axis).ravel()[: -offsets[-1]])
    offsets = [0, *offsets, *(-each for each in offsets)]
    matrix = sparse.diags([diagonal.ravel(), *bands, *bands], offsets, format="csr")
    pattern = (each.astype(PETSc.IntType) for each in (matrix.indptr, matrix.indices))
    return PETSc.Mat().createAIJ(matrix.shape, csr=(*pattern, matrix.data))


def use_boomeramg(preconditioner: Any) -> None:
    """One cycle, with the coarsening and the interpolation that suit three dimensions."""
    options = PETSc.Options("pc_hypre_boomeramg_")
    options["coarsen_type"], options["interp_type"], options["P_max"] = "HMIS", "ext+i", 4
    preconditioner.setType("hypre")
    preconditioner.setFromOptions()
