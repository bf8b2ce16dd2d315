"""A formula as a graph in which equal subformulas are one node.

Sharing keeps the cost of a formula and of its derivatives linear in its written length.
Constants fold in floating point, so no input starts unbounded exact arithmetic. Truth values
are the numbers 0 and 1.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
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


class Data(Protocol):
    """Values that no formula gives: a gridded field or a user's function."""

    def __call__(self, *coordinates: Array) -> Array:
        """The values at arrays of coordinates that broadcast together."""

    def limits(self) -> tuple[float, float]:
        """The least and the greatest value; infinite where they are unknown."""

    def landmarks(self) -> Array:
        """Values of the first coordinate at which a sampler sees every feature, if known."""


class Node:
    """One operation on other nodes, or a `constant`, a `variable`, `data` or a `table`."""

    __slots__ = ("__weakref__", "arguments", "operation", "value", "variables")
    operation: str
    arguments: tuple[Node, ...]
    value: Any
    variables: frozenset[str]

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

    @property
    def is_constant(self) -> bool:
        """Whether this is a number, held in `value`."""
        return self.operation == "constant"


_NODES: WeakValueDictionary[tuple[Any, ...], Node] = WeakValueDictionary()


def _node(operation: str, arguments: tuple[Node, ...] = (), value: Any = None) -> Node:
    key = (operation, id(value) if operation == "data" else value, *map(id, arguments))
    node = _NODES.get(key)
    if node is None:
        node = _NODES[key] = Node()
        node.operation, node.arguments, node.value = operation, arguments, value
        own = frozenset([value] if operation == "variable" else [])
        node.variables = own.union(*(argument.variables for argument in arguments))
    return node


def constant(value: float) -> Node:
    """A number."""
    return _node("constant", value=float(value) + 0.0)


def variable(name: str) -> Node:
    """A named input."""
    return _node("variable", value=name)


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
    if node.operation == "data":
        return data(node.value, *arguments)
    if node.operation == "table":
        return table(node.value, *arguments)
    return apply(node.operation, *arguments) if arguments else node


ZERO, ONE = constant(0), constant(1)


def apply(operation: str, *operands: Node | float) -> Node:
    """The node for one of `OPERATIONS`, simplified where that is free."""
    arguments = tuple(each if isinstance(each, Node) else constant(each) for each in operands)
    if all(argument.is_constant for argument in arguments):
        with np.errstate(all="ignore"):
            return constant(OPERATIONS[operation](*(np.float64(a.value) for a in arguments)))
    return _simplified(operation, arguments) or _node(operation, arguments)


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


def ordered(roots: Iterable[Node]) -> list[Node]:
    """All nodes under `roots`, each after its arguments."""
    done: dict[Node, None] = {}
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            done[node] = None
        elif node not in done:
            stack.append((node, True))
            stack.extend((argument, False) for argument in reversed(node.arguments))
    return list(done)


def substitute(root: Node, replacements: Mapping[str, Node]) -> Node:
    """The formula with all the named variables replaced at once."""
    new: dict[Node, Node] = {}
    for node in ordered([root]):
        if node.variables.isdisjoint(replacements):
            new[node] = node
        elif node.operation == "variable":
            new[node] = replacements[node.value]
        else:
            new[node] = rebuilt(node, [new[argument] for argument in node.arguments])
    return new[root]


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
