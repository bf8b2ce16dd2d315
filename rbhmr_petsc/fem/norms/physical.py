"""Physical norms of expansions, at a cost linear in the sizes of the two spaces."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...arrays import EPSILON, Array
from ...linalg.dense import ThinQR
from ..forms.discretisation import Discretisation
from ..forms.region import directions
from ..spaces.expansion import Expansion

if TYPE_CHECKING:
    from ...runtime.team import Team

_CONSTANT_LEVEL = 100  # roundings: solves and compressions each add a few


def h1_seminorm(discretisation: Discretisation, p: Expansion) -> float:
    """|p|₁, accurate for the difference of two close expansions too."""
    return _norm(discretisation, p, range(1, discretisation.domain.channels))


def l2_norm(discretisation: Discretisation, p: Expansion) -> float:
    """‖p‖ in L²(Ω)."""
    return _norm(discretisation, p, range(1))


def l2_deviation(discretisation: Discretisation, p: Expansion) -> float:
    """‖p − its mean‖ in L²(Ω)."""
    one = Expansion(np.ones((len(p.x), 1)), np.ones((len(p.y), 1)), p.spaces)
    first, second = (_factors(discretisation, each, 0) for each in (p, one))
    mean = _products(discretisation, 0, 0, first, second).sum() / discretisation.volume
    return l2_norm(discretisation, p - Expansion(mean * one.x, one.y, p.spaces))


def term_products(team: Team, discretisation: Discretisation, p: Expansion) -> Array:
    """The H¹ inner products (r, r) of the terms. The ranks share out the metric's entries."""
    pairs = [(i, j) for i, j in discretisation.metric if i][team.rank :: team.size]
    factors = {i: _factors(discretisation, p, i) for i in {i for pair in pairs for i in pair}}
    nothing = np.zeros((p.x.shape[1],) * 2)
    products = team.sum(
        sum((_products(discretisation, i, j, factors[i], factors[j]) for i, j in pairs), nothing)
    )
    return (products + products.T) / 2


def rounding_level(discretisation: Discretisation, p: Expansion) -> float:
    """The H¹ seminorm of the rounding errors in p."""
    return discretisation.norm.rounding_level(magnitude(p))


def is_rounding(discretisation: Discretisation, p: Expansion, seminorm: float) -> bool:
    """Whether so small a seminorm may be that of p's rounding errors."""
    return seminorm <= _CONSTANT_LEVEL * rounding_level(discretisation, p)


def is_constant(discretisation: Discretisation, p: Expansion, seminorm: float) -> bool:
    """Whether p varies by mere rounding, so that a relative error means nothing.

    In very thin cells the rounding of a large level can have more energy than a true variation.
    """
    if max(seminorm, magnitude(p)) ** 2 < np.finfo(float).tiny:  # a solve that has run down to 0
        return True
    least = np.sqrt(EPSILON * discretisation.volume) * magnitude(p) / _CONSTANT_LEVEL
    return is_rounding(discretisation, p, seminorm) and l2_deviation(discretisation, p) <= least


def magnitude(p: Expansion) -> float:
    """An upper bound on |p| at the nodes that shows how large the summed terms are."""
    return float(np.abs(p.x).max(axis=0) @ np.abs(p.y).max(axis=0))


def _norm(discretisation: Discretisation, p: Expansion, channels: range) -> float:
    pairs = [(i, j) for i, j in discretisation.metric if i in channels]
    factors = {i: _factors(discretisation, p, i) for i in channels}
    with np.errstate(over="ignore", invalid="ignore"):
        products = np.sum(
            [_products(discretisation, i, j, factors[i], factors[j]) for i, j in pairs], axis=0
        )
        square, terms = products.sum(), np.sqrt(np.abs(products.diagonal())).sum()
        # Products of terms serve while their sum keeps half its digits, and does not underflow.
        if max(terms**2 * np.sqrt(EPSILON), np.finfo(float).tiny / EPSILON) < square < np.inf:
            return float(np.sqrt(square))
    short = int(discretisation.shape[0] > discretisation.shape[1])
    for i, pair in factors.items():  # orthogonal terms cannot cancel
        basis = ThinQR(pair[short])
        factors[i] = pair[1 - short] @ basis.r.T, basis.q()
    size = max(np.abs(long).max(initial=0.0) for long, _ in factors.values()) or 1.0
    for i, (long, orthonormal) in factors.items():
        factors[i] = (long / size, orthonormal) if short else (orthonormal, long / size)
    return float(
        size
        * np.sqrt(
            abs(
                sum(
                    np.sum(_products(discretisation, i, j, factors[i], factors[j]))
                    for i, j in pairs
                )
            )
        )
    )


def _factors(discretisation: Discretisation, p: Expansion, channel: int) -> tuple[Array, Array]:
    """A component of the state at the Gauss points, times the roots of their weights."""
    along, across = (
        each.at_points(factor, order)
        for each, factor, order in zip(
            (discretisation.x, discretisation.section), (p.x, p.y), directions(channel), strict=True
        )
    )
    along *= np.sqrt(discretisation.x.weights)[:, None]
    across *= np.sqrt(discretisation.section.weights)[:, None]
    return along, across


def _products(
    discretisation: Discretisation, i: int, j: int, *factors: tuple[Array, Array]
) -> Array:
    """∫ g_ij u_i u_j between the terms, with the mirror entry g_ji counted in."""
    (along, across), (other_along, other_across) = factors
    total = np.zeros((along.shape[1], other_along.shape[1]))
    for f, g in zip(*(factor.T for factor in discretisation.metric[i, j]), strict=True):
        total += _weighted(along, f, other_along) * _weighted(across, g, other_across)
    return total if i == j else 2 * total


def _weighted(left: Array, weights: Array, right: Array) -> Array:
    """leftᵀ diag(weights) right. Constant weights leave a Gram matrix, which costs half."""
    if weights.min() == weights.max():
        return weights[0] * (left.T @ right)
    return (left.T * weights) @ right
