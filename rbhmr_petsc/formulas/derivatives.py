"""Derivatives of formulas: SymPy differentiates each operation, the chain rule joins them.

Handing SymPy a whole formula would expand its shared parts, at a cost that can be exponential.
"""

from __future__ import annotations

from functools import cache, reduce
from typing import Any

from .graph import COMPARISONS, ZERO, Node, apply, constant, ordered, substitute, table, variable

_SLOTS = ("first", "second")


def derivative(root: Node, name: str) -> Node:
    """The partial derivative by a variable. Comparisons and data count as piecewise constant."""
    slopes: dict[Node, Node] = {}
    for node in ordered([root]):
        if name not in node.variables or node.operation in (*COMPARISONS, "data"):
            slopes[node] = ZERO
        elif node.operation == "variable":
            slopes[node] = constant(1)
        else:
            slopes[node] = _chain_rule(node, [slopes[argument] for argument in node.arguments])
    return slopes[root]


def _chain_rule(node: Node, slopes: list[Node]) -> Node:
    first, last = node.arguments[0], node.arguments[-1]
    if node.operation == "where":
        return apply("where", first, *slopes[1:])
    if node.operation == "table":
        return _scaled(slopes[0], table(node.value.derivative, first))
    if node.operation == "abs":
        return apply("where", apply("lt", first, 0), -slopes[0], slopes[0])
    if node.operation == "min":
        return apply("where", apply("le", first, last), *slopes)
    if node.operation == "max":
        return apply("where", apply("le", last, first), *slopes)
    slots = dict(zip(_SLOTS, node.arguments, strict=False))
    total = ZERO
    for partial, slope in zip(_partials(node.operation), slopes, strict=False):
        if slope is not ZERO:
            total = total + _scaled(slope, substitute(partial, slots))
    return total


def _scaled(slope: Node, factor: Node) -> Node:
    """factor · slope. A flat branch stays flat where the factor is infinite, as in √max(u, 0)."""
    if slope.operation == "where" and ZERO in slope.arguments[1:]:
        condition, *branches = slope.arguments
        return apply("where", condition, *(factor * branch for branch in branches))
    return factor * slope


@cache
def _partials(operation: str) -> tuple[Node, ...]:
    import sympy

    first, second = sympy.symbols(_SLOTS)
    algebraic = {
        "add": first + second, "sub": first - second, "mul": first * second,
        "div": first / second, "pow": first**second, "neg": -first, "square": first**2,
    }  # fmt: skip
    formula = algebraic[operation] if operation in algebraic else getattr(sympy, operation)(first)
    partials = [formula.diff(slot) for slot in (first, second)]
    if operation == "pow":  # b a^b / a is undefined at a = 0; b a^(b-1) is not
        partials[0] = sympy.powsimp(partials[0])
    return tuple(_from_sympy(partial) for partial in partials)


def _from_sympy(formula: Any) -> Node:
    if formula.is_number:
        return constant(float(formula))
    if formula.is_Symbol:
        return variable(formula.name)
    arguments = [_from_sympy(argument) for argument in formula.args]
    operation = formula.func.__name__.lower()
    if operation in ("add", "mul"):
        return reduce(lambda left, right: apply(operation, left, right), arguments)
    return apply(operation, *arguments)
