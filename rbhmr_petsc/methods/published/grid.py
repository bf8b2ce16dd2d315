"""The non-conforming grid G of the parameter space, with its training set Ξ_G.

The space is the unit cube of dimension 3Q, ordered (x, U, U′) for each quadrature point. Every
rank holds the same grid and draws the same samples.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import ROUNDING, Array
from ...bases.eim import TIE


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells by `corner` and `size` (cells, 3Q), and the `samples` (n, 3Q) with their `cell` (n,).

    `diameter` is in units of the cell of G₀ that a cell came from, and `age` is the paper's ρ.
    """

    corner: Array
    size: Array
    diameter: Array
    age: Array
    samples: Array
    cell: Array

    @classmethod
    def point(cls) -> Grid:
        """The grid of dimension 0, which `extended` starts from."""
        nothing, zero = np.zeros((1, 0)), np.zeros(1, dtype=int)
        return cls(nothing, nothing, np.ones(1), zero, nothing, zero)

    @property
    def quadrature_points(self) -> int:
        """Q."""
        return self.corner.shape[1] // 3

    def extended(self, x_cells: int, per_cell: int, random: np.random.Generator) -> Grid:
        """The product with (x_cells × 1 × 1) cells for one more quadrature point, sampled anew."""
        old, new = np.divmod(np.arange(len(self.corner) * x_cells), x_cells)
        corner = np.column_stack([self.corner[old], np.outer(new, [1 / x_cells, 0, 0])])
        size = np.column_stack([self.size[old], np.tile([1 / x_cells, 1, 1], (len(old), 1))])
        cell = np.repeat(np.arange(len(old)), per_cell)
        samples = _draw(corner[cell], size[cell], random)
        return Grid(corner, size, self.diameter[old], self.age[old], samples, cell)

    def spread(self, count: int, random: np.random.Generator) -> Array:
        """Fresh samples (count, 3Q), dealt to the cells in turn."""
        cell = np.arange(count) * len(self.corner) // count
        return _draw(self.corner[cell], self.size[cell], random)

    def marked(self, estimates: Array, fraction: float, threshold: float) -> Array:
        """Mark: the cells of least η = min Δ(μ), then those whose σ = diam·ρ is too high.

        `estimates` (n,) holds the samples' Δ(μ). The result lists the cells' indices.
        """
        eta = np.full(len(self.corner), np.inf)
        np.minimum.at(eta, self.cell, estimates)
        with np.errstate(divide="ignore"):
            order = np.argsort(np.round(np.log(eta) / TIE), kind="stable")  # a tie keeps its order
        best = math.ceil(fraction * len(order) * (1 - ROUNDING))
        neglected = self.diameter * self.age > threshold
        return np.concatenate([order[:best], order[best:][neglected[order[best:]]]])

    def refined(self, marked: Array, per_cell: int, random: np.random.Generator) -> Grid:
        """Bisect the marked cells in each direction. New samples come after the old, which stay."""
        stay = np.setdiff1d(np.arange(len(self.corner)), marked)
        bits = np.arange(self.corner.shape[1])
        parent, child = np.divmod(np.arange(len(marked) << len(bits)), 1 << len(bits))
        parent = marked[parent]
        offset = (child[:, None] >> bits & 1) * self.size[parent] / 2
        corner = np.vstack([self.corner[stay], self.corner[parent] + offset])
        size = np.vstack([self.size[stay], self.size[parent] / 2])
        inherited = self._cells_after(stay, marked)
        missing = per_cell - np.bincount(inherited, minlength=len(corner))
        cell = np.repeat(np.arange(len(corner)), missing)
        return Grid(
            corner,
            size,
            np.concatenate([self.diameter[stay], self.diameter[parent] / 2]),
            np.concatenate([self.age[stay] + 1, np.zeros(len(parent), dtype=int)]),
            np.vstack([self.samples, _draw(corner[cell], size[cell], random)]),
            np.concatenate([inherited, cell]),
        )

    def _cells_after(self, stay: Array, marked: Array) -> Array:
        """The new cell of each old sample."""
        dimension = self.corner.shape[1]
        first = np.empty(len(self.corner), dtype=int)
        first[stay] = np.arange(len(stay))
        first[marked] = len(stay) + (np.arange(len(marked)) << dimension)
        upper = self.samples >= (self.corner + self.size / 2)[self.cell]
        child = upper @ (1 << np.arange(dimension))
        return first[self.cell] + np.where(np.isin(self.cell, marked), child, 0)


def _draw(corner: Array, size: Array, random: np.random.Generator) -> Array:
    return corner + size * random.random(corner.shape)
