"""The best cuts of a cell whose solution is singular at its start.

The model is a derivative x^(order − 1/2) on (0, 1): the error of a cell that begins at 0 goes as
its width^order. A pole just outside the cell acts much like such a singularity of higher order.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from ...arrays import Array

MOST_PIECES = 8  # of a cell in one round; forecasts hold no further
# Of a piece's end to its start. With more, a layer that the model takes for a point is missed.
_RATIOS = np.array([2, 2.5, 3, 4, 5, 6, 8, 10])
_STEPS = 4  # tabulated orders per unit, which avoid those at which the model is a polynomial
_POINTS = 20  # of a Gauss rule: six digits on a piece of the largest ratio


def singular_order(decay: Array, degree: int) -> Array:
    """The order at which the model's Legendre terms near `degree` fall by `decay` each."""
    plain = decay * np.sqrt(degree / (degree + 1))
    return (degree + 0.5) * (1 - plain) / (1 + plain) - 0.5


def graded(order: float, degree: int) -> tuple[Array, list[Array]]:
    """For 1, 2, … pieces: the shares (MOST_PIECES,) of the energy left, and the cuts."""
    return _graded(int(np.clip(order * _STEPS, 0, degree * _STEPS - 1)), degree)


@cache
def _graded(step: int, degree: int) -> tuple[Array, list[Array]]:
    """What lies inside the outermost piece is the same problem again, with one piece less."""
    order, shares, cuts = (step + 0.5) / _STEPS, [1.0], [np.zeros(0)]
    outer = _outer_shares(order, degree)
    while len(shares) < MOST_PIECES:
        totals = outer + _RATIOS ** (-2 * order) * shares[-1]
        shares.append(totals.min())
        cuts.append(np.append(cuts[-1], 1.0) / _RATIOS[totals.argmin()])
    return np.array(shares), cuts


def _outer_shares(order: float, degree: int) -> Array:
    """The squared error on (1/ratio, 1) for each ratio, over that on (0, 1)."""
    power, terms = order - 0.5, np.arange(degree)
    whole = np.prod((power - terms) / (power + terms + 1)) ** 2 / (2 * order)  # Müntz's formula
    (points, weights, basis), halves = _gauss_rule(degree), (1 - 1 / _RATIOS) / 2
    values = np.sqrt(weights)[:, None] * (1 - np.outer(1 - points, halves)) ** power
    return halves * np.sum((values - basis @ (basis.T @ values)) ** 2, axis=0) / whole


@cache
def _gauss_rule(degree: int) -> tuple[Array, Array, Array]:
    """Points and weights on (−1, 1), and orthonormal columns for the polynomials below `degree`."""
    points, weights = legendre.leggauss(_POINTS)
    polynomials = np.sqrt(weights)[:, None] * legendre.legvander(points, degree - 1)
    return points, weights, np.linalg.qr(polynomials)[0]
