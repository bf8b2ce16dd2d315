"""Physical norms of expansions, at a cost linear in NX + NY."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..formulas.program import evaluate
from .dense import product_norm
from .discretisation import Discretisation
from .expansion import Expansion


def h1_seminorm(space: Discretisation, p: Expansion) -> float:
    """|p|₁, accurate for the difference of two close expansions too."""
    return math.hypot(*(product_norm(*part) for part in _gradient_factors(space, p)))


def l2_norm(space: Discretisation, p: Expansion) -> float:
    """‖p‖ in L²(Ω)."""
    root = np.sqrt(space.width * space.x.weight * space.y.weight)[:, None]
    return product_norm(root * space.x.values(p.x), space.y.values(p.y))


def term_products(space: Discretisation, p: Expansion) -> Array:
    """The H¹ inner products of an expansion's terms with each other; shape (r, r)."""
    terms = p.x.shape[1]
    products = np.zeros((terms, terms))
    for along, across in _gradient_factors(space, p) if terms else ():
        pieces = along.shape[1] // terms
        gram = (along.T @ along) * (across.T @ across)
        products += gram.reshape(pieces, terms, pieces, terms).sum(axis=(0, 2))
    return products


def rounding_level(space: Discretisation, largest: float) -> float:
    """The H¹ seminorm of rounding errors in nodal values of size `largest`."""
    _, along, across = space.norm_weights
    roughness = (along / space.x.step**2 + across / space.y.step**2) * space.x.length
    return float(np.finfo(float).eps * largest * np.sqrt(roughness))


def is_constant(space: Discretisation, p: Expansion, size: float) -> bool:
    """Whether p's seminorm `size` is mere rounding, so that a relative error means nothing."""
    return size <= 100 * rounding_level(space, magnitude(p))


def magnitude(p: Expansion) -> float:
    """An upper bound on |p| that shows how large the summed terms are."""
    return float(np.abs(p.x).max(axis=0) @ np.abs(p.y).max(axis=0))


def _gradient_factors(space: Discretisation, p: Expansion) -> list[tuple[Array, Array]]:
    """∂p/∂x and ∂p/∂y at the Gauss points, times the root of the weight, as along @ across.T."""
    x, y, geometry = space.x, space.y, space.geometry
    root = np.sqrt(space.width * x.weight * y.weight)[:, None]
    along, across = x.values(p.x) * (root / space.width[:, None]), y.slopes(p.y)
    # Slopes are constant in a cell, so one Gauss point stands for both.
    p_y = (along, np.sqrt(2) * across[::2])
    p_x = [(root * x.slopes(p.x), y.values(p.y))]
    for wall, share in ((geometry.lower_slope, 1 - y.points), (geometry.upper_slope, y.points)):
        slope = evaluate(wall, x=x.points)
        if slope.any():
            p_x.append((-slope[:, None] * along, share[:, None] * across))
    return [(np.hstack([a for a, _ in p_x]), np.hstack([b for _, b in p_x])), p_y]
