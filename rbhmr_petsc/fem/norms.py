"""Physical norms of expansions, at a cost linear in the sizes of the two spaces."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .dense import ThinQR, product_norm
from .discretisation import Discretisation
from .expansion import Expansion
from .region import directions

_CONSTANT_LEVEL = 100  # roundings: solves and compressions each add a few


def h1_seminorm(space: Discretisation, p: Expansion) -> float:
    """|p|₁, accurate for the difference of two close expansions too."""
    return _norm(space, p, range(1, space.domain.channels))


def l2_norm(space: Discretisation, p: Expansion) -> float:
    """‖p‖ in L²(Ω)."""
    return _norm(space, p, range(1))


def term_products(space: Discretisation, p: Expansion) -> Array:
    """The H¹ inner products of an expansion's terms with each other; shape (r, r)."""
    factors = {i: _factors(space, p, i) for i in range(1, space.domain.channels)}
    products = sum(_products(space, i, j, factors) for i, j in space.metric if i)
    return (products + np.transpose(products)) / 2


def rounding_level(space: Discretisation, p: Expansion) -> float:
    """The H¹ seminorm of the rounding errors in p."""
    return space.norm.rounding_level(magnitude(p))


def is_constant(space: Discretisation, p: Expansion, seminorm: float) -> bool:
    """Whether p's seminorm is mere rounding, so that a relative error means nothing."""
    return seminorm <= _CONSTANT_LEVEL * rounding_level(space, p)


def magnitude(p: Expansion) -> float:
    """An upper bound on |p| at the nodes that shows how large the summed terms are."""
    return float(np.abs(p.x).max(axis=0) @ np.abs(p.y).max(axis=0))


def _norm(space: Discretisation, p: Expansion, channels: range) -> float:
    pairs = [(i, j) for i, j in space.metric if i in channels]
    factors = {i: _factors(space, p, i) for i in channels}
    if all(i == j and space.metric[i, j][0].shape[1] == 1 for i, j in pairs):
        for i in channels:
            for factor, weights in zip(factors[i], space.metric[i, i], strict=True):
                factor *= np.sqrt(np.abs(weights))
        return float(np.hypot.reduce([product_norm(*factors[i]) for i in channels]))
    short = int(space.shape[0] > space.shape[1])
    for i, pair in factors.items():  # orthogonal terms cannot cancel
        basis = ThinQR(pair[short])
        factors[i] = pair[1 - short] @ basis.r.T, basis.q()
    size = max(np.abs(long).max(initial=0.0) for long, _ in factors.values()) or 1.0
    for i, (long, orthonormal) in factors.items():
        factors[i] = (long / size, orthonormal) if short else (orthonormal, long / size)
    return float(size * np.sqrt(abs(sum(np.sum(_products(space, *ij, factors)) for ij in pairs))))


def _factors(space: Discretisation, p: Expansion, channel: int) -> tuple[Array, Array]:
    """A component of the state at the Gauss points, times the roots of their weights."""
    along, across = (
        each.at_points(factor, order)
        for each, factor, order in zip(
            (space.x, space.section), (p.x, p.y), directions(channel), strict=True
        )
    )
    along *= np.sqrt(space.x.weights)[:, None]
    across *= np.sqrt(space.section.weights)[:, None]
    return along, across


def _products(
    space: Discretisation, i: int, j: int, factors: dict[int, tuple[Array, Array]]
) -> Array:
    """∫ g_ij u_i u_j between the terms, with the mirror entry g_ji counted in."""
    (along, across), (other_along, other_across) = factors[i], factors[j]
    total = np.zeros((along.shape[1], other_along.shape[1]))
    for f, g in zip(*(factor.T for factor in space.metric[i, j]), strict=True):
        total += _weighted(along, f, other_along) * _weighted(across, g, other_across)
    return total if i == j else 2 * total


def _weighted(left: Array, weights: Array, right: Array) -> Array:
    """leftᵀ diag(weights) right. Constant weights leave a Gram matrix, which costs half."""
    if weights.min() == weights.max():
        return weights[0] * (left.T @ right)
    return (left.T * weights) @ right
