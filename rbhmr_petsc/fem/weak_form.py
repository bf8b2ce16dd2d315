"""The equation on the strip x₀ < x < x₁, 0 < η < 1, as the integrands of its weak form.

With the state u = (p, ∂p/∂x, ∂p/∂η) and the same triple v of a test function,

    ⟨F(p), v⟩ = ∫ Σ_i F_i(x, η, u) v_i − ∫ S v_0 + Σ_sides ∫ G(x, η, p) v_0.

The three F_i are the *channels*. The transverse, reduced and Q1 systems all evaluate them.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..arrays import Array
from ..formulas.derivatives import derivative
from ..formulas.graph import ONE, ZERO, Node, apply, ordered, substitute, variable
from ..formulas.program import Program
from ..formulas.separation import separated
from ..problem.equation import Equation

STATE = ("u0", "u1", "u2")
Entry = tuple[int, int]


class Integrands:
    """The formulas of a family that are not identically zero, evaluated together."""

    def __init__(self, formulas: dict[Any, Node], derivatives: bool = False) -> None:
        self.formulas = {key: node for key, node in formulas.items() if node is not ZERO}
        self._program = Program(list(self.formulas.values()))
        self._derivatives = derivatives

    def __call__(
        self, x: Any, eta: Any, state: Iterable[Any] = (), **more: Any
    ) -> dict[Any, Array]:
        """Values by key, as read-only arrays of the shape to which the inputs broadcast."""
        inputs = {"x": x, "eta": eta, **dict(zip(STATE, state, strict=False)), **more}
        shape = np.broadcast(*inputs.values()).shape
        values = self._program(inputs)
        if self._derivatives and any(np.isnan(value).any() for value in values):
            values = self._program(inputs, zero_absorbs=True)
        return {
            key: value if value.shape == shape else np.broadcast_to(value, shape)
            for key, value in zip(self.formulas, values, strict=True)
        }


class WeakForm:
    """The integrands of one equation.

    operator     F_i by i, without the source
    source       S, under the key 0
    residual     F_i by i, with F_0 − S in place of F_0
    source_terms pairs of formulas with S = Σ f(x) g(η), if it has that form; else none
    checked      `residual` without the `source_terms`, and under "ellipticity" the least
                 eigenvalue of sym ∂a/∂∇p
    jacobian     ∂F_i/∂u_j by (i, j)
    poles        the denominators that depend on p
    sides        for each side with a nonzero flux condition, G under 0 and ∂G/∂p under 1
    """

    def __init__(self, equation: Equation) -> None:
        self.equation = equation
        geometry = equation.geometry
        p, along, across = map(variable, STATE)
        p_y = across / geometry.width
        self._to_strip = {"y": geometry.y, "p": p, "p_x": along - geometry.shear * p_y, "p_y": p_y}
        a_x, a_y = map(self.mapped, equation.flux)
        source = geometry.width * self.mapped(equation.source)
        channels = {
            0: geometry.width * self.mapped(equation.reaction),
            1: geometry.width * a_x,
            2: a_y - geometry.shear * a_x,
        }
        residual = {**channels, 0: channels[0] - source}
        self.operator = Integrands(channels)
        self.source = Integrands({0: source})
        self.residual = Integrands(residual)
        self.ellipticity = self.mapped(_ellipticity(equation))
        self.source_terms = separated(source, "x", "eta") or []
        rest = channels if self.source_terms else residual
        self.checked = Integrands({**rest, "ellipticity": self.ellipticity})
        self.jacobian = Integrands(
            {(i, j): derivative(channels[i], STATE[j]) for i in range(3) for j in range(3)},
            derivatives=True,
        )
        self.poles = Integrands(dict(enumerate(_denominators(channels.values()))))
        self.sides: dict[str, Integrands] = {}
        for side, condition in equation.boundary.items():
            if not condition.dirichlet and condition.value is not ZERO:
                outflow = -self.mapped(condition.value) * self._arc_length(side)
                self.sides[side] = Integrands({0: outflow, 1: derivative(outflow, STATE[0])})

    def mapped(self, formula: Node) -> Node:
        """A formula in x, y, p, p_x and p_y, rewritten in x, eta and the state."""
        return substitute(formula, self._to_strip)

    def _arc_length(self, side: str) -> Node:
        geometry = self.equation.geometry
        if side in ("left", "right"):
            return geometry.width
        slope = geometry.lower_slope if side == "bottom" else geometry.upper_slope
        return apply("sqrt", ONE + slope * slope)


def _denominators(formulas: Iterable[Node]) -> list[Node]:
    """Those that depend on p but not on ∇p. Under a `where`, a zero may be guarded against."""
    nodes = ordered(formulas)
    guarded = set(ordered([node for node in nodes if node.operation == "where"]))
    below = [node.arguments[1] for node in nodes if node.operation == "div" and node not in guarded]
    return [node for node in below if node.variables & set(STATE) == {STATE[0]}]


def _ellipticity(equation: Equation) -> Node:
    (xx, xy), (yx, yy) = ([derivative(a, by) for by in ("p_x", "p_y")] for a in equation.flux)
    mixed = (xy + yx) * 0.5
    if mixed is ZERO:
        return xx if xx is yy else apply("min", xx, yy)
    # As determinant over the larger eigenvalue, which does not cancel under anisotropy.
    larger = (xx + yy) * 0.5 + apply("sqrt", ((xx - yy) * 0.5) ** 2 + mixed**2)
    return apply("where", apply("lt", 0, larger), (xx * yy - mixed**2) / larger, larger)
