"""Formulas that are short sums of products of a factor in one variable and one in others."""

from __future__ import annotations

from collections.abc import Collection

from .graph import ONE, Node, ordered

Terms = list[tuple[Node, Node]]


def separated(root: Node, first: str, second: Collection[str], most: int = 32) -> Terms | None:
    """Pairs (f, g) with root = Σ f(first)·g(second), if the formula shows them.

    More than `most` pairs would cost as much as the whole grid, and give None too.
    """
    found: dict[Node, Terms | None] = {}
    for node in ordered([root]):
        parts = [found[argument] for argument in node.arguments]
        if node.variables <= {first}:
            found[node] = [(node, ONE)]
        elif node.variables.issubset(second):
            found[node] = [(ONE, node)]
        elif parts and all(parts):
            terms = _combined(node.operation, parts[0] or [], parts[-1] or [])
            found[node] = terms if terms and len(terms) <= most else None
        else:
            found[node] = None
    return found[root]


def _combined(operation: str, left: Terms, right: Terms) -> Terms | None:
    if operation == "add":
        return left + right
    if operation in ("sub", "neg"):
        return left * (operation == "sub") + [(-f, g) for f, g in right]
    # Expanding a product of two sums could cancel, as in (x − y)·(x − y).
    if operation == "mul" and 1 in (len(left), len(right)):
        return [(f * h, g * k) for f, g in left for h, k in right]
    if operation == "div" and len(right) == 1:
        return [(f / right[0][0], g / right[0][1]) for f, g in left]
    return None
