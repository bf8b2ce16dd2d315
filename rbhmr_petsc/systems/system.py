"""What the reduced and the Q1 system have in common: unknowns split along x on a DMDA."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..fem.discretisation import Discretisation
from ..fem.norms import h1_seminorm, magnitude, rounding_level
from ..fem.strip import Strip
from ..runtime.petsc_objects import Scope, indices
from ..runtime.team import Team


class System(ABC):
    """Equations for p minus its lifting, with `width` unknowns at each free x-node.

    Every rank of the team must own at least one x-node.
    """

    name: str
    prefix: str
    solved_directly = False  # whether the preconditioner is the exact inverse
    grid: Any
    matrix: Any

    def __init__(self, team: Team, scope: Scope, space: Discretisation, width: int) -> None:
        self.team, self.scope, self.space, self.width = team, scope, space, width
        self.strip = Strip(team, space.x)
        self.sizes = (self.strip.count * width, space.x.free_count * width)
        self._lifting_size = h1_seminorm(space, space.lifting), magnitude(space.lifting)
        shares = (team.share(space.x.free_count, rank) for rank in range(team.size))
        team.checkpoint()
        self.grid = scope.own(self._create_grid(indices([s.stop - s.start for s in shares])))
        self._ghosted = scope.own(self.grid.createLocalVec())

    def vector(self, rows: Array | None = None) -> Any:
        """A global Vec, filled with this rank's rows (x-nodes, width) if they are given."""
        self.team.checkpoint()
        vector = self.scope.own(self.grid.createGlobalVec())
        vector.array[:] = 0.0 if rows is None else rows.ravel()
        return vector

    def rows(self, vector: Any) -> Array:
        """A copy of this rank's part of a Vec, shape (x-nodes, width)."""
        return vector.array_r.reshape(-1, self.width).copy()

    def local_rows(self, vector: Any) -> Array:
        """The unknowns at all of `strip.nodes`, with zeros at Dirichlet ends. Collective."""
        self.team.checkpoint()
        self.grid.globalToLocal(vector, self._ghosted)
        nodes, free = self.strip.nodes, self.space.x.free
        rows = np.zeros((nodes.stop - nodes.start, self.width))
        ghosted = self._ghosted.array_r.reshape(-1, self.width)
        first = max(free.start - nodes.start, 0)
        rows[first : first + len(ghosted)] = ghosted
        return rows

    def size(self, vector: Any) -> float:
        """About the H¹ norm of the function with these unknowns."""
        return float(np.sqrt(self._energies(vector).sum()))

    def scales(self, vector: Any) -> tuple[float, float]:
        """About the H¹ seminorm of the whole solution, and that of its rounding errors."""
        level, slope = np.sqrt(self._energies(vector))
        _, along, _ = self.space.norm_weights
        typical = level * np.sqrt(self.space.x.length / along) + self._lifting_size[1]
        return slope + self._lifting_size[0], rounding_level(self.space, typical)

    def crosses_pole(self, start: Any, stop: Any) -> bool:
        """Whether a denominator changes sign between two states, as far as the system can tell."""
        return False

    def _energies(self, vector: Any) -> Array:
        """The squared L² and H¹ parts of `size`. Each rank counts the cell before each node."""
        rows, x, owned = self.local_rows(vector), self.space.x, self.strip.owned
        _, along, across = self.space.norm_weights
        rise = np.diff(rows if self.team.rank == self.team.size - 1 else rows[: owned.stop], axis=0)
        mass, stiffness = self._transverse_energies(rows[owned])
        slope = along / x.step * self._transverse_energies(rise)[0] + across * x.step * stiffness
        return self.team.sum([along / x.length**2 * x.step * mass, slope])

    def _create_dmda(self, sizes: Any, ranges: Any, dof: int) -> Any:
        return PETSc.DMDA().create(
            dim=len(sizes), dof=dof, sizes=sizes, proc_sizes=[len(each) for each in ranges],
            stencil_type=PETSc.DMDA.StencilType.BOX, stencil_width=1,
            ownership_ranges=ranges, comm=self.team.comm,
        )  # fmt: skip

    @abstractmethod
    def residual(self, local_rows: Array) -> Array:
        """This rank's rows of the residual."""

    @abstractmethod
    def fill_jacobian(self, local_rows: Array) -> None:
        """Set this rank's rows of `matrix`, without assembling it."""

    @abstractmethod
    def configure(self, ksp: Any) -> None:
        """Choose the default preconditioner and tolerances."""

    @abstractmethod
    def _create_grid(self, counts: Array) -> Any:
        """The DMDA, with `counts` x-nodes on the ranks."""

    @abstractmethod
    def _transverse_energies(self, rows: Array) -> tuple[float, float]:
        """About Σ ∫ v² dη and Σ ∫ v_η² dη over the rows."""
