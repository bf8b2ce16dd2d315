"""Easier relatives of an equation, which turn into it as a parameter moves."""

from __future__ import annotations

from dataclasses import replace

from ..formulas.graph import ZERO, Node, apply, constant, ordered, rebuilt, substitute, variable
from ..problem.equation import Condition, Equation, Part

GRADIENT = ("p_x", "p_y", "p_z")
_FLAT = dict.fromkeys(GRADIENT, ZERO)
# A direction in which no sum or difference of the components vanishes.
_OBLIQUE = dict(zip(GRADIENT, (0.8, 0.6, 0.35), strict=True))


def with_scaled_data(equation: Equation, level: float, share: float) -> Equation:
    """The equation whose solution is the constant `level` at `share` 0, and its own at 1.

    The Dirichlet data shrink towards the level, and all that drives p away from it shrinks too.
    """

    def scaled(term: Node) -> Node:
        return term - substitute(term, {**_FLAT, "p": constant(level)}) * (1 - share)

    def value(side: Condition | Part) -> Node:
        return (side.value - level) * share + level if side.dirichlet else scaled(side.value)

    def condition(side: Condition) -> Condition:
        if side.parts:
            return Condition.of([replace(part, value=value(part)) for part in side.parts])
        return replace(side, value=value(side))

    return replace(
        equation,
        flux=tuple(map(scaled, equation.flux)),
        reaction=scaled(equation.reaction),
        source=equation.source * share,
        boundary={name: condition(side) for name, side in equation.boundary.items()},
    )


def with_linear_flux(equation: Equation, diffusivity: float, share: float = 1.0) -> Equation:
    """The equation with that `share` of its flux replaced by one of constant `diffusivity`."""
    pairs = zip(equation.flux, map(variable, GRADIENT), strict=False)
    return replace(
        equation, flux=tuple(a * (1 - share) + g * (share * diffusivity) for a, g in pairs)
    )


def with_rounded_powers(equation: Equation, slope: float) -> Equation:
    """The equation with its powers of the gradient made smooth where |∇p| is below `slope`."""
    small = {name: constant(slope * part) for name, part in _OBLIQUE.items()}
    new: dict[Node, Node] = {}
    for node in ordered([*equation.flux, equation.reaction]):
        new[node] = rebuilt(node, [new[each] for each in node.arguments])
        if (base := _singular_base(node)) is None:
            continue
        floor = apply("abs", substitute(base, small) - substitute(base, _FLAT))
        exponent = node.arguments[1] if node.operation == "pow" else constant(0.5)
        if node.operation == "div":
            new[node] = new[node.arguments[0]] / (new[base] + floor)
        elif exponent.is_constant and exponent.value > 0:  # so that 0 still gives 0
            new[node] = new[base] * (new[base] + floor) ** (exponent - 1)
        else:
            new[node] = (new[base] + floor) ** exponent
    return replace(
        equation, flux=tuple(map(new.__getitem__, equation.flux)), reaction=new[equation.reaction]
    )


def _singular_base(node: Node) -> Node | None:
    """The function of ∇p at whose zero this operation or its slope is infinite."""
    base = None
    if node.operation == "sqrt" or node.operation == "pow" and not (
        node.arguments[1].is_constant and node.arguments[1].value > 1
    ):
        base = node.arguments[0]
    elif node.operation == "div" and node.arguments[1].operation in (
        "sqrt",
        "pow",
        "abs",
        "square",
        "add",
    ):
        base = node.arguments[1]
    return base if base and not base.variables.isdisjoint(GRADIENT) else None
