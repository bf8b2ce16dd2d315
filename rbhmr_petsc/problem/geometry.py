"""The domain between two walls, and its map from the strip x₀ < x < x₁, 0 < η < 1."""

from __future__ import annotations

from dataclasses import dataclass

from ..arrays import Array
from ..formulas.derivatives import derivative
from ..formulas.graph import ONE, Node, variable
from ..formulas.program import evaluate


@dataclass(frozen=True)
class Geometry:
    """y = (1 − η) y₀(x) + η y₁(x). The walls and their slopes are formulas in x."""

    x0: float
    x1: float
    lower: Node
    upper: Node
    lower_slope: Node
    upper_slope: Node

    @classmethod
    def between(cls, x0: float, x1: float, lower: Node, upper: Node) -> Geometry:
        """The domain between the walls y₀(x) and y₁(x)."""
        return cls(x0, x1, lower, upper, derivative(lower, "x"), derivative(upper, "x"))

    @property
    def width(self) -> Node:
        """∂y/∂η, a formula in x."""
        return self.upper - self.lower

    @property
    def y(self) -> Node:
        """y as a formula in x and eta."""
        return _blend(self.lower, self.upper)

    @property
    def shear(self) -> Node:
        """∂y/∂x at fixed η, a formula in x and eta."""
        return _blend(self.lower_slope, self.upper_slope)

    def physical_gradient(self, x: Array, eta: Array, p_x: Array, p_eta: Array) -> list[Array]:
        """[∂p/∂x, ∂p/∂y] from the derivatives on the strip."""
        p_y = p_eta / evaluate(self.width, x=x)
        return [p_x - evaluate(self.shear, x=x, eta=eta) * p_y, p_y]


def _blend(bottom: Node, top: Node) -> Node:
    eta = variable("eta")
    return bottom if bottom is top else (ONE - eta) * bottom + eta * top
