"""What the built-in names and the operators of an expression mean."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from weakref import WeakSet

from ...formulas.graph import COMPARISONS, ONE, Node, apply, constant, variable

_ANGULAR = ("sin", "cos", "tan", "asin", "acos", "atan")
_UNARY = (*_ANGULAR, "sinh", "cosh", "tanh", "exp", "log", "sqrt", "erf", "abs")
# Each function's least number of arguments, its greatest, and how it is written.
FUNCTIONS = {
    **{name: (1, 1, f"{name}(a)") for name in _UNARY},
    **{name: (2, math.inf, f"{name}(a, b, ...)") for name in ("min", "max")},
    "where": (3, 3, "where(condition, a, b)"),
    "box": (4, 4, "box(x0, x1, y0, y1)"),
    "sign": (1, 1, "sign(a)"),
}
YIELDING = ("sign",)  # functions whose names a problem may take for its own

_TRUTH_VALUES: WeakSet[Node] = WeakSet()


def position(dimension: int) -> list[Node]:
    """x, y and in 3D z."""
    return [variable(axis) for axis in "xyz"[:dimension]]


def variables(dimension: int) -> tuple[str, ...]:
    """The coordinates, p and its derivatives. In 2D, z and p_z are not special."""
    axes = "xyz"[:dimension]
    return (*axes, "p", *(f"p_{axis}" for axis in axes))


def built_in(dimension: int) -> dict[str, Node]:
    """The names that have a value in every problem."""
    return {**{name: variable(name) for name in variables(dimension)}, "pi": constant(math.pi)}


def functions(dimension: int) -> Mapping[str, tuple[int, float, str]]:
    """`FUNCTIONS`, with the box of that dimension."""
    ends = [axis + end for axis in "xyz"[:dimension] for end in "01"]
    return {**FUNCTIONS, "box": (len(ends), len(ends), f"box({', '.join(ends)})")}


def call(name: str, arguments: Sequence[Node]) -> Node:
    """One of `FUNCTIONS`."""
    if name in ("min", "max"):
        return reduce(lambda left, right: apply(name, left, right), arguments)
    if name == "where":
        return apply("where", _truth(arguments[0]), *arguments[1:])
    if name == "box":  # x times the section, so that only the last product fills the grid
        places = position(len(arguments) // 2)
        along, *across = map(_within, arguments[::2], places, arguments[1::2])
        return all_of([along, all_of(across)])
    if name == "sign":
        return apply("lt", 0, arguments[0]) - apply("lt", arguments[0], 0)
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
