"""The domain between its walls, as the image of the reference domain.

The reference coordinates are x, η and in 3D ζ. Every cross-section lies in the unit interval or
the unit square of (η, ζ), and the walls stretch that to its size at each x.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ..formulas.derivatives import derivative
from ..formulas.graph import ONE, ZERO, Node, apply, substitute, variable

AXES = ("x", "y", "z")
REFERENCE_AXES = ("x", "eta", "zeta")


@dataclass(frozen=True)
class ZWalls:
    """z₀(x, y) and z₁(x, y), each with its slopes by x and by y."""

    lower: Node
    upper: Node
    lower_slopes: tuple[Node, Node]
    upper_slopes: tuple[Node, Node]

    @classmethod
    def between(cls, lower: Node, upper: Node) -> ZWalls:
        """The walls with these formulas in x and y."""
        first, second = ((derivative(w, "x"), derivative(w, "y")) for w in (lower, upper))
        return cls(lower, upper, first, second)


@dataclass(frozen=True)
class Geometry:
    """y = (1 − η) y₀(x) + η y₁(x), and in 3D z = (1 − ζ) z₀(x, y) + ζ z₁(x, y).

    `lower`, `upper` and their slopes are formulas in x. `axisymmetric` names the axis, "x" or
    "y", of a body of revolution. All derived formulas are in the reference coordinates.
    """

    x0: float
    x1: float
    lower: Node
    upper: Node
    lower_slope: Node
    upper_slope: Node
    z_walls: ZWalls | None = None
    axisymmetric: str | None = None

    @classmethod
    def between(
        cls,
        x0: float,
        x1: float,
        lower: Node,
        upper: Node,
        z_walls: ZWalls | None = None,
        axisymmetric: str | None = None,
    ) -> Geometry:
        """The domain between the walls y₀(x) and y₁(x)."""
        slopes = derivative(lower, "x"), derivative(upper, "x")
        return cls(x0, x1, lower, upper, *slopes, z_walls, axisymmetric)

    @property
    def dimension(self) -> int:
        """2 or 3."""
        return 2 if self.z_walls is None else 3

    @property
    def is_straight(self) -> bool:
        """Whether no wall varies."""
        z_walls = () if self.z_walls is None else (self.z_walls.lower, self.z_walls.upper)
        return all(wall.is_constant for wall in (self.lower, self.upper, *z_walls))

    @property
    def width(self) -> Node:
        """∂y/∂η, a formula in x."""
        return self.upper - self.lower

    @property
    def y(self) -> Node:
        """y as a formula in x and eta."""
        return _blend(self.lower, self.upper, "eta")

    @property
    def shear(self) -> Node:
        """∂y/∂x at fixed η, a formula in x and eta."""
        return _blend(self.lower_slope, self.upper_slope, "eta")

    @cached_property
    def height(self) -> Node:
        """∂z/∂ζ, a formula in x and eta; 1 in 2D."""
        walls = self.z_walls
        return ONE if walls is None else substitute(walls.upper - walls.lower, {"y": self.y})

    @cached_property
    def coordinates(self) -> dict[str, Node]:
        """x, y and in 3D z, by name."""
        found = {"x": variable("x"), "y": self.y}
        if self.z_walls is not None:
            found["z"] = self._across_z(self.z_walls.lower, self.z_walls.upper)
        return found

    @cached_property
    def volume(self) -> Node:
        """The physical volume of a unit of reference volume."""
        return self.width * self.height * self._circumference

    def gradient(self, reference: Sequence[Node]) -> list[Node]:
        """The physical gradient, from the derivatives by the reference coordinates."""
        by_y = reference[1] / self.width
        by_x = reference[0] - self.shear * by_y
        if self.z_walls is None:
            return [by_x, by_y]
        by_z = reference[2] / self.height
        return [by_x - self._tilts[0] * by_z, by_y - self._tilts[1] * by_z, by_z]

    def reference_flux(self, flux: Sequence[Node]) -> list[Node]:
        """The Piola transform: the F with Σ F_i ∂v/∂(reference axis i) = volume · flux·∇v."""
        along, across = self.width * flux[0], flux[1] - self.shear * flux[0]
        if self.z_walls is None:
            return [self._circumference * along, self._circumference * across]
        upward = flux[2] - self._tilts[0] * flux[0] - self._tilts[1] * flux[1]
        return [self.height * along, self.height * across, self.width * upward]

    def surface(self, normal: Sequence[Node]) -> Node:
        """The physical area of a unit of reference area with this unit normal (Nanson)."""
        if all(each is ZERO for each in normal[1:]):
            return self.volume
        units = [[ONE if i == k else ZERO for i in range(len(normal))] for k in range(len(normal))]
        parts = (dot(self.reference_flux(unit), normal) for unit in units)
        return apply("sqrt", sum((each * each for each in parts), ZERO))

    @cached_property
    def _circumference(self) -> Node:
        if self.axisymmetric is None:
            return ONE
        return self.coordinates["y" if self.axisymmetric == "x" else "x"] * (2 * math.pi)

    @cached_property
    def _tilts(self) -> list[Node]:
        """∂z/∂x and ∂z/∂y at fixed ζ."""
        assert self.z_walls is not None
        return list(map(self._across_z, self.z_walls.lower_slopes, self.z_walls.upper_slopes))

    def _across_z(self, bottom: Node, top: Node) -> Node:
        return substitute(_blend(bottom, top, "zeta"), {"y": self.y})


def dot(first: Sequence[Node], second: Sequence[Node]) -> Node:
    """The scalar product of two vectors of formulas."""
    return sum((a * b for a, b in zip(first, second, strict=True)), ZERO)


def _blend(bottom: Node, top: Node, name: str) -> Node:
    share = variable(name)
    return bottom if bottom is top else (ONE - share) * bottom + share * top
