"""Interval arithmetic: bounds on a formula's values over boxes of inputs.

Rounding is to nearest, not outward, so the bounds hold up to rounding errors.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from .graph import COMPARISONS, OPERATIONS, Node, ordered

# Arrays of lower and upper bounds. NaN says that the formula may be undefined in the box.
# Where the two are the same object the value is known, and one evaluation does.
Interval = tuple[Any, Any]

SWITCHES = (*COMPARISONS, "abs", "min", "max")
_RISING = ("sqrt", "exp", "log", "asin", "atan", "sinh", "tanh", "erf", "add", "min", "max")


def enclose(
    roots: Sequence[Node], box: Mapping[str, Interval], known: Mapping[Node, Interval] | None = None
) -> dict[Node, Interval]:
    """An interval for every node under `roots`. Those in `known` are taken from there."""
    return enclose_in_order(ordered(roots), box, known)


def enclose_in_order(
    nodes: Sequence[Node], box: Mapping[str, Interval], known: Mapping[Node, Interval] | None = None
) -> dict[Node, Interval]:
    """As `enclose`, for nodes that `ordered` has listed."""
    bounds: dict[Node, Interval] = dict(known or {})
    with np.errstate(all="ignore"):
        for node in nodes:
            if node in bounds:
                continue
            arguments = [bounds[each] for each in node.arguments]
            if node.is_constant:
                bounds[node] = exactly(np.float64(node.value))
            elif node.operation == "variable":
                bounds[node] = box[node.value]
            elif all(low is high for low, high in arguments):
                function = OPERATIONS.get(node.operation, node.value)
                bounds[node] = exactly(function(*(low for low, _ in arguments)))
            elif node.operation == "data":
                bounds[node] = tuple(np.array(node.value.limits(), dtype=float))
            elif node.operation == "table":
                bounds[node] = node.value.enclose(*arguments[0])
            else:
                bounds[node] = _step(node.operation, arguments)
    return bounds


def exactly(value: Any) -> Interval:
    """The interval of a known value."""
    return value, value


def widened(interval: Interval, by: Any) -> Interval:
    """The interval with `by` more on either side."""
    return interval[0] - by, interval[1] + by


def largest_size(interval: Interval) -> Any:
    """The greatest absolute value in an interval."""
    return np.maximum(np.abs(interval[0]), np.abs(interval[1]))


def may_switch(node: Node, bounds: Mapping[Node, Interval]) -> Any:
    """Where a node that picks between branches may change its choice inside the box."""
    if node.operation == "table":
        return node.value.may_kink(*bounds[node.arguments[0]])
    if node.operation not in SWITCHES:
        return False
    first = bounds[node.arguments[0]]
    second = (0.0, 0.0) if node.operation == "abs" else bounds[node.arguments[1]]
    if node.operation in ("eq", "ne"):
        return bounds[node][0] != bounds[node][1]
    return ~((first[1] < second[0]) | (second[1] < first[0]))


def _step(operation: str, arguments: list[Interval]) -> Interval:
    function = OPERATIONS[operation]
    if operation in _RISING:
        lows, highs = zip(*arguments, strict=True)
        return function(*lows), function(*highs)
    if operation in ("neg", "acos"):
        return function(arguments[0][1]), function(arguments[0][0])
    if operation in ("lt", "le"):
        (low, high), (other_low, other_high) = arguments
        unknown = np.isnan(low + high + other_low + other_high)
        always = np.where(unknown, 0.0, function(high, other_low))
        sometimes = np.where(unknown, 1.0, function(low, other_high))
        return always, sometimes
    if operation == "sub":
        (low, high), (other_low, other_high) = arguments
        return _hull(function(low, other_high), function(high, other_low))
    if operation in ("square", "abs", "cosh"):
        low, high = arguments[0]
        return function(np.clip(0.0, low, high)), function(largest_size(arguments[0]))
    return _SPECIAL[operation](*arguments)


def _hull(*values: Any) -> Interval:
    return reduce(np.minimum, values), reduce(np.maximum, values)


def _corners(function: Callable[..., Any], left: Interval, right: Interval) -> Interval:
    firsts, seconds = (each[:1] if each[0] is each[1] else each for each in (left, right))
    return _hull(*(function(a, b) for a in firsts for b in seconds))


def product(left: Interval, right: Interval) -> Interval:
    """The range of a product."""
    for (factor, same), (low, high) in ((left, right), (right, left)):
        if factor is same and np.ndim(factor) == 0:
            return (factor * low, factor * high) if factor > 0 else (factor * high, factor * low)
    return _corners(np.multiply, left, right)


def _undefined_where(undefined: Any, interval: Interval) -> Interval:
    if not np.any(undefined):
        return interval
    return np.where(undefined, np.nan, interval[0]), np.where(undefined, np.nan, interval[1])


def _reaches(interval: Interval, angle: float, period: float) -> Any:
    return np.floor((interval[1] - angle) / period) >= np.ceil((interval[0] - angle) / period)


def _wave(function: Callable[[Any], Any], crest: float) -> Callable[[Interval], Interval]:
    def bounds(angle: Interval) -> Interval:
        low, high = _hull(function(angle[0]), function(angle[1]))
        return (
            np.where(_reaches(angle, crest + np.pi, 2 * np.pi), -1.0, low),
            np.where(_reaches(angle, crest, 2 * np.pi), 1.0, high),
        )

    return bounds


def _power(base: Interval, exponent: Interval) -> Interval:
    whole = (exponent[0] == exponent[1]) & (exponent[0] % 1 == 0)
    at_zero = np.power(np.clip(0.0, *base), exponent[0])
    pole = (base[1] >= 0) & (exponent[0] < 0)
    return _undefined_where(
        (base[0] < 0) & (~whole | pole), _hull(at_zero, *_corners(np.power, base, exponent))
    )


def _equal(left: Interval, right: Interval) -> Interval:
    apart = (left[1] < right[0]) | (right[1] < left[0])
    return 1.0 * ((left[0] == right[1]) & (left[1] == right[0])), 1.0 - apart


def _where(condition: Interval, chosen: Interval, other: Interval) -> Interval:
    never, sometimes_not = _equal(condition, (0.0, 0.0))
    either = _hull(*chosen, *other)
    low, high = (
        np.where(never, other[end], np.where(sometimes_not, either[end], chosen[end]))
        for end in (0, 1)
    )
    return low, high


_SPECIAL: dict[str, Callable[..., Interval]] = {
    "mul": product,
    "div": lambda a, b: _undefined_where((b[0] <= 0) & (b[1] >= 0), _corners(np.divide, a, b)),
    "pow": _power,
    "sin": _wave(np.sin, np.pi / 2),
    "cos": _wave(np.cos, 0.0),
    "tan": lambda a: _undefined_where(_reaches(a, np.pi / 2, np.pi), (np.tan(a[0]), np.tan(a[1]))),
    "eq": _equal,
    "ne": lambda a, b: (1.0 - _equal(a, b)[1], 1.0 - _equal(a, b)[0]),
    "where": _where,
}
