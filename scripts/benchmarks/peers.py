"""What the peers share: the equation in their languages, and Newton's stopping rule."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from typing import Any

from rbhmr_petsc.formulas.graph import Node, ordered

STATE = ("p", "p_x", "p_y", "p_z")
ARITHMETIC = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "pow": operator.pow,
    "square": lambda a: a * a,
}


def translate(
    formula: Node, variables: Mapping[str, Any], operations: Mapping[str, Callable[..., Any]]
) -> Any:
    """A formula without fields or tables, built from a peer's `operations` and its "constant"."""
    done: dict[Node, Any] = {}
    for node in ordered([formula]):
        if node.operation == "variable":
            done[node] = variables[node.value]
        elif node.operation not in operations:
            raise SystemExit(f"this peer cannot state the operation {node.operation!r}")
        else:
            arguments = [done[each] for each in node.arguments] or [node.value]
            done[node] = operations[node.operation](*arguments)
    return done[formula]


def last_step(accuracy: float) -> float:
    """The relative Newton step after which a peer stops: the next would be about its square."""
    return (accuracy / 10) ** 0.5


def counts(mesh: str) -> list[int]:
    """The cells in each direction of "NXxNY" or "NXxNYxNZ"."""
    return [int(count) for count in mesh.lower().split("x")]
