"""Laws that jump with p.

A Gauss point that lay wholly on one side of the jump would make the residual discontinuous. So it
gets each branch in the share that this has of the point's own part of the cell.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ....arrays import Array
from ....formulas.graph import COMPARISONS, ONE, ZERO, Node, apply, data, ordered, rebuilt
from ....formulas.rewriting import guarding
from ....problem.limits import ROOT_OF_ROUNDING
from .samples import Samples, is_of_p


def level_of(comparison: Node) -> Node:
    """What is positive where it holds."""
    return comparison.arguments[1] - comparison.arguments[0]


def jumps(law: Node, samples: Samples) -> dict[Node, float]:
    """The comparisons at which the law jumps, each with the jump's size.

    Across a guard or a kink, the difference between the two sides shrinks with the distance.
    """
    found = {}
    for node in ordered([law], lambda each: "p" in each.variables):
        if node.operation in ("lt", "le") and is_of_p(node):
            values = samples.beside(law, level_of(node))
            near, far = np.abs(values[:, 1] - values[:, 0])
            stays = (near > 0.9 * far) & (near > ROOT_OF_ROUNDING * np.abs(values[0, 0]))
            if (stays := stays & np.isfinite(near)).any():
                found[node] = float(near[stays].max())
    return found


def ramp(comparison: Node, width: Node) -> Node:
    """Its truth value, rising from 0 to 1 while its level passes through that width."""
    level = level_of(comparison)
    inside = apply("lt", apply("abs", level) * 2, width)
    return apply("where", inside, level / width + 0.5, comparison)


def contrast(diffusivity: Node, comparison: Node, samples: Samples) -> float:
    """The diffusivity where it just holds, over that where it just fails; at its most extreme."""
    level = level_of(comparison)
    (before, after), signs = samples.beside(diffusivity, level)[0], samples.beside(level, level)[0]
    logarithms = np.nan_to_num(np.log(after / before) * np.sign(signs[1]), posinf=0, neginf=0)
    return float(np.exp(logarithms.flat[np.abs(logarithms).argmax()]))


def in_series(share: Node, contrast: float) -> Node:
    """The share that mixes diffusivities of this `contrast` to their harmonic mean.

    Picard's method settles with that, though Newton's does not. So derivatives take it as given.
    """
    return data(_LAGGED, share / (share + (ONE - share) * contrast))


class _Lagged:
    def __call__(self, *shares: Array) -> Array:
        return np.array(shares[0])

    def limits(self) -> tuple[float, float]:
        return 0.0, 1.0


_LAGGED = _Lagged()


def blended(law: Node, shares: Mapping[Node, Node]) -> Node:
    """The law with these comparisons true by a share."""
    new: dict[Node, Node] = {}
    for node in ordered([law]):
        arguments = [new[each] for each in node.arguments]
        if node in shares:
            new[node] = shares[node]
        elif node.operation in COMPARISONS:
            is_soft = node.operation == "ne" and arguments[0] is not node.arguments[0]
            is_soft = is_soft and arguments[1] is ZERO and _is_truth(node.arguments[0])
            new[node] = apply("min", apply("abs", arguments[0]), 1) if is_soft else node
        elif node.operation == "where" and arguments[0] is not node.arguments[0]:
            new[node] = _mixture(node.arguments[0], *arguments)
        else:
            new[node] = rebuilt(node, arguments)
    return new[law]


def _is_truth(node: Node) -> bool:
    is_logic = node.operation in ("mul", "max", "add", "sub")
    return (
        node is ONE
        or node.operation in COMPARISONS
        or (is_logic and all(map(_is_truth, node.arguments)))
    )


def _mixture(condition: Node, share: Node, chosen: Node, other: Node) -> Node:
    """A branch that is undefined beyond the jump keeps the value that it has there."""
    if "p" not in chosen.variables | other.variables or chosen is other:
        return other + (chosen - other) * share
    _, *held = guarding({"p"})(apply("where", condition, chosen, other)).arguments
    first, second = _defined(chosen, held[0], other), _defined(other, held[1], chosen)
    inside = apply("where", apply("le", share, 0), other, second + (first - second) * share)
    return apply("where", apply("le", 1, share), chosen, inside)


def _defined(first: Node, *others: Node) -> Node:
    if not others:
        return first
    return apply("where", apply("lt", apply("abs", first), np.inf), first, _defined(*others))
