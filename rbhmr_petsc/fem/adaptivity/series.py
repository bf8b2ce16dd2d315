"""The errors of a line's cells, from the Legendre series of a richer solution's derivatives.

The terms that the line lacks are its error. Their decay tells how much more the richer solution
lacks itself, and their signs where in the cell the trouble lies.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ...arrays import Array
from ..spaces.element import Element
from ..spaces.line import Line
from .grading import singular_order

REGULAR = 0.7  # a correlation of terms that counts as a pattern
_SLOW_DECAY = 0.5  # of a term to the last; with regular signs, that of a singular end
_NO_DECAY = 0.97  # such a cell hides a layer, whose energy may be any multiple of what shows
_HIDDEN_LAYER = 30.0  # the multiple assumed, so that the cell is cut at once
# Energies that fall as n^−γ with the degree n. Jumps in the gradient give γ = 2, the slowest.
_LEAST_EXPONENT = 1.8
# A Galerkin solution's last terms fall faster than the PDE's, and so overstate a singularity's
# order. By this much: at least, usually, and at most, as measured at corners and interfaces.
_LEAST_BIAS, _USUAL_BIAS, _MOST_BIAS = 0.25, 0.5, 1.1
# The least order: at first, and between these once observed. Most cells that seem to have less
# hold a mere layer's tail; where meeting materials give less, `Singularities` counts the rest.
_LEAST_ORDER, _LEAST_OBSERVED = 0.25, (0.1, 0.5)
_TINY = np.finfo(float).tiny


class Series(NamedTuple):
    """A derivative on each cell of a line with this `element`; the other directions are columns.

    `combined` takes a table (t, Gauss points) to those sums of its values, (cells, t, k). `measure`
    (cells,) turns squares into energy. `along` says that the derivative is taken along the line, so
    that the poorer space has one degree less of it. `sketch` gives the values in a few random sums
    of the columns, which keep energies to within a third or so.
    """

    element: Element
    combined: Callable[[Array], Array]
    sketch: Callable[[], Array]
    measure: Array
    along: bool

    def terms(self, first: int, stop: int) -> Array:
        """Those of its orthonormal Legendre series."""
        table = orthonormal_legendre(self.element.points, stop)
        return self.combined((table.T * self.element.weights)[first:])

    def energies(self, terms: Array) -> Array:
        """Of some of its terms."""
        return self.measure * np.einsum("cnk,cnk->c", terms, terms)


class LineErrors:
    """The squared H¹ errors of a `line`'s cells. All arrays have shape (cells,).

    seen       what the richer solution shows
    energies   the same with the terms that it lacks too
    decay      the ratio of each of the last terms to the one before
    exponent   γ, if the terms' energies fell as n^−γ with their degree n
    lean       the correlation of neighbouring terms: 1 for trouble at the end, −1 at the start
    at_ends    whether terms two apart are correlated, as for trouble at either end or at both
    order      for such trouble, the power of the cell's width with which its error falls
    is_known   whether that order was observed, against the errors `before` on a coarser mesh
    """

    def __init__(self, line: Line, series: list[Series], before: LineErrors | None = None) -> None:
        self.line, self.series, degree = line, series, line.degree
        self._slope = slope = next(each for each in series if each.along)
        terms = slope.terms(max(degree - 2, 0), degree + 2)
        self.seen = slope.energies(terms[:, -2:]) + sum(
            each.energies(each.terms(degree + 1, degree + 3)) for each in series if not each.along
        )
        sizes = np.sum(terms**2, axis=2) + _TINY
        ratio = np.clip(sizes[:, -2:].sum(axis=1) / sizes[:, :-2].sum(axis=1), _TINY, 1.0)
        self.decay = ratio ** (1 / 4)
        self.exponent = np.maximum(
            -np.log(ratio) / np.log((degree + 1.5) / (degree - 0.5)), _LEAST_EXPONENT
        )
        # Where both ends are alike every other term is mere noise, and its sign tells nothing.
        middle, mean = sizes[:, -2], np.sqrt(sizes[:, -3]) * np.sqrt(sizes[:, -1])
        balance = 2 * np.sqrt(middle) * np.sqrt(mean) / (middle + mean)
        self.lean = balance * _correlation(terms[:, -3:], sizes[:, -3:], 1)
        self.at_ends = _correlation(terms, sizes, 2) > REGULAR
        self.order, self.is_known = self._order(before)
        leans = np.abs(self.lean) > REGULAR
        # At an end, a higher degree gains twice the order that a smaller cell does.
        tail = np.where(leans | self.at_ends, 4 * self.order, self.exponent - 1)
        unseen, hidden = ((degree + 0.5) / (degree + 2.5)) ** tail, leans & (self.decay > _NO_DECAY)
        self.energies = self.seen * np.where(hidden, _HIDDEN_LAYER, 1 / (1 - unseen))

    @property
    def slope(self) -> Array:
        """The whole energy of the derivative along the line."""
        return self._slope.energies(self._slope.terms(0, self.line.degree + 2))

    def add(self, energies: Array, lean: Array | None = None) -> None:
        """Count in errors that are not of approximation, such as those of quadrature.

        Where they prevail the series tells nothing. Their own `lean` may, if it is known.
        """
        kept = energies <= self.energies
        self.energies = self.energies + energies
        self.lean, self.at_ends = self.lean * kept, self.at_ends & kept
        if lean is not None:
            self.lean = np.where(kept, self.lean, lean)
            self.order, self.is_known = np.where(kept, self.order, 0.5), self.is_known & kept
            self.exponent = np.where(kept, self.exponent, _LEAST_EXPONENT)

    def add_singular(self, vertices: Array, energies: Array, orders: Array) -> None:
        """Count in the errors of singularities at the cells' edges, half on either hand."""
        count = self.line.cells
        order = np.full(count + 1, np.inf)
        np.minimum.at(order, vertices, orders)
        at_edges = np.bincount(vertices, energies, count + 1).astype(float)
        at_edges[1:-1] /= 2
        start, end = at_edges[:-1], at_edges[1:]
        prevails = start + end > self.seen
        self.energies = self.energies + start + end
        self.lean = np.where(prevails, (end - start) / (start + end + _TINY), self.lean)
        self.order = np.where(prevails, np.where(start > end, order[:-1], order[1:]), self.order)
        self.at_ends, self.is_known = self.at_ends | prevails, self.is_known | prevails

    @property
    def worst(self) -> dict[str, float]:
        """The reference coordinate at which a large error is densest: grading evens the rest."""
        is_large = 10 * self.energies >= self.energies.max()
        cell = np.argmax(is_large * self.energies / self.line.widths)
        is_singular = self.decay[cell] > _SLOW_DECAY and abs(self.lean[cell]) > REGULAR
        offset = (1 + np.sign(self.lean[cell]) * is_singular) / 2
        start = self.line.start + self.line.length * self.line.edges[cell]
        return {self.line.name: float(start + offset * self.line.widths[cell])}

    def _order(self, before: LineErrors | None) -> tuple[Array, Array]:
        line, apparent = self.line, singular_order(self.decay, self.line.degree)
        order, known = np.maximum(apparent - _USUAL_BIAS, _LEAST_ORDER), np.zeros(line.cells, bool)
        if before is not None:
            old = np.searchsorted(before.line.edges, (line.edges[1:] + line.edges[:-1]) / 2) - 1
            side, shrinking = (self.lean > 0).astype(int), before.line.widths[old] / line.widths
            same_end = before.line.edges[old + side] == line.edges[np.arange(line.cells) + side]
            fall = np.log((before.seen[old] + _TINY) / (self.seen + _TINY))
            observed = np.where(shrinking == 1, before.order[old], fall / np.log(shrinking**2))
            plausible = observed.clip(apparent - _MOST_BIAS, apparent - _LEAST_BIAS)
            known = same_end & ((shrinking > 1) | ((shrinking == 1) & before.is_known[old]))
            order = np.where(known, np.fmax(plausible, observed.clip(*_LEAST_OBSERVED)), order)
        return order, known


def orthonormal_legendre(points: Array, count: int) -> Array:
    """The first polynomials that are orthonormal on (0, 1); shape (..., count)."""
    return legendre.legvander(2 * points - 1, count - 1) * np.sqrt(2 * np.arange(count) + 1)


def _correlation(terms: Array, sizes: Array, lag: int) -> Array:
    products = np.einsum("cnk,cnk->c", terms[:, lag:], terms[:, :-lag])
    return products / np.sum(np.sqrt(sizes[:, lag:]) * np.sqrt(sizes[:, :-lag]), axis=1)
