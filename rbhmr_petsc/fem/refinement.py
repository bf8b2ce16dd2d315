"""Better meshes from the errors of cells: split, graded towards a singular end, or merged."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..arrays import Array
from .element import Element
from .line import Line
from .triangles import TriangleSpace

_GRADING = 4.0  # the ratio of neighbouring cells towards a singular point
_MOST_PIECES, _MOST_GRADED_PIECES = 4, 8  # of a cell in one round; forecasts hold no further
# A series is that of a singular end if each term is more than half the last, with regular signs.
_SLOW_DECAY, _REGULAR_SIGNS = 0.5, 0.7
_NO_DECAY = 0.97  # such a cell hides a layer, whose energy may be any multiple of what shows
_HIDDEN_LAYER = 30.0
# Energies that fall as n^−γ with the degree n. Jumps in the gradient give γ = 2, the slowest.
_LEAST_EXPONENT = 1.8
_SPLIT_RATE = 1.3  # (γ − 1)/this is the order in h, measured on smooth and kinked functions
_MERGE_MARGIN = 1 / 4  # so that cells are not split and merged by turns
_MOST_RATIO = 8  # of a merged cell to its neighbour; a wider one's points miss that one's tails
_THINNEST = 2e-14  # of the coordinates: a hundred roundings
_TRIANGLE_SATURATION, _TRIANGLE_GAIN = 1.5, 1 / 6  # between those of smooth cells and corners


class Series(NamedTuple):
    """A derivative on each cell: (cells, Gauss points, k), and its orthonormal Legendre terms.

    `measure` (cells,) turns their squares into energy. `along` says that the derivative is
    taken along the line, so that the poorer space has one degree less of it.
    """

    values: Array
    terms: Array
    measure: Array
    along: bool


class LineErrors:
    """The squared H¹ errors of a `line`'s cells.

    seen       what the richer solution shows, shape (cells,)
    energies   the same with the terms that it lacks too, extrapolated from their decay
    """

    def __init__(self, line: Line, rich: Element, series: list[Series]) -> None:
        self.line, self._rich, self._series, degree = line, rich, series, line.degree
        self.seen = sum(
            each.measure * np.sum(each.terms[:, degree + 1 - each.along :] ** 2, axis=(1, 2))
            for each in series
        ) + np.zeros(line.cells)
        terms = next(each.terms for each in series if each.along)[
            :, max(degree - 2, 0) : degree + 2
        ]
        sizes = np.sum(terms**2, axis=2) + np.finfo(float).tiny
        ratio = sizes[:, -2:].sum(axis=1) / sizes[:, :-2].sum(axis=1)
        self._decay = np.minimum(ratio, 1.0) ** (1 / 4)
        pairs = np.sum(terms[:, -2:] * terms[:, -3:-1], axis=(1, 2))
        self._signs = pairs / np.sum(np.sqrt(sizes[:, -2:]) * np.sqrt(sizes[:, -3:-1]), axis=1)
        self._singular = (self._decay > _SLOW_DECAY) & (np.abs(self._signs) > _REGULAR_SIGNS)
        exponent = -np.log(ratio + np.finfo(float).tiny) / np.log((degree + 1.5) / (degree - 0.5))
        self._exponent = np.maximum(exponent, _LEAST_EXPONENT)
        unseen = ((degree + 0.5) / (degree + 2.5)) ** (self._exponent - 1)
        hidden = self._singular & (self._decay > _NO_DECAY)
        self.energies = self.seen * np.where(hidden, _HIDDEN_LAYER, 1 / (1 - unseen))

    @property
    def whole(self) -> Array:
        """The energy (cells,) of all terms, and not only of those that the line lacks."""
        return sum(each.measure * np.sum(each.terms**2, axis=(1, 2)) for each in self._series)

    def add(self, energies: Array) -> None:
        """Count in errors (cells,) that are not of approximation, such as those of quadrature."""
        added = energies > self.energies
        self.energies = self.energies + energies
        self._singular, self._signs = self._singular & ~added, self._signs * ~added

    @property
    def worst(self) -> dict[str, float]:
        """The reference coordinate at which the error is greatest."""
        cell = self.energies.argmax()
        offset = (1 + np.sign(self._signs[cell]) * self._singular[cell]) / 2
        start = self.line.start + self.line.length * self.line.edges[cell]
        return {self.line.name: float(start + offset * self.line.widths[cell])}

    def forecast(self) -> Array:
        """The energies (cells, most) with each cell in 1, 2, … pieces; infinite if it may not."""
        line, pieces = self.line, np.arange(1.0, _MOST_GRADED_PIECES + 1)
        order = np.clip((self._exponent[:, None] - 1) / _SPLIT_RATE, 0.5, line.degree)
        split = np.where(pieces <= _MOST_PIECES, pieces ** (-2 * order), np.inf)
        # At r^α the exponent is 4α + 1, and the innermost cell's energy goes as its width^2α.
        graded = _GRADING ** (-np.maximum((self._exponent[:, None] - 1) / 2, 1) * (pieces - 1))
        narrowing = np.where(self._singular[:, None], _GRADING ** (pieces - 1), pieces)
        thinnest = _THINNEST * max(line.length, *np.abs(line.span))
        allowed = (line.widths[:, None] > thinnest * narrowing) | (pieces == 1)
        shares = np.where(self._singular[:, None], graded, split)
        return np.where(allowed & (shares < np.inf), self.energies[:, None] * shares, np.inf)

    def plan(self, pieces: Array, price: float, pinned: Array) -> Array:
        """The edges with each cell in so many `pieces`.

        Whole neighbours merge if that adds less energy than a cell's `price`, unless the edge
        between them is among the `pinned`.
        """
        edges, kept = self.line.edges, np.ones(self.line.cells + 1, dtype=bool)
        idle = (pieces[1:] == 1) & (pieces[:-1] == 1) & ~np.isin(edges[1:-1], pinned)
        widths = np.pad(self.line.widths / pieces, 1, constant_values=np.inf)
        idle &= widths[1:-2] + widths[2:-1] <= _MOST_RATIO * np.minimum(widths[:-3], widths[3:])
        if price and idle.any():
            energies = self._merged_energies()
            for pair in np.flatnonzero(idle & (energies < _MERGE_MARGIN * price)):
                kept[pair + 1] = not kept[max(pair - 1, 0) : pair + 1].all()
        new = [
            edges[cell] + (edges[cell + 1] - edges[cell]) * self._cuts(cell, pieces[cell])
            for cell in np.flatnonzero(pieces > 1)
        ]
        return np.unique(np.concatenate([edges[kept], *new]))

    def refined(self, plan: Array) -> Line:
        """The line that a `plan` describes."""
        return self.line if np.array_equal(plan, self.line.edges) else self.line.with_mesh(plan)

    def _cuts(self, cell: int, pieces: int) -> Array:
        """In a geometric sequence towards the pole that the decay of the series points to."""
        decay, steps = self._decay[cell], np.arange(1, pieces)
        if self._singular[cell]:
            cuts = _GRADING ** (-1.0 * steps)
        elif abs(self._signs[cell]) > _REGULAR_SIGNS and decay > np.finfo(float).eps ** 0.25:
            ratio = ((1 + decay) / (1 - min(decay, _SLOW_DECAY))) ** (2 / pieces)
            cuts = (ratio**steps - 1) / (ratio**pieces - 1)
        else:
            cuts = steps / pieces
        return 1 - cuts if self._signs[cell] > 0 else cuts

    def _merged_energies(self) -> Array:
        """The error of one cell in place of each two neighbours, shape (cells − 1,)."""
        widths, rich = self.line.widths, self._rich
        first = (widths[:-1] / (widths[:-1] + widths[1:]))[:, None]
        offsets = np.hstack([first * rich.points, first + (1 - first) * rich.points])
        total = np.zeros(len(first))
        for values, _, measure, along in self._series:
            roots = np.sqrt(np.outer(measure, rich.weights))
            roots = np.hstack([roots[:-1], roots[1:]])[..., None]
            basis = legendre.legvander(2 * offsets - 1, self.line.degree - along) * roots
            basis = np.linalg.qr(basis)[0]
            both = np.concatenate([values[:-1], values[1:]], axis=1) * roots
            total += np.sum((both - basis @ (basis.swapaxes(1, 2) @ both)) ** 2, axis=(1, 2))
        return total


class TriangleErrors:
    """The same for a mesh of triangles, each of which may be split in four."""

    def __init__(self, section: TriangleSpace, seen: Array, whole: Array) -> None:
        self._section, self.seen, self.whole = section, seen, whole
        self.energies = _TRIANGLE_SATURATION * seen

    def add(self, energies: Array) -> None:
        """As for a line."""
        self.energies = self.energies + energies

    @property
    def worst(self) -> dict[str, float]:
        """The reference coordinates at which the error is greatest."""
        inside = self._section.point_cells == self.energies.argmax()
        return {name: float(at[inside].mean()) for name, at in self._section.variables.items()}

    def forecast(self) -> Array:
        """As for a line."""
        return np.c_[
            self.energies, np.full((len(self.seen), 2), np.inf), _TRIANGLE_GAIN * self.energies
        ]

    def plan(self, pieces: Array, price: float, pinned: Array) -> Array:
        """The cells to split. None merge."""
        return np.flatnonzero(pieces > 1)

    def refined(self, plan: Array) -> TriangleSpace:
        """The space that a `plan` describes."""
        return self._section.refined(plan) if len(plan) else self._section


def cheapest_refinement(
    directions: Sequence[LineErrors | TriangleErrors], target: float
) -> tuple[list[Array], list[float], float]:
    """The pieces for each cell that bring the energy to `target` with the fewest unknowns.

    Also each direction's price of a cell, in energy, and the energy expected. The unknowns are
    the product of the directions' cells, so a cell costs one over their number.
    """
    tables = [each.forecast() for each in directions]
    least, now = (sum(f(table).sum() for table in tables) for f in (_row_minima, lambda t: t[:, 0]))
    target = max(target, min(2 * least, (least + now) / 2))

    def plan(multiplier: float) -> tuple[list[Array], list[float], float]:
        prices = [multiplier / len(table) for table in tables]
        chosen = [
            np.argmin(table + price * np.arange(table.shape[1]), axis=1)
            for table, price in zip(tables, prices, strict=True)
        ]
        energy = sum(t[np.arange(len(t)), c].sum() for t, c in zip(tables, chosen, strict=True))
        return [each + 1 for each in chosen], prices, float(energy)

    low, high = 1e-6 * target, now * max(map(len, tables))
    while high > 1.1 * low > 0:
        middle = np.sqrt(low) * np.sqrt(high)
        low, high = (middle, high) if plan(middle)[2] <= target else (low, middle)
    return plan(low)


def graded_to_the_ends(line: Line) -> Line:
    """With every cell halved, and the outer ones graded."""
    edges, steps = line.edges, _GRADING ** -np.arange(1.0, _MOST_GRADED_PIECES)
    new = (edges[1:] + edges[:-1]) / 2, edges[1] / 2 * steps, 1 - (1 - edges[-2]) / 2 * steps
    return line.with_mesh(np.unique(np.concatenate([edges, *new])))


def _row_minima(table: Array) -> Array:
    return table.min(axis=1)
