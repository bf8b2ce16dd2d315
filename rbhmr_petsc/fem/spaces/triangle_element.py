"""Lagrange elements on the triangle with corners (0, 0), (1, 0) and (0, 1)."""

from __future__ import annotations

from functools import cache

import numpy as np

from ...arrays import Array
from ...problem.sections import EDGES
from .element import element_of

CORNERS = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])  # of the reference triangle


@cache
def lattice(degree: int) -> Array:
    """The evenly spaced nodes, as barycentric coordinates times the degree; shape (n, 3).

    The corners come first, then the inner nodes of each of `EDGES`, and then the rest.
    """
    units, steps = np.eye(3, dtype=int), range(1, degree)
    on_edges = [(degree - k) * units[a] + k * units[b] for a, b in EDGES for k in steps]
    inside = [(degree - i - j, i, j) for i in steps for j in range(1, degree - i)]
    return np.array([*degree * units, *on_edges, *inside])


def edge_nodes(degree: int) -> Array:
    """The nodes along each of `EDGES`, from end to end; shape (3, degree + 1)."""
    inner = 3 + np.arange(3 * (degree - 1)).reshape(3, degree - 1)
    return np.hstack([EDGES[:, :1], inner, EDGES[:, 1:]])


def subtriangles(degree: int) -> Array:
    """The degree² anticlockwise triangles between the nodes; shape (degree², 3)."""
    nodes = lattice(degree)
    number = np.zeros((degree + 1, degree + 1), int)
    number[nodes[:, 1], nodes[:, 2]] = np.arange(len(nodes))
    i, j = np.nonzero(np.add.outer(range(degree), range(degree)) < degree)
    upright = np.stack([number[i, j], number[i + 1, j], number[i, j + 1]], axis=1)
    i, j = i[i + j < degree - 1], j[i + j < degree - 1]
    inverted = np.stack([number[i + 1, j], number[i + 1, j + 1], number[i, j + 1]], axis=1)
    return np.vstack([upright, inverted])


def barycentric(local: Array) -> Array:
    """Points (..., 2) as (λ₀, λ₁, λ₂)."""
    return np.concatenate([1 - local.sum(axis=-1, keepdims=True), local], axis=-1)


def shapes_at(degree: int, local: Array) -> Array:
    """The shape functions and their two derivatives at points (k, 2); shape (3, k, n).

    Each function is a product of three polynomials, one in each λ_i (Silvester's form).
    """
    scaled = degree * barycentric(local)
    values, slopes = [np.ones_like(scaled)], [np.zeros_like(scaled)]
    for k in range(degree):
        slopes.append((slopes[k] * (scaled - k) + values[k] * degree) / (k + 1))
        values.append(values[k] * (scaled - k) / (k + 1))
    (a, b, c), (da, db, dc) = (
        [np.array(table)[powers, :, i].T for i, powers in enumerate(lattice(degree).T)]
        for table in (values, slopes)
    )
    return np.array([a * b * c, (a * db - da * b) * c, (a * dc - da * c) * b])


@cache
def gauss_rule(degree: int) -> Array:
    """Rows (λ₁, λ₂, weight) that integrate the mass matrix. All weights are positive."""
    from skfem.quadrature import get_quadrature_tri

    return np.vstack(get_quadrature_tri(2 * degree)).T


def collapsed_rule(degree: int) -> Array:
    """The same from the square's Gauss rule, by Duffy's map, which needs NumPy alone."""
    line = element_of(degree)
    first, second = np.meshgrid(line.points, line.points, indexing="ij")
    weights = np.outer(line.weights, line.weights) * (1 - first)
    return np.column_stack([first.ravel(), (second * (1 - first)).ravel(), weights.ravel()])
