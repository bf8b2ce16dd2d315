"""The reduced problem: m coupled equations in x for the coefficients of m modes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..fem.dense import low_rank
from ..fem.discretisation import ENDS, WALLS, Discretisation
from ..fem.expansion import Expansion
from ..fem.hyper_reduction import Quadrature
from ..fem.sampling import TILE_POINTS, points_of, runs
from ..fem.weak_form import Entry, Integrands
from ..runtime.petsc_objects import Scope
from ..runtime.team import Team
from .continuation import solve_patiently
from .interface_solve import InterfaceSolve, block_tridiagonal, set_blocks, use_block_lu
from .newton import Newton
from .system import System

_NODES_A_RANK = 4
_LONG_RUN = 2048
# The Jacobian's coefficients are compressed to this accuracy before they meet the modes.
_RANK_TOLERANCE = 1e-5


def solve_reduced(
    team: Team,
    space: Discretisation,
    start: Expansion,
    quadrature: Quadrature,
    tolerance: float = 1e-10,
    *,
    load: Array | None = None,
    jacobian_rule: Quadrature | None = None,
    patient: bool = False,
) -> Expansion:
    """The Galerkin solution with the modes of `start`, which has the lifting of `space`.

    Modes should be near orthonormal in L². `load` (NX+1, m) replaces the source as
    `quadrature` integrates it. With a `jacobian_rule`, Newton's method uses that rule's
    projection of ∂F_i/∂u_j in place of the exact derivative of the residual. `patient` allows
    continuation. Raises NewtonFailure on every rank.
    """
    if not (start.mode_count and space.x.free_count):
        return start

    def work(few: Team) -> Array:
        with Scope() as scope:
            system = ReducedSystem(few, scope, space, start.modes, quadrature, load, jacobian_rule)
            x = system.vector(start.coefficients[space.x.free][system.strip.unknowns])
            newton = Newton(system, tolerance)
            solve_patiently(newton, x) if patient else newton.solve(x)
            return few.gather_rows(system.rows(x))

    coefficients = team.on_first(space.x.free_count // _NODES_A_RANK, work)
    return start.with_modes(space.x.padded(coefficients), start.modes)


class ReducedSystem(System):
    """⟨P[F(p)], ξ_i φ_k⟩ = 0, with a block-tridiagonal Jacobian.

    A Newton step evaluates the equation at the L points of the quadrature alone. Only a flux
    condition on the left or right side is integrated over all NY cells, at that one x-node.
    """

    name, prefix = "reduced", ""

    def __init__(
        self,
        team: Team,
        scope: Scope,
        space: Discretisation,
        modes: Array,
        quadrature: Quadrature,
        load: Array | None = None,
        jacobian_rule: Quadrature | None = None,
    ) -> None:
        super().__init__(team, scope, space, modes.shape[1])
        self.matrix = block_tridiagonal(scope, self.sizes, self.width, team.comm)
        self._interface = InterfaceSolve(team, scope, self.width) if team.size > 1 else None
        self._modes, self._functions = modes, np.hstack([space.lifting.y, modes])
        self._values, self._slopes = (
            space.y.values(self._functions),
            space.y.slopes(self._functions),
        )
        values, slopes = self._values[:, -self.width :], self._slopes[:, -self.width :]
        self._trials = (values, values, slopes)
        self._stiffness = space.y.weight * (slopes**2).sum(axis=0)
        self._x = space.x.points[points_of(self.strip.cells)]
        self._points = quadrature.points
        self._tests = {
            i: space.y.weight * quadrature.weights(i, self._trials[i])
            for i in (space.form.residual if load is None else space.form.operator).formulas
        }
        self._jacobian_points = (jacobian_rule or quadrature).points
        self._tables = self._projected_tables(jacobian_rule) if jacobian_rule else {}
        self._load = self._source_load() if load is None else load[self.strip.nodes]

    def residual(self, local_rows: Array) -> Array:
        """This rank's rows of the residual."""
        x, y, factors = self.space.x, self.space.y, self._factors(local_rows)
        moments = np.zeros((2, len(self._x), self.width))  # tested by ξ, and by ξ′
        cells = slice(0, len(factors) - 1)
        for rows, channels in self._tiles(self.space.form.operator, factors, self._points, cells):
            for i, values in channels.items():
                moments[int(i == 1), rows] += np.ascontiguousarray(values) @ self._tests[i]
        for wall, outflow, _ in self._wall_terms(factors):
            moments[0] += np.outer(outflow, self._modes[wall])
        out = x.test(*moments) - self._load
        for end, outflow, _ in self._end_terms(factors):
            out[end] += y.weight * outflow @ self._trials[0]
        return out[self.strip.owned]

    def fill_jacobian(self, local_rows: Array) -> None:
        """Set this rank's block rows."""
        x, y, factors = self.space.x, self.space.y, self._factors(local_rows)
        blocks = np.zeros((len(factors), 3, self.width, self.width))
        points = self._jacobian_points
        count = _LONG_RUN if len(points) <= 256 else int(np.clip(2**20 // len(points), 8, 64))
        for cells in runs(slice(0, len(factors) - 1), count):
            tiles = [
                each for _, each in self._tiles(self.space.form.jacobian, factors, points, cells)
            ]
            entries = {key: np.vstack([each[key] for each in tiles]) for key in tiles[0]}
            tolerance = _RANK_TOLERANCE * _evenness(entries)
            bands, tables = [], []
            for (i, j), values in entries.items():
                weights, profiles = low_rank(values, tolerance)
                bands.append(x.couple([(weights, i == 1, j == 1)]))
                tables.append(self._integrals(i, j, profiles))
            part, shared = blocks[cells.start : cells.stop + 1], blocks[cells.start].copy()
            coupled = np.concatenate(bands, axis=2).reshape(3 * len(part), -1)
            np.matmul(coupled, np.vstack(tables), out=part.reshape(len(coupled), -1))
            part[0] += shared
        for wall, _, slope in self._wall_terms(factors):
            if slope.any():
                trace = np.outer(self._modes[wall], self._modes[wall])
                blocks += x.couple([(slope, False, False)])[..., None] * trace
        for end, _, slope in self._end_terms(factors):
            blocks[end, 1] += y.weight * (self._trials[0].T * slope) @ self._trials[0]
        owned = blocks[self.strip.owned]
        set_blocks(self.matrix, owned)
        if self._interface:
            self._interface.couplings = np.array([owned[0, 0], owned[-1, 2]])

    def configure(self, ksp: Any) -> None:
        """A direct solve as preconditioner; BiCGStab mends what its pivoting loses."""
        ksp.setTolerances(rtol=1e-8, atol=0.0, max_it=2000)
        pc = self.scope.own(ksp.getPC())
        if PETSc.Options().hasName(self.team.prefix + "pc_type"):
            return
        ksp.max_it, self.solved_directly = 25, True
        if self._interface:
            pc.setType(PETSc.PC.Type.PYTHON)
            pc.setPythonContext(self._interface)
        else:
            use_block_lu(pc)

    def _factors(self, local_rows: Array) -> Array:
        return np.hstack([self.space.lifting.x[self.strip.nodes], local_rows])

    def _tiles(
        self, integrands: Integrands, factors: Array, points: Array, cells: slice
    ) -> Iterator[tuple[slice, dict[Any, Array]]]:
        """The integrands at the given transverse points, a few of this rank's `cells` at a time."""
        x, eta = self.space.x, self.space.y.points[points]
        across, across_slopes = (each[points].T for each in (self._values, self._slopes))
        self.team.monitor.count_points(2 * (cells.stop - cells.start) * len(points))
        for tile in runs(cells, max(TILE_POINTS // (2 * len(points)), 4)):
            nodal, rows = factors[tile.start : tile.stop + 1], points_of(tile)
            along = x.values(nodal)
            state = along @ across, x.slopes(nodal) @ across, along @ across_slopes
            yield rows, integrands(self._x[rows, None], eta, state)

    def _integrals(self, i: int, j: int, profiles: Array) -> Array:
        """∫ c φ_k φ_l, differentiated as entry (i, j) says, for each row c; shape (rows, m²)."""
        if self._tables:
            return profiles @ self._tables[i, j]
        tests, trials = np.ascontiguousarray(self._tests[i].T), self._trials[j][self._points]
        return np.reshape([(tests * profile) @ trials for profile in profiles], (-1, self.width**2))

    def _projected_tables(self, rule: Quadrature) -> dict[Entry, Array]:
        products = {
            (i, j): np.einsum("lk,lm->lkm", self._trials[i], self._trials[j])
            for i, j in self.space.form.jacobian.formulas
        }
        return {
            key: self.space.y.weight * rule.weights(key, each.reshape(len(each), -1))
            for key, each in products.items()
        }

    def _source_load(self) -> Array:
        moments = np.zeros((len(self._x), self.width))
        eta = self.space.y.points[self._points]
        for rows in runs(slice(0, len(self._x)), TILE_POINTS // len(eta)):
            for values in self.space.form.source(self._x[rows, None], eta).values():
                moments[rows] = np.ascontiguousarray(values) @ self._tests[0]
        return self.space.x.test(moments)

    def _wall_terms(self, factors: Array) -> Iterator[tuple[int, Array, Array]]:
        for side, wall in self.space.flux_sides(WALLS):
            p = self.space.x.values(factors @ self._functions[wall])
            yield wall, *self.space.side_terms(side, self._x, p)

    def _end_terms(self, factors: Array) -> Iterator[tuple[int, Array, Array]]:
        for side, end in self.space.flux_sides(ENDS):
            if self.strip.touches(end):
                p = self._values @ factors[end]
                yield end, *self.space.side_terms(side, self.space.y.points, p)

    def _create_grid(self, counts: Array) -> Any:
        return self._create_dmda([self.space.x.free_count], [counts], self.width)

    def _transverse_energies(self, rows: Array) -> tuple[float, float]:
        squares = np.einsum("ik,ik->k", rows, rows)
        return squares.sum(), squares @ self._stiffness


def _evenness(entries: dict[Entry, Array]) -> float:
    """The least diffusion over the greatest: errors must be small beside the least."""
    sizes = [np.abs(entries[i, i]) for i in (1, 2)]
    return float(min(size.min() / size.max() for size in sizes))
