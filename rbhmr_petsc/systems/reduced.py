"""The reduced problem: m coupled equations in x for the coefficients of m modes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..fem.discretisation import ENDS, WALLS, Discretisation
from ..fem.expansion import Expansion
from ..fem.quadrature import Quadrature
from ..fem.sampling import TILE_POINTS, points_of, runs
from ..fem.weak_form import Entry, Integrands
from ..parallel import Team
from ..petsc_tools import Scope
from .continuation import solve_patiently
from .interface_solve import InterfaceSolve, block_tridiagonal, set_blocks, use_block_lu
from .newton import Newton
from .system import System

_TABLE_ENTRIES = 1 << 18
_NODES_A_RANK = 4

# The Jacobian entries that share a table, and the table of their integrals, (points, m²).
Tables = list[tuple[list[Entry], Array]]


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
        self._values, self._slopes = space.y.values(self._functions), space.y.slopes(self._functions)
        values, slopes = self._values[:, -self.width :], self._slopes[:, -self.width :]
        self._trials = (values, values, slopes)
        self._stiffness = space.y.weight * (slopes**2).sum(axis=0)
        self._x = space.x.points[points_of(self.strip.cells)]
        self._points = quadrature.points
        self._tests = {
            i: space.y.weight * quadrature.weights(i, self._trials[i])
            for i in (space.form.residual if load is None else space.form.operator).formulas
        }
        self._second = jacobian_rule and (jacobian_rule.points, self._projected_tables(jacobian_rule))
        self._load = self._source_load() if load is None else load[self.strip.nodes]

    def residual(self, local_rows: Array) -> Array:
        """This rank's rows of the residual."""
        x, y, factors = self.space.x, self.space.y, self._factors(local_rows)
        moments = np.zeros((2, len(self._x), self.width))  # tested by ξ, and by ξ′
        for cells, channels in self._tiles(self.space.form.operator, factors, self._points):
            for i, values in channels.items():
                moments[int(i == 1), points_of(cells)] += np.ascontiguousarray(values) @ self._tests[i]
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
        for points, tables in [self._second] if self._second else self._derivative_tables():
            table = np.vstack([each for _, each in tables])
            for cells, entries in self._tiles(self.space.form.jacobian, factors, points):
                bands = np.concatenate(
                    [x.couple((entries[i, j], i == 1, j == 1) for i, j in keys) for keys, _ in tables],
                    axis=2,
                )
                part = blocks[cells.start : cells.stop + 1]
                part += (bands.reshape(-1, len(table)) @ table).reshape(part.shape)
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
        ksp.max_it = 25
        if self._interface:
            pc.setType(PETSc.PC.Type.PYTHON)
            pc.setPythonContext(self._interface)
        else:
            use_block_lu(pc)

    def _factors(self, local_rows: Array) -> Array:
        return np.hstack([self.space.lifting.x[self.strip.nodes], local_rows])

    def _tiles(
        self, integrands: Integrands, factors: Array, points: Array
    ) -> Iterator[tuple[slice, dict[Any, Array]]]:
        """The integrands at the given transverse points, a run of this rank's cells at a time."""
        along, along_slopes = self.space.x.values(factors), self.space.x.slopes(factors)
        across, across_slopes = self._values[points].T, self._slopes[points].T
        eta = self.space.y.points[points]
        self.team.monitor.count_points(len(along) * len(points))
        for cells in runs(slice(0, len(factors) - 1), max(TILE_POINTS // (2 * len(points)), 4)):
            rows = points_of(cells)
            state = along[rows] @ across, along_slopes[rows] @ across, along[rows] @ across_slopes
            yield cells, integrands(self._x[rows, None], eta, state)

    def _derivative_tables(self) -> Iterator[tuple[Array, Tables]]:
        """Tables for the exact derivative of the residual, a few points at a time."""
        groups: dict[tuple[int, int], list[Entry]] = defaultdict(list)
        for i, j in self.space.form.jacobian.formulas:
            groups[i, 2 * (j == 2)].append((i, j))
        for part in runs(slice(0, len(self._points)), max(_TABLE_ENTRIES // self.width**2, 64)):
            points = self._points[part]
            yield points, [
                (keys, _products(self._tests[i][part], self._trials[j][points]))
                for (i, j), keys in groups.items()
            ]  # fmt: skip

    def _projected_tables(self, rule: Quadrature) -> Tables:
        weight = self.space.y.weight
        return [
            ([(i, j)], weight * rule.weights((i, j), _products(self._trials[i], self._trials[j])))
            for i, j in self.space.form.jacobian.formulas
        ]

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


def _products(tests: Array, trials: Array) -> Array:
    return np.einsum("lk,lm->lkm", tests, trials).reshape(len(tests), -1)
