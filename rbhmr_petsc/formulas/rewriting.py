"""Formulas of equal value on which interval arithmetic fails less often."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence

from .graph import Node, apply, ordered, rebuilt


def rewritten(roots: Sequence[Node], rule: Callable[[Node], Node]) -> list[Node]:
    """The formulas with `rule` applied to every node, from the leaves up."""
    new: dict[Node, Node] = {}
    for node in ordered(roots):
        new[node] = rule(rebuilt(node, [new[each] for each in node.arguments]))
    return [new[root] for root in roots]


def replaced(root: Node, old: Node, new: Node) -> Node:
    """The formula with one of its parts exchanged for another."""
    done: dict[Node, Node] = {old: new}
    for node in ordered([root]):
        if node not in done:
            done[node] = rebuilt(node, [done[each] for each in node.arguments])
    return done[root]


def without_roots(node: Node) -> Node:
    """A rule that cancels a square against a root or a modulus, as in (c·√s)² = c²·s.

    The chain rule would divide by the root, and see a pole where there is none.
    """
    if node.operation == "square":
        return _squared(node.arguments[0]) or node
    if node.operation == "pow" and node.arguments[1].is_constant:
        base, exponent = node.arguments
        square = _squared(base) if base.operation == "sqrt" else None
        return square ** (exponent.value / 2) if square else node
    return node


def guarding(state: Collection[str]) -> Callable[[Node], Node]:
    """A rule that tells each branch of `where(a < b, ...)` on which side of b it finds a.

    Intervals then stay inside the domain of a branch such as (−a)^1.5.
    """

    def rule(node: Node) -> Node:
        if node.operation != "where" or node.arguments[0].operation not in ("lt", "le"):
            return node
        condition, chosen, other = node.arguments
        low, high = condition.arguments
        if high.variables.isdisjoint(state) == low.variables.isdisjoint(state):
            return node
        below, above = apply("min", low, high), apply("max", low, high)
        moving, held, failed = (
            (low, below, above) if high.variables.isdisjoint(state) else (high, above, below)
        )
        return apply(
            "where", condition, replaced(chosen, moving, held), replaced(other, moving, failed)
        )

    return rule


def _squared(node: Node) -> Node | None:
    """The square of a product with a root or a modulus among its factors, without these."""
    if node.operation == "abs":
        return apply("square", node.arguments[0])
    if node.operation == "sqrt":
        return node.arguments[0] if _never_negative(node.arguments[0]) else None
    if node.operation not in ("mul", "div"):
        return None
    squares = [_squared(each) for each in node.arguments]
    if not any(squares):
        return None
    pairs = zip(squares, node.arguments, strict=True)
    return apply(node.operation, *(square or apply("square", each) for square, each in pairs))


def _never_negative(root: Node) -> bool:
    found: dict[Node, bool] = {}
    for node in ordered([root]):
        found[node] = (
            node.value >= 0
            if node.is_constant
            else node.operation in ("square", "abs", "sqrt", "exp")
            or (node.operation in ("add", "mul", "div") and all(map(found.get, node.arguments)))
        )
    return found[root]
