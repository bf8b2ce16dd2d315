"""How large a function of the discrete space can be, given its norm.

The norm's matrix is A ⊗ M + M ⊗ B, where A holds the terms in w₀ and w₁, and B those of the
section. With their eigenvalues a_i and b_j and eigenfunctions φ_i and ψ_j, the most that
v(x, s)²/‖v‖² can be is Σ φ_i(x)² ψ_j(s)²/(a_i + b_j). The logarithmic mean is below the
arithmetic one, so 1/(a + b) ≤ ½ ∫₀^∞ dt/((a + t)(b + t)), and the sum splits into the two
spaces' own Green's functions. Neither degree nor grading enters that argument.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import EPSILON, Array
from ...ranges import BATCH_ENTRIES, runs
from ..forms.discretisation import Discretisation
from ..spaces.definite import DefinitenessTest
from ..spaces.line import Line
from ..spaces.space import PointSet, Space

_STEP = 1.1  # of the upper Riemann sum in t, which is then at most 5% too large
_SHIFTS = 5  # values of t at which the resolvent on triangles is bounded; each costs an inverse
# Shares of an eigenvalue's estimate, tried in turn until a Cholesky factor proves one. A Rayleigh
# quotient is seldom more than 3% too large.
_SHARES = 0.95 * 0.7 ** np.arange(100)


@dataclass(frozen=True)
class Green:
    """Bounds for one factor's operator A with eigenpairs (a_i, φ_i), at any of its points.

    least      ≤ a_i
    peak       ≥ Σ φ_i²
    resolvent  t ↦ at least Σ φ_i²/(a_i + t), for t > 0; it falls
    """

    least: float
    peak: float
    resolvent: Callable[[Array], Array]

    def shifted(self, t: Array, floor: float) -> Array:
        """At least Σ φ_i²/(a_i − least + floor + t), for floor > 0."""
        shift = floor - self.least
        if shift > 0:
            return np.minimum(self.resolvent(t + shift), self.peak / (floor + t))
        # (a + t)/(a + shift + t) is greatest at the least a.
        return np.minimum(self.resolvent(t) * (self.least + t), self.peak) / (floor + t)


class Embeddings:
    """Constants for all v of the space that vanish on its Dirichlet sides.

    x_eigenvalue        ∫ v_x² ≥ this · ∫ v²
    section_eigenvalue  ∫ w₂ v_η² + w₃ v_ζ² ≥ this · ∫ v²
    poincare            the L² norm on the reference domain is at most this · ‖v‖
    sup                 |v| ≤ this · ‖v‖ at the Gauss points of the domain and the flux sides
    """

    def __init__(self, discretisation: Discretisation) -> None:
        self._discretisation, self.weights = discretisation, discretisation.norm.weights
        self.x_eigenvalue = _least_eigenvalue(discretisation.x)

    @cached_property
    def is_definite(self) -> DefinitenessTest:
        """For matrices on the section."""
        return DefinitenessTest(self._discretisation.section)

    @cached_property
    def section_eigenvalue(self) -> float:
        guess = self._section_estimate
        if self._discretisation.section.lines or not guess:
            return guess
        mass, stiffness = self.section_matrices
        return guess * self._proved_share(stiffness, guess * mass)

    @cached_property
    def _section_estimate(self) -> float:
        """Of the least eigenvalue: that of the lines' intervals, or else a Rayleigh quotient."""
        section = self._discretisation.section
        if section.lines:
            return float(np.dot(self.weights[2:], [*map(_least_eigenvalue, section.lines)]))
        if not len(section.fixed):
            return 0.0
        mass, stiffness = self.section_matrices
        load = section.lumped[section.free, None]
        bump = section.padded(section.factorised(stiffness)(load))[:, 0]
        energy, size = (bump @ (section.matrix(each) @ bump) for each in (stiffness, mass))
        return float(energy / size)

    @cached_property
    def section_matrices(self) -> tuple[Array, Array]:
        """The entries of M and B."""
        section = self._discretisation.section
        parts = [w * section.unit_entries(k) for k, w in enumerate(self.weights[2:], start=1)]
        return section.unit_entries(0), np.sum(parts, axis=0)

    @cached_property
    def poincare(self) -> float:
        return self._poincare(self.section_eigenvalue)

    def typical_square(self, on_side: bool) -> float:
        """About the greatest ∫ v² for ‖v‖ = 1, inside or on a side. No proof rests on it."""
        poincare = self._poincare(self._section_estimate)
        if not on_side:
            return poincare**2
        mean = poincare**2 * max(1.0, 1 / self._discretisation.x.length)
        return float(mean + 2 * poincare / np.sqrt(min(self.weights[1:])))

    def _poincare(self, section_eigenvalue: float) -> float:
        least = self.weights[0] + self.weights[1] * self.x_eigenvalue + section_eigenvalue
        return float(np.float64(least) ** -0.5)

    @cached_property
    def sup(self) -> float:
        section, floor = self._discretisation.section, self.poincare**-2 / 2
        if not floor > 0:
            return np.inf
        along = _green_of_line(self._discretisation.x, self.weights[1], self.weights[0])
        if len(section.lines) == 1:
            across = _green_of_line(section.lines[0], self.weights[2])
        else:
            across = self._green_of_plane(section, floor)
        return float(np.sqrt(_product_green(along, across, floor)))

    def _green_of_plane(self, section: Space, shift: float) -> Green:
        walls = [side.across for side in self._discretisation.sides if side.across is not section]
        if section.lines:
            peak = float(np.prod([_green_of_line(line, 1.0).peak for line in section.lines]))
            peak = peak if walls else 1 / section.weights.min()
        else:
            peak = max([1 / section.weights.min(), *map(self._peak_on, walls)])
        least, known = self.section_eigenvalue, {}
        stiffest = shift + max(self.weights[2:]) * peak  # about the greatest eigenvalue
        if not np.isfinite(stiffest):
            return Green(least, peak, lambda t: t * np.inf)
        if section.lines:  # itself a product of two lines
            for each in np.exp(np.arange(np.log(shift), np.log(stiffest) + 1)):
                y, z = map(_green_of_line, section.lines, self.weights[2:], (each, 0.0))
                known[each] = _product_green(y, z, (y.least + z.least) / 2)
        else:
            mass, stiffness = self.section_matrices
            for each in np.geomspace(shift, stiffest, _SHIFTS, endpoint=False):
                at_nodes = self.is_definite.inverse_diagonal(stiffness + each * mass)
                known[each] = self._largest_green(at_nodes, [section, *walls])

        def resolvent(t: Array) -> Array:
            ratios = [np.maximum(1, (least + each) / (least + t)) for each in known]
            return np.min(np.transpose(ratios) * [*known.values()], axis=1)

        return Green(least, peak, resolvent)

    def _largest_green(self, at_nodes: Array, places: Sequence[PointSet]) -> float:
        """From a Green's function's diagonal at the free nodes: |v| ≤ Σ |basis function|·|value|.

        Nodes of one colour share no cell, so their functions can be evaluated together.
        """
        section, colours, largest = self._discretisation.section, self.is_definite.colours, 0.0
        for points in places:
            total = np.zeros(len(points.weights))
            for some in runs(slice(0, colours.max() + 1), BATCH_ENTRIES // section.size):
                chosen = colours[:, None] == np.arange(some.start, some.stop)
                nodal = section.padded(chosen * np.sqrt(at_nodes)[:, None])
                total += np.abs(points.at_points(nodal)).sum(axis=1)
            largest = np.maximum(largest, total.max() ** 2)
        return float(largest)

    def _peak_on(self, wall: PointSet) -> float:
        """From the least tried C with ∫ v² over the wall ≤ C ∫ v² over the section."""
        mass = self.section_matrices[0]
        trace = wall.assemble_entries([(np.ones((len(wall.weights), 1)), 0, 0)])[:, 0]
        guess = trace.max() / mass.max()
        share = self._proved_share(guess * mass, trace)
        return float(guess / share / wall.weights.min()) if share else np.inf

    def _proved_share(self, upper: Array, lower: Array) -> float:
        """The largest tried s for which `upper` − s·`lower` is positive definite, or 0."""
        proved = (s for s in _SHARES if self.is_definite((upper - s * lower)[:, None])[0])
        return float(next(proved, 0.0))


def _least_eigenvalue(line: Line) -> float:
    """That of −u″ on the interval, which no subspace undercuts."""
    return (len(line.dirichlet) * np.pi / (2 * line.length)) ** 2


def _green_of_line(line: Line, stiffness: float, mass: float = 0.0) -> Green:
    """For A = −stiffness·u″ + mass·u. The continuous Green's function is above the discrete."""

    def resolvent(t: Array) -> Array:
        rate, fixed = np.sqrt((t + mass) / stiffness), len(line.dirichlet)
        if fixed == 2:
            return np.tanh(rate * line.length / 2) / (2 * rate * stiffness)
        return np.tanh(rate * line.length) ** (1 if fixed else -1) / (rate * stiffness)

    # A polynomial of degree K on a cell of width h has v² ≤ (K + 1)²/h · ∫ v².
    peak = (line.degree + 1) ** 2 / line.widths.min()
    return Green(mass + stiffness * _least_eigenvalue(line), peak, resolvent)


def _product_green(first: Green, second: Green, floor: float) -> float:
    """At least Σ φ_i² ψ_j²/(a_i + b_j), where `floor` is the mean of the two `least`."""
    start, span = floor / 1000, EPSILON**-3  # so wide that the bounds on the two ends add nothing
    t = start * _STEP ** np.arange(np.log(span) / np.log(_STEP))
    values = first.shifted(t, floor) * second.shifted(t, floor)
    # Each term at 0 is at most 1 + start/floor times what it is at `start`.
    head = values[0] * start * (1 + start / floor) ** 2
    return float(head + values[:-1] @ np.diff(t) + first.peak * second.peak / t[-1]) / 2
