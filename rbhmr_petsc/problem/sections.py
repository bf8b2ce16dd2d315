"""The cross-sections of 3D problems, each within the unit square of (η, ζ).

This module needs NumPy alone, so that stored results can describe their sections.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.polynomial import polynomial

from ..arrays import Array

WALL = "wall"
EDGES = np.array([[0, 1], [1, 2], [0, 2]])  # of a triangle, by its corners


@dataclass(frozen=True)
class Box:
    """The whole unit square. Its mesh has a cell count for y and one for z."""

    kind: ClassVar[str] = "box"
    sides: ClassVar[tuple[str, ...]] = ("front", "back", "bottom", "top")


@dataclass(frozen=True, eq=False)
class Triangulation:
    """A section made of triangles, the *patches*, which every mesh of it subdivides.

    A patch with corners v_i is the image of the barycentric coordinates λ under
    Σ λ_i v_i + Σ λ_a λ_b ψ_ab(λ_b − λ_a), where (a, b) runs through `EDGES`. The polynomial ψ_ab
    is the *bulge* of an edge, and zero for a straight one.

    `points` is (vertices, 2), and `triangles` (patches, 3), with increasing rows. `bulges` is
    (patches, 3, powers, 2), with no powers where all edges are straight. `groups` gives each side
    its edges, as (edges, 2) vertex numbers. `bounds` is ((y₀, y₁), (z₀, z₁)), the box that the
    section filled where it was drawn.
    """

    kind: str
    points: Array
    triangles: Array
    bulges: Array
    groups: Mapping[str, Array]
    bounds: tuple[tuple[float, float], tuple[float, float]] = ((0.0, 1.0), (0.0, 1.0))

    @property
    def sides(self) -> tuple[str, ...]:
        """The names of the parts of its boundary."""
        return tuple(self.groups)

    @property
    def is_curved(self) -> Array:
        """For each patch, whether one of its edges bulges."""
        return np.any(self.bulges, axis=(1, 2, 3))

    def splits(self, n: int) -> int:
        """The parts into which the mesh `NXxN` splits each edge of a patch."""
        return (n + 1) // 2 if self.kind == "disc" else n

    def cells(self, n: int) -> int:
        """The number of triangles in the mesh `NXxN`."""
        return len(self.triangles) * self.splits(n) ** 2

    def mapped(self, patches: Array, local: Array) -> tuple[Array, Array]:
        """Positions (..., 2) and Jacobians (..., 2, 2) at the points `local` = (λ₁, λ₂).

        `patches` has the shape of `local` without its last axis, or broadcasts to it.
        """
        shares = np.concatenate([1 - local.sum(axis=-1, keepdims=True), local], axis=-1)
        corners = self.points[self.triangles[patches]]
        position = (shares[..., None] * corners).sum(axis=-2)
        slopes = corners + np.zeros_like(position)[..., None, :]  # by each λ_i
        for edge, (a, b) in enumerate(EDGES):
            if not self.bulges[:, edge].any():
                continue
            first, second = shares[..., a, None], shares[..., b, None]
            powers = np.moveaxis(self.bulges[patches, edge], -2, 0)
            bulge = polynomial.polyval(second - first, powers, tensor=False)
            change = polynomial.polyval(second - first, polynomial.polyder(powers), tensor=False)
            position = position + first * second * bulge
            slopes[..., a, :] += second * (bulge - first * change)
            slopes[..., b, :] += first * (bulge + second * change)
        return position, np.swapaxes(slopes[..., 1:, :] - slopes[..., :1, :], -1, -2)


Section = Box | Triangulation


def disc(degree: int = 12) -> Triangulation:
    """The disc that fills the unit square, as six sectors.

    Their bulges have this `degree`. From the default on, the arcs are exact to rounding.
    """
    ends = np.array([[1, 2], [2, 3], [3, 4], [4, 5], [5, 6], [1, 6]])
    angles = np.pi / 3 * np.array([[0, 1], [1, 2], [2, 3], [3, 4], [4, 5], [6, 5]])
    shares = (1 - np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1))) / 2
    points = np.vstack([[0.5, 0.5], _on_circle(np.pi / 3 * np.arange(6))])
    arcs = _on_circle(angles[:, :1] + shares * np.diff(angles))
    bulges = np.zeros((6, 3, len(shares), 2))
    bulges[:, 1] = bulges_through(points[ends], arcs, shares)
    triangles = np.column_stack([np.zeros(6, int), ends])
    return Triangulation("disc", points, triangles, bulges, {WALL: ends})


def bulges_through(ends: Array, inner: Array, shares: Array) -> Array:
    """The bulges (edges, k, 2) that take edges through the points `inner`, (edges, k, 2).

    `ends` is (edges, 2, 2), and `shares` (k,) says how far along its edge each point is.
    """
    along = shares[:, None]
    gaps = inner - (1 - along) * ends[:, :1] - along * ends[:, 1:]
    powers = polynomial.polyvander(2 * shares - 1, len(shares) - 1)
    return np.linalg.solve(powers[None], gaps / (along * (1 - along)))


def _on_circle(angles: Array) -> Array:
    return 0.5 + 0.5 * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
