"""Measured curves as piecewise cubics, with their derivatives and their ranges."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array

ROUNDING = 1e-12  # of the terms of a short computation: a smaller difference may be its error


class Curve:
    """A cubic between each two `breaks`, (n,), and a constant beyond each end.

    `pieces` is (n + 1, 4): the coefficients of the powers of u − (the piece's left end), with
    the two constants first and last. The ends themselves belong to the inner pieces.
    """

    def __init__(self, breaks: Array, pieces: Array) -> None:
        self.breaks, self.pieces = np.asarray(breaks, float), np.asarray(pieces, float)
        self._origins = np.concatenate([self.breaks[:1], self.breaks])
        self._limits = np.append(self.breaks[:-1], np.nextafter(self.breaks[-1], np.inf))
        powers = 1 + max(np.flatnonzero(self.pieces.any(axis=0)), default=0)
        self._columns = np.ascontiguousarray(self.pieces.T[: max(powers, 2)])

    @classmethod
    def through(cls, arguments: Array, values: Array, linear: bool = False) -> Curve:
        """The monotone cubic (PCHIP) or the polygon through points (n,), by rising argument."""
        steps = np.diff(arguments)
        secants = np.diff(values) / steps
        if linear or len(values) == 2:
            return cls.with_slopes(arguments, values, secants, secants)
        slopes = _monotone_slopes(steps, secants)
        return cls.with_slopes(arguments, values, slopes[:-1], slopes[1:])

    @classmethod
    def with_slopes(cls, arguments: Array, values: Array, first: Array, last: Array) -> Curve:
        """Hermite's cubics through points (n,), with these slopes (n − 1,) at each piece's ends."""
        steps = np.diff(arguments)
        secants = np.diff(values) / steps
        excess = (first + last - 2 * secants) / steps
        pieces = np.zeros((len(values) + 1, 4))
        pieces[:, 0] = [values[0], *values]
        pieces[1:-1, 1:] = np.transpose([first, (secants - first) / steps - excess, excess / steps])
        return cls(arguments, pieces)

    def __call__(self, u: Any) -> Array:
        """The values, in the shape of `u`."""
        piece = np.searchsorted(self._limits, u, side="right")
        return self._on(piece, np.clip(u, self.breaks[0], self.breaks[-1]))

    @cached_property
    def derivative(self) -> Curve:
        """The slope, piece by piece."""
        return Curve(self.breaks, np.pad(self.pieces[:, 1:] * [1, 2, 3], ((0, 0), (0, 1))))

    def enclose(self, low: Any, high: Any) -> tuple[Array, Array]:
        """The least and the greatest value on each interval; NaN where an end is NaN."""
        places, minima = self._extremes
        first, count = _span(places, *np.broadcast_arrays(low, high))
        level = np.frexp(np.maximum(count, 1))[1] - 1
        first = np.minimum(first, len(places) - 1)
        second = np.maximum(first + count - 2**level, 0)
        inner = np.minimum(minima[level, first], minima[level, second])
        inner = np.where(count[..., None] > 0, inner, np.inf)
        ends = self(low), self(high)
        return (
            np.minimum(np.minimum(*ends), inner[..., 0]),
            np.maximum(np.maximum(*ends), -inner[..., 1]),
        )

    def may_jump(self, low: Any, high: Any) -> Array:
        """Whether the curve is discontinuous somewhere on each closed interval."""
        return (_span(self.jumps, low, high)[1] > 0) | np.isnan(low) | np.isnan(high)

    def may_kink(self, low: Any, high: Any) -> Array:
        """Whether the curve or its slope is discontinuous somewhere on each closed interval."""
        return self.may_jump(low, high) | self.derivative.may_jump(low, high)

    @cached_property
    def jumps(self) -> Array:
        """The breaks at which the curve is discontinuous."""
        before = np.arange(len(self.breaks))
        terms = np.abs(self.pieces[:-1]) * (self.breaks - self._origins[:-1])[:, None] ** range(4)
        gaps = np.abs(self._on(before, self.breaks) - self.pieces[1:, 0])
        return self.breaks[gaps > ROUNDING * terms.sum(axis=1)]

    def _on(self, piece: Array, u: Array) -> Array:
        offset, value = u - self._origins[piece], self._columns[-1][piece]
        for column in self._columns[-2::-1]:
            value = value * offset + column[piece]
        return value

    @cached_property
    def _extremes(self) -> tuple[Array, Array]:
        """Every place where an extreme can lie, and a sparse table for range queries.

        Its entry [k, i] holds the least value, and the least negated one, of 2^k places from i on.
        """
        inner = np.arange(1, len(self.breaks))
        c, b, a = self.derivative.pieces[inner, :3].T
        with np.errstate(all="ignore"):
            half = -(b + np.copysign(np.sqrt(np.fmax(b * b - 4 * a * c, 0)), b)) / 2
            turns = np.nan_to_num(np.concatenate([half / a, c / half]))
        pieces = np.concatenate([[0, len(self.breaks)], np.tile(inner, 4)])
        starts, ends = np.tile(self.breaks[:-1], 2), np.tile(self.breaks[1:], 2)
        turns = np.minimum(starts + np.clip(turns, 0, ends - starts), ends)
        places = np.concatenate([self.breaks[[0, -1]], self.breaks[:-1], self.breaks[1:], turns])
        order = np.argsort(places)
        levels = [self._on(pieces, places)[order, None] * [1, -1]]
        while (reach := 2 ** (len(levels) - 1)) < len(places):
            ahead = np.minimum(np.arange(len(places)) + reach, len(places) - 1)
            levels.append(np.minimum(levels[-1], levels[-1][ahead]))
        return places[order], np.array(levels)


def _span(places: Array, low: Any, high: Any) -> tuple[Array, Array]:
    """The first of the sorted places in each closed interval, and their number."""
    first = np.searchsorted(places, low, side="left")
    return first, np.asarray(np.searchsorted(places, high, side="right") - first)


def _monotone_slopes(steps: Array, secants: Array) -> Array:
    """Fritsch and Butland's harmonic means inside, and limited three-point slopes at the ends."""
    left, right = 2 * steps[1:] + steps[:-1], steps[1:] + 2 * steps[:-1]
    with np.errstate(all="ignore"):
        means = (left + right) / (left / secants[:-1] + right / secants[1:])
    inner = np.where(np.sign(secants[:-1]) * np.sign(secants[1:]) > 0, means, 0)
    return np.array([_end_slope(steps, secants), *inner, _end_slope(steps[::-1], secants[::-1])])


def _end_slope(steps: Array, secants: Array) -> float:
    slope = secants[0] + steps[0] * (secants[0] - secants[1]) / (steps[0] + steps[1])
    return float(np.median([0, slope, 3 * secants[0]]))
