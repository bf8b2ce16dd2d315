"""A formula as a graph in which equal subformulas are one node.

Sharing keeps the cost of a formula and of its derivatives linear in its written length.
Constants fold in floating point, so no input starts unbounded exact arithmetic. Truth values
are the numbers 0 and 1.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import count
from typing import Any, Protocol
from weakref import WeakValueDictionary

import numpy as np

from ..arrays import Array
from .curves import Curve

_MOST_FACTORS = 16  # of a power that is written as a product; beyond, `pow` is as quick


def _erf(value: Any) -> Any:
    try:
        from scipy.special import erf
    except ImportError:  # stored results open with NumPy alone
        erf = np.vectorize(math.erf, otypes=[float])
    return erf(value)


def _comparison(ufunc: Any) -> Callable[[Any, Any], Any]:
    return lambda left, right: ufunc(left, right).astype(float)


COMPARISONS = {"lt": np.less, "le": np.less_equal, "eq": np.equal, "ne": np.not_equal}
# These names are stored in result files: add to them, but never rename one.
OPERATIONS: dict[str, Any] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "pow": np.power,
    "square": np.square,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "erf": _erf,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "where": np.where,
    **{name: _comparison(ufunc) for name, ufunc in COMPARISONS.items()},
}
_ALWAYS_DEFINED = ("add", "sub", "mul", "neg")  # Python's own floats fold these, and far sooner


class Data(Protocol):
    """Values that no formula gives: a gridded field or a user's function. Equal ones are one."""

    def __call__(self, *coordinates: Array) -> Array:
        """The values at arrays of coordinates that broadcast together."""

    def limits(self) -> tuple[float, float]:
        """The least and the greatest value; infinite where they are unknown."""


class Node:
    """An operation on other nodes, `data`, a `table`, a `constant`, `variable` or `parameter`."""

    def __init__(self, operation: str, arguments: tuple[Node, ...], value: Any) -> None:
        self.operation, self.arguments, self.value = operation, arguments, value
        self.is_constant = operation == "constant"  # a number, held in `value`
        self.variables: frozenset[str] = frozenset([value] if operation == "variable" else [])
        self.has_parameters: bool = operation == "parameter"
        for argument in arguments:
            self.variables |= argument.variables
            self.has_parameters |= argument.has_parameters
        self.serial = next(_SERIALS)
        self.compiled: dict[tuple[int, ...], Any] = {}  # for `Program`

    def __add__(self, other: Node | float) -> Node:
        return apply("add", self, other)

    def __sub__(self, other: Node | float) -> Node:
        return apply("sub", self, other)

    def __mul__(self, other: Node | float) -> Node:
        return apply("mul", self, other)

    def __truediv__(self, other: Node | float) -> Node:
        return apply("div", self, other)

    def __pow__(self, other: Node | float) -> Node:
        return apply("pow", self, other)

    def __neg__(self) -> Node:
        return apply("neg", self)


_NODES: WeakValueDictionary[tuple[Any, ...], Node] = WeakValueDictionary()
_SERIALS = count()


def _node(operation: str, arguments: tuple[Node, ...] = (), value: Any = None) -> Node:
    key = (operation, value, *map(id, arguments))
    node = _NODES.get(key)
    if node is None:
        node = _NODES[key] = Node(operation, arguments, value)
    return node


def constant(value: float) -> Node:
    """A number."""
    return _node("constant", value=float(value) + 0.0)


def variable(name: str) -> Node:
    """A named input."""
    return _node("variable", value=name)


def parameter(name: str) -> Node:
    """A named number, which `Parameters` gives a value. It is not among the `variables`."""
    return _node("parameter", value=name)


def data(values: Data, *coordinates: Node) -> Node:
    """External values, looked up at the given coordinates."""
    return _node("data", coordinates, values)


def table(curve: Curve, argument: Node) -> Node:
    """A piecewise polynomial of one argument."""
    if argument.is_constant:
        return constant(float(curve(argument.value)))
    return _node("table", (argument,), curve) if curve.pieces.any() else ZERO


def rebuilt(node: Node, arguments: Sequence[Node]) -> Node:
    """The node's own operation on other arguments."""
    if tuple(arguments) == node.arguments:
        return node
    if node.operation == "data":
        return data(node.value, *arguments)
    if node.operation == "table":
        return table(node.value, *arguments)
    return apply(node.operation, *arguments)


ZERO, ONE = constant(0), constant(1)


def apply(operation: str, *operands: Node | float) -> Node:
    """The node for one of `OPERATIONS`, simplified where that is free."""
    arguments = tuple([each if isinstance(each, Node) else constant(each) for each in operands])
    for argument in arguments:
        if not argument.is_constant:
            return _simplified(operation, arguments) or _node(operation, arguments)
    numbers = [argument.value for argument in arguments]
    if operation in _ALWAYS_DEFINED:
        return constant(getattr(operator, operation)(*numbers))
    with np.errstate(all="ignore"):
        return constant(OPERATIONS[operation](*map(np.float64, numbers)))


def _simplified(operation: str, arguments: tuple[Node, ...]) -> Node | None:
    first, last = arguments[0], arguments[-1]
    if operation in ("add", "sub") and last is ZERO:
        return first
    if operation in ("add", "sub") and first is ZERO:
        return last if operation == "add" else -last
    if operation in ("mul", "div") and (first is ZERO or last is ONE):
        return first
    if operation == "mul" and (last is ZERO or first is ONE):
        return last
    if operation == "mul" and first is last:
        return apply("square", first)
    if operation == "neg" and first.operation == "neg":
        return first.arguments[0]
    if operation == "where" and (first.is_constant or arguments[1] is last):
        return last if first is ZERO else arguments[1]
    if operation == "pow" and last.is_constant:
        return _cheap_power(first, last.value)
    return None


def _cheap_power(base: Node, exponent: float) -> Node | None:
    """Small whole and half powers as products, which are many times faster than `pow`."""
    if not (abs(exponent) <= _MOST_FACTORS and (exponent.is_integer() or abs(exponent) == 0.5)):
        return None
    if exponent < 0:
        return ONE / base**-exponent
    if exponent in (0, 0.5, 1):
        return {0: ONE, 0.5: apply("sqrt", base), 1: base}[exponent]
    if exponent % 2:
        return base ** (exponent - 1) * base
    return apply("square", base ** (exponent / 2))


def ordered(roots: Iterable[Node], wanted: Callable[[Node], Any] | None = None) -> list[Node]:
    """All nodes under `roots`, each after its arguments. The walk stops at those not `wanted`."""
    done: dict[Node, None] = {}
    path: list[Node] = []
    waiting = [iter(roots)]
    while waiting:
        for node in waiting[-1]:
            if node not in done and (wanted is None or wanted(node)):
                path.append(node)
                waiting.append(iter(node.arguments))
                break
        else:
            waiting.pop()
            if path:
                done[path.pop()] = None
    return list(done)


def substitute(root: Node, replacements: Mapping[str, Node]) -> Node:
    """The formula with all the named variables replaced at once."""
    return substitute_all([root], replacements)[0]


def substitute_all(roots: Sequence[Node], replacements: Mapping[str, Node]) -> list[Node]:
    """`substitute` for several formulas, in one pass over what they share."""
    new: dict[Node, Node] = {}
    for node in ordered(roots, lambda each: not each.variables.isdisjoint(replacements)):
        if node.operation == "variable":
            new[node] = replacements[node.value]
        else:
            new[node] = rebuilt(node, [new.get(each, each) for each in node.arguments])
    return [new.get(root, root) for root in roots]


def to_steps(root: Node) -> list[list[Any]]:
    """A formula without data as JSON: [operation, value or earlier steps...], result last.

    A table's step ends with its curve's breaks and pieces.
    """
    position = {node: index for index, node in enumerate(ordered([root]))}
    steps = []
    for node in position:
        operands = [position[each] for each in node.arguments] or [node.value]
        steps.append([node.operation, *operands])
        if node.operation == "table":
            steps[-1] += [node.value.breaks.tolist(), node.value.pieces.tolist()]
    return steps


def from_steps(steps: Sequence[Sequence[Any]]) -> Node:
    """The inverse of `to_steps`."""
    nodes: list[Node] = []
    for operation, *rest in steps:
        if operation == "constant":
            nodes.append(constant(rest[0]))
        elif operation == "variable":
            nodes.append(variable(rest[0]))
        elif operation == "table":
            nodes.append(table(Curve(*rest[1:]), nodes[rest[0]]))
        else:
            nodes.append(apply(operation, *(nodes[index] for index in rest)))
    return nodes[-1]
