"""What the reduced and the full system have in common: unknowns split along x."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..fem.forms.discretisation import Discretisation
from ..fem.norms.physical import h1_seminorm, magnitude
from ..fem.spaces.strip import Strip
from ..ranges import shifted
from ..runtime.petsc_objects import Scope
from ..runtime.team import Team

CELLS_A_RANK = 2  # so that a rank's neighbours never touch each other


class System(ABC):
    """Equations for p minus its lifting, with `width` unknowns at each free x-node.

    SNES solves F(p) = 0 with them, and TS steps B(p)′ + F(p) = 0.
    Every rank of the team needs `CELLS_A_RANK` x-cells, unless it is alone.
    """

    name: str
    prefix: str
    solved_directly = False  # whether the preconditioner is the exact inverse
    has_near_inverse = False  # or ours, and so spectrally near to that
    is_nearly_solved = False  # or likely to gain a digit by itself
    is_inexact = False  # whether Krylov steps are dear enough to take no more than are needed
    shift = 0.0  # σ, where the Jacobian is σB′ + F′
    error: Any = None  # that `guarded` has kept
    held: Array | None = None  # which unknowns at `strip.nodes` keep their starting values
    matrix: Any

    def __init__(
        self,
        team: Team,
        scope: Scope,
        discretisation: Discretisation,
        width: int,
        block_size: int = 1,
    ) -> None:
        self.team, self.scope, self.discretisation, self.width = team, scope, discretisation, width
        self.strip = strip = Strip(team, discretisation.x)
        self.sizes = (strip.count * width, discretisation.x.free_count * width)
        self.lifting_seminorm = h1_seminorm(discretisation, discretisation.lifting)
        self._lifting_magnitude = magnitude(discretisation.lifting)
        free = discretisation.x.free
        seen = slice(max(strip.nodes.start, free.start), min(strip.nodes.stop, free.stop))
        self._seen, count = shifted(seen, strip.nodes), (seen.stop - seen.start) * width
        first = (seen.start - free.start) * width
        team.checkpoint()
        self._layout = scope.own(PETSc.Vec().createMPI(self.sizes, block_size, comm=team.comm))
        if team.size > 1:
            self._ghosted = scope.own(PETSc.Vec().createSeq(count, comm=PETSc.COMM_SELF))
            places = scope.own(PETSc.IS().createStride(count, first, 1, comm=PETSc.COMM_SELF))
            self._scatter = scope.own(
                PETSc.Scatter().create(self._layout, places, self._ghosted, None)
            )

    def vector(self, rows: Array | None = None) -> Any:
        """A global Vec, filled with this rank's rows (x-nodes, width) if they are given."""
        self.team.checkpoint()
        vector = self.scope.own(self._layout.duplicate())
        vector.array[:] = 0.0 if rows is None else rows.ravel()
        return vector

    def rows(self, vector: Any) -> Array:
        """A copy of this rank's part of a Vec, shape (x-nodes, width)."""
        return vector.array_r.reshape(-1, self.width).copy()

    def local_rows(self, vector: Any) -> Array:
        """The unknowns at all of `strip.nodes`, with zeros at Dirichlet ends. Collective."""
        if self.team.size > 1:
            self.team.checkpoint()
            self._scatter.scatter(vector, self._ghosted)
            vector = self._ghosted
        rows = np.zeros((self.strip.nodes.stop - self.strip.nodes.start, self.width))
        rows[self._seen] = vector.array_r.reshape(-1, self.width)
        return rows

    def guarded(self, work: Callable[[], object]) -> bool:
        """Do the work of a callback from PETSc, and say whether that went well.

        An exception must not unwind through PETSc. So it is kept, and no more work is done.
        """
        if self.error is None:
            try:
                with self.team.together():
                    work()
            except Exception as error:
                self.error = error
        return self.error is None

    def set_shift(self, shift: float) -> None:
        """Choose σ for the Jacobians from now on."""
        self.shift = shift

    def linearise(self, x: Any) -> None:
        """Make `matrix` the Jacobian at x."""
        self.fill_jacobian(self.local_rows(x))
        self.team.checkpoint()
        self.matrix.assemble()

    def h1_norm(self, vector: Any) -> float:
        """About the H¹ norm of the function with these unknowns."""
        return float(np.sqrt(self._energies(vector).sum()))

    def scales(self, vector: Any) -> tuple[float, float]:
        """About the H¹ seminorm of the whole solution, and that of its rounding errors."""
        level, slope = np.sqrt(self._energies(vector))
        norm = self.discretisation.norm
        typical = (
            level * np.sqrt(self.discretisation.x.length / norm.typical[1])
            + self._lifting_magnitude
        )
        return slope + self.lifting_seminorm, norm.rounding_level(typical)

    def amplitude(self, vector: Any) -> float:
        """About the largest value of the whole solution."""
        return float(vector.norm(PETSc.NormType.NORM_INFINITY) + self._lifting_magnitude)

    @abstractmethod
    def _energies(self, vector: Any) -> Array:
        """About [∫ w₁ v²/length², |v|₁²] in the weights of the `norm`. Collective."""

    @property
    def held_unknowns(self) -> Array | None:
        """Which of this rank's unknowns are `held`; None if no rank's are."""
        return None if self.held is None else self.held[self.strip.owned]

    def _owned_equations(self, rows: Array) -> Array:
        """This rank's part of a residual at `strip.nodes`. Held unknowns have no equation."""
        rows = rows[self.strip.owned]
        if self.held is not None:
            rows[self.held[self.strip.owned]] = 0.0
        return rows

    def _decouple(self, entries: Array, cells: slice, tests: Array, trials: Array) -> None:
        """Clear the held unknowns' rows and columns, but for the diagonal.

        `entries` has a row for each entry of the run's pattern along x. Its columns couple the
        unknowns `tests` and `trials` of the two x-nodes.
        """
        assert self.held is not None
        x, nodes = self.discretisation.x, self.discretisation.x.nodes_of(cells)
        held, (starts, columns) = self.held[shifted(nodes, self.strip.nodes)], x.pattern
        starts = starts[nodes.start : nodes.stop + 1]
        columns = columns[starts[0] : starts[-1]] - nodes.start
        inside = (columns >= 0) & (columns < len(held))
        rows, columns = np.repeat(np.arange(len(held)), np.diff(starts))[inside], columns[inside]
        at_node, of_unknown = held.any(axis=1), held.any(axis=0)
        i = np.flatnonzero(at_node[rows] | at_node[columns])
        j = np.flatnonzero(of_unknown[tests] | of_unknown[trials])
        cleared = held[rows[i]][:, tests[j]] | held[columns[i]][:, trials[j]]
        cleared &= (rows != columns)[i, None] | (tests != trials)[j]
        entries[np.ix_(i, j)] *= ~cleared

    def _neighbours(self, nodes: slice) -> tuple[Array, Array, Array]:
        """For some x-nodes: their first free neighbour, how many they have, how many are owned.

        Neighbours are counted among the free nodes.
        """
        x, mine = self.discretisation.x, self.strip.unknowns
        first, stop = (np.clip(end[nodes] - x.free.start, 0, x.free_count) for end in x.neighbours)
        return first, stop - first, np.minimum(stop, mine.stop) - np.maximum(first, mine.start)

    @property
    def _owned_nodes(self) -> slice:
        first = self.strip.nodes.start + self.strip.owned.start
        return slice(first, first + self.strip.count)

    @abstractmethod
    def residual(self, local_rows: Array) -> Array:
        """This rank's rows (x-nodes, width) of the residual."""

    @abstractmethod
    def stored(self, local_rows: Array, lifted: bool = True) -> Array:
        """This rank's rows of B(p). Unless `lifted`, p is the unknowns' function alone."""

    def fill_jacobian(self, local_rows: Array) -> None:
        """Set this rank's rows of `matrix`, if it has entries."""
        raise NotImplementedError

    @abstractmethod
    def configure(self, ksp: Any) -> None:
        """Choose the default preconditioner and tolerances."""

    def reconfigure(self, ksp: Any) -> None:  # noqa: B027
        """Have the last word, after the user's options."""
