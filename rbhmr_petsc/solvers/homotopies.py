"""Easier relatives of an equation, which turn into it as a parameter moves."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from ..fem.forms.laws.samples import FLAT, GRADIENT, OBLIQUE
from ..formulas.graph import Node, apply, constant, ordered, rebuilt, substitute, variable
from ..problem.equation import Condition, Equation, Part

_MAGNITUDES = ("sqrt", "pow", "abs", "square", "add")  # the operations that end a norm of ∇p
_CUSP_EXPONENT = 0.5  # up to this e, Newton's method for |p|^e = 0 does not converge


def with_scaled_data(equation: Equation, level: float, share: float) -> Equation:
    """The equation whose solution is the constant `level` at `share` 0, and its own at 1.

    The Dirichlet data shrink towards the level, and all that drives p away from it shrinks too.
    """

    def scaled(term: Node) -> Node:
        return term - substitute(term, {**FLAT, "p": constant(level)}) * (1 - share)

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
    small = {name: constant(slope * part) for name, part in OBLIQUE.items()}
    new: dict[Node, Node] = {}
    for node in ordered(_terms(equation)):
        new[node] = rebuilt(node, [new[each] for each in node.arguments])
        if (base := _singular_base(node)) is None:
            continue
        floor = apply("abs", substitute(base, small) - substitute(base, FLAT))
        exponent = node.arguments[1] if node.operation == "pow" else constant(0.5)
        if node.operation == "div":
            new[node] = new[node.arguments[0]] / (new[base] + floor)
        elif exponent.is_constant and exponent.value > 0:  # so that 0 still gives 0
            new[node] = new[base] * (new[base] + floor) ** (exponent - 1)
        else:
            new[node] = (new[base] + floor) ** exponent
    return _with_terms(equation, new)


def cusp_bases(equation: Equation) -> list[Node]:
    """The functions of p at whose zero a power in the equation has a cusp."""
    return [node.arguments[0] for node in ordered(_terms(equation)) if _is_cusp(node)]


def with_rounded_cusps(equation: Equation, floors: Mapping[Node, float]) -> Equation:
    """The equation whose cusps have a finite slope, where their bases are below these `floors`.

    For a soil, that acts like an air-entry pressure.
    """
    new: dict[Node, Node] = {}
    for node in ordered(_terms(equation)):
        new[node] = rebuilt(node, [new[each] for each in node.arguments])
        if _is_cusp(node):
            base, exponent = node.arguments
            new[node] = new[base] * (new[base] + floors[base]) ** (exponent - 1)
    return _with_terms(equation, new)


def _terms(equation: Equation) -> list[Node]:
    return [*equation.flux, equation.reaction]


def _with_terms(equation: Equation, new: Mapping[Node, Node]) -> Equation:
    flux = tuple(new[each] for each in equation.flux)
    return replace(equation, flux=flux, reaction=new[equation.reaction])


def _is_cusp(node: Node) -> bool:
    if node.operation != "pow" or not node.arguments[1].is_constant:
        return False
    names, exponent = node.arguments[0].variables, node.arguments[1].value
    return "p" in names and names.isdisjoint(GRADIENT) and 0 < exponent <= _CUSP_EXPONENT


def _singular_base(node: Node) -> Node | None:
    """The function of ∇p at whose zero this operation or its slope is infinite."""
    base = None
    if node.operation == "pow":
        exponent = node.arguments[1]
        base = None if exponent.is_constant and exponent.value > 1 else node.arguments[0]
    elif node.operation == "sqrt":
        base = node.arguments[0]
    elif node.operation == "div" and node.arguments[1].operation in _MAGNITUDES:
        base = node.arguments[1]
    return base if base and not base.variables.isdisjoint(GRADIENT) else None
