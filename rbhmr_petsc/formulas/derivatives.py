"""Derivatives of formulas: a table gives each operation's, and the chain rule joins them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from .graph import COMPARISONS, ONE, ZERO, Node, apply, ordered, table, variable

# The differential of f = operation(a, b), from f, its arguments and their differentials.
DIFFERENTIALS: dict[str, Callable[..., Node]] = {
    "add": lambda f, a, b, da, db: da + db,
    "sub": lambda f, a, b, da, db: da - db,
    "mul": lambda f, a, b, da, db: b * da + a * db,
    "div": lambda f, a, b, da, db: (da - f * db) / b,
    # b·f/a would be undefined at a = 0.
    "pow": lambda f, a, b, da, db: a ** (b - 1) * (b * da) + f * apply("log", a) * db,
    "neg": lambda f, a, da: -da,
    "square": lambda f, a, da: a * (da * 2),
    "sqrt": lambda f, a, da: da * 0.5 / f,
    "exp": lambda f, a, da: f * da,
    "log": lambda f, a, da: da / a,
    "sin": lambda f, a, da: apply("cos", a) * da,
    "cos": lambda f, a, da: apply("sin", a) * -da,
    "tan": lambda f, a, da: (f * f + 1) * da,
    "asin": lambda f, a, da: da / (ONE - a * a) ** 0.5,
    "acos": lambda f, a, da: -da / (ONE - a * a) ** 0.5,
    "atan": lambda f, a, da: da / (a * a + 1),
    "sinh": lambda f, a, da: apply("cosh", a) * da,
    "cosh": lambda f, a, da: apply("sinh", a) * da,
    "tanh": lambda f, a, da: (ONE - f * f) * da,
    "erf": lambda f, a, da: apply("exp", -(a * a)) * (da * (2 / math.sqrt(math.pi))),
    "table": lambda f, a, da: table(f.value.derivative, a) * da,
}
# These pick a branch, and take its differential.
_CHOICES: dict[str, Callable[..., Node]] = {
    "abs": lambda a, da: apply("where", apply("lt", a, 0), -da, da),
    "min": lambda a, b, da, db: apply("where", apply("le", a, b), da, db),
    "max": lambda a, b, da, db: apply("where", apply("le", b, a), da, db),
    "where": lambda condition, a, b, _, da, db: apply("where", condition, da, db),
}


def derivative(root: Node, by: str | Node) -> Node:
    """The partial derivative by a variable's name, or by a `parameter`.

    Comparisons and data count as piecewise constant.
    """
    return derivatives([root], by)[0]


def derivatives(roots: Sequence[Node], by: str | Node) -> list[Node]:
    """The `derivative` of several formulas, in one pass over what they share."""
    leaf = variable(by) if isinstance(by, str) else by
    slopes: dict[Node, Node] = {}
    for node in ordered(roots, lambda n: n.has_parameters if leaf is by else by in n.variables):
        if not node.arguments:
            slopes[node] = ONE if node is leaf else ZERO
        elif node.operation not in COMPARISONS and node.operation != "data":
            slopes[node] = _chain_rule(node, [slopes.get(each, ZERO) for each in node.arguments])
    return [slopes.get(root, ZERO) for root in roots]


def _chain_rule(node: Node, slopes: list[Node]) -> Node:
    arguments = node.arguments
    if node.operation in _CHOICES:
        return _CHOICES[node.operation](*arguments, *slopes)
    rule = DIFFERENTIALS[node.operation]
    if not any(map(_has_flat_branch, slopes)):
        if node.operation == "mul" and _is_cube(*arguments):
            return arguments[0] * (slopes[1] * 3)
        return rule(node, *arguments, *slopes)

    def term(place: int, slope: Node) -> Node:
        return rule(node, *arguments, *(slope if k == place else ZERO for k in range(len(slopes))))

    # A flat branch stays flat where the operation's own slope is infinite, as in √max(u, 0).
    total = ZERO
    for place, slope in enumerate(slopes):
        if _has_flat_branch(slope):
            condition, *branches = slope.arguments
            total += apply("where", condition, *(term(place, each) for each in branches))
        else:
            total += term(place, slope)
    return total


def _has_flat_branch(slope: Node) -> bool:
    return slope.operation == "where" and ZERO in slope.arguments[1:]


def _is_cube(left: Node, right: Node) -> bool:
    return left.operation == "square" and left.arguments[0] is right
