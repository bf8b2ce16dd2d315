"""A finite element function stored as a sum of products."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from .line import Line
from .space import Space


@dataclass(frozen=True, eq=False)
class Expansion:
    """p = Σ_k x[:, k] ⊗ y[:, k], by nodal values (size, r) in the two `spaces`: x and the section.

    The first `lifted` terms carry the Dirichlet data. The others are the coefficients and
    their modes, and vanish on Dirichlet sides. Every rank holds the same copy.
    """

    x: Array
    y: Array
    spaces: tuple[Line, Space]
    lifted: int = 0

    @property
    def mesh(self) -> tuple[int, ...]:
        """The cells in each direction."""
        return *self.spaces[0].mesh, *self.spaces[1].mesh

    @property
    def coefficients(self) -> Array:
        """The paper's p̄_k, shape (x-nodes, m)."""
        return self.x[:, self.lifted :]

    @property
    def modes(self) -> Array:
        """The paper's φ_k, shape (section nodes, m)."""
        return self.y[:, self.lifted :]

    @property
    def mode_count(self) -> int:
        """m, which leaves out the lifting."""
        return self.x.shape[1] - self.lifted

    def with_modes(self, coefficients: Array, modes: Array) -> Expansion:
        """The same lifting with other `coefficients` (x-nodes, m) and `modes` (nodes, m)."""
        return Expansion(
            np.hstack([self.x[:, : self.lifted], coefficients]),
            np.hstack([self.y[:, : self.lifted], modes]),
            self.spaces,
            self.lifted,
        )

    def truncated(self, count: int) -> Expansion:
        """The lifting and the first `count` modes."""
        return self.with_modes(self.coefficients[:, :count], self.modes[:, :count])

    def __sub__(self, other: Expansion) -> Expansion:
        """The difference, in this one's spaces."""
        other = other.interpolated(*self.spaces)
        return Expansion(np.hstack([self.x, -other.x]), np.hstack([self.y, other.y]), self.spaces)

    def interpolated(self, x: Line, section: Space) -> Expansion:
        """The nodal interpolant in other spaces."""
        along, across = self.spaces
        factors = x.interpolated(along, self.x), section.interpolated(across, self.y)
        return Expansion(*factors, (x, section), self.lifted)
