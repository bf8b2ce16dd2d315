"""Derivatives of formulas: SymPy differentiates each operation, the chain rule joins them.

Handing SymPy a whole formula would expand its shared parts, at a cost that can be exponential.
"""

from __future__ import annotations

from .graph import COMPARISONS, ZERO, Node, apply, constant, ordered, substitute, table
from .rules import SLOTS, partials


def derivative(root: Node, name: str) -> Node:
    """The partial derivative by a variable. Comparisons and data count as piecewise constant."""
    if name not in root.variables:
        return ZERO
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
    slots = dict(zip(SLOTS, node.arguments, strict=False))
    total = ZERO
    for partial, slope in zip(partials(node.operation), slopes, strict=False):
        if slope is not ZERO:
            total = total + _scaled(slope, substitute(partial, slots))
    return total


def _scaled(slope: Node, factor: Node) -> Node:
    """factor · slope. A flat branch stays flat where the factor is infinite, as in √max(u, 0)."""
    if slope.operation == "where" and ZERO in slope.arguments[1:]:
        condition, *branches = slope.arguments
        return apply("where", condition, *(factor * branch for branch in branches))
    return factor * slope
