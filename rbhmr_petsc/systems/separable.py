"""The separable operator nearest to a Jacobian, and its inverse.

Each coefficient is replaced by the product of its means along x and across. That is exact for
layers, for straight walls, and for a diffusivity that is a function of p times such a product.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..fem.forms.assembly import Assembler, rows_of
from ..fem.forms.discretisation import Discretisation
from ..fem.forms.kirchhoff import Coefficients
from ..fem.forms.region import Region
from ..fem.spaces.expansion import Expansion
from ..fem.spaces.space import Space, Term
from ..linalg.fast_diagonalisation import FastDiagonalisation, Pencil, SectionSolves
from ..runtime.team import Team

NEARLY_SEPARABLE = 30  # the contrast at which fast diagonalisation costs what multigrid does
# Operations for each unknown, to set up and to apply ten times.
_BANDED_OPERATIONS, _MULTIGRID_OPERATIONS = 3e4, 7e4


class SeparableFit:
    """A_x ⊗ M + M_x ⊗ K, by the terms of the four matrices.

    `contrast` is the greatest ratio of a diffusivity to its fit over the least. It bounds the
    condition number that diffusion leaves. The section `is_split` into its lines if it has some,
    and the fit is then still `NEARLY_SEPARABLE`.
    """

    def __init__(self, team: Team, coefficients: Coefficients) -> None:
        self._team, self._coefficients = team, coefficients
        discretisation = coefficients.discretisation
        self._x, self._section = x, section = discretisation.x, discretisation.section
        self._mine, domain = x.points_of(coefficients.cells), discretisation.domain
        self._ratios: list[float] = []
        self._stiffness_x, self._mass = self._diffusion(1)
        self._mass_x, first = self._diffusion(2)
        self._stiffness = [first, *(self._diffusion(k)[1] for k in range(3, domain.channels))]
        ratios = np.nan_to_num(self._ratios, nan=0.0)
        least, most = team.min(ratios.min()), team.max(ratios.max())
        self.contrast = most / least if least > 0 else np.inf
        # Whatever else there is takes the section's mass matrix as it is, or that of x.
        volume, length = section.weights @ self._mass, x.weights @ self._mass_x
        self._along: list[tuple[Any, Term]] = [(x, (self._stiffness_x, 1, 1))]
        self._walls: list[tuple[Region, Array]] = []
        for test, trial in (0, 0), (0, 1), (1, 0):
            if (values := coefficients(domain, (test, trial))) is not None:
                means = self._along_x(values) / volume
                self._along.append((x, (means if test + trial else means.clip(0), test, trial)))
        self.is_symmetric = all(test == trial for _, (_, test, trial) in self._along)
        for side in (each for each in discretisation.sides if each.jacobian.formulas):
            values, weights = coefficients(side, (0, 0)), side.across.weights
            if side.end is None and values is not None:
                self._walls.append((side, self._across_x(values, len(weights)).clip(0) / length))
            else:
                total = team.sum(0.0 if values is None else np.sum(values * weights))
                self._along.append((side.along, (np.array([max(total, 0.0) / volume]), 0, 0)))
        self._lines = self._by_line() if section.lines else []
        self.is_split = bool(self._lines)

    @property
    def values(self) -> Array:
        """All its coefficients, to tell whether they have changed."""
        along = (values for _, (values, _, _) in self._along)
        walls = (values for _, values in self._walls)
        return np.concatenate([self._mass_x, self._mass, *self._stiffness, *along, *walls])

    def inverse(self) -> Callable[[Array], Array] | None:
        """On this rank's rows of unknowns; None if multigrid is cheaper."""
        x, section = self._x, self._section
        unknowns = x.free_count * section.free_count

        def operations(space: Space) -> float:  # of dense eigenvectors
            return 10 * (4 * space.free_count + space.free_count**3 / unknowns)

        along = _pencil(x, self._along, self._mass_x, self._stiffness_x, x.length)
        if (
            sum(map(operations, section.lines if self.is_split else [section]))
            <= _MULTIGRID_OPERATIONS
        ):
            factors = self._lines or [_pencil(section, *self._across(), self._stiffness[0])]
            banded = not self.is_symmetric or operations(x) > _BANDED_OPERATIONS
            return FastDiagonalisation(self._team, along, factors, banded)
        if not self.is_symmetric or operations(x) > _MULTIGRID_OPERATIONS:
            return None
        terms, weights = self._across()
        stiffness, mass = _entries(terms), _entries([(section, (weights, 0, 0))])
        return SectionSolves(
            self._team, along, lambda shift: section.factorised(stiffness + shift * mass)
        )

    def _along_x(self, values: Array) -> Array:
        """The integrals over the section, at all points of x."""
        integrals = _integrals(values, self._section.weights)
        return self._team.gather_rows(np.broadcast_to(integrals, self._x.weights[self._mine].shape))

    def _across_x(self, values: Array, points: int) -> Array:
        """The integrals along x, at all points across."""
        integrals = _integrals(values.T, self._x.weights[self._mine])
        return self._team.sum(np.broadcast_to(integrals, points))

    def _diffusion(self, channel: int) -> tuple[Array, Array]:
        """Factors along x and across. All channels across share the first one's along x."""
        values = self._coefficients(self._coefficients.discretisation.domain, (channel, channel))
        values = np.zeros((1, 1)) if values is None else values
        along = self._mass_x if channel > 2 else self._along_x(values)
        across = self._across_x(values, len(self._section.weights)) / (self._x.weights @ along)
        values, mine = values / across, along[self._mine]
        self._ratios += [(values.min(axis=1) / mine).min(), (values.max(axis=1) / mine).max()]
        return along, across

    def _across(self) -> tuple[list[tuple[Any, Term]], Array]:
        """The terms of the section's stiffness matrix, and the weight of its mass matrix."""
        terms: list[tuple[Any, Term]] = [(side.across, (c, 0, 0)) for side, c in self._walls]
        terms += [(self._section, (c, k, k)) for k, c in enumerate(self._stiffness, 1)]
        return terms, self._mass

    def _by_line(self) -> list[Pencil]:
        """The same fit once more, between the lines of the section."""
        lines = self._section.lines
        shape = [len(line.weights) for line in lines]
        weights = self._section.weights.reshape(shape)

        def marginal(values: Array, axis: int) -> Array:
            others = tuple(set(range(len(lines))) - {axis})
            return (values.reshape(shape) * weights).sum(others) / lines[axis].weights

        volume = self._section.weights @ self._mass
        masses = [
            marginal(self._mass, k) / volume ** (1 - 1 / len(lines)) for k in range(len(lines))
        ]
        other = volume ** (1 - 1 / len(lines))  # the integral of the other line's mass
        stiffnesses = [marginal(each, k) / other for k, each in enumerate(self._stiffness)]
        ratios = [self._mass / _product(masses)] + [
            each / _product([*masses[:k], stiffnesses[k], *masses[k + 1 :]])
            for k, each in enumerate(self._stiffness)
        ]
        spread = self._team.broadcast(np.max(ratios) / np.min(ratios))
        if not 0 < self.contrast * spread <= NEARLY_SEPARABLE:
            return []
        self.contrast *= spread
        pencils = []
        for line, mass, stiffness in zip(lines, masses, stiffnesses, strict=True):
            terms: list[tuple[Any, Term]] = [(line, (stiffness, 1, 1))]
            for side, values in self._walls:
                if side.name in line.sides:
                    total = np.array([values @ side.across.weights / other])
                    terms.append((line.boundary(side.name), (total, 0, 0)))
            pencils.append(_pencil(line, terms, mass, stiffness))
        return pencils


def is_separable(team: Team, discretisation: Discretisation, p: Expansion) -> bool:
    """Whether the Jacobian near p suits fast diagonalisation, going by linear elements."""
    section = discretisation.section
    linear = discretisation.with_spaces(discretisation.x.with_degree(1), section.with_degree(1))

    def work(one: Team) -> bool:
        rows = rows_of(p.interpolated(linear.x, linear.section))
        return SeparableFit(
            one, Coefficients(Assembler(linear), rows, slice(0, linear.x.cells))
        ).is_split

    return discretisation.constraints is None and bool(section.lines) and team.on_first(1, work)


def _integrals(values: Array, weights: Array) -> Array:
    return values @ weights if values.shape[1] > 1 else values[:, 0] * weights.sum()


def _product(factors: list[Array]) -> Array:
    return factors[0] if len(factors) == 1 else np.outer(*factors).ravel()


def _entries(terms: list[tuple[Any, Term]]) -> Any:
    return sum(at.assemble_entries([(c[:, None], i, j)])[:, 0] for at, (c, i, j) in terms)


def _pencil(
    space: Space, terms: list[tuple[Any, Term]], mass: Array, diffusivity: Array, length: float = 1
) -> Pencil:
    starts, columns, kept = space.free_pattern
    rows = np.repeat(np.arange(space.free_count), np.diff(starts))
    entries = _entries(terms)[kept], _entries([(space, (mass, 0, 0))])[kept]
    lowest = (space.weights @ diffusivity) / (space.weights @ mass) / length**2
    return Pencil(rows, columns, *entries, float(lowest))
