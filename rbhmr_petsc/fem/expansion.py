"""A Q1 function stored as a sum of products."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array


@dataclass(frozen=True, eq=False)
class Expansion:
    """p = Σ_k x[:, k] ⊗ y[:, k], by nodal values of shapes (NX+1, r) and (NY+1, r).

    The first `lifted` terms carry the Dirichlet data. The others are the coefficients and
    their modes, and vanish on Dirichlet sides. Every rank holds the same copy.
    """

    x: Array
    y: Array
    lifted: int = 0

    @property
    def mesh(self) -> tuple[int, int]:
        """(NX, NY)."""
        return len(self.x) - 1, len(self.y) - 1

    @property
    def coefficients(self) -> Array:
        """The paper's p̄_k, shape (NX+1, m)."""
        return self.x[:, self.lifted :]

    @property
    def modes(self) -> Array:
        """The paper's φ_k, shape (NY+1, m)."""
        return self.y[:, self.lifted :]

    @property
    def mode_count(self) -> int:
        """m, which leaves out the lifting."""
        return self.x.shape[1] - self.lifted

    def with_modes(self, coefficients: Array, modes: Array) -> Expansion:
        """The same lifting with other modes."""
        return Expansion(
            np.hstack([self.x[:, : self.lifted], coefficients]),
            np.hstack([self.y[:, : self.lifted], modes]),
            self.lifted,
        )

    def truncated(self, count: int) -> Expansion:
        """The lifting and the first `count` modes."""
        return self.with_modes(self.coefficients[:, :count], self.modes[:, :count])

    def __sub__(self, other: Expansion) -> Expansion:
        return Expansion(np.hstack([self.x, -other.x]), np.hstack([self.y, other.y]))

    def resampled(self, nx: int, ny: int) -> Expansion:
        """The nodal interpolant on another mesh."""
        x, y = (
            factor if len(factor) == cells + 1 else values_at(factor, np.linspace(0, 1, cells + 1))
            for factor, cells in ((self.x, nx), (self.y, ny))
        )
        return Expansion(x, y, self.lifted)


def values_at(nodal: Array, position: Array) -> Array:
    """Piecewise linear columns at positions in [0, 1]; shape (*position.shape, r)."""
    cell, offset = _locate(nodal, position)
    return nodal[cell] + offset[..., None] * (nodal[cell + 1] - nodal[cell])


def slopes_at(nodal: Array, position: Array) -> Array:
    """Their derivatives by the position; at a node, those of the cell after it."""
    cell, _ = _locate(nodal, position)
    return (nodal[cell + 1] - nodal[cell]) * (len(nodal) - 1)


def _locate(nodal: Array, position: Array) -> tuple[Array, Array]:
    scaled = np.asarray(position) * (len(nodal) - 1)
    cell = np.clip(scaled.astype(int), 0, len(nodal) - 2)
    return cell, scaled - cell
