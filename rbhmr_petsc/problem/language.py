"""What the built-in names and the operators of an expression mean."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from weakref import WeakSet

from ..formulas.graph import COMPARISONS, ONE, Node, apply, constant, variable

VARIABLES = ("x", "y", "p", "p_x", "p_y")
BUILT_IN = {**{name: variable(name) for name in VARIABLES}, "pi": constant(math.pi)}
_UNARY = (
    "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh",
    "exp", "log", "sqrt", "erf", "abs",
)  # fmt: skip
# Each function's least number of arguments, its greatest, and how it is written.
FUNCTIONS = {
    **{name: (1, 1, f"{name}(a)") for name in _UNARY},
    **{name: (2, math.inf, f"{name}(a, b, ...)") for name in ("min", "max")},
    "where": (3, 3, "where(condition, a, b)"),
    "box": (4, 4, "box(x0, x1, y0, y1)"),
}

_TRUTH_VALUES: WeakSet[Node] = WeakSet()


def call(name: str, arguments: Sequence[Node]) -> Node:
    """One of `FUNCTIONS`."""
    if name in ("min", "max"):
        return reduce(lambda left, right: apply(name, left, right), arguments)
    if name == "where":
        return apply("where", _truth(arguments[0]), *arguments[1:])
    if name == "box":  # a factor in x times one in y, so only the product fills the grid
        x0, x1, y0, y1 = arguments
        return all_of([_within(x0, variable("x"), x1), _within(y0, variable("y"), y1)])
    return apply(name, *arguments)


def all_of(conditions: Sequence[Node]) -> Node:
    """1 where no condition is 0, else 0."""
    return _known_truth(reduce(Node.__mul__, map(_truth, conditions)))


def any_of(conditions: Sequence[Node]) -> Node:
    """0 where every condition is 0, else 1."""
    return _known_truth(call("max", [_truth(condition) for condition in conditions]))


def negation(condition: Node) -> Node:
    """1 where the condition is 0, else 0."""
    return _known_truth(ONE - _truth(condition))


def _within(low: Node, value: Node, high: Node) -> Node:
    return all_of([apply("le", low, value), apply("le", value, high)])


def _truth(node: Node) -> Node:
    is_truth = node.operation in COMPARISONS or node in _TRUTH_VALUES
    return node if is_truth else apply("ne", node, 0)


def _known_truth(node: Node) -> Node:
    _TRUTH_VALUES.add(node)
    return node
