"""Cells of a line that are not worth their unknowns, joined pair by pair."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from .series import LineErrors, orthonormal_legendre

_MOST_RATIO = 8  # of a merged cell to its neighbour; a wider one's points miss that one's tails


def merged(errors: LineErrors, cuts: Array, pinned: Array, allowed: float, spare: float) -> Array:
    """The line's edges with the new `cuts`, less those that are idle.

    An edge goes if it is not `pinned`, no cell beside it is cut, and one cell in place of the two
    has less than the `allowed` energy. All merging together may add the `spare` energy.
    """
    old, cells = errors.line.edges, None
    while spare > 0:
        edges = np.union1d(old, cuts)
        places, widths = edges.searchsorted(old), np.r_[np.inf, np.diff(edges), np.inf]
        beside = np.minimum(widths[places[:-2]], widths[places[2:] + 1])
        idle = (places[2:] - places[:-2] == 2) & ~pinned[1:-1]
        idle &= old[2:] - old[:-2] <= _MOST_RATIO * beside
        if not idle.any():
            break
        cells = cells or _Cells(errors)
        energies = cells.pair_energies()
        pairs = np.flatnonzero(idle & (energies < allowed))
        pairs, joins = pairs[np.argsort(energies[pairs], kind="stable")], np.zeros_like(idle)
        for pair in np.sort(pairs[np.cumsum(energies[pairs]) <= spare]):
            joins[pair] = not (pair and joins[pair - 1])  # from the left, which fits the most in
        if not len(pairs := np.flatnonzero(joins)):
            break
        cells.join(pairs)
        old, pinned = np.delete(old, pairs + 1), np.delete(pinned, pairs + 1)
        spare -= energies[pairs].sum()
    return np.union1d(old, cuts)


class _Cells:
    """The richer solution's derivatives on cells that may have been joined.

    A joined cell has their projection, and remembers the energy that this has lost.
    """

    def __init__(self, errors: LineErrors) -> None:
        series, degree = errors.series, errors.line.degree
        self._element, self._widths = series[0].element, errors.line.widths
        self._values = np.stack([each.sketch() for each in series], axis=1)
        self._measure = np.column_stack([each.measure for each in series])
        terms = np.arange(len(self._element.points))
        self._lacks = np.array([terms > degree - each.along for each in series])
        self._lost = np.zeros(len(self._widths))

    def pair_energies(self) -> Array:
        """The error of one cell in place of each two neighbours, shape (cells − 1,)."""
        points, weights = self._element.points, self._element.weights
        first = (self._widths[:-1] / (self._widths[:-1] + self._widths[1:]))[:, None]
        offsets = np.hstack([first * points, first + (1 - first) * points])
        shares = np.hstack([first * weights, (1 - first) * weights])[:, None, :, None]
        basis = orthonormal_legendre(offsets, len(points))[:, None]
        both = np.concatenate([self._values[:-1], self._values[1:]], axis=2)
        terms = basis.swapaxes(2, 3) @ (shares * both)
        measure = self._measure[:-1] + self._measure[1:]
        rest = np.sum(shares * (both - basis @ terms) ** 2, axis=(2, 3))
        lost = self._lost[:-1] + self._lost[1:] + np.sum(measure * rest, axis=1)
        self._pairs = terms, measure, lost
        return lost + np.einsum("cs,sn,csn->c", measure, self._lacks, np.sum(terms**2, axis=3))

    def join(self, pairs: Array) -> None:
        """Each of these cells with the next, as last measured."""
        (terms, measure, lost), points = self._pairs, self._element.points

        def joined(old: Array, new: Array) -> Array:
            out = np.delete(old, pairs + 1, axis=0)
            out[pairs - np.arange(len(pairs))] = new
            return out

        values = orthonormal_legendre(points, len(points)) @ terms[pairs]
        self._values, self._lost = joined(self._values, values), joined(self._lost, lost[pairs])
        self._measure = joined(self._measure, measure[pairs])
        self._widths = joined(self._widths, self._widths[pairs] + self._widths[pairs + 1])
