"""Named numbers that stay in a formula until it is evaluated.

A formula with parameters is differentiated and compiled once, for all their values. Whatever
inspects a formula, such as interval arithmetic, gets it with the numbers put in.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

from .graph import ONE, ZERO, Node, constant, ordered, rebuilt

Holder = TypeVar("Holder")  # a formula, or tuples, lists, dicts and dataclasses of them


class Parameters:
    """A value for each parameter. A part that holds only parameters is computed once."""

    def __init__(self, values: Mapping[str, float]) -> None:
        self.values = values
        self._bound: dict[Node, Node] = {}

    def bind(self, formulas: Holder) -> Holder:
        """The formulas as if the numbers had been written in them."""
        return _changed(formulas, self._bind)

    def specialise(self, formulas: Holder) -> Holder:
        """The formulas with only those numbers put in that change their structure.

        These are 0, 1, and whole or half exponents. Parts of equal value become one. So nearly
        all values give the same formulas, with the terms and the cost of written numbers.
        """
        new: dict[Node, Node] = {}
        by_value: dict[Node, Node] = {ZERO: ZERO, ONE: ONE}

        def settled(node: Node, is_exponent: bool = False) -> Node:
            node = new.get(node, node)
            if node.variables or not node.has_parameters:
                return node
            number = self._bind(node)
            if is_exponent and (2 * number.value).is_integer():
                return number
            return by_value.setdefault(number, node)

        def specialised(root: Node) -> Node:
            for node in ordered(
                [root], lambda n: n.has_parameters and n.variables and n not in new
            ):
                *others, last = node.arguments
                arguments = [*map(settled, others), settled(last, node.operation == "pow")]
                new[node] = _rebuilt(node, arguments)
            return settled(root)

        return _changed(formulas, specialised)

    def _bind(self, root: Node) -> Node:
        done = self._bound
        for node in ordered([root], lambda each: each.has_parameters and each not in done):
            if node.operation == "parameter":
                done[node] = constant(self.values[node.value])
            else:
                done[node] = _rebuilt(node, [done.get(each, each) for each in node.arguments])
        return done.get(root, root)


NO_PARAMETERS = Parameters({})


def _rebuilt(node: Node, arguments: Sequence[Node]) -> Node:
    """A zero factor wins over a pole: the slope a/(2√(ax)) of √(ax) is 0 at a = 0."""
    factors = {"mul": arguments, "div": arguments[:1]}.get(node.operation, ())
    return ZERO if ZERO in factors else rebuilt(node, arguments)


def _changed(holder: Any, change: Callable[[Node], Node]) -> Any:
    """A copy with each formula changed."""
    if isinstance(holder, Node):
        return change(holder) if holder.has_parameters else holder
    if isinstance(holder, dict):
        return {key: _changed(each, change) for key, each in holder.items()}
    if isinstance(holder, tuple | list):
        return type(holder)(_changed(each, change) for each in holder)
    if not is_dataclass(type(holder)):
        return holder
    old = {each.name: getattr(holder, each.name) for each in fields(holder) if each.init}
    return replace(holder, **_changed(old, change))
